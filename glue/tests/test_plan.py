"""`plan` gives the counts and the verdict of the run that follows, and leaves nothing behind."""

import json
import random
import shutil
import uuid
from collections import Counter

import pytest
from harness import MODELS, PUBLISH, REFERENCE, SAP, SYNC, TARGETS, TRANSFORMS, ejected
from questions import ask, exported
from shop import Shop

from athenafarm.runtime.errors import JobError

CHANGES = ("inserted", "updated", "deleted")
MARK = "7391864"
SHOP_DAY = "2026-12-24"


def lasting(pipeline):
    """All of the warehouse but the reports, and what PostgreSQL's tables and sequences hold."""
    files = (path for path in pipeline.warehouse.rglob("*") if path.is_file() and "reports" not in path.parts)
    tables = pipeline.sql("SELECT relid::regclass::text FROM pg_stat_user_tables ORDER BY 1")
    rows = [pipeline.sql(f"SELECT xmin::text, xmax::text, t::text FROM {name} AS t ORDER BY 3") for [name] in tables]
    return {path: path.stat().st_mtime_ns for path in files}, rows, pipeline.sql("TABLE pg_sequences")


def plan_of(pipeline, as_of=SHOP_DAY, landing=True, **request):
    where = {} if landing else {"landing_path": ""}
    return pipeline.job("Operate", action="plan", request={"hasPostgres": True} | request, as_of=as_of, **where)[
        "answer"
    ]


def run_of(pipeline, syncs, **arguments):
    """Main's steps in turn. Returns their reports, and the job that failed with its error."""
    jobs = [SAP, REFERENCE, TARGETS, *TRANSFORMS * pipeline.settings.get("farm", True)]
    jobs += [*[MODELS] * bool(pipeline.models or pipeline.checks), SYNC if syncs else PUBLISH]
    reports, arguments = {}, arguments | {"run_id": uuid.uuid4().hex, "hold": True}
    for job in jobs:
        try:
            reports[job] = pipeline.job(job, **arguments)
        except JobError as error:
            return reports, (job, error)
    return reports, None


def figures(tables, names=("rows", *CHANGES)):
    return {table: [each[name] for name in names] for table, each in tables.items()}


def assert_foreseen(pipeline, syncs=True, as_of=SHOP_DAY, force="false", full_load=False):
    """Plans a run, and makes it. Returns the plan."""
    before = lasting(pipeline)
    plan = plan_of(pipeline, as_of, sync=syncs, force=force, fullLoad=full_load)
    assert lasting(pipeline) == before
    reports, failure = run_of(pipeline, syncs, as_of=as_of, force=force, full_load=full_load)

    assert [each["job"] for each in plan["stops"][:1]] == ([failure[0]] if failure else []), (plan["stops"], failure)
    if failure:
        stop, error = plan["stops"][0], failure[1]
        assert (stop["kind"], stop["message"].split(". ")[0]) == (error.kind, str(error).split(". ")[0])
        assert set(getattr(error, "force", ())) <= {name for each in plan["stops"] for name in each.get("force", ())}
    else:
        assert plan["unseen"] == []
        assert set(plan["warnings"]) == {each for report in reports.values() for each in report["warnings"]}
        assert figures(plan["sync"] or {}, (*CHANGES, "deactivated")) == figures(
            reports.get(SYNC, {}).get("sync", {}), (*CHANGES, "deactivated")
        )
    planned = plan["sources"] | {each["name"]: each for each in plan["tables"]}
    ran = {name: each for job in reports.keys() - {TARGETS} for name, each in reports[job].get("tables", {}).items()}
    if plan["isComplete"]:
        assert figures({name: planned[name] for name in ran}) == figures(ran)
        built = ran.keys() - plan["sources"].keys()
        assert {name: planned[name]["path"] for name in built} == {name: ran[name]["path"] for name in built}
    if MODELS in reports:
        assert plan["checks"] == reports[MODELS]["checks"]
    return plan


def assert_foreseen_until_passed(pipeline, **inputs):
    """What the plan says to force is enough for the run. Returns the stops that it had."""
    stops = assert_foreseen(pipeline, **inputs)["stops"]
    if stops and all("force" in each for each in stops):
        force = ",".join(name for each in stops for name in each["force"])
        assert assert_foreseen(pipeline, **inputs, force=force)["stops"] == []
    return stops


