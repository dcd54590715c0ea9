-- Each candidate with its farm years, or with the first reason to reject it.
SELECT
    candidates.*,
    CASE
        WHEN customers.partner_guid IS NULL THEN 'unknown_customer'
        WHEN customers.core_customer_identifier IS NULL THEN 'bad_customer_number'
        WHEN CONCAT(candidates.farm_state, candidates.farm_county, candidates.farm_number) IS NULL THEN 'bad_number'
        WHEN offices.state_fsa_code IS NULL THEN 'unknown_office'
        WHEN farm_years.farm_year_identifier IS NULL THEN 'unknown_farm_year'
    END AS reason, -- The first reason why the candidate cannot become a row.
    customers.core_customer_identifier,
    :period AS time_period_identifier, -- The period, which stands for a program year. From time_period.
    farm_years.farm_identifier,
    farm_years.farm_year_identifier
FROM farm_candidates AS candidates
LEFT JOIN customers ON candidates.partner_no = customers.partner_guid
LEFT JOIN offices
    ON candidates.farm_state = offices.state_fsa_code AND candidates.farm_county = offices.county_fsa_code
LEFT JOIN farm_years
    ON candidates.farm_state = farm_years.state_fsa_code
    AND candidates.farm_county = farm_years.county_fsa_code
    AND candidates.farm_number = farm_years.farm_number
