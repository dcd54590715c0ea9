-- One row per farm year of the period. Several may share a state, county and farm number; all are followed.
SELECT
    offices.state_fsa_code,
    offices.county_fsa_code,
    farm.farm_number,
    farm.county_office_control_identifier,
    farm.farm_identifier, -- The farm's identifier in PostgreSQL. From the table farm.
    farm_year.farm_year_identifier -- The farm in this period. From farm_year.
FROM county_office_control AS offices
INNER JOIN farm ON offices.county_office_control_identifier = farm.county_office_control_identifier
INNER JOIN farm_year ON farm.farm_identifier = farm_year.farm_identifier
WHERE farm_year.time_period_identifier = :period
