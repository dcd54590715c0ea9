name: farm_producer_year has each outcome, as a row or as a reject
model: farm_producer_year
period: 29
given:
  farm_outcomes:
    - { ibase: 1, core_customer_identifier: 501, farm_year_identifier: 101, producer_involvement_code: 160, time_period_identifier: 29 }
    - { ibase: 2, reason: bad_number }
expect:
  - { core_customer_identifier: 501, farm_year_identifier: 101, producer_involvement_code: 160 }
rejects:
  - { ibase: 2, reason: bad_number, time_period_identifier: 29 }
---
name: farm_producer_year finds a farm's operator from the sources
model: farm_producer_year
period: 29
given:
  ibib:
    - { ibase: 1, ib_guid_16: FARM, zzfld000002: 19, zzfld000003: 1, zzfld000000: 7, zzfld0000ai: ACTV }
  ibpart:
    - { segment: 1, segment_recno: FARM, partnerset: SET, valto: 9999-12-31 }
  crmd_partner:
    - { guid: SET, partner_fct: ZOPTR, partner_no: KNOWN }
    - { guid: SET, partner_fct: ZOPTR, partner_no: UNKNOWN }
  but000:
    - { partner: 1, partner_guid: KNOWN, bpext: 501 }
  county_office_control:
    - { county_office_control_identifier: 1, state_fsa_code: 19, county_fsa_code: 001 }
  farm:
    - { farm_identifier: 10, county_office_control_identifier: 1, farm_number: 0000007 }
  farm_year:
    - { farm_year_identifier: 101, farm_identifier: 10, time_period_identifier: 29 }
expect:
  - { core_customer_identifier: 501, farm_year_identifier: 101, farm_key: 19-001-0000007 }
rejects:
  - { partner_no: UNKNOWN, reason: unknown_customer }
