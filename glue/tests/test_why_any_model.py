"""`why`, `changes` and `rejects` in a project with no farms."""

from decimal import Decimal

import pytest
from questions import ask, exported
from shop import Shop

from athenafarm.runtime.errors import InputError

# Each is keyed by customer_id. The second value has the tables whose rows lead to customer 1 on the second night.
SHAPES = {
    "placing": ("SELECT DISTINCT customer_id, year > 0 AS is_dated FROM orders", {"orders": [1, 2]}),
    "known": (
        "SELECT customer_id FROM orders UNION SELECT customer_id FROM customers",
        {"orders": [1, 2], "customers": [1]},
    ),
    "ranked": (
        """WITH counted (customer_id, n) AS (
            SELECT o.customer_id, sum(quantity) FROM orders o JOIN items i ON o.order_id = i.order_id GROUP BY 1)
        SELECT *, rank() OVER (ORDER BY n DESC) AS place FROM counted ORDER BY n DESC, customer_id LIMIT 5""",
        {"orders": [1, 2], "items": [1, 2, 3]},
    ),
    "flagged": (
        """SELECT customer_id, EXISTS (SELECT 1 FROM items WHERE quantity = 9) AS has_nine FROM customers""",
        {"customers": [1]},
    ),
}


def small_shop(pipeline):
    shop = Shop(pipeline, seed=1)
    rows = {
        "customers": [(1, "Ann"), (2, "Bo")],
        "products": [(1, Decimal(2)), (2, Decimal(5)), (3, Decimal(7))],
        "orders": [(1, 1, 2026, None), (2, 1, 2026, None), (3, 2, 2026, None)],
        "items": [(1, 1, 1, 1), (2, 1, 2, 2), (3, 2, 1, 3), (4, 3, 1, 4), (5, 3, 3, 5), (6, 3, 1, 0)],
    }
    for table, each in rows.items():
        shop.rows[table] = {row[0]: dict(zip(shop.rows[table][0], row, strict=True)) for row in each}
    return shop


def second_night(shop):
    shop.night(run_id="first")
    shop.rows["items"][1]["quantity"] = 9
    shop.rows["items"][4]["quantity"] = 6
    del shop.rows["products"][3]
    shop.night(run_id="second", force=True)
    return shop


@pytest.fixture(scope="module")
def shop(new_pipeline):
    return second_night(small_shop(new_pipeline()))


def why(shop, table, where):
    return ask(shop, "why", table=table, where=where)["tables"]


def sources(row):
    return {each["table"]: [next(iter(found.values())) for found in each["rows"]] for each in row["sources"]}


def blamed(rows):
    return [(each["table"], *each["key"].values(), each["change"]) for each in rows]


def test_why_gives_a_rows_own_sources_its_last_change_and_the_cause(shop):
    changed, same = why(shop, "lines", "order_id = 1")["lines"]["rows"]
    assert (changed["key"], changed["lastChange"]) == (
        {"order_id": 1, "product_id": 1, "year": 2026},
        {"runId": "second", "change": "updated"},
    )
    assert changed["changedValues"][0] == {"column": "quantity", "old": 1, "new": 9}
    assert sources(changed) == {"orders": [1], "items": [1], "products": [1]}
    assert blamed(changed["cause"]["rows"]) == [("items", 1, "updated")]
    assert (same["lastChange"]["runId"], same["cause"]) == ("first", {"kind": "firstLoad"})


def test_why_finds_a_row_that_is_gone_and_the_reject_that_it_became(shop):
    tables = why(shop, "lines", "WHERE lines.item_id IN (SELECT item_id FROM items WHERE product_id = 3) -- gone")
    [gone], [reject] = tables["lines"]["rows"], tables["lines_rejects"]["rows"]
    assert (gone["isInTable"], reject["values"]["reason"]) == (False, "no_price")
    assert blamed(gone["cause"]["rows"]) == blamed(reject["cause"]["rows"]) == [("products", 3, "deleted")]
    assert sources(reject) == {"orders": [3], "items": [5], "products": []}
    # Item 6 is a reject with the key of this row.
    assert sources(why(shop, "lines", "item_id = 4")["lines"]["rows"][0])["items"] == [4]
    # Only the first night had a line with this quantity.
    assert why(shop, "lines", "quantity = 1")["lines"]["found"] == 0


def test_why_follows_a_total_to_the_model_before_it(shop):
    [total] = why(shop, "turnover", "true")["turnover"]["rows"]
    assert (total["key"], sources(total)) == ({}, {"buyers": [1, 2]})
    assert sorted(blamed(total["cause"]["rows"])) == [("buyers", 1, "updated"), ("buyers", 2, "updated")]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("true AND quantiy = 1", r"--where:1:10: .*quantiy"),
        ("quantity", "--where:1:.*(?i:boolean)"),
        ("", "--where:1:.* not valid"),
        ("name = 'Ann", "--where:1:8: A quote"),
        ("true; DROP TABLE lines", "--where:1:7: A second statement starts here. Give one condition"),
        ("true UNION SELECT 1", "more than a condition"),
        ("true ORDER BY 1", "more than a condition"),
        ("true) UNION (SELECT 1", "not valid"),
        ("EXISTS (SELECT 1 FROM csv.`landing/items`)", "no file"),
        ("EXISTS (SELECT 1 FROM read_csv('items.csv'))", "no file"),
        ("read_text('items.csv') = ''", "--where:1:1: .*(?i:read_text)"),
        ("item_id IN (SELECT 1 FROM item)", "no table item among"),
        ("year = :period", "in place of :period"),
    ],
)
def test_why_takes_one_condition_and_names_its_mistakes(shop, where, message):
    with pytest.raises(InputError, match=message):
        why(shop, "lines", where)


