"""Whatever happens to gold, each earlier run's tables can be rebuilt from the present and the history."""

import random
import re
import shutil
from pathlib import Path

import iceberg_reader
import pytest
from harness import GOLD, MAINTENANCE, MODELS, REFERENCE, SAP, as_texts
from kills import killed
from questions import ask, expire_history

from athenafarm.changes import journal
from athenafarm.changes.history import History
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.checkpoint import Checkpoint
from athenafarm.iceberg.prepared import Prepared
from athenafarm.iceberg.table import Table
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run

TABLES = ("lines", "lines_rejects", "spending", "buyers", "turnover")
BUYERS = """
    SELECT {} FROM (
        SELECT customers.customer_id, name, sum(quantity * price) AS total, max(year) AS year
        FROM customers, orders, items, products
        WHERE customers.customer_id = orders.customer_id AND orders.order_id = items.order_id
            AND items.product_id = products.product_id
        GROUP BY customers.customer_id, name) AS buyers"""
# Each has a key and a select list. Between them columns come, go and change their type, and so does the key.
BUYERS_FORMS = [
    (["customer_id"], "customer_id, name, total"),
    (["customer_id"], "customer_id, total"),
    (["customer_id"], "customer_id, length(name) AS name, total"),
    (["customer_id", "year"], "customer_id, name, total, year"),
    (["customer_id"], "CAST(customer_id AS string) AS customer_id, name, total"),
]
SPENDING = "SELECT customer_id, year, sum(amount) AS total{} FROM lines WHERE year = :period GROUP BY customer_id, year"


def as_seen(pipeline, name):
    rows = iceberg_reader.read_table(pipeline.warehouse / "athenafarm_test_gold" / name)
    names = sorted(rows.column_names)
    return names, as_texts(map(dict.values, rows.select(names).to_pylist()))


def run_of(pipeline):
    return Run("test", ["--iceberg_warehouse", str(pipeline.warehouse), "--env", "test", "--engine", pipeline.engine])


def rebuilt(engine, name, run_id):
    history = History(engine.run, name)
    names = sorted(history.layout_at(past := history.journal.find(run_id)).columns)
    texts = ", ".join(f"CAST({each} AS string) AS {each}" for each in names)
    return names, as_texts(map(dict.values, engine.fetch(f"SELECT {texts} FROM {history.rows_at(engine, past)}")))


