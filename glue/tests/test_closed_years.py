"""A closed year cannot be made again. Nothing may overwrite it unnoticed, and its changes must be synced."""

import json
import re
import shutil

import pytest
from harness import FARMS, GOLD, MAINTENANCE, REFERENCE, SAP
from iceberg_reader import everything
from kills import killed
from model import Model, assert_gold_is_right
from questions import ask, expire_history
from world import Backup, World, qualified

from athenafarm.changes.retention import tag_needed_snapshots
from athenafarm.iceberg.catalog import iceberg_class
from athenafarm.iceberg.checkpoint import Checkpoint
from athenafarm.iceberg.table import Table
from athenafarm.runtime.errors import GuardError
from athenafarm.runtime.job import Run
from athenafarm.sync import job as sync_job

TABLE = GOLD[1]
IN_POSTGRES = qualified(TABLE)
SEPTEMBER = "2026-09-30"
NOTHING = {"inserted": 0, "updated": 0, "deactivated": 0, "deleted": 0}


@pytest.fixture(scope="module")
def loaded_september(new_pipeline):
    made = World(new_pipeline(), seed=4, farms=12)
    made.pick("ibib", zzfld000000="0000012")["zzfld000000"] = "0000099"  # PostgreSQL has no such farm.
    made.deliver()
    made.pipeline.load(as_of=SEPTEMBER, run_id="september")
    made.pipeline.sync(as_of=SEPTEMBER, run_id="september")
    return Backup(made)


@pytest.fixture
def world(loaded_september):
    """Program year 2026, period 28, is loaded and synced."""
    return loaded_september.restore()


def farm(world, number):
    return world.pick("ibib", zzfld000000=f"{number:07}")


def last_night_of_the_year(world):
    """It updates one operator, removes one and adds one."""
    farm(world, 1)["upnam"], farm(world, 2)["zzfld0000ai"] = "SOMEONE", "IACT"
    world.add_farm("0000100")
    world.deliver()
    world.pipeline.jobs(SAP, REFERENCE, run_id="last")
    world.pipeline.job(FARMS, as_of=SEPTEMBER, run_id="last")


def writes(counts):
    return {kind: counts[kind] for kind in NOTHING if counts[kind]}


def closed_year(pipeline):
    return pipeline.sql(f"SELECT * FROM {IN_POSTGRES} WHERE time_period_identifier = 28 ORDER BY {TABLE}_identifier")


def correct_in_postgres(pipeline):
    pipeline.sql(f"""
        UPDATE {IN_POSTGRES} SET last_change_user_name = 'DBA'
        WHERE farm_number = '0000005' AND time_period_identifier = 28;
        DELETE FROM {IN_POSTGRES} WHERE farm_number = '0000006' AND time_period_identifier = 28""")


def expire_as_maintenance_does(world):
    warehouse = str(world.pipeline.warehouse)
    run = Run("test", ["--iceberg_warehouse", warehouse, "--env", "test"])
    for name in (TABLE, f"{TABLE}_rejects"):
        tag_needed_snapshots(run, Table(warehouse, run.database("gold"), name))
    expire_history(world, "gold")


def test_a_missed_sync_is_made_up_for_and_postgres_keeps_its_own_corrections(world, either_engine):
    pipeline = world.pipeline
    last_night_of_the_year(world)
    correct_in_postgres(pipeline)
    pipeline.load()
    expire_as_maintenance_does(world)
    expected = {"inserted": 1 + 11, "updated": 1, "deactivated": 1}
    found = ask(world, "diff", samples=1)["tables"][TABLE]
    assert (writes(found), found["closedYears"]) == (expected, [2026])

    assert writes(pipeline.sync("deactivate")[TABLE]) == expected
    others = "time_period_identifier = 28 AND farm_number NOT IN ('0000002', '0000005')"
    rows = Model(world, 28).result(TABLE)[0]
    assert pipeline.synced(TABLE, others) == [row for row in rows if not {"0000005", "0000006"} & set(row)]
    assert len(pipeline.synced(TABLE, "last_change_user_name = 'DBA'")) == 1
    assert pipeline.sync("deactivate")[TABLE]["path"] == "idle"


