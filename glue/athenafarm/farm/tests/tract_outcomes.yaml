name: tract_outcomes give the tract year and details or the first reason to reject
model: tract_outcomes
period: 29
given:
  tract_candidates:
    - { ibase: 1, instance: 11, component_ibase: 5, partner_no: A, farm_state: 19, farm_county: 001, farm_number: 0000007, tract_number: 0000011 }
    - { ibase: 2, instance: 11, component_ibase: 5, partner_no: X, farm_state: 19, farm_county: 999, farm_number: 0000008 }
    - { ibase: 3, instance: 11, component_ibase: 5, partner_no: B, farm_state: 19, farm_county: 999, farm_number: 0000008 }
    - { ibase: 4, instance: 11, component_ibase: 5, partner_no: C, farm_state: 19, farm_county: 999, farm_number: 0000008 }
    - { ibase: 5, instance: 11, component_ibase: 5, partner_no: A, farm_state: 19, farm_county: 999, farm_number: 0000008 }
    - { ibase: 6, instance: 11, component_ibase: 5, partner_no: A, farm_state: 19, farm_county: 999, farm_number: 0000008, tract_number: 0000011 }
    - { ibase: 7, instance: 11, component_ibase: 5, partner_no: A, farm_state: 19, farm_county: 001, farm_number: 0000008, tract_number: 0000011 }
    - { ibase: 8, instance: 11, component_ibase: 5, partner_no: A, farm_state: 19, farm_county: 001, farm_number: 0000007, tract_number: 0000012 }
  customers:
    - { partner_guid: A, partner: 1, core_customer_identifier: 501 }
    - { partner_guid: B, partner: 2 }
    - { partner_guid: C, partner: 3, core_customer_identifier: 503 }
  z_ibase_comp_detail:
    - { instance: 11, ibase: 5, prod_objnr: PRODUCT }
    - { instance: 11, ibase: 1, prod_objnr: ANOTHER }
  comm_pr_frg_rel:
    - { product_guid: PRODUCT, fragment_guid: FRAGMENT }
    - { product_guid: ANOTHER, fragment_guid: ANOTHERS }
  zmi_farm_partn:
    - { frg_guid: FRAGMENT, zzk0011: 1, zz0010: GF, valid_from: 2020-01-02 03:04:05 }
    - { frg_guid: ANOTHERS, zzk0011: 3, zz0010: LT, valid_from: 2021-01-02 03:04:05 }
  offices:
    - { state_fsa_code: 19, county_fsa_code: 001 }
  farm_years:
    - { state_fsa_code: 19, county_fsa_code: 001, farm_number: 0000007, farm_year_identifier: 101 }
  tract_years:
    - { state_fsa_code: 19, county_fsa_code: 001, farm_number: 0000007, tract_number: 0000011, tract_year_identifier: 301 }
expect:
  - { ibase: 1, reason: null, tract_year_identifier: 301, tract_producer_hel_exception_code: 31 }
  - { ibase: 2, reason: unknown_customer, tract_year_identifier: null, tract_producer_hel_exception_code: null }
  - { ibase: 3, reason: bad_customer_number, tract_year_identifier: null, tract_producer_hel_exception_code: null }
  - { ibase: 4, reason: no_partner_detail, tract_year_identifier: null, tract_producer_hel_exception_code: null }
  - { ibase: 5, reason: bad_number, tract_year_identifier: null, tract_producer_hel_exception_code: 31 }
  - { ibase: 6, reason: unknown_office, tract_year_identifier: null, tract_producer_hel_exception_code: 31 }
  - { ibase: 7, reason: unknown_farm_year, tract_year_identifier: null, tract_producer_hel_exception_code: 31 }
  - { ibase: 8, reason: unknown_tract_year, tract_year_identifier: null, tract_producer_hel_exception_code: 31 }
