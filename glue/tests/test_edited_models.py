"""A model stays right when its rows or its declaration change in awkward ways between nights."""

import pytest
from harness import MODELS, SYNC
from test_no_farm import declare, only, roll_back

from athenafarm.iceberg.checkpoint import Checkpoint
from athenafarm.runtime.errors import DataError, GuardError, JobError

THIS_YEAR = "SELECT order_id, year, customer_id FROM orders WHERE year = :period"


@pytest.mark.slow
def test_a_reject_that_names_no_period_is_followed_like_any_row(shop):
    sql = "SELECT order_id, year, IF(year IS NULL, 'no_year', NULL) AS reason FROM orders"
    sql += " WHERE year = :period OR year IS NULL"
    only(shop, "fine", sql, key=["order_id", "year"], rejects={"key": ["order_id"]})
    declare(shop, "coarse", sql, key=["order_id"], rejects={"key": ["order_id"]}, unit="year")
    for night, years in enumerate([(None, None), (2027, None), (None, 2026), (None, 2027)]):
        shop.rows["orders"][1]["year"], shop.rows["orders"][2]["year"] = years
        reports = shop.night(force=True)
        rejects = [("2026", str(number), "no_year") for number, year in enumerate(years, start=1) if not year]
        rows = sorted((str(number), "2026") for number, row in shop.rows["orders"].items() if row["year"] == 2026)
        for name, report in reports.items():
            assert (shop.stored(name), shop.stored(f"{name}_rejects")) == (rows, rejects)
            assert report["path"] == ("incremental" if night else "whole")


@pytest.mark.slow
def test_a_rollback_across_a_new_period_brings_a_dropped_column_back(shop):
    only(shop, "placed", THIS_YEAR, key=["order_id"])
    shop.night(run_id="wide")
    then = shop.stored("placed")
    only(shop, "placed", THIS_YEAR.replace(", customer_id", ""), key=["order_id"])
    shop.night()
    shop.year = 2027
    count = shop.night()["placed"]["rows"]
    roll_back(shop, "wide")
    assert (shop.stored("placed", "year = 2026"), len(shop.stored("placed", "year = 2027"))) == (then, count)


@pytest.mark.slow
def test_a_rollback_to_a_table_with_periods_drops_the_rows_that_it_got_without_them(shop):
    only(shop, "placed", THIS_YEAR, key=["order_id"])
    shop.night(run_id="split")
    then = shop.stored("placed")
    only(shop, "placed", THIS_YEAR.partition(" WHERE")[0], key=["order_id"])
    shop.night()
    roll_back(shop, "split")
    assert shop.stored("placed") == then


@pytest.mark.slow
def test_a_table_may_not_lose_its_only_period_once_that_has_closed(shop):
    only(shop, "placed", "SELECT order_id, :period AS year FROM orders", key=["order_id"])
    shop.night()
    shop.pipeline.models["placed"]["perPeriod"] = False
    with pytest.raises(GuardError, match=r"truncate_history: placed .* would lose all of 2026"):
        shop.pipeline.job(MODELS, as_of="2027-01-01")


def test_keep_may_name_a_column_that_is_a_word_of_sql(shop):
    sql = "SELECT * FROM VALUES (1, NULL), (1, 5), (0, 3) AS t (`from`, `nulls`)"
    only(shop, "kept", sql, key=[], keep=["from DESC", "nulls"])
    shop.pipeline.job(MODELS)
    assert shop.stored("kept") == [("1", "5")]


@pytest.mark.slow
def test_a_sync_reads_a_column_that_a_dying_run_has_replaced(shop, monkeypatch):
    only(shop, "placed", "SELECT order_id, year FROM orders", key=["order_id"], syncTo="reports.placed")
    shop.pipeline.sql("CREATE TABLE reports.placed (order_id int, year text)")
    shop.night()
    shop.pipeline.files["models/placed.sql"] = "SELECT order_id, string(year) AS year FROM orders"
    save = Checkpoint.save

    def die(self, run, states):
        if self.job == MODELS and states:
            raise RuntimeError("killed")
        save(self, run, states)

    with monkeypatch.context() as patch, pytest.raises(JobError, match="killed"):
        patch.setattr(Checkpoint, "save", die)
        shop.pipeline.job(MODELS)
    shop.pipeline.job(SYNC)
    sent = dict(shop.pipeline.sql("SELECT order_id, year::int FROM reports.placed"))
    assert sent == {number: row["year"] for number, row in shop.rows["orders"].items()}


@pytest.mark.slow
def test_a_scope_means_what_it_does_in_postgres_and_no_update_leaves_it(shop):
    target = {"table": "reports.few", "scope": "n / 10 = 0"}
    only(shop, "few", "SELECT 1 AS n UNION ALL SELECT 2", key=["n"], syncTo=target)
    declare(shop, "open", "SELECT 1 AS n, 'a' AS s", key=["n"], syncTo={"table": "reports.open", "scope": "s < 'c'"})
    shop.pipeline.sql("CREATE TABLE reports.few AS SELECT 10 AS n; CREATE TABLE reports.open (n int, s text)")

    def sent(**files):
        shop.pipeline.files |= {f"models/{name}.sql": sql for name, sql in files.items()}
        shop.pipeline.job(MODELS, force=True)
        shop.pipeline.job(SYNC, force=True)
        return [sorted(shop.pipeline.sql(f"SELECT * FROM reports.{name}")) for name in ("few", "open")]

    assert sent() == [[(1,), (2,), (10,)], [(1, "a")]]
    assert sent(few="SELECT 1 AS n", open="SELECT 1 AS n, 'b' AS s") == [[(1,), (10,)], [(1, "b")]]
    with pytest.raises(DataError, match=r"updates in reports.open would lie outside"):
        sent(open="SELECT 1 AS n, 'd' AS s")
    assert shop.pipeline.sql("SELECT * FROM reports.open") == [(1, "b")]


@pytest.mark.slow
def test_a_narrower_key_does_not_turn_the_rows_of_the_old_one_into_copies(shop):
    only(shop, "pairs", "SELECT 1 AS a, 1 AS b UNION ALL SELECT 1, 2", key=["a", "b"], syncTo="reports.pairs")
    shop.pipeline.sql("CREATE TABLE reports.pairs (id serial PRIMARY KEY, a int, b int)")
    shop.pipeline.job(MODELS)
    shop.pipeline.job(SYNC)
    shop.pipeline.models["pairs"] |= {"key": ["a"], "keep": ["b"]}
    shop.pipeline.job(MODELS)
    with pytest.raises(DataError, match=r"key of pairs is now \(a\), and .* several rows for 1 key"):
        shop.pipeline.job(SYNC)
    shop.pipeline.sql("DELETE FROM reports.pairs WHERE b = 1")
    shop.pipeline.job(SYNC)
    assert shop.pipeline.sql("SELECT a, b FROM reports.pairs") == [(1, 1)]