@pytest.mark.parametrize("exact", [False, True])
def test_the_last_night_of_a_year_is_rolled_back_in_the_next(world, either_engine, exact):
    pipeline = world.pipeline
    first = closed_year(pipeline)
    last_night_of_the_year(world)
    pipeline.sync("deactivate", as_of=SEPTEMBER, run_id="last")
    pipeline.load(run_id="october")
    pipeline.sync("deactivate", run_id="october")
    correct_in_postgres(pipeline)
    drift = [row for row in closed_year(pipeline) if "DBA" in row]
    new_year = pipeline.synced(TABLE, "time_period_identifier = 29")

    preview = ask(world, "rollback-preview", run="september", postgres=True, exact=exact)["postgres"][TABLE]
    assert writes(preview) == {"updated": 2, "deleted" if exact else "deactivated": 1}
    done = ask(world, "rollback", run="september", exact=exact)
    synced = writes(pipeline.sync("deactivate")[TABLE])
    assert (synced, exact and done["postgres"][TABLE]) == (
        ({}, {"inserted": 0, "updated": 2, "deleted": 1}) if exact else (writes(preview), False)
    )
    assert [row for row in closed_year(pipeline) if "DBA" in row] == drift != []
    assert pipeline.synced(TABLE, "time_period_identifier = 29") == new_year
    if exact:
        kept = [row for row in first if not {"0000005", "0000006"} & set(row)]
        assert [row for row in closed_year(pipeline) if row not in drift] == kept


def test_a_new_year_is_judged_by_the_last_one_and_forced_once(world, either_engine):
    pipeline, small = world.pipeline, {"settings": {"guards": {"minRows": 5}}}
    for key in [key for key, row in world.rows["farm_year"].items() if row["time_period_identifier"] == 29][2:]:
        del world.rows["farm_year"][key]
    world.deliver()
    pipeline.job(REFERENCE)
    [outlook] = pipeline.job(FARMS, as_of=SEPTEMBER, **small)["warnings"]
    assert "farm_year has only 2 rows for it, against this year's 12" in outlook
    commits = pipeline.commits()
    with pytest.raises(GuardError, match=r"with 2 rows\. Compared with 2026, it would lack 9 of its 11 rows") as stop:
        pipeline.job(FARMS, **small)
    assert (stop.value.force, pipeline.commits()) == (["reject_share", "row_loss"], commits)
    pipeline.job(FARMS, force="reject_share,row_loss", **small)
    assert_gold_is_right(world, pipeline.job(FARMS, full_load=True, **small)["tables"])


def test_gold_says_which_years_are_closed_when_the_checkpoints_are_gone(world, either_engine):
    pipeline = world.pipeline
    pipeline.job(FARMS)
    held = pipeline.gold(TABLE, 28)
    shutil.rmtree(pipeline.warehouse / "_athenafarm/checkpoints")
    farm(world, 1)["upnam"] = "SOMEONE"
    world.deliver()
    pipeline.jobs(SAP, REFERENCE)
    for _ in ("without a checkpoint", "with the new one"):
        with pytest.raises(GuardError, match=r"old_period: program year 2026 .* already holds 2027"):
            pipeline.job(FARMS, as_of=SEPTEMBER)
        pipeline.job(FARMS)
    stored = json.loads((pipeline.warehouse / f"_athenafarm/checkpoints/{FARMS}.json").read_text())
    state = stored["tables"][f"athenafarm_test_gold.{TABLE}"]
    assert pipeline.gold(TABLE, 28) == held
    assert state["source"]["years"]["2026"].items() >= {"rows": 11, "rejected": {"unknown_farm_year": 1}}.items()


def forecast(world):
    findings = ask(world, "doctor", skipPostgres=True)["findings"]
    return [(each["level"], each["found"], each["fix"]) for each in findings if each["subject"] in GOLD]


def delete_from_outside(world, name, period):
    """As another engine does, through Iceberg's own library."""
    table = Table(str(world.pipeline.warehouse), "athenafarm_test_gold", name)
    in_period = iceberg_class("expressions.Expressions").equal("time_period_identifier", period)
    table.java.newDelete().deleteFromRowFilter(in_period).commit()


