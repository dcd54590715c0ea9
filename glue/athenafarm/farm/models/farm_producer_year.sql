-- One row for each operator of an active farm in a program year.
SELECT * FROM farm_outcomes
