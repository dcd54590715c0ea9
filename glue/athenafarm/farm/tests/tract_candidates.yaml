name: tract_candidates are the current owners and tenants of a farm's current tracts
model: tract_candidates
given:
  farms:
    - { ibase: 1, farm_number: 0000007 }
  ibst:
    - { ibase: 1, parent: 0, instance: 11, valto: 9999-12-31 23:59:59 }
    - { ibase: 1, parent: 0, instance: 12, valto: 2020-12-31 23:59:59 }
    - { ibase: 1, parent: 11, instance: 13, valto: 9999-12-31 23:59:59 }
  tracts:
    - { client: 100, instance: 11, tract_number: 0000011 }
    - { client: 100, instance: 12, tract_number: 0000012 }
    - { client: 100, instance: 13, tract_number: 0000013 }
  ibin:
    - { client: 100, instance: 11, ibase: 5, in_guid: TRACT }
    - { client: 200, instance: 11, ibase: 6, in_guid: TRACT }
    - { client: 100, instance: 12, ibase: 1, in_guid: TRACT }
    - { client: 100, instance: 13, ibase: 1, in_guid: TRACT }
  ibpart:
    - { segment: 2, segment_recno: TRACT, partnerset: CURRENT, valto: 9999-12-31 23:59:59 }
    - { segment: 2, segment_recno: TRACT, partnerset: OTHER, valto: 2020-12-31 23:59:59 }
    - { segment: 1, segment_recno: TRACT, partnerset: OTHER, valto: 9999-12-31 23:59:59 }
  crmd_partner:
    - { guid: CURRENT, partner_fct: ZFARMONR, partner_no: A }
    - { guid: CURRENT, partner_fct: ZOTNT, partner_no: B }
    - { guid: CURRENT, partner_fct: ZOPTR, partner_no: C }
    - { guid: OTHER, partner_fct: ZOTNT, partner_no: D }
expect:
  - { farm_number: 0000007, tract_number: 0000011, component_ibase: 5, partner_no: A, producer_involvement_code: 162 }
  - { farm_number: 0000007, tract_number: 0000011, component_ibase: 5, partner_no: B, producer_involvement_code: 163 }
