name: offices has each state and county once
model: offices
given:
  county_office_control:
    - { county_office_control_identifier: 1, state_fsa_code: 19, county_fsa_code: 001 }
    - { county_office_control_identifier: 2, state_fsa_code: 19, county_fsa_code: 001 }
    - { county_office_control_identifier: 3, state_fsa_code: 20, county_fsa_code: 001 }
expect:
  - { state_fsa_code: 19, county_fsa_code: 001 }
  - { state_fsa_code: 20, county_fsa_code: 001 }
