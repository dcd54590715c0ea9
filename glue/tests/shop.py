"""A project with no farms: orders and items arrive as files, and products and customers lie in PostgreSQL."""

import csv
import random
import shutil
from collections import defaultdict
from copy import deepcopy
from datetime import date, timedelta
from decimal import Decimal

from harness import MODELS, REFERENCE, SAP, as_texts

CONTRACT = {
    "postgres": {"schema": "shop"},
    "sap": {
        "orders": {
            "key": ["order_id"],
            "columns": {"order_id": "integer", "customer_id": "integer", "year": "integer", "placed": "date"},
        },
        "items": {
            "key": ["item_id"],
            "columns": {"item_id": "integer", "order_id": "integer", "product_id": "integer", "quantity": "integer"},
        },
    },
    "reference": {
        "products": {"key": ["product_id"], "columns": {"product_id": "integer", "price": "decimal(9,2)"}},
        "customers": {"key": ["customer_id"], "columns": {"customer_id": "integer", "name": "text"}},
    },
}
FILES = {
    "models/period.sql": "SELECT year(:as_of)",
    "models/ordered.sql": """
        SELECT item_id, order_id, product_id, quantity, customer_id, placed, year
        FROM orders INNER JOIN items USING (order_id) WHERE year = :period""",
    "models/lines.sql": """
        SELECT ordered.*, quantity * price AS amount,
            CASE WHEN price IS NULL THEN 'no_price' WHEN quantity <= 0 THEN 'no_quantity' END AS reason
        FROM ordered LEFT JOIN products ON ordered.product_id = products.product_id""",
    "models/spending.sql": """
        SELECT customer_id, year, sum(amount) AS total, count(*) AS lines
        FROM lines WHERE year = :period GROUP BY customer_id, year""",
    "models/buyers.sql": """
        SELECT customers.customer_id, name, sum(quantity * price) AS total
        FROM customers, orders, items, products
        WHERE customers.customer_id = orders.customer_id AND orders.order_id = items.order_id
            AND items.product_id = products.product_id
        GROUP BY customers.customer_id, name""",
    "models/turnover.sql": "SELECT count(*) AS customers, sum(total) AS total FROM buyers",
}
DECLARED = {
    "lines": {
        "key": ["order_id", "product_id", "year"],
        "keep": ["quantity DESC"],
        "rejects": {"key": ["item_id"], "candidates": "ordered"},
        "syncTo": {
            "table": "reports.lines",
            "id": "line_identifier",
            "scope": "origin = 'shop'",
            "deactivate": {"set": {"status": "'I'"}, "unless": "status = 'I'"},
            "stamp": {"operation": "operation", "time": "written"},
        },
    },
    "spending": {"key": ["customer_id", "year"], "syncTo": "reports.spending"},
    "buyers": {"key": ["customer_id"]},
    "turnover": {"key": []},
}
TABLES = """
    CREATE SCHEMA shop;
    CREATE TABLE shop.products (product_id integer PRIMARY KEY, price numeric(9,2));
    CREATE TABLE shop.customers (customer_id integer PRIMARY KEY, name text);
    CREATE SCHEMA reports;
    CREATE TABLE reports.lines (
        line_identifier bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, item_id bigint, order_id bigint,
        product_id bigint, quantity bigint, customer_id bigint, placed date, year bigint, amount numeric(20,2),
        origin text DEFAULT 'shop', status text DEFAULT 'A', operation char(1), written timestamp);
    CREATE TABLE reports.spending (
        customer_id bigint, year bigint, total numeric(20,2), lines bigint, PRIMARY KEY (customer_id, year))"""
SIZES = {"customers": 40, "products": 30, "orders": 150, "items": 500}
COLUMNS = {name: list(each["columns"]) for name, each in (CONTRACT["sap"] | CONTRACT["reference"]).items()}