def test_an_outside_write_to_a_closed_year_stops_the_run_until_it_is_rolled_back(world, either_engine):
    pipeline = world.pipeline
    pipeline.load(run_id="october")
    held = pipeline.gold(TABLE, 28), pipeline.iceberg(f"SELECT * FROM gold.{TABLE}_rejects ORDER BY 1")
    for name in (TABLE, f"{TABLE}_rejects"):
        delete_from_outside(world, name, 28)
    [pending] = ask(world, "changes")["outsideWrites"]
    assert pending == {"table": TABLE, "foundBy": None, "rows": {"inserted": 0, "updated": 0, "deleted": 11}}
    expire_as_maintenance_does(world)
    [(level, foreseen, fix), _] = forecast(world)
    assert (level, "`athenafarm rollback october`" in fix) == ("failure", True)

    farm(world, 1)["upnam"] = "SOMEONE"
    world.deliver()
    with pytest.raises(GuardError, match=r"deleted 11 rows of program year 2026.*deleted 1 row .*_rejects") as stop:
        pipeline.load(run_id="stopped", full_load=True)
    assert str(stop.value).startswith(foreseen.replace("The guard", "Guard").replace(" would stop a run", ""))
    ask(world, "rollback", run=re.search(r"`athenafarm rollback (\S+)`", str(stop.value))[1])
    assert (pipeline.gold(TABLE, 28), pipeline.iceberg(f"SELECT * FROM gold.{TABLE}_rejects ORDER BY 1")) == held
    assert ask(world, "changes")["tables"][TABLE]["inserted"] == 11
    assert forecast(world) == []
    assert_gold_is_right(world, pipeline.load())
    expire_as_maintenance_does(world)
    assert len(Table(str(pipeline.warehouse), "athenafarm_test_gold", TABLE).snapshots) == 1


def test_an_outside_write_is_named_and_no_run_is_blamed_for_it(world, either_engine):
    pipeline = world.pipeline
    pipeline.load()
    delete_from_outside(world, TABLE, 29)
    [warning] = (report := pipeline.job(FARMS, run_id="repair"))["warnings"]
    assert "something other than athenafarm deleted 11 rows of program year 2027" in warning
    assert_gold_is_right(world, report["tables"])

    delete_from_outside(world, TABLE, 28)
    pipeline.job(FARMS, run_id="forced", force="outside_write")
    answer = ask(world, "changes")
    assert (answer["runId"], answer["tables"][TABLE]["deleted"]) == ("forced", 0)
    assert [(each["foundBy"], each["rows"]["deleted"]) for each in answer["outsideWrites"]] == [("forced", 11)]
    assert pipeline.job(FARMS, full_load=True)["warnings"] == []
    assert writes(pipeline.sync("deactivate")[TABLE]) == {"inserted": 11, "deactivated": 11}


def test_an_outside_deletion_is_noticed_after_its_writer_has_expired_the_snapshots(world):
    world.pipeline.job(FARMS)
    delete_from_outside(world, TABLE, 28)
    expire_history(world, "gold")
    with pytest.raises(GuardError, match=r"deleted 11 rows of program year 2026.*from a backup"):
        world.pipeline.job(FARMS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "found"),
    [
        ("UPDATE gold.{0} SET farm_number = 'x' WHERE farm_number = '0000001'", "updated 1 row of program year 2026"),
        ("INSERT INTO gold.{0} SELECT * FROM gold.{0} WHERE farm_number = '0000001'", "inserted 1 row of program year"),
        (
            "UPDATE gold.{0} SET time_period_identifier = IF(farm_number > '0000001', 27, NULL)",
            "inserted 2 rows of period NULL",
        ),
    ],
)
def test_what_spark_writes_to_a_closed_year_can_be_restored(world, either_engine, statement, found):
    pipeline, all_rows = world.pipeline, f"SELECT * FROM gold.{TABLE} ORDER BY farm_year_identifier"
    pipeline.load(run_id="october")
    held = pipeline.iceberg(all_rows)
    pipeline.spark_sql(statement.format(TABLE))
    if either_engine == "duckdb" and "updated" in found:
        pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
    with pytest.raises(GuardError, match=found):
        pipeline.job(FARMS)
    # This run is older than the year 2027, which must come back from the checkpoint's snapshot.
    ask(world, "rollback", run="october" if "updated" in found else "september")
    assert pipeline.iceberg(all_rows) == held


def test_an_outside_write_to_a_table_of_the_projects_own_is_named_and_repaired(world):
    pipeline = world.pipeline
    pipeline.files["models/operators.sql"] = f"SELECT time_period_identifier, count(*) AS n FROM {TABLE} GROUP BY 1"
    pipeline.models["operators"] = {"key": ["time_period_identifier"]}
    pipeline.job("Transform-Models")
    table = Table(str(pipeline.warehouse), "athenafarm_test_gold", "operators")
    table.java.newDelete().deleteFromRowFilter(everything()).commit()
    [warning] = pipeline.job("Transform-Models")["warnings"]
    assert warning.startswith("Something other than athenafarm wrote athenafarm_test_gold.operators")
    assert pipeline.iceberg("SELECT n FROM gold.operators") == [(11,), (11,)]


