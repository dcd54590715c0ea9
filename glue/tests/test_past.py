"""Questions about the past: a day in place of a run, a row's timeline, and causes that outlive the snapshots."""

import json
import random
from datetime import UTC, date, datetime

import pytest
from harness import GOLD, as_texts
from questions import ask, expire_history, exported
from test_history import Life
from test_why import farm_key, operator_of
from test_why_any_model import small_shop

from athenafarm.changes import publication
from athenafarm.operate.moment import parse_time
from athenafarm.runtime.errors import GuardError, InputError

LINE = "order_id = 1 AND product_id = 1"


@pytest.mark.parametrize(
    ("text", "is_start", "time"),
    [
        ("2026-03-15", False, "2026-03-15T23:59:59.999"),
        ("2026-03-15", True, "2026-03-14T23:59:59.999"),
        ("2026-03-15T14:30", True, "2026-03-15T14:30:00.999"),
        ("2026-03-15 14:30:07 UTC", False, "2026-03-15T14:30:07.999"),
        ("2026-03-15T14:30:07.25z", False, "2026-03-15T14:30:07.250"),
        ("2026-03-15T21:30-05:00", False, "2026-03-16T02:30:00.999"),
    ],
)
def test_a_day_or_a_time_is_read_in_utc_and_keeps_its_own_day(text, is_start, time):
    assert parse_time(text, is_start) == (date(2026, 3, 15), f"{time}+00:00")


def on_day(patch, day):
    """The next run is published at six in the morning of that day."""
    moment = datetime.fromisoformat(day).replace(hour=6, tzinfo=UTC)

    class Clock(datetime):
        now = classmethod(lambda *_: moment)

    for module in ("publishing", "job"):
        patch.setattr(f"athenafarm.build.{module}.datetime", Clock)
    return {"run_id": f"run-of-{day}", "as_of": day, "force": True}


@pytest.fixture(scope="module")
def shop(new_pipeline):
    """Two years of a shop, of which no snapshot is left but the last."""
    shop = small_shop(new_pipeline())
    items, products = shop.rows["items"], shop.rows["products"]
    for order in shop.rows["orders"].values():
        order["year"] = 2025
    with pytest.MonkeyPatch.context() as patch:
        shop.night(**on_day(patch, "2025-03-01"))
        items[1]["quantity"], items[4]["quantity"] = 9, 6
        del products[3]
        shop.night(**on_day(patch, "2025-03-15"))
        items[1]["quantity"] = 4
        shop.night(**on_day(patch, "2025-04-01"))
        ask(shop, "rollback", run="of-2025-03-15", **on_day(patch, "2025-04-02") | {"force": "true"})
        shop.rows["orders"][1]["year"], items[1]["quantity"] = 2026, 5
        shop.night(**on_day(patch, "2026-01-01"))
    for layer in ("raw", "ref", "gold"):
        expire_history(shop, layer)
    return shop


def told(events):
    def quantity(event):
        return next(((each["old"], each["new"]) for each in event["values"] if each["column"] == "quantity"), None)

    return [(each["at"][:10], each["change"], quantity(each), each["cause"]["kind"]) for each in events]


def test_history_tells_each_change_and_its_cause_once_the_snapshots_are_gone(shop, either_engine):
    answer, lines = exported(shop, "history", table="lines", where=LINE)
    assert told(events := answer["events"]) == [
        ("2025-03-01", "inserted", (None, 1), "firstLoad"),
        ("2025-03-15", "updated", (1, 9), "sources"),
        ("2025-04-01", "updated", (9, 4), "sources"),
        ("2025-04-02", "updated", (4, 9), "rollback"),
        ("2026-01-01", "inserted", (None, 5), "firstLoad"),
    ]
    item = {"system": "sap", "table": "items", "key": {"item_id": 1}, "change": "updated", "columns": ["quantity"]}
    assert events[2]["cause"] == {"kind": "sources", "rows": [item], "hasMore": False, "isCertain": True}
    assert events[3]["cause"]["restored"] == "run-of-2025-03-15"
    assert {"completeSince": events[0]["at"], "reachesFirstLoad": True}.items() <= answer["tables"]["lines"].items()
    assert [(each["new"], each["source_rows"]) for each in lines if each["is_certain"] == "true"] == [
        (new, "items (item_id=1) updated quantity") for new in ("4", "8.00")
    ]
    # The row met this condition for one day.
    assert ask(shop, "history", table="lines", where=f"{LINE} AND quantity = 4")["events"] == events[:4]
    narrowed = ask(shop, "history", table="lines", where=LINE, since="2025-04-01", as_of="2025-06-01", hasAsOf=True)
    assert narrowed["events"] == events[2:4]


