-- One row per product and period.
SELECT
    product_id,
    order_year,
    product,
    SUM(quantity) AS quantity, -- How many were ordered.
    SUM(amount) AS amount -- What they cost in all.
FROM order_lines
WHERE order_year = :period
GROUP BY product_id, order_year, product
