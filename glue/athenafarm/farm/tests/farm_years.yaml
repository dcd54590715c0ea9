name: farm_years are those of the period
model: farm_years
period: 29
given:
  county_office_control:
    - { county_office_control_identifier: 1, state_fsa_code: 19, county_fsa_code: 001 }
  farm:
    - { farm_identifier: 10, county_office_control_identifier: 1, farm_number: 0000007 }
    - { farm_identifier: 20, county_office_control_identifier: 2, farm_number: 0000008 }
  farm_year:
    - { farm_year_identifier: 100, farm_identifier: 10, time_period_identifier: 28 }
    - { farm_year_identifier: 101, farm_identifier: 10, time_period_identifier: 29 }
    - { farm_year_identifier: 200, farm_identifier: 20, time_period_identifier: 29 }
expect:
  - { state_fsa_code: 19, county_fsa_code: 001, farm_number: 0000007, farm_identifier: 10, farm_year_identifier: 101 }
