name: tracts take their number from the long name only if they have none
model: tracts
given:
  ibsp:
    - { instance: 1, zzfld00000t: 0000012, zzfld00001o: T-19-001-99 }
    - { instance: 2, zzfld00000t: 0000000, zzfld00001o: T-19-001-34 }
    - { instance: 3, zzfld00001o: T-19-001-56.0 }
    - { instance: 4, zzfld00000t: 12X, zzfld00001o: T-19-001-78 }
    - { instance: 5 }
expect:
  - { instance: 1, tract_number: 0000012 }
  - { instance: 2, tract_number: 0000034 }
  - { instance: 3, tract_number: 0000056 }
  - { instance: 4, tract_number: null }
  - { instance: 5, tract_number: 0000000 }
---
name: tracts fill in a missing status date or user
model: tracts
given:
  ibsp:
    - { zzfld0000b8: IACT, crtim: 2020-01-02 03:04:05, uptim: 2021-06-07 23:59:59, crnam: ANN, upnam: BOB }
    - { zzfld0000b8: "????", crtim: 2020-01-02 03:04:05, crnam: ANN, upnam: 0 }
    - { uptim: 2021-06-07 23:59:59, crnam: ")" }
    - { zzfld0000b8: DELE }
expect:
  - { data_status_code: I, creation_date: 2020-01-02, last_change_date: 2021-06-07, last_change_user_name: BOB }
  - { data_status_code: A, creation_date: 2020-01-02, last_change_date: 2020-01-02, last_change_user_name: ANN }
  - { data_status_code: A, creation_date: 2021-06-07, last_change_date: 2021-06-07, last_change_user_name: BLANK }
  - { data_status_code: D, creation_date: 9999-12-31, last_change_date: 9999-12-31, last_change_user_name: BLANK }
