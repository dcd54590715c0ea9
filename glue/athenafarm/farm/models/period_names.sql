-- One row per period that is a program year. A program year is named for the year in which it ends.
SELECT
    time_period_identifier AS period,
    CAST(time_period_name AS INT) AS program_year,
    data_status_code <=> 'A' AS is_active
FROM time_period
WHERE time_period_name RLIKE '^[0-9]{4}$'