def test_why_counts_the_rows_beyond_its_limit(shop, monkeypatch):
    monkeypatch.setattr("athenafarm.operate.why.answer.MOST_MATCHES", 1)
    found = why(shop, "buyers", "total > 0")["buyers"]
    assert (found["found"], [row["key"] for row in found["rows"]]) == (2, [{"customer_id": 1}])


def test_rejects_and_changes_cover_any_model(shop):
    answer, lines = exported(shop, "rejects", table="lines")
    assert [(each["reason"], each["count"], each["since"]["runId"]) for each in answer["counts"]] == [
        ("no_price", 1, "second"),
        ("no_quantity", 1, "first"),
    ]
    assert [(line["item_id"], line["rejected_since_run"]) for line in lines] == [("5", "second"), ("6", "first")]
    assert ask(shop, "rejects")["counts"] == answer["counts"]
    shop.pipeline.models["buyers"]["show"] = ["name"]
    answer, lines = exported(shop, "changes")
    assert [line["name"] for line in lines if line["table"] == "buyers"] == ["Ann", "Bo"]
    assert {name: each["updated"] for name, each in answer["tables"].items()} == {
        "lines": 2,
        "spending": 2,
        "buyers": 2,
        "turnover": 1,
    }
    assert [(line["old"], line["new"]) for line in lines if line["table"] == "turnover"] == [("61.00", "46.00")]
    assert ask(shop, "changes", table="lines_rejects")["tables"]["lines_rejects"]["inserted"] == 1
    for action, request, message in [
        ("rejects", {"table": "buyers"}, "buyers has no rejects"),
        ("why", {"table": "ordered", "where": "true"}, "must be one of lines, spending"),
        ("why", {"customer": "1"}, '--customer asks about the farm tables, but the config has "farm": false'),
        ("changes", {"state": "19"}, "--state asks about the farm tables"),
    ]:
        with pytest.raises(InputError, match=message):
            ask(shop, action, **request)


@pytest.mark.slow
def test_why_traces_other_shapes_of_sql_or_says_that_it_cannot(pipeline, either_engine):
    shop = small_shop(pipeline)
    pipeline.files |= {f"models/{name}.sql": sql for name, (sql, _) in SHAPES.items()}
    pipeline.models |= {name: {"key": ["customer_id"]} for name in SHAPES}
    second_night(shop)
    found = {name: why(shop, name, "customer_id = 1")[name] for name in SHAPES}
    assert {name: sources(each["rows"][0]) for name, each in found.items()} == {
        name: expected for name, (_, expected) in SHAPES.items()
    }
    assert blamed(found["ranked"]["rows"][0]["cause"]["rows"]) == [("items", 1, "updated")]
    cause = found["flagged"]["rows"][0]["cause"]
    assert (found["flagged"]["untraced"], cause["kind"]) == (["items"], "unknown")
    assert sorted(blamed(cause["others"][0]["rows"])) == [("items", 1, "updated"), ("items", 4, "updated")]

    ask(shop, "rollback", run="first", run_id="undo")
    assert why(shop, "lines", "item_id = 1")["lines"]["rows"][0]["cause"] == {"kind": "rollback", "restored": "first"}


@pytest.mark.slow
def test_changes_go_by_the_key_and_the_columns_that_each_run_had(pipeline, either_engine):
    shop = small_shop(pipeline)

    def build(run_id, key, sql):
        pipeline.files, pipeline.models = {"models/sold.sql": sql}, {"sold": {"key": key}}
        shop.night(run_id=run_id, force=True)

    def changed(run):
        lines = exported(shop, "changes", run=run)[1]
        return [tuple(line.values())[1:] for line in lines]

    build("one", ["order_id"], "SELECT order_id, product_id, quantity, 'x' AS note FROM items WHERE item_id = 1")
    build("wide", ["order_id", "product_id"], "SELECT order_id, product_id, quantity FROM items WHERE order_id = 1")
    assert why(shop, "sold", "product_id = 2")["sold"]["rows"][0]["cause"] == {"kind": "rules", "rows": []}
    build("narrow", ["order_id"], "SELECT order_id, product_id, quantity / 2 AS quantity FROM items WHERE item_id = 1")
    build("none", [], "SELECT order_id, 3 AS product_id, quantity / 2 AS quantity FROM items WHERE item_id = 1")
    assert changed("wide") == [("updated", "1", "1", "note", "x", ""), ("inserted", "1", "2", "quantity", "", "2")]
    assert changed("narrow") == [
        ("updated", "1", "1", "quantity", "1", "0.5"),
        ("deleted", "1", "2", "quantity", "2", ""),
    ]
    assert changed("none") == [("updated", "product_id", "1", "3")]
