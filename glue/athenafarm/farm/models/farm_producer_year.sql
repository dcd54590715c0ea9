-- One row per farm year and operator. The config has its key, and which of several rows a key keeps.
SELECT * FROM farm_outcomes
