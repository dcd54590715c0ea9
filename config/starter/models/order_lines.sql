-- One row per item that was ordered in the period. A row with a reason goes to order_lines_rejects.
SELECT
    items.item_id, -- One product on one order.
    orders.order_id,
    orders.customer,
    YEAR(orders.placed) AS order_year, -- The year in which the order was placed.
    items.product_id,
    products.name AS product, -- The product's name.
    items.quantity,
    items.quantity * products.price AS amount, -- The quantity times the product's price.
    CASE WHEN products.product_id IS NULL THEN 'unknown_product' END AS reason -- Why the item is rejected.
FROM orders
INNER JOIN items ON orders.order_id = items.order_id
LEFT JOIN products ON items.product_id = products.product_id
WHERE YEAR(orders.placed) = :period