def test_a_crash_on_the_last_night_of_a_year_is_no_outside_write(world):
    pipeline = world.pipeline
    farm(world, 1)["zzfld0000ai"] = "IACT"
    world.deliver()
    pipeline.job(SAP)
    with killed("before", (Checkpoint, "save")):
        pipeline.job(FARMS, as_of=SEPTEMBER)
    assert forecast(world) == []
    assert pipeline.job(FARMS)["warnings"] == []
    pipeline.job("Transform-Tract-Producer-Year")
    assert writes(pipeline.sync()[TABLE]) == {"inserted": 10, "deleted": 1}


def test_why_answers_for_a_closed_year_from_that_year(world, either_engine):
    pipeline, link = world.pipeline, world.pick("ibpart", segment_recno=farm(world, 1)["ib_guid_16"])
    newcomer = world.add("but000", bpext="777")
    world.add("crmd_partner", guid=link["partnerset"], partner_fct="ZOPTR", partner_no=newcomer["partner_guid"])
    rejected = farm(world, 99)
    rejected["zzfld000000"] = "0000012"
    world.pick("time_period", time_period_identifier=28)["data_status_code"] = "I"
    world.deliver()
    pipeline.load()

    def producers(as_of=SEPTEMBER, **question):
        found = ask(world, "why", as_of=as_of, **question)["tables"][TABLE]
        return found.get("isClosed"), [
            (each["isInTable"], each["isAccepted"], each["reason"]) for each in found["producers"]
        ]

    assert producers(customer="777") == (True, [])
    assert producers("2026-12-24", customer="777") == (None, [(True, True, None)])
    assert producers(state="19", county=farm(world, 1)["zzfld000003"], farm="1") == (True, [(True, True, None)])
    operator = world.pick("crmd_partner", guid=world.pick("ibpart", segment_recno=rejected["ib_guid_16"])["partnerset"])
    customer = world.pick("but000", partner_guid=operator["partner_no"])["bpext"]
    assert producers(customer=customer, farm="99") == (True, [(False, False, "unknown_farm_year")])


def agrees(pipeline):
    return pipeline.synced(TABLE, "time_period_identifier = 28") == pipeline.gold(TABLE, 28)


def test_a_column_that_another_program_has_renamed_stops_the_run(world):
    def rename(*names):
        table = Table(str(world.pipeline.warehouse), "athenafarm_test_gold", TABLE)
        table.java.updateSchema().renameColumn(*names).commit()

    world.pipeline.job(FARMS)
    held = world.pipeline.gold(TABLE, 28)
    rename("last_change_user_name", "changed_by")
    assert [level for level, *_ in forecast(world)] == ["failure"]
    with pytest.raises(GuardError, match=r"outside_write: .* renamed or dropped last_change_user_name"):
        world.pipeline.job(FARMS)
    rename("changed_by", "last_change_user_name")
    world.pipeline.job(FARMS)
    assert world.pipeline.gold(TABLE, 28) == held


def test_a_missed_sync_is_made_up_for_when_the_checkpoints_are_gone(world):
    last_night_of_the_year(world)
    shutil.rmtree(world.pipeline.warehouse / "_athenafarm/checkpoints")
    world.pipeline.load()
    world.pipeline.sync()
    assert agrees(world.pipeline)


@pytest.mark.parametrize("has_new_year", [True, False])
def test_a_sync_that_died_after_its_commit_is_taken_back_in_october(world, has_new_year):
    pipeline = world.pipeline
    last_night_of_the_year(world)
    with killed("after", (sync_job, "write")):
        pipeline.sync(as_of=SEPTEMBER, run_id="last")
    if has_new_year:
        pipeline.load()
    ask(world, "rollback", run="september")
    assert not agrees(pipeline)
    pipeline.sync()
    assert agrees(pipeline)


def test_postgres_keeps_its_corrections_of_a_year_whose_last_sync_is_older_than_the_history(world):
    pipeline = world.pipeline
    last_night_of_the_year(world)
    correct_in_postgres(pipeline)
    pipeline.load()
    shutil.rmtree(pipeline.warehouse / f"athenafarm_test_gold/{TABLE}_history")
    held = closed_year(pipeline)
    with pytest.raises(GuardError, match=r'sync_changes: .* for 2026 differs .*"syncClosedYears": false'):
        pipeline.sync()
    assert pipeline.sync(rds={"syncClosedYears": False})[TABLE]["inserted"] == 11
    assert closed_year(pipeline) == held
    pipeline.sync(force="sync_changes")
    assert agrees(pipeline)
