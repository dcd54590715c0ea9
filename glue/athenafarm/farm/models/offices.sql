-- One row per state and county that has an office, in any period.
SELECT state_fsa_code, county_fsa_code
FROM county_office_control
GROUP BY state_fsa_code, county_fsa_code
