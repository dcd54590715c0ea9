"""A correction changes the selected units of a closed period and what is made from them, and nothing else."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from harness import GOLD, PUBLISH, SYNC, as_texts, sourced
from kills import killed
from model import Model, assert_gold_is_right
from questions import ask
from shop import Shop
from world import Backup, World

from athenafarm.changes.history import History
from athenafarm.changes.journal import Journal
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.prepared import Prepared
from athenafarm.maintenance.old_history import drop_old_history
from athenafarm.runtime.errors import DataError, GuardError, InputError
from athenafarm.runtime.job import Run

CLOSED, OPEN = "2026-09-30", "2027-12-24"
TABLES = ("lines", "lines_rejects", "spending", "ever")
REASON = "O'Hara's appeal \\ ${no} -- 114"
slow = pytest.mark.slow


def night(shop, last=PUBLISH, **arguments):
    shop.deliver()
    return shop.pipeline.main(last, as_of=f"{shop.year}-12-24", **arguments)


def paths(reports):
    return {name: each["path"] for name, each in reports["Transform-Models"]["tables"].items()}


@pytest.fixture(scope="module")
def loaded_years(new_pipeline):
    made = Shop(new_pipeline(), seed=3)
    pipeline = made.pipeline
    del pipeline.models["buyers"], pipeline.models["turnover"]
    pipeline.files["models/ever.sql"] = "SELECT customer_id, sum(total) AS total FROM spending GROUP BY customer_id"
    pipeline.models["ever"] = {"key": ["customer_id"]}
    night(made, SYNC, run_id="closing")
    made.year = 2027
    night(made, SYNC, run_id="opening")
    return Backup(made)


@pytest.fixture
def shop(loaded_years):
    """2026 is closed and 2027 is open. Both are synced, and `ever` sums up all periods."""
    return loaded_years.restore()


def correct(world, where, as_of=CLOSED, force="false", run_id=None, **request):
    return ask(world, "correct", run_id, as_of, force, where=where, user="ana", reason=REASON, **request)


def everything(shop):
    return {table: shop.stored(table) for table in TABLES}


def closed_lines(shop):
    return shop.pipeline.iceberg("SELECT item_id, order_id, customer_id FROM gold.lines WHERE year = 2026 ORDER BY 1")


def from_sources(shop, year=2026):
    shop.year, present = year, shop.year
    expected = shop.expected()
    shop.year = present
    return expected


def counts(tables):
    kinds = ("inserted", "updated", "deleted", "deactivated")
    return {name: {kind: each[kind] for kind in kinds if each.get(kind)} for name, each in tables.items()}


def assert_totals_follow(shop):
    sums = "SELECT customer_id, year, sum(amount), count(*) FROM gold.lines GROUP BY customer_id, year"
    assert sorted(shop.pipeline.iceberg(sums)) == sorted(shop.pipeline.iceberg("SELECT * FROM gold.spending"))
    sums = "SELECT customer_id, sum(amount) FROM gold.lines GROUP BY customer_id"
    assert sorted(shop.pipeline.iceberg(sums)) == sorted(shop.pipeline.iceberg("SELECT * FROM gold.ever"))


def in_postgres(shop, where="true"):
    columns = "order_id, product_id, year, quantity"
    return sorted(shop.pipeline.sql(f"SELECT {columns} FROM reports.lines WHERE status = 'A' AND {where}"))


def in_gold(shop, where="true"):
    return sorted(shop.pipeline.iceberg(f"SELECT order_id, product_id, year, quantity FROM gold.lines WHERE {where}"))


def raise_quantities(shop):
    """Every row of both periods now differs from its source."""
    for item in shop.rows["items"].values():
        item["quantity"] += bool(item["quantity"])


def test_only_the_selected_rows_change_and_reach_postgres_and_a_rollback_undoes_that(shop, either_engine):
    pipeline, items = shop.pipeline, shop.rows["items"]
    lines = closed_lines(shop)
    order = next(each for _, each, _ in lines if sum(other == each for _, other, _ in lines) == 3)
    _, gone, rejected = (item for item, each, _ in lines if each == order)
    raise_quantities(shop)
    del items[gone]
    items[rejected]["quantity"] = 0
    product = min(
        shop.rows["products"].keys() - {each["product_id"] for each in items.values() if each["order_id"] == order}
    )
    items[900] = {"item_id": 900, "order_id": order, "product_id": product, "quantity": 2}
    night(shop, run_id="night")
    pipeline.sql(
        "UPDATE reports.lines SET quantity = 999 WHERE item_id = %s", [next(i for i, o, _ in lines if o != order)]
    )
    before, others, commits = everything(shop), in_postgres(shop, f"order_id <> {order}"), pipeline.commits()

    preview = correct(shop, f"order_id = {order}", dryRun=True, sync=True)
    assert (pipeline.commits(), preview["stop"]) == (commits, None)
    done = correct(shop, f"order_id = {order}", run_id="mend", sync=True)
    assert (done["gold"], done["postgres"], done["before"]) == (preview["gold"], preview["postgres"], "night")
    assert done["gold"]["lines_rejects"]["inserted"] == 1
    assert counts(done["postgres"])["spending"] == {"updated": 1}

    for table, column in (("lines", 1), ("lines_rejects", 3)):
        wanted = [row for row in from_sources(shop)[table] if row[column] == str(order)]
        assert shop.stored(table) == sorted([*(row for row in before[table] if row[column] != str(order)), *wanted])
    assert_totals_follow(shop)
    assert in_postgres(shop, f"order_id = {order}") == in_gold(shop, f"order_id = {order}")
    assert in_postgres(shop, f"order_id <> {order}") == others
    told = "SELECT DISTINCT _cause, _user, _reason FROM gold.lines_history WHERE _run_id = 'mend' OR _user IS NOT NULL"
    assert pipeline.iceberg(told) == [("correction", "ana", REASON)]
    events = ask(shop, "history", table="lines", where=f"order_id = {order}", since="night")["events"]
    assert {str(each["cause"]) for each in events} == {str({"kind": "correction", "user": "ana", "reason": REASON})}
    [report] = pipeline.warehouse.glob("_athenafarm/reports/mend/*/*.json")
    assert "Hara" not in json.dumps([value for key, value in json.loads(report.read_text()).items() if "public" in key])
    [checkpoint] = pipeline.warehouse.glob("_athenafarm/checkpoints/Transform-Models.json")
    totals = json.loads(checkpoint.read_text())["tables"]["athenafarm_test_gold.lines"]["source"]["years"]["2026"]
    assert totals["rows"] == len(shop.stored("lines", "year = 2026"))
    assert sum(totals["rejected"].values()) == len(shop.stored("lines_rejects", "year = 2026"))

    ask(shop, "rollback", as_of=OPEN, run="night")
    assert everything(shop) == before
    pipeline.sync("deactivate", as_of=OPEN)
    assert [row[3] for row in set(in_postgres(shop)) - set(in_gold(shop))] == [999]


def test_what_cannot_be_corrected_is_refused_and_changes_nothing(shop):
    raise_quantities(shop)
    night(shop)
    commits = shop.pipeline.commits()
    for arguments, error, message in [
        ({"as_of": OPEN}, InputError, "period 2027, which is still open"),
        ({"as_of": "2020-01-01"}, InputError, "gold does not have. It holds 2026, 2027"),
        ({"where": "order_id = 9999"}, InputError, "No row of period 2026 meets --where"),
        ({"where": "ordr_id = 1"}, InputError, "ordr_id"),
        ({"where": "true UNION SELECT 1"}, InputError, "--where"),
        ({"table": "ever"}, InputError, "must be one of lines, lines_rejects, spending"),
        ({"where": "order_id > 3"}, GuardError, r"old_period: --where selects \d+ of the \d+ rows of lines"),
        ({"where": "year = 2026"}, GuardError, "old_period: --where selects all rows"),
        ({"where": "order_id < 40", "sync": True}, GuardError, "sync_changes.*Gold was not changed either"),
    ]:
        with pytest.raises(error, match=message):
            correct(shop, **{"where": "order_id < 9"} | arguments)
    shop.pipeline.files["checks/few.sql"] = "SELECT item_id FROM lines WHERE year = :period AND quantity > 0"
    shop.pipeline.checks["few"] = "block"
    with pytest.raises(GuardError, match="Check few found"):
        correct(shop, "order_id < 9")
    assert {each for each in shop.pipeline.commits() ^ commits if "_cdc" not in str(each)} == set()


@slow
def test_the_next_night_is_incremental_and_right_and_its_sync_sends_the_correction(shop, either_engine):
    pipeline = shop.pipeline
    pipeline.files["models/growth.sql"] = """
        SELECT customer_id, :period AS year, sum(IF(year = :period, total, -total)) AS gain
        FROM spending WHERE year IN (:period, :period - 1) GROUP BY customer_id"""
    pipeline.models["growth"] = {"key": ["customer_id", "year"], "perPeriod": True}
    night(shop)
    item, order, _ = closed_lines(shop)[0]
    shop.rows["items"][item]["quantity"] += 1
    shop.change(["products"])
    shop.deliver()
    # The sources are now ahead of the open period, which the correction must not hide from the next night.
    pipeline.jobs("Ingest-SSS-Farmrecords", "Ingest-PG-Reference-Tables")
    request = {"where": f"order_id = {order}", "user": "ana", "reason": "why"}
    report = pipeline.job("Operate", action="correct", request=request, as_of=CLOSED)
    assert report["warnings"] == [
        "growth makes 1 row of period 2027 from the corrected rows, and that period stays as it is. The next run of "
        "Main brings it up to date."
    ]
    closed = shop.stored("lines", "year = 2026")
    reports = night(shop, SYNC, force="sync_changes")
    assert (paths(reports)["lines"], paths(reports)["ever"]) == ("incremental", "incremental")
    assert shop.stored("lines") == sorted(closed + shop.expected()["lines"])
    assert in_postgres(shop) == in_gold(shop)
    gold = {each for each in pipeline.commits() if "_gold" in str(each)}
    night(shop, full_load=True)
    assert {each for each in pipeline.commits() if "_gold" in str(each)} == gold


@slow
@pytest.mark.parametrize("side", ["left", "reached"])
def test_a_row_that_moves_between_units_is_neither_lost_nor_doubled(shop, either_engine, side):
    shop.pipeline.models["lines"]["unit"] = "customer_id"
    _, order, left = closed_lines(shop)[0]
    reached = next(each for _, _, each in closed_lines(shop) if each != left)
    shop.rows["orders"][order]["customer_id"] = reached
    night(shop)
    before = closed_lines(shop)
    correct(shop, f"customer_id = {left if side == 'left' else reached} AND item_id >= 0", table="lines")
    assert closed_lines(shop) == [(i, o, reached if o == order else customer) for i, o, customer in before]
    assert_totals_follow(shop)


@slow
def test_a_corrected_row_keeps_a_column_that_the_model_no_longer_gives(shop, either_engine):
    files, (item, _, customer) = shop.pipeline.files, closed_lines(shop)[0]
    files["models/spending.sql"] = files["models/spending.sql"].replace(", count(*) AS lines", "")
    shop.rows["items"][item]["quantity"] += 1
    night(shop)
    [before] = shop.stored("spending", where := f"year = 2026 AND customer_id = {customer}")
    correct(shop, f"item_id = {item}")
    [after] = shop.stored("spending", where)
    assert (after[2] == before[2], after[3]) == (False, before[3])


@slow
def test_sources_that_were_rolled_back_or_stopped_correct_nothing(shop):
    raise_quantities(shop)
    night(shop)
    ask(shop, "rollback", as_of=OPEN, run="opening")
    with pytest.raises(GuardError, match="rolled_back"):
        correct(shop, "order_id < 9")
    # Forcing the correction does not let the delivery into the open period.
    correct(shop, "order_id < 9", force="rolled_back")
    with pytest.raises(GuardError, match="rolled_back"):
        night(shop)

    with pytest.raises(GuardError, match=r"old_period.*athenafarm correct"):
        shop.pipeline.main(as_of=CLOSED, force="rolled_back")
    assert correct(shop, "order_id < 20", dryRun=True)["stop"] is None
    shop.pipeline.files["checks/none.sql"] = "SELECT item_id FROM lines WHERE year = :period AND year = 2027"
    shop.pipeline.checks["none"] = "block"
    with pytest.raises(GuardError, match="Check none"):
        night(shop, run_id="stopped")
    with pytest.raises(GuardError, match="run stopped was stopped"):
        correct(shop, "order_id < 20")

    shop.pipeline.files["models/spending.sql"] = shop.pipeline.files["models/spending.sql"].replace("AS lines", "AS n")
    with pytest.raises(DataError, match=r"changed the columns or the key of .*spending.*Run Main first"):
        correct(shop, "order_id < 20")


@slow
def test_a_correction_that_was_killed_is_finished_and_repeating_it_syncs_it(shop):
    item, order, _ = closed_lines(shop)[0]
    shop.rows["items"][item]["quantity"] += 1
    night(shop, SYNC)
    with killed("after", (Prepared, "commit")):
        correct(shop, f"order_id = {order}", sync=True)
    again = correct(shop, f"order_id = {order}", sync=True)
    assert (again["before"], counts(again["postgres"])["lines"]) == (None, {"updated": 1})
    assert in_postgres(shop) == in_gold(shop)
    assert_totals_follow(shop)


@slow
@pytest.mark.parametrize("was_synced", [True, False])
def test_one_farm_of_a_closed_year_is_corrected(pipeline, either_engine, was_synced):
    world = World(pipeline, seed=4, farms=12)
    world.deliver()
    pipeline.main(SYNC if was_synced else PUBLISH, as_of=CLOSED)
    for number in (1, 2):
        world.pick("ibib", zzfld000000=f"{number:07}")["upnam"] = "SOMEONE"
    world.deliver()
    pipeline.main(SYNC, run_id="october")
    pipeline.sql("UPDATE farm_records_reporting.time_period SET data_status_code = 'I' WHERE time_period_name = '2026'")
    pipeline.load()
    before = {table: pipeline.gold(table, 28) for table in GOLD}
    sent = pipeline.synced(GOLD[1], "time_period_identifier = 28")

    done = correct(world, "farm_number = 1", run_id="mend")
    assert (counts(done["gold"])[GOLD[1]], done["year"]) == ({"updated": 1}, 2026)
    for table in GOLD:
        today, at = Model(world, 28).result(table)[0], sourced(table).index("farm_number")
        kept = [row for row in before[table] if row[at] != "0000001"]
        assert pipeline.gold(table, 28) == sorted([*kept, *(row for row in today if row[at] == "0000001")])
    assert_gold_is_right(world, pipeline.load())
    pipeline.sync("deactivate")
    now = pipeline.synced(GOLD[1], "time_period_identifier = 28")
    assert [row for row in now if row not in sent] == [row for row in pipeline.gold(GOLD[1], 28) if "SOMEONE" in row]


def test_history_is_kept_unless_the_config_limits_it_and_then_earlier_questions_are_refused(shop, either_engine):
    def run(**history):
        given = {"iceberg_warehouse": shop.pipeline.warehouse, "env": "test", "engine": either_engine}
        given["settings"] = json.dumps({"farm": False, "history": history})
        return Run("test", [part for key, value in given.items() for part in (f"--{key}", str(value))])

    def entries():
        return shop.pipeline.iceberg("SELECT DISTINCT _run_id FROM gold.lines_history ORDER BY 1")

    then = shop.stored("lines")
    raise_quantities(shop)
    night(shop, run_id="later")
    drop_old_history(run(), datetime.now(UTC) + timedelta(days=9999))
    drop_old_history(run(keepYears=1), datetime.now(UTC) + timedelta(days=365))
    assert entries() == [("later",), ("opening",)]

    closing, opening, _ = Journal(run()).runs
    drop_old_history(run(keepYears=2), datetime.fromisoformat(opening.at) + timedelta(days=732, milliseconds=1))
    assert entries() == [("later",)]
    history = History(run(), "lines")
    with open_engine(history.run, "test") as engine:
        rows = engine.fetch(f"SELECT * FROM {history.rows_at(engine, opening)}")
        assert as_texts(row.values() for row in rows) == then
        with pytest.raises(InputError, match=f"complete only from {opening.at[:10]}"):
            history.rows_at(engine, closing)


@pytest.mark.parametrize("name", ["lines_history", "lines_rejects_history"])
def test_nothing_may_have_the_name_of_a_history(pipeline, name):
    Shop(pipeline, seed=1)
    pipeline.models[name] = {"key": []}
    with pytest.raises(InputError, match=f"a model named {name}, but the history of"):
        pipeline.job("Transform-Models")
    del pipeline.models[name]
    pipeline.contract["sap"][name] = pipeline.contract["sap"]["orders"]
    with pytest.raises(InputError, match=f"a source named {name}"):
        pipeline.job("Transform-Models")
