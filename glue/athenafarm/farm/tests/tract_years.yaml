name: tract_years need the tract to be at its farm's office
model: tract_years
given:
  farm_years:
    - { farm_year_identifier: 101, farm_number: 0000007, county_office_control_identifier: 1 }
  tract:
    - { tract_identifier: 30, tract_number: 0000012, county_office_control_identifier: 1 }
    - { tract_identifier: 40, tract_number: 0000034, county_office_control_identifier: 2 }
  tract_year:
    - { tract_year_identifier: 300, farm_year_identifier: 100, tract_identifier: 30 }
    - { tract_year_identifier: 301, farm_year_identifier: 101, tract_identifier: 30 }
    - { tract_year_identifier: 401, farm_year_identifier: 101, tract_identifier: 40 }
expect:
  - { farm_number: 0000007, tract_number: 0000012, tract_year_identifier: 301 }
