name: period is that of the day's program year
model: period
as_of: 2026-08-31
given:
  period_names:
    - { period: 28, program_year: 2026, is_active: true }
    - { period: 29, program_year: 2027, is_active: true }
    - { period: 30, program_year: 2027, is_active: false }
    - { period: 31, program_year: 2028, is_active: true }
    - { period: 32, program_year: 2028, is_active: true }
  farm_year:
    - { time_period_identifier: 28 }
    - { time_period_identifier: 30 }
expect:
  - { period: 28, reason: null, warning: null }
---
name: period warns in September if the next year has no farms
model: period
as_of: 2026-09-30
given:
  period_names:
    - { period: 28, program_year: 2026, is_active: true }
    - { period: 29, program_year: 2027, is_active: true }
    - { period: 30, program_year: 2027, is_active: false }
    - { period: 31, program_year: 2028, is_active: true }
    - { period: 32, program_year: 2028, is_active: true }
  farm_year:
    - { time_period_identifier: 28 }
    - { time_period_identifier: 30 }
expect:
  - { period: 28, warning: "Program year 2027 starts on 1 October, but farm_year has no rows for it." }
---
name: period changes on 1 October, to the year's one active row
model: period
as_of: 2026-10-01
given:
  period_names:
    - { period: 28, program_year: 2026, is_active: true }
    - { period: 29, program_year: 2027, is_active: true }
    - { period: 30, program_year: 2027, is_active: false }
    - { period: 31, program_year: 2028, is_active: true }
    - { period: 32, program_year: 2028, is_active: true }
  farm_year:
    - { time_period_identifier: 28 }
    - { time_period_identifier: 30 }
expect:
  - { period: 29, reason: null, warning: null }
---
name: period warns in September if the next year has two active rows
model: period
as_of: 2027-09-01
given:
  period_names:
    - { period: 28, program_year: 2026, is_active: true }
    - { period: 29, program_year: 2027, is_active: true }
    - { period: 30, program_year: 2027, is_active: false }
    - { period: 31, program_year: 2028, is_active: true }
    - { period: 32, program_year: 2028, is_active: true }
  farm_year:
    - { time_period_identifier: 28 }
    - { time_period_identifier: 30 }
expect:
  - { warning: "Program year 2028 starts on 1 October, but time_period has 2 active rows for it." }
---
name: period refuses a year that has two active rows
model: period
as_of: 2027-10-01
given:
  period_names:
    - { period: 28, program_year: 2026, is_active: true }
    - { period: 29, program_year: 2027, is_active: true }
    - { period: 30, program_year: 2027, is_active: false }
    - { period: 31, program_year: 2028, is_active: true }
    - { period: 32, program_year: 2028, is_active: true }
  farm_year:
    - { time_period_identifier: 28 }
    - { time_period_identifier: 30 }
expect:
  - { reason: "time_period has 2 active rows (31, 32) for program year 2028 (as_of 2027-10-01). It needs exactly one period named 2028 with status A: correct that in PostgreSQL and run again." }
