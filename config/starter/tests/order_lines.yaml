# `npx athenafarm test` runs this. A column that is left out is NULL in `given`, and is not compared in `expect`.
name: an item costs its quantity times the price, and one of an unknown product is rejected
model: order_lines
period: 2026
given:
  orders:
    - { order_id: 1, placed: 2026-03-01 }
    - { order_id: 2, placed: 2025-12-31 }
  items:
    - { item_id: 10, order_id: 1, product_id: 7, quantity: 3 }
    - { item_id: 11, order_id: 1, product_id: 8, quantity: 1 }
    - { item_id: 20, order_id: 2, product_id: 7, quantity: 1 }
  products:
    - { product_id: 7, price: 2.50 }
expect:
  - { item_id: 10, amount: 7.50 }
rejects:
  - { item_id: 11, reason: unknown_product }
