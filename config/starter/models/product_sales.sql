-- One row per product and period.
SELECT product_id, order_year, product, SUM(quantity) AS quantity, SUM(amount) AS amount
FROM order_lines
WHERE order_year = :period
GROUP BY product_id, order_year, product
