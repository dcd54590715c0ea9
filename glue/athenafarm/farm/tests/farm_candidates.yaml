name: farm_candidates are the current operators of active farms
model: farm_candidates
given:
  farms:
    - { ibase: 1, ib_guid_16: FARM1, zzfld0000ai: ACTV, zzfld0000ez: GF, crtim: 2020-01-02 03:04:05, crnam: ANN, upnam: 0 }
    - { ibase: 2, ib_guid_16: FARM2, zzfld0000ai: IACT }
  ibpart:
    - { segment: 1, segment_recno: FARM1, partnerset: CURRENT, valto: 9999-12-31 23:59:59 }
    - { segment: 1, segment_recno: FARM1, partnerset: ENDED, valto: 2020-12-31 23:59:59 }
    - { segment: 2, segment_recno: FARM1, partnerset: OF_A_TRACT, valto: 9999-12-31 23:59:59 }
    - { segment: 1, segment_recno: FARM2, partnerset: CURRENT, valto: 9999-12-31 23:59:59 }
  crmd_partner:
    - { guid: CURRENT, partner_fct: ZOPTR, partner_no: A }
    - { guid: CURRENT, partner_fct: ZFARMONR, partner_no: B }
    - { guid: ENDED, partner_fct: ZOPTR, partner_no: C }
    - { guid: OF_A_TRACT, partner_fct: ZOPTR, partner_no: D }
expect:
  - { ibase: 1, partner_no: A, producer_involvement_code: 160, farm_producer_hel_exception_code: 3, last_change_user_name: ANN }
