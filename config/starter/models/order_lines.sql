-- One row per item that was ordered in the period. A row with a reason goes to order_lines_rejects.
SELECT
    items.item_id,
    orders.order_id,
    orders.customer,
    YEAR(orders.placed) AS order_year,
    items.product_id,
    products.name AS product,
    items.quantity,
    items.quantity * products.price AS amount,
    CASE WHEN products.product_id IS NULL THEN 'unknown_product' END AS reason
FROM orders
INNER JOIN items ON orders.order_id = items.order_id
LEFT JOIN products ON items.product_id = products.product_id
WHERE YEAR(orders.placed) = :period