class ShopNights:
    """Each method changes something before a night. One that returns a function is undone by that afterwards."""

    def __init__(self, shop, seed):
        self.shop, self.pipeline, self.as_of = shop, shop.pipeline, SHOP_DAY
        self.random = shop.random = random.Random(seed)
        self.pipeline.settings |= {"guards": {"minRows": 20}}

    def delivery(self):
        self.shop.change()

    def lost_rows(self):
        table = self.random.choice(["items", "products"])
        rows = self.shop.rows[table]
        lost = {number: rows.pop(number) for number in list(rows)[::3]}
        return lambda: rows.update(lost)

    def edited_sql(self):
        number, file = self.random.randrange(2, 99), "models/buyers.sql"
        self.pipeline.files[file] = self.pipeline.files[file].replace(
            " AS total", f" AS total, {number} AS c{uuid.uuid4().hex[:6]}"
        )
        file = "models/spending.sql"
        self.pipeline.files[file] = self.pipeline.files[file].replace(" AS lines", f" + {number} AS lines")

    def new_source(self):
        name, pipeline = f"notes_{uuid.uuid4().hex[:6]}", self.pipeline
        definition = {"key": ["customer_id"], "columns": {"customer_id": "integer", "note": "text"}}
        pipeline.contract["sap"][name], pipeline.contract["reference"][f"pg_{name}"] = definition, definition
        (pipeline.landing / name).mkdir()
        (pipeline.landing / name / "1.csv").write_text("customer_id,note\n1,a\n2,b\n3,c\n")
        pipeline.sql(f"CREATE TABLE shop.pg_{name} AS SELECT customer_id, name AS note FROM shop.customers")
        pipeline.files["models/noted.sql"] = f"""
            SELECT customer_id, ours.note, theirs.note AS name
            FROM {name} AS ours LEFT JOIN pg_{name} AS theirs USING (customer_id)"""
        pipeline.models["noted"] = {"key": ["customer_id"]}

    def new_period(self):
        self.as_of = "2027-12-24"

    def failing_check(self):
        self.pipeline.files["checks/modest.sql"] = "SELECT customer_id, total FROM buyers WHERE total > 9000"
        self.pipeline.checks = {"modest": "block"}
        return lambda: self.pipeline.checks.update(modest="warn")

    def write_to_a_target(self):
        self.pipeline.sql("""
            UPDATE reports.lines SET quantity = -1 WHERE order_id % 40 = 0;
            INSERT INTO reports.spending SELECT 1000 + count(*), 2026, 1, 1
            FROM reports.spending ON CONFLICT DO NOTHING""")

    def repeated_key(self):
        files, file = self.pipeline.files, "models/turnover.sql"
        right, files[file] = files[file], "SELECT 1 AS customers, total FROM buyers"
        return lambda: files.update({file: right})

    def broken_file(self):
        (path := self.pipeline.landing / "orders" / "29990101.parquet").write_text("no Parquet")
        return path.unlink

    def narrow_target(self):
        self.pipeline.sql(
            "DELETE FROM reports.spending; ALTER TABLE reports.spending ADD CONSTRAINT few CHECK (lines < 2)"
        )
        return lambda: self.pipeline.sql("ALTER TABLE reports.spending DROP CONSTRAINT few")

    def night(self, events, **inputs):
        undoing = [event() for event in events if event != self.broken_file]
        self.shop.deliver()
        undoing += [event() for event in events if event == self.broken_file]
        stops = assert_foreseen_until_passed(self.pipeline, as_of=self.as_of, **inputs)
        for undo in filter(None, undoing):
            undo()
        return stops


def forced(stops):
    return {name for each in stops for name in each.get("force", [each["kind"]])}