def test_history_has_rejects_and_does_not_call_one_of_several_causes_certain(shop):
    events = ask(shop, "history", table="lines", where="item_id = 5", since="2025-03-02")["events"]
    assert [(each["table"], each["change"], each["shown"]) for each in events] == [
        ("lines", "deleted", {}),
        ("lines_rejects", "inserted", {"reason": "no_price"}),
    ]
    [_, both] = ask(shop, "history", table="buyers", where="customer_id = 2")["events"]
    blamed = [(each["table"], *each["key"].values(), each["change"]) for each in both["cause"]["rows"]]
    assert (blamed, both["cause"]["isCertain"]) == ([("items", 4, "updated"), ("products", 3, "deleted")], False)


def test_why_answers_for_a_day_and_its_period(shop, either_engine):
    def why(at, **more):
        answer = ask(shop, "why", table="lines", where=LINE, at=at, **more)
        [row] = answer["tables"]["lines"]["rows"]
        return answer["year"], row["values"]["quantity"], row["changedAt"][:10], row["cause"]["kind"]

    assert why("2025-03-14") == (2025, 1, "2025-03-01", "firstLoad")
    assert why("2025-03-15") == why("run-of-2025-03-15") == (2025, 9, "2025-03-15", "sources")
    # The new year has no rows before its first night.
    assert why("2026-01-01T05:59") == (2025, 9, "2025-04-02", "rollback")
    assert why("2026-02-01", as_of="2025-06-01", hasAsOf=True) == (2025, 9, "2025-04-02", "rollback")
    assert why("2999-01-01") == (2026, 5, "2026-01-01", "firstLoad")


def test_sql_reads_gold_on_any_day_but_the_sources_only_from_their_snapshots(shop, either_engine):
    def read(at, query=f"SELECT year, quantity FROM lines WHERE {LINE} ORDER BY year"):
        return [tuple(row.values()) for row in ask(shop, "sql", query=query, at=at)["rows"]]

    days = ("2025-03-15T00:59-05:00", "2025-03-15", "2025-04-01", "2999-01-01")
    assert list(map(read, days)) == [[(2025, 1)], [(2025, 9)], [(2025, 4)], [(2025, 9), (2026, 5)]]
    assert read("2025-03-31", "SELECT DISTINCT _run_id FROM lines_history") == [("run-of-2025-03-15",)]
    assert read("2025-03-01", "SELECT count(*) FROM customers") == [(2,)]
    with pytest.raises(InputError, match=r"items at run run-of-2025-03-15 has expired. .* as far as its snapshots"):
        read("2025-03-15", "SELECT * FROM items")


def test_sql_reads_what_a_stopped_run_holds_and_the_forced_run_keeps_its_causes(pipeline, either_engine):
    shop, query = small_shop(pipeline), f"SELECT quantity FROM lines WHERE {LINE}"
    pipeline.files["checks/few.sql"], pipeline.checks = "SELECT * FROM lines WHERE quantity > 8", {"few": "block"}
    shop.night()
    with pytest.raises(InputError, match="No rows are held"):
        ask(shop, "sql", query=query, held=True)
    shop.rows["items"][1]["quantity"] = 9
    with pytest.raises(GuardError):
        shop.night(run_id="stopped")
    held = ask(shop, "sql", query=query, held=True)
    assert (held["heldBy"], held["rows"]) == ("stopped", [{"quantity": 9}])
    assert ask(shop, "sql", query=query)["rows"] == [{"quantity": 1}]
    assert shop.night(force=True)["lines"]["resumed"] == "stopped"
    assert ask(shop, "history", table="lines", where=LINE)["events"][-1]["cause"]["rows"][0]["key"] == {"item_id": 1}

    shop.rows["items"][1]["quantity"], published = 10, set(pipeline.warehouse.glob("*_gold/lines/**/*.parquet"))
    with pytest.raises(GuardError):
        shop.night(run_id="again")
    for file in set(pipeline.warehouse.glob("*_gold/lines/**/*.parquet")) - published:
        file.unlink()
    with pytest.raises(InputError, match="The rows that run again held are gone"):
        ask(shop, "sql", query=query, held=True)


