# `npx athenafarm test` runs this. A column that is left out is NULL in `given`, and is not compared in `expect`.
name: a second operator counts only in the same program year
check: farm_has_one_operator
period: 29
given:
  farm_producer_year:
    - { farm_identifier: 1, core_customer_identifier: 501, time_period_identifier: 29 }
    - { farm_identifier: 1, core_customer_identifier: 502, time_period_identifier: 29 }
    - { farm_identifier: 2, core_customer_identifier: 503, time_period_identifier: 29 }
    - { farm_identifier: 2, core_customer_identifier: 504, time_period_identifier: 28 }
expect:
  - { farm_identifier: 1, operators: 2 }
