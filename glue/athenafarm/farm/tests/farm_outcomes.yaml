name: farm_outcomes give the farm year or the first reason to reject
model: farm_outcomes
period: 29
given:
  farm_candidates:
    - { ibase: 1, partner_no: A, farm_state: 19, farm_county: 001, farm_number: 0000007 }
    - { ibase: 2, partner_no: X, farm_state: 19, farm_county: 999 }
    - { ibase: 3, partner_no: B, farm_state: 19, farm_county: 999 }
    - { ibase: 4, partner_no: A, farm_state: 19, farm_county: 999 }
    - { ibase: 5, partner_no: A, farm_state: 19, farm_county: 999, farm_number: 0000007 }
    - { ibase: 6, partner_no: A, farm_state: 19, farm_county: 001, farm_number: 0000008 }
  customers:
    - { partner_guid: A, partner: 1, core_customer_identifier: 501 }
    - { partner_guid: B, partner: 2 }
    - { partner_guid: C, partner: 3, core_customer_identifier: 503 }
  offices:
    - { state_fsa_code: 19, county_fsa_code: 001 }
  farm_years:
    - { state_fsa_code: 19, county_fsa_code: 001, farm_number: 0000007, farm_year_identifier: 101 }
expect:
  - { ibase: 1, reason: null, core_customer_identifier: 501, farm_year_identifier: 101, time_period_identifier: 29 }
  - { ibase: 2, reason: unknown_customer, core_customer_identifier: null, farm_year_identifier: null, time_period_identifier: 29 }
  - { ibase: 3, reason: bad_customer_number, core_customer_identifier: null, farm_year_identifier: null, time_period_identifier: 29 }
  - { ibase: 4, reason: bad_number, core_customer_identifier: 501, farm_year_identifier: null, time_period_identifier: 29 }
  - { ibase: 5, reason: unknown_office, core_customer_identifier: 501, farm_year_identifier: null, time_period_identifier: 29 }
  - { ibase: 6, reason: unknown_farm_year, core_customer_identifier: 501, farm_year_identifier: null, time_period_identifier: 29 }
