-- The period that a run builds, which the other models get as :period. The rows of earlier periods stay as they are.
SELECT YEAR(:as_of) AS period
