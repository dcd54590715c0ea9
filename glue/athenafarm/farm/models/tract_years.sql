-- One row per tract year of the period whose tract belongs to its farm's office.
SELECT
    farm_years.state_fsa_code,
    farm_years.county_fsa_code,
    farm_years.farm_number,
    farm_years.county_office_control_identifier,
    farm_years.farm_identifier,
    tract.tract_number,
    tract_year.tract_year_identifier -- The tract in this period. From tract_year.
FROM farm_years
INNER JOIN tract_year ON farm_years.farm_year_identifier = tract_year.farm_year_identifier
INNER JOIN tract
    ON tract_year.tract_identifier = tract.tract_identifier
    AND farm_years.county_office_control_identifier = tract.county_office_control_identifier