def test_the_shops_first_run_and_a_night_with_guards_are_foreseen(pipeline):
    nights = ShopNights(Shop(pipeline, seed=1), seed=1)
    assert nights.night([]) == []
    stops = nights.night([nights.delivery, nights.lost_rows, nights.failing_check, nights.write_to_a_target])
    assert forced(stops) >= {"row_loss", "modest", "sync_changes", "foreign_rows"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_any_night_of_the_shop_is_foreseen(shop, seed):
    nights, met = ShopNights(shop, seed), set()
    names = """lost_rows edited_sql new_source new_period failing_check write_to_a_target repeated_key broken_file
        narrow_target"""
    assert nights.night([]) == []
    for name in nights.random.sample(names.split(), len(names.split())):
        syncs = name.endswith("target") or nights.random.random() < 0.7
        inputs = {"syncs": syncs, "full_load": nights.random.random() < 0.15}
        met |= forced(nights.night([nights.delivery, getattr(nights, name)], **inputs))
    assert met >= {"row_loss", "modest", "data"}


@pytest.mark.slow
def test_nights_of_farms_are_foreseen(world, either_engine):
    pipeline = world.pipeline
    world.next_night()
    assert_foreseen_until_passed(pipeline)
    # The year closes with changes that were never synced, and the next has no rows in the sources yet.
    world.next_night()
    assert_foreseen_until_passed(pipeline, syncs=False)
    assert "row_loss" in forced(assert_foreseen_until_passed(pipeline, as_of="2027-12-24"))
    if either_engine == "duckdb":
        pipeline.files = ejected("farm_candidates", "'ACTV'", "'ACTV' AND farms.zzfld000000 > '0000050'")
        pipeline.settings = {"rds": {"fullLoad": "truncate"}}
        assert "row_loss" in forced(assert_foreseen_until_passed(pipeline, full_load=True))


@pytest.mark.slow
def test_a_rolled_back_delivery_is_foreseen_with_or_without_the_landing_zone(shop):
    shop.change(["items"])
    shop.night()
    ask(shop, "rollback", run="first")
    before = lasting(shop.pipeline)
    assert forced(plan_of(shop.pipeline, landing=False)["stops"]) == {"rolled_back"}
    assert plan_of(shop.pipeline, landing=False, force="rolled_back")["stops"] == []
    assert lasting(shop.pipeline) == before
    assert forced(assert_foreseen_until_passed(shop.pipeline)) == {"rolled_back"}


def test_a_plan_has_each_changed_value_and_says_what_it_cannot_see(shop):
    pipeline = shop.pipeline
    before = {row[0]: row for row in shop.expected()["buyers"]}
    shop.change()
    shop.deliver()
    after = {row[0]: row for row in shop.expected()["buyers"]}
    answer, lines = exported(shop, "plan", hasPostgres=True, sync=False)
    totals = {
        each["customer_id"]: (each["old"], each["new"])
        for each in lines
        if (each["table"], each["column"]) == ("buyers", "total")
    }
    pairs = {key: (before.get(key, [""])[-1], after.get(key, [""])[-1]) for key in before | after}
    assert totals == {key: pair for key, pair in pairs.items() if pair[0] != pair[1]} != {}
    for table in answer["tables"]:
        assert {each["change"] for each in table["samples"]} == {kind for kind in CHANGES if table[kind]}
        updated = Counter(
            each["column"] for each in lines if (each["table"], each["change"]) == (table["name"], "updated")
        )
        assert updated == table["columns"]
    assert {each["path"] for each in answer["tables"] if each["name"] == "lines"} == {"incremental"}

    blind = plan_of(pipeline, landing=False, hasPostgres=False)
    assert [each.split()[1] for each in blind["unseen"]] == ["--landing", "--pg", "--pg"]
    assert (blind["sources"], blind["sync"], {each["path"] for each in blind["tables"]}) == ({}, None, {"idle"})


def test_the_public_forms_of_a_plan_have_no_value(shop):
    pipeline = shop.pipeline
    shop.rows["orders"][int(MARK)] = {"order_id": MARK, "customer_id": MARK, "year": 2026, "placed": f"x{MARK}"}
    shop.rows["items"][int(MARK)] = {"item_id": MARK, "order_id": MARK, "product_id": 1, "quantity": 1}
    shop.deliver()
    pipeline.sql(f"""
        ALTER TABLE reports.lines ADD CHECK (order_id < 1000);
        INSERT INTO reports.spending VALUES (-{MARK}, 2026, 1, 1)""")
    plan = plan_of(pipeline)
    assert [each["kind"] for each in plan["stops"] if MARK in each["message"]][-2:] == ["guard", "data"]
    assert "The row is order_id=7391864" in plan["stops"][-1]["message"] and MARK in str(plan["warnings"])
    public = [[each["publicMessage"] for each in plan["stops"]], plan["publicWarnings"], plan["unseen"]]
    assert MARK not in json.dumps(public) and "lines_order_id_check" in public[0][-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "stops"),
    [
        ("ALTER TABLE reports.lines ADD needed int NOT NULL", True),
        ("ALTER TABLE reports.lines ADD UNIQUE (customer_id)", True),
        ("ALTER TABLE reports.lines ALTER placed TYPE varchar(4)", True),
        ("ALTER TABLE reports.lines ALTER status SET NOT NULL, ADD CHECK (status = 'A'), ADD n serial", False),
        (
            """ALTER TABLE reports.lines ADD needed int NOT NULL;
            CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.needed = 1; RETURN NEW; END';
            CREATE TRIGGER fill BEFORE INSERT ON reports.lines FOR EACH ROW EXECUTE FUNCTION fill()""",
            False,
        ),
    ],
)
def test_a_row_that_postgres_would_refuse_is_foreseen(shop, change, stops):
    shop.pipeline.sql(change)
    assert bool(assert_foreseen(shop.pipeline)["stops"]) == stops


@pytest.mark.slow
def test_a_missing_right_is_foreseen(shop):
    pipeline, user = shop.pipeline, f"reader_{uuid.uuid4().hex}"
    pipeline.sql(f"CREATE ROLE {user} LOGIN PASSWORD 'reader' IN ROLE pg_read_all_data")
    pipeline.secret = json.dumps(json.loads(pipeline.secret) | {"username": user, "password": "reader"})
    plan = plan_of(pipeline)
    assert f'GRANT INSERT ON "reports"."lines" TO {user};' in plan["stops"][0]["message"]
    assert plan["sync"]["lines"]["inserted"] == len(shop.expected()["lines"])
    assert "permission denied" in str(run_of(pipeline, syncs=True)[1][1])


@pytest.mark.slow
def test_a_warehouse_without_a_journal_is_foreseen_and_not_upgraded(shop):
    pipeline = shop.pipeline
    pipeline.sync()
    pipeline.sql("UPDATE reports.spending SET lines = 0 WHERE customer_id = 1")
    shop.rows["orders"] = {number: each for number, each in shop.rows["orders"].items() if each["customer_id"] != 2}
    shop.deliver()
    shutil.rmtree(pipeline.warehouse / "_athenafarm/publications")
    for history in pipeline.warehouse.glob("*_gold/*_history"):
        shutil.rmtree(history)
    plan = assert_foreseen(pipeline)
    assert (plan["stops"], plan["sync"]["spending"]["deleted"]) == ([], 1)