class Shop:
    def __init__(self, pipeline, seed):
        self.pipeline, self.random, self.year = pipeline, random.Random(seed), 2026
        pipeline.files, pipeline.contract, pipeline.models = deepcopy((FILES, CONTRACT, DECLARED))
        pipeline.settings = {"farm": False, "period": {"column": "year"}}
        pipeline.sql(TABLES)
        # Each table's rows, by their first column.
        self.rows = {name: {} for name in COLUMNS}
        self._delivered, self._day = deepcopy(self.rows), date(2026, 1, 1)
        for table, size in SIZES.items():
            for number in range(size):
                self.rows[table][number] = self._random_row(table, number)

    def _random_row(self, table, number):
        choose = self.random.randrange
        values = {
            "customer_id": choose(SIZES["customers"] + 2),
            "order_id": choose(SIZES["orders"] + 2),
            "product_id": choose(SIZES["products"] + 1),
            "year": self.random.choice([2026, 2026, 2027]),
            "placed": date(2026, 1, 1) + timedelta(choose(300)),
            "quantity": choose(30),
            "price": Decimal(choose(1, 9999)) / 100,
            "name": self.random.choice([None, "O'Hara", 'a,"b"', f"Customer {choose(99)}"]),
        }
        return {name: values.get(name) for name in COLUMNS[table]} | {COLUMNS[table][0]: number}

    def change(self, tables=tuple(COLUMNS)):
        """In each table, a few rows come, go or change."""
        for table in tables:
            for _ in range(1 + SIZES[table] // 100):
                number = self.random.randrange(SIZES[table] + 2)
                self.rows[table][number] = self._random_row(table, number)
            if self.random.random() < 0.5:
                del self.rows[table][self.random.choice(list(self.rows[table]))]

    def deliver(self):
        self._day += timedelta(1)
        for table, rows in self.rows.items():
            before, key = self._delivered[table], COLUMNS[table][0]
            if table in CONTRACT["reference"]:
                for number in (each for each in before | rows if before.get(each) != rows.get(each)):
                    self.pipeline.sql(f"DELETE FROM shop.{table} WHERE {key} = %s", [number])
                    if number in rows:
                        self.pipeline.sql(f"INSERT INTO shop.{table} VALUES (%s, %s)", list(rows[number].values()))
            elif rows != before:
                shutil.rmtree(folder := self.pipeline.landing / table, ignore_errors=True)
                folder.mkdir(parents=True)
                with open(folder / f"{self._day:%Y%m%d}.csv", "w", newline="") as file:
                    csv.writer(file).writerows([COLUMNS[table], *(row.values() for row in rows.values())])
        self._delivered = deepcopy(self.rows)

    def night(self, **arguments):
        """Delivers, loads and builds. Returns each model's report."""
        self.deliver()
        arguments = {"as_of": f"{self.year}-12-24"} | arguments
        self.pipeline.jobs(SAP, REFERENCE, **arguments)
        return self.pipeline.jobs(MODELS, **arguments)

    def stored(self, table, where="true"):
        return as_texts(self.pipeline.iceberg(f"SELECT * FROM gold.{table} WHERE {where}"))

    def expected(self):
        """Each table's rows, worked out without SQL. Those of a table with periods are this year's."""
        rows, lines, rejects, totals = self.rows, {}, [], defaultdict(list)
        for item in sorted(rows["items"].values(), key=lambda each: (-each["quantity"], each["item_id"])):
            if not (order := rows["orders"].get(item["order_id"])):
                continue
            price = rows["products"].get(item["product_id"], {}).get("price")
            amount = price and round(item["quantity"] * price, 2)
            if price and order["customer_id"] in rows["customers"]:
                totals[order["customer_id"]].append(amount)
            line = (*item.values(), order["customer_id"], order["placed"], order["year"], amount)
            reason = "no_price" if not price else "no_quantity" if item["quantity"] <= 0 else None
            if order["year"] == self.year and reason:
                rejects.append((self.year, line[0], reason, *line[1:6], amount))
            elif order["year"] == self.year:
                lines.setdefault(line[1:3], line)
        spent = defaultdict(list)
        for line in lines.values():
            spent[line[4]].append(line[-1])
        tables = {
            "lines": lines.values(),
            "lines_rejects": rejects,
            "spending": [(customer, self.year, sum(each), len(each)) for customer, each in spent.items()],
            "buyers": [(number, rows["customers"][number]["name"], sum(each)) for number, each in totals.items()],
            "turnover": [(len(totals), sum(map(sum, totals.values())))],
        }
        return {name: as_texts(each) for name, each in tables.items()}

    def assert_is_right(self):
        for table, rows in self.expected().items():
            assert self.stored(table, "true" if table in ("buyers", "turnover") else f"year = {self.year}") == rows, (
                table
            )
