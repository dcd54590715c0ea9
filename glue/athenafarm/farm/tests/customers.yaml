name: customers keep the lowest partner of a GUID, and only a numeric customer number
model: customers
given:
  but000:
    - { partner_guid: A, partner: 10, bpext: 510 }
    - { partner_guid: A, partner: 9, bpext: 509 }
    - { partner_guid: A, partner: 1X, bpext: 501 }
    - { partner_guid: B, partner: 20, bpext: 123_D }
    - { partner_guid: C, partner: 30, bpext: 2147483648 }
    - { partner: 40, bpext: 540 }
expect:
  - { partner_guid: A, partner: 9, core_customer_identifier: 509 }
  - { partner_guid: B, partner: 20, core_customer_identifier: null }
  - { partner_guid: C, partner: 30, core_customer_identifier: null }