def test_changes_and_rejects_count_from_a_day(shop):
    def changed(since, **more):
        found = ask(shop, "changes", table="lines", since=since, **more)["tables"]["lines"]
        return found["inserted"], found["updated"], found["deleted"]

    assert changed("2025-03-15") == (2, 2, 1)
    assert changed("2025-03-16") == (2, 0, 0)
    assert changed("2025-03-16", run="run-of-2025-04-01") == (0, 1, 0)
    assert (changed("2020-01-01"), changed("2999-01-01")) == ((6, 0, 0), (0, 0, 0))
    counts = ask(shop, "rejects", as_of="2025-06-01")["counts"]
    assert [(each["reason"], each["since"]["at"][:10], each["since"]["isExact"]) for each in counts] == [
        ("no_price", "2025-03-15", True),
        ("no_quantity", "2025-03-01", True),
    ]


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ("03/04/2025", "is unclear. Write a day as 2026-03-15"),
        ("yesterday", "No runs .* Write a day as"),
        ("2025-02-30", "There is no day or time '2025-02-30'"),
        ("2025-02-28", "no rows yet at 2025-02-28 23:59:59 UTC. The first run was at 2025-03-01 06:00:00"),
    ],
)
def test_a_day_that_is_unclear_or_too_early_is_refused(shop, at, message):
    with pytest.raises(InputError, match=message):
        ask(shop, "why", table="lines", where=LINE, at=at)


def test_a_question_about_one_day_does_not_read_the_other_days_records(shop, monkeypatch):
    read, real = [], publication.storage.read
    monkeypatch.setattr(publication.storage, "read", lambda path: read.append(path) or real(path))
    ask(shop, "history", table="lines", where="item_id = 5")
    ask(shop, "changes", since="2025-03-02")
    days = {path.rpartition("run-of-")[2] for path in read if "/publications/2" in path or "/reports/" in path}
    assert days == {"2025-03-01.json", "2026-01-01.json"}


def test_an_office_asks_who_held_a_farm_then_and_what_happened_to_a_customer(world):
    farm, link, customer = operator_of(world, 0)
    place, before = {"state": "19", "county": farm["zzfld000003"], "farm": "1"}, datetime.now(UTC).isoformat()
    number, partner = customer["bpext"], world.pick("crmd_partner", guid=link["partnerset"])
    farm["zzfld000002"] = "20"
    world.deliver()
    world.pipeline.load(run_id="second")
    for layer in ("raw", "gold"):
        expire_history(world, layer)

    then = ask(world, "why", at=before, **place)
    [operator] = then["tables"][GOLD[1]]["producers"]
    assert (then["at"]["runId"], operator["isInTable"], operator["core_customer_identifier"]) == (
        "first",
        True,
        int(number),
    )
    gone, rejected = (
        each for each in ask(world, "history", customer=number, since="first")["events"] if GOLD[1] in each["table"]
    )
    assert (gone["change"], gone["shown"]["farm_key"]) == ("deleted", farm_key(farm))
    assert (rejected["key"]["partner_no"], rejected["shown"]["reason"]) == (partner["partner_no"], "unknown_office")
    [(stored,)] = world.pipeline.iceberg(f"SELECT _sources FROM gold.{GOLD[1]}_history")
    row = {"table": "ibib", "key": {"ibase": farm["ibase"].lstrip("0")}, "change": "updated"}
    assert json.loads(stored) == {"rows": [row | {"columns": ["zzfld000002"]}], "hasMore": False}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_replaying_a_timeline_gives_each_runs_table(loaded_shop, seed):
    life = Life(loaded_shop.restore(), seed)
    life.live(random.Random(seed).sample(["night", "night", "new_year", "new_columns", "rollback", "expiry"], k=6))
    for model in ("lines", "spending", "turnover"):
        answer = ask(life.shop, "history", table=model)
        tables = {name: {} for name in answer["tables"]}
        for run_id, copies in life.copies.items():
            for event in (each for each in answer["events"] if each["runId"] == run_id):
                rows, key = tables[event["table"]], str(event["key"])
                assert (key in rows) == (event["change"] != "inserted")
                row = rows.setdefault(key, dict(event["key"]))
                for each in event["values"]:
                    assert row.get(each["column"]) == each["old"]
                    row[each["column"]] = each["new"]
                if event["change"] == "deleted":
                    del rows[key]
            for name, rows in tables.items():
                columns, expected = copies[name]
                assert as_texts(map(row.get, columns) for row in rows.values()) == expected, (run_id, name)
