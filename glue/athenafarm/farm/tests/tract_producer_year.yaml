name: tract_producer_year has each outcome, as a row or as a reject
model: tract_producer_year
period: 29
given:
  tract_outcomes:
    - { ibase: 1, core_customer_identifier: 501, tract_year_identifier: 301, producer_involvement_code: 162, time_period_identifier: 29 }
    - { ibase: 2, reason: bad_number }
expect:
  - { core_customer_identifier: 501, tract_year_identifier: 301, producer_involvement_code: 162 }
rejects:
  - { ibase: 2, reason: bad_number, time_period_identifier: 29 }
---
name: tract_producer_year keeps a key's latest creation, then its latest change, then its latest start
model: tract_producer_year
period: 29
given:
  tract_outcomes:
    - &kept
      core_customer_identifier: 501
      tract_year_identifier: 301
      producer_involvement_code: 162
      time_period_identifier: 29
      creation_date: 2021-01-01
      last_change_date: 2022-01-01
      producer_involvement_start_date: 2023-01-01
    - { <<: *kept, creation_date: 2020-01-01, last_change_date: 2025-01-01 }
    - { <<: *kept, last_change_date: 2021-01-01, producer_involvement_start_date: 2025-01-01 }
    - { <<: *kept, producer_involvement_start_date: 2020-01-01 }
expect:
  - *kept
rejects: []
