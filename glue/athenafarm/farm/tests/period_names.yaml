name: period_names are the program years
model: period_names
given:
  time_period:
    - { time_period_identifier: 28, time_period_name: 2026, data_status_code: I }
    - { time_period_identifier: 29, time_period_name: 2027, data_status_code: A }
    - { time_period_identifier: 30, time_period_name: Undated, data_status_code: A }
    - { time_period_identifier: 31, time_period_name: 2028 }
expect:
  - { period: 28, program_year: 2026, is_active: false }
  - { period: 29, program_year: 2027, is_active: true }
  - { period: 31, program_year: 2028, is_active: false }
