-- One row per tract year and owner or tenant. The config has its key, and which of several rows a key keeps.
SELECT * FROM tract_outcomes
