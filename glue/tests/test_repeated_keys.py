"""A closed period keeps the rows of its own time, so today's key may not tell them apart."""

import pytest
from harness import as_texts
from questions import ask
from shop import Shop
from world import Backup

pytestmark = pytest.mark.slow

SOLD = "SELECT order_id, {}, year, sum(quantity) AS quantity FROM ordered GROUP BY order_id, year{}"


@pytest.fixture(scope="module")
def narrowed(new_pipeline):
    """`sold` had a row for each item in 2026, and has one for each order in 2027."""
    shop = Shop(new_pipeline(), seed=1)
    pipeline = shop.pipeline
    pipeline.models = {"sold": {"key": ["order_id", "item_id", "year"]}}
    pipeline.files = {name: text for name, text in pipeline.files.items() if "period" in name or "ordered" in name}
    pipeline.files["models/sold.sql"] = SOLD.format("item_id", ", item_id")
    shop.night(run_id="first")
    for item in list(shop.rows["items"].values())[::7]:
        item["quantity"] += 1
    shop.first = shop.stored("sold")
    shop.night(run_id="closing")
    shop.year, pipeline.models["sold"]["key"] = 2027, ["order_id", "year"]
    pipeline.files["models/sold.sql"] = SOLD.format("min(item_id) AS item_id", "")
    shop.night(run_id="opening", force=True)
    return Backup(shop)


def rows_at(shop, run_id):
    answer = ask(shop, "sql", query="SELECT * FROM sold", at=run_id, limit=10_000)
    return as_texts(map(dict.values, answer["rows"]))


def test_an_earlier_run_is_read_and_restored_with_all_rows_of_a_key(narrowed, either_engine):
    shop = narrowed.restore()
    assert rows_at(shop, "first") == shop.first
    ask(shop, "rollback", run="first")
    assert shop.stored("sold", "year = 2026") == shop.first


def test_a_correction_leaves_one_row_of_a_key_and_can_be_undone(narrowed, either_engine):
    shop = narrowed.restore()
    before = shop.stored("sold")
    closed = [row for row in before if row[2] == "2026"]
    order = next(row[0] for row in closed if sum(other[0] == row[0] for other in closed) == 3)
    _, *others = (row for row in closed if row[0] == order)
    for row in others:
        del shop.rows["items"][int(row[1])]
    shop.night(run_id="night")
    done = ask(shop, "correct", as_of="2026-12-24", where=f"order_id = {order}", user="ana", reason="Appeal")
    assert [done["gold"]["sold"][kind] for kind in ("inserted", "updated", "deleted")] == [0, 0, 2]
    assert shop.stored("sold") == [row for row in before if row not in others]
    assert rows_at(shop, "night") == before
    shop.night()
    ask(shop, "rollback", run="night")
    assert shop.stored("sold") == before


def test_a_correction_replaces_all_rows_that_a_later_column_of_the_key_cannot_tell_apart(narrowed):
    shop = narrowed.restore()
    shop.pipeline.models["sold"]["key"] = ["order_id", "line", "year"]
    shop.pipeline.files["models/sold.sql"] = SOLD.format("item_id, item_id AS line", ", item_id")
    shop.night(force=True)
    query = "SELECT order_id, item_id, quantity FROM gold.sold WHERE year = 2026 ORDER BY 1, 2"
    before = shop.pipeline.iceberg(query)
    item = next(row[1] for row in before if sum(other[0] == row[0] for other in before) == 3)
    ask(shop, "correct", as_of="2026-12-24", where=f"item_id = {item}", user="ana", reason="Appeal")
    assert shop.pipeline.iceberg(query) == before
    assert len(shop.stored("sold", "year = 2026 AND line IS NOT NULL")) == 3


def test_a_rollback_removes_only_the_copy_that_another_program_added(narrowed):
    shop = narrowed.restore()
    before = shop.stored("sold")
    shop.pipeline.spark_sql("INSERT INTO gold.sold SELECT * FROM gold.sold WHERE year = 2026 AND item_id < 20")
    shop.night(force="outside_write")
    assert len(shop.stored("sold")) > len(before)
    assert rows_at(shop, "opening") == before
    ask(shop, "rollback", run="opening")
    assert shop.stored("sold") == before
