"""A project with no farms gets all that the farm's tables get."""

import pytest
from harness import MODELS

from athenafarm.runtime.errors import DataError, GuardError, InputError

PER_YEAR = ("lines", "lines_rejects", "spending")


def roll_back(shop, run):
    shop.pipeline.job("Operate", action="rollback", request={"run": run}, as_of=f"{shop.year}-12-24")


def everything(shop):
    return {table: shop.stored(table) for table in shop.expected()}


def declare(shop, name, sql, **declaration):
    shop.pipeline.files[f"models/{name}.sql"], shop.pipeline.models[name] = sql, declaration


def only(shop, name, sql, **declaration):
    """Leaves the other models out, which saves time."""
    shop.pipeline.models.clear()
    declare(shop, name, sql, **declaration)


@pytest.mark.parametrize("nights", [2, pytest.param(8, marks=pytest.mark.slow)])
def test_random_nights_equal_a_full_load(shop, either_engine, nights):
    shop.assert_is_right()
    for night in range(nights):
        shop.change(shop.random.sample(list(shop.rows), 2) if night else shop.rows)
        reports = shop.night(force=True)
        shop.assert_is_right()
        assert sum(reports["lines"]["rejected"].values()) == len(shop.expected()["lines_rejects"])
        assert {reports[name]["path"] for name in ("lines", "spending", "buyers")} <= {"incremental", "idle"}
    commits = shop.pipeline.commits()
    assert {each["path"] for each in shop.night(full_load=True).values()} == {"whole"}
    assert shop.pipeline.commits() == commits


def test_a_new_period_leaves_the_closed_one_alone_and_a_rollback_leaves_the_new_one(shop):
    first = everything(shop)
    shop.change()
    shop.night()
    closed = {table: shop.stored(table) for table in PER_YEAR}
    shop.year = 2027
    for row in shop.rows["items"].values():
        row["quantity"] += 1
    shop.night()
    shop.assert_is_right()
    assert {table: shop.stored(table, "year = 2026") for table in PER_YEAR} == closed
    with pytest.raises(GuardError, match="old_period: period 2026 of lines would be overwritten"):
        shop.night(as_of="2026-12-31")

    # Closed periods could not be made again, so their columns stay as they are.
    spending = shop.pipeline.files["models/spending.sql"]
    shop.pipeline.files["models/spending.sql"] = spending.replace("count(*)", "string(count(*))")
    with pytest.raises(DataError, match="holds lines as bigint, but the project now makes it string"):
        shop.night()
    shop.pipeline.files["models/spending.sql"] = spending
    shop.pipeline.models["spending"]["perPeriod"] = False
    with pytest.raises(GuardError, match=r"truncate_history: spending .* would lose all of 2026, 2027"):
        shop.night()
    del shop.pipeline.models["spending"]["perPeriod"]
    shop.pipeline.files["models/spending.sql"] = spending.replace(", count(*) AS lines", "")
    assert "no longer has lines" in shop.pipeline.job(MODELS, as_of="2027-12-24")["warnings"][0]
    assert shop.stored("spending", "year = 2026") == closed["spending"]

    new = {table: shop.stored(table, "year = 2027") for table in PER_YEAR}
    roll_back(shop, "first")
    assert everything(shop) == {table: sorted(rows + new.get(table, [])) for table, rows in first.items()}


def test_a_table_that_comes_to_be_kept_per_period_keeps_its_other_periods(shop):
    only(shop, "placed", "SELECT order_id, IF(order_id = 0, NULL, year) AS year, placed FROM orders", key=["order_id"])
    shop.night()
    other, shop.year = shop.stored("placed", "year = 2026"), 2027
    only(shop, "placed", "SELECT order_id, year, placed FROM orders WHERE year = :period", key=["order_id"])
    for _ in range(2):
        shop.change(["orders"])
        report = shop.night()["placed"]
        this = [row for row in shop.rows["orders"].values() if row["year"] == 2027]
        rows = [(str(row["order_id"]), "2027", str(row["placed"])) for row in this]
        assert (shop.stored("placed"), report["rows"]) == (sorted(rows + other), len(this))
    assert report["path"] == "incremental"


