-- The period of the day's program year, which starts on 1 October. In September it also looks at the next one.
WITH years AS (
    SELECT
        wanted.is_next,
        wanted.program_year,
        COUNT_IF(periods.is_active) AS active,
        COALESCE(MAX(IF(periods.is_active, periods.period, NULL)), MAX(periods.period)) AS period,
        CONCAT_WS(', ', SORT_ARRAY(COLLECT_LIST(IF(periods.is_active, STRING(periods.period), NULL)))) AS listed
    FROM (
        SELECT FALSE AS is_next, YEAR(ADD_MONTHS(:as_of, 3)) AS program_year
        UNION ALL SELECT TRUE, YEAR(ADD_MONTHS(:as_of, 3)) + 1
    ) AS wanted
    LEFT JOIN period_names AS periods ON wanted.program_year = periods.program_year
    GROUP BY wanted.is_next, wanted.program_year
),

sizes AS (
    SELECT COUNT_IF(years.is_next) AS coming, COUNT_IF(NOT years.is_next) AS present
    FROM farm_year
    INNER JOIN years ON farm_year.time_period_identifier = years.period
    WHERE MONTH(:as_of) = 9
)

SELECT
    this.period,
    IF(this.active = 1, NULL, CONCAT(
        'time_period has ', IF(this.active = 0, 'no active row', CONCAT(this.active, ' active rows (', this.listed, ')')),
        ' for program year ', this.program_year, ' (as_of ', :as_of, '). It needs exactly one period named ',
        this.program_year, ' with status A: correct that in PostgreSQL and run again.'
    )) AS reason,
    CONCAT('Program year ', next.program_year, ' starts on 1 October, but ', CASE
        WHEN MONTH(:as_of) <> 9 THEN NULL
        WHEN next.active <> 1 THEN CONCAT('time_period has ', next.active, ' active rows for it.')
        WHEN sizes.coming = 0 THEN 'farm_year has no rows for it.'
        WHEN sizes.coming < 0.8 * sizes.present THEN CONCAT(
            'farm_year has only ', FORMAT_NUMBER(sizes.coming, 0), ' rows for it, against this year\'s ',
            FORMAT_NUMBER(sizes.present, 0), '.'
        )
    END) AS warning
FROM years AS this
INNER JOIN years AS next ON next.is_next AND NOT this.is_next
CROSS JOIN sizes