class Life:
    """A shop to which things happen. `copies` has what a reader saw after each run."""

    def __init__(self, shop, seed):
        self.shop, self.pipeline, self.random, self.copies = shop, shop.pipeline, random.Random(seed), {}
        shop.random.seed(seed)
        self._copy("first")

    def _copy(self, run_id):
        self.copies[run_id] = {name: as_seen(self.pipeline, name) for name in TABLES}

    def night(self, run_id):
        self.shop.change()
        self.shop.night(run_id=run_id, force=True)
        self._copy(run_id)

    def new_year(self, run_id):
        self.shop.year += 1
        for order in self.random.sample(list(self.shop.rows["orders"].values()), 30):
            order["year"] = self.shop.year
        self.night(run_id)

    def new_columns(self, run_id):
        key, columns = self.random.choice(BUYERS_FORMS[1:] if len(self.copies) < 4 else BUYERS_FORMS)
        self.pipeline.models["buyers"]["key"], self.pipeline.files["models/buyers.sql"] = key, BUYERS.format(columns)
        extra = self.random.choice(["", ", count(*) AS lines", ", count(*) AS lines, max(placed) AS last"])
        self.pipeline.files["models/spending.sql"] = SPENDING.format(extra)
        self.night(run_id)

    def rollback(self, run_id):
        restored = self.random.choice(list(self.copies))
        self.pipeline.job("Operate", action="rollback", request={"run": restored}, run_id=run_id)
        self._copy(run_id)
        assert self.copies[run_id]["buyers"] == self.copies[restored]["buyers"]

    def correction(self, run_id):
        """It needs a closed period, and gold as the project now describes it."""
        self.new_year(f"before_{run_id}")
        for item in self.shop.rows["items"].values():
            item["quantity"] += 1
        for order in self.random.sample(list(self.shop.rows["orders"].values()), 30):
            order["year"] = 2026
        self.night(f"sources_of_{run_id}")
        asked = {"where": f"customer_id % 3 = {self.random.randrange(3)}", "user": "ana", "reason": "An appeal"}
        ask(self.shop, "correct", run_id, "2026-12-24", force="true", **asked)
        self._copy(run_id)
        assert self.copies[run_id]["lines"] != self.copies[f"sources_of_{run_id}"]["lines"]

    def kill(self, run_id):
        self.shop.change()
        self.shop.deliver()
        self.pipeline.jobs(SAP, REFERENCE, force=True)
        moment = self.random.choice([("after", (Prepared, "commit")), ("before", (Checkpoint, "save"))])
        with killed(*moment):
            self.pipeline.job(MODELS, run_id=run_id, force=True, as_of=f"{self.shop.year}-12-24")
        ask(self.shop, "restorable")
        self._copy(run_id)

    def outside_write(self, run_id):
        table = Table(str(self.pipeline.warehouse), "athenafarm_test_gold", self.random.choice(TABLES))
        table.java.newDelete().deleteFromRowFilter(iceberg_reader.everything()).commit()
        self.night(run_id)

    def expiry(self, _):
        expire_history(self.shop, "gold")

    def maintenance(self, _):
        self.pipeline.job(MAINTENANCE, snapshot_retention_hours=0)

    def live(self, events):
        for number, event in enumerate(events):
            getattr(self, event)(f"{event}_{number}")
        with open_engine(run_of(self.pipeline), "history") as engine:
            for run_id, copies in self.copies.items():
                assert {name: rebuilt(engine, name, run_id) for name in TABLES} == copies, run_id


EVENTS = [
    "night",
    "night",
    "new_year",
    "new_columns",
    "new_columns",
    "correction",
    "rollback",
    "kill",
    "outside_write",
    "maintenance",
]