def test_sql_that_asks_for_several_periods_is_not_kept_per_period(shop):
    only(shop, "placed", "SELECT order_id, year FROM orders WHERE year >= :period", key=["order_id"])
    assert shop.night()["placed"]["rows"] == len(shop.rows["orders"])


def test_a_dropped_candidate_is_a_reject_and_declared_columns_set_the_types(shop):
    shop.pipeline.contract["gold"] = {"few": {"columns": {"item_id": "text", "amount": "integer"}}}
    sql = "SELECT item_id, quantity / 1 AS amount, IF(quantity = 0, 'none', NULL) AS reason FROM ordered"
    sql += " WHERE quantity < 3"
    only(shop, "few", sql, key=["item_id"], rejects={"key": ["item_id"], "candidates": "ordered"})
    ordered = [
        each
        for each in shop.rows["items"].values()
        if shop.rows["orders"].get(each["order_id"], {}).get("year") == 2026
    ]
    sizes = [each["quantity"] for each in ordered]
    assert shop.night()["few"]["rejected"] == {"left_out": sum(each >= 3 for each in sizes), "none": sizes.count(0)}
    rows = sorted((str(each["item_id"]), each["quantity"]) for each in ordered if 0 < each["quantity"] < 3)
    assert sorted(shop.pipeline.iceberg("SELECT * FROM gold.few")) == rows
    shop.pipeline.files["models/few.sql"] = sql.replace("/ 1", "/ 2")
    with pytest.raises(InputError, match=r"few gets a row \(item_id=\d+\) with amount = 0.5, which is no integer"):
        shop.night()


@pytest.mark.parametrize(
    ("sql", "declaration", "message"),
    [
        ("SELECT year FROM orders", {"key": []}, "but its empty key comes 150 times"),
        ("SELECT order_id, :period - 1 AS year FROM orders", {"key": ["order_id"]}, "year = 2025, which is other than"),
        ("SELECT 1 AS a", {"key": ["a"], "keep": ["b DESC"]}, "models.bad.keep has b, which this SELECT does not"),
        ("SELECT 1 AS a", {"key": ["a"], "rejects": {"key": ["a"]}}, "models.bad.rejects has reason, which"),
        ("SELECT 1 AS a", {"key": ["a"], "perPeriod": True}, "models.bad.perPeriod has year, which"),
        ("SELECT :as_of AS a", {"key": ["a"]}, "bad.sql:1:8: Only models/period.sql may use :as_of"),
        (
            "SELECT year, order_id, 'no' AS reason FROM orders",
            {"key": ["order_id"], "rejects": {"key": ["year"]}},
            "one row for each key of bad_rejects, but year=2026 comes",
        ),
    ],
)
def test_a_declaration_that_the_sql_does_not_keep_is_named(shop, sql, declaration, message):
    only(shop, "bad", sql, **declaration)
    with pytest.raises((InputError, DataError), match=message):
        shop.pipeline.job(MODELS)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        (None, ":period needs models/period.sql"),
        ("SELECT date_format(:as_of, 'yyyy-MM') AS month", "A period is a whole number.*month is a string"),
        ("SELECT DISTINCT year FROM orders", "gives 2 rows for as_of 2026-12-24, but must give one period"),
        ("SELECT 1, 'The books are closed.' AS reason", "^The books are closed.$"),
    ],
)
def test_a_period_that_cannot_be_told_stops_the_run(shop, sql, message):
    del shop.pipeline.files["models/period.sql"]
    shop.pipeline.files |= {"models/period.sql": sql} if sql else {}
    with pytest.raises((InputError, DataError), match=message):
        shop.pipeline.job(MODELS)
