-- One row for each owner or tenant of a tract in a program year.
SELECT * FROM tract_outcomes