def test_every_run_of_a_short_life_is_rebuilt(shop, either_engine):
    Life(shop, seed=2).live(["new_columns", "new_year", "kill", "expiry", "new_columns", "rollback"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_every_run_of_a_random_life_is_rebuilt(shop, seed):
    Life(shop, seed).live(random.Random(seed).choices(EVENTS, k=14))


def athenas_query(time):
    """The manual's, for a reader whose times have no zone."""
    page = (Path(__file__).parents[2] / "docs/history.md").read_text()
    query = re.search(r"```sql\n(.*?)```", page, re.DOTALL)[1]
    return re.sub(r"TIMESTAMP '.*?'", f"TIMESTAMP_NTZ '{time[:23]}'", query).replace("FROM tract", "FROM gold.tract")


def test_a_load_costs_no_rows_and_the_manuals_query_gives_each_runs_table(world):
    pipeline, history = world.pipeline, f"gold.{GOLD[0]}_history"
    columns = "time_period_identifier, tract_year_identifier, core_customer_identifier, producer_involvement_code"
    copies = {"first": sorted(pipeline.iceberg(f"SELECT {columns} FROM gold.{GOLD[0]}"))}
    assert pipeline.iceberg(f"SELECT * FROM {history}") == []
    for year in [each for each in world.rows["farm_year"].values() if each["time_period_identifier"] == 28]:
        year["time_period_identifier"] = 30
    for run_id, day in (("night", "2026-12-24"), ("october", "2027-10-01"), ("later", "2027-10-02")):
        world.next_night(["crmd_partner", "ibsp"])
        pipeline.load(run_id=run_id, as_of=day)
        copies[run_id] = sorted(pipeline.iceberg(f"SELECT {columns} FROM gold.{GOLD[0]}"))
    assert pipeline.iceberg(f"SELECT _change, time_period_identifier FROM {history} WHERE _run_id = 'october'") == [
        ("load", 30)
    ]
    for past in Journal(run_of(pipeline)).runs:
        assert sorted(iceberg_reader.select(pipeline.warehouse, athenas_query(past.at))) == copies.pop(past.run_id)
    assert not copies


def test_a_history_that_has_a_gap_answers_only_for_the_time_after_it(shop):
    life = Life(shop, seed=1)
    table = Table(str(shop.pipeline.warehouse), "athenafarm_test_gold", "buyers")
    table.java.newDelete().deleteFromRowFilter(iceberg_reader.everything()).commit()
    table.java.expireSnapshots().expireOlderThan(2**60).retainLast(1).commit()
    life.night("repair")
    life.night("later")
    with open_engine(run_of(shop.pipeline), "history") as engine:
        assert rebuilt(engine, "buyers", "repair") == life.copies["repair"]["buyers"]
        assert rebuilt(engine, "lines", "first") == life.copies["first"]["lines"]
        with pytest.raises(InputError, match="buyers at run first has expired: it is complete only from 20"):
            rebuilt(engine, "buyers", "first")


def without_new_rows(life, run_id, columns):
    """Dropping a column, or adding an empty one, changes no row and so keeps the revision."""
    life.pipeline.files["models/buyers.sql"] = BUYERS.format(columns)
    life.shop.night(run_id=run_id)
    life._copy(run_id)


@pytest.mark.slow
def test_a_column_that_comes_back_empty_has_its_earlier_values(shop):
    life = Life(shop, seed=1)
    without_new_rows(life, "dropped", "customer_id, total")
    without_new_rows(life, "added", "customer_id, CAST(NULL AS string) AS name, total")
    life.live([])


@pytest.mark.slow
@pytest.mark.parametrize("is_compacted", [False, True])
def test_the_upgrade_records_a_dropped_column_or_else_begins_after_it(shop, monkeypatch, is_compacted):
    life, warehouse = Life(shop, seed=1), shop.pipeline.warehouse
    life.night("night")
    without_new_rows(life, "dropped", "customer_id, total")
    if is_compacted:
        life.maintenance("")
    earlier = [Publication(each.run_id, each.at, each.record) for each in Journal(run_of(shop.pipeline)).runs]
    monkeypatch.setattr(journal, "replayed", lambda _: earlier)
    for folder in (warehouse / "_athenafarm/publications", *warehouse.glob("*gold/*_history")):
        shutil.rmtree(folder)
    ask(shop, "restorable")
    if is_compacted:
        with pytest.raises(InputError, match="buyers at run night has expired"):
            ask(shop, "sql", query="SELECT * FROM buyers", at="night")
        life.copies = {"dropped": life.copies["dropped"]}
    life.live([])


def test_a_check_of_an_earlier_run_has_that_runs_period(shop):
    pipeline = shop.pipeline
    for name in ("lines", "spending"):
        del pipeline.models[name], pipeline.files[f"models/{name}.sql"]
    pipeline.files["checks/early.sql"], pipeline.checks["early"] = "SELECT * FROM orders WHERE year > :period", "warn"
    pipeline.main(run_id="then")
    answer = ask(shop, "sql", as_of="2027-01-04", query="SELECT count(*) AS n FROM check__early", at="then")
    assert answer["rows"] == [{"n": sum(each["year"] > 2026 for each in shop.rows["orders"].values())}] != [{"n": 0}]


def test_a_column_that_is_named_like_anothers_earlier_type_is_its_own(shop):
    columns = "item_id, CAST(NULL AS string) AS code, CAST(quantity AS string) AS code__string"
    shop.pipeline.files["models/odd.sql"] = f"SELECT {columns} FROM items"
    shop.pipeline.models["odd"] = {"key": ["item_id"]}
    shop.night()
    shop.rows["items"][3]["quantity"] = 77
    shop.night()
    with open_engine(run_of(shop.pipeline), "history") as engine:
        entries = History(engine.run, "odd").entries(engine, {"code": "string", "code__string": "string"})
        after = engine.fetch(f"SELECT code, code__string FROM {entries} WHERE _change = 'update_after'")
    assert after == [{"code": None, "code__string": "77"}]
