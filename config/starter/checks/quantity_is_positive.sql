-- A check selects the rows that are wrong, so it passes when it finds none.
SELECT item_id, quantity FROM order_lines WHERE order_year = :period AND quantity <= 0
