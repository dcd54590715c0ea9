name: farms are keyed by their numbers or else by their ibase
model: farms
given:
  ibib:
    - { ibase: 1, zzfld000002: 19, zzfld000003: 001, zzfld000000: 0000007 }
    - { ibase: 2, zzfld000002: 19, zzfld000003: 001, zzfld000000: 7A }
    - { ibase: 3, zzfld000002: IA, zzfld000000: 0000008 }
expect:
  - { ibase: 1, state_fsa_code: 19, county_fsa_code: 001, farm_number: 0000007, farm_key: 19-001-0000007 }
  - { ibase: 2, state_fsa_code: 19, county_fsa_code: 001, farm_number: null, farm_key: ibase 2 }
  - { ibase: 3, state_fsa_code: null, county_fsa_code: null, farm_number: 0000008, farm_key: ibase 3 }
