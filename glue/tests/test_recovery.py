"""Whatever interrupts a job, running it again gives the right rows."""

import errno
import os

import pytest
from harness import FARMS, GOLD, REFERENCE, SAP, TRACTS
from kills import killed
from model import assert_gold_is_right, assert_postgres_is_right
from world import World

from athenafarm.build import holding
from athenafarm.changes import difference, guards, log
from athenafarm.iceberg.checkpoint import Checkpoint
from athenafarm.iceberg.draft import Draft
from athenafarm.iceberg.prepared import Prepared
from athenafarm.postgres.connection import Transaction
from athenafarm.runtime.errors import GuardError, JobError, TransientError

NEW_TABLE = (Draft, "commit"), (Prepared, "commit")
SNAPSHOT = (difference, "commit"), (Prepared, "commit")
CHANGE_LOG = ((log, "keep"),)
CHECKPOINT = ((Checkpoint, "save"),)
POSTGRES = ((Transaction, "commit"),)


@pytest.mark.parametrize(
    ("moment", "commit"),
    [
        pytest.param("before", SNAPSHOT, id="before the first snapshot", marks=pytest.mark.slow),
        pytest.param("after", SNAPSHOT, id="after the first snapshot"),
        pytest.param("after", CHANGE_LOG, id="after the first change log", marks=pytest.mark.slow),
        pytest.param("before", CHECKPOINT, id="before the checkpoint"),
        pytest.param("after", CHECKPOINT, id="after the checkpoint"),
    ],
)
def test_each_ingest_and_transform_is_killed_and_run_again(world, moment, commit):
    pipeline = world.pipeline
    world.next_night(["ibst", "zmi_farm_partn", "tract_year"])
    for job in (SAP, REFERENCE, TRACTS):
        with killed(moment, *commit):
            pipeline.job(job)
        report = pipeline.job(job)
    assert_gold_is_right(world, report["tables"])
    pipeline.sync()
    assert_postgres_is_right(world)


@pytest.mark.parametrize(
    ("moment", "commit", "is_written"),
    [
        pytest.param("before", POSTGRES, False, id="before PostgreSQL commits"),
        pytest.param("after", POSTGRES, True, id="after PostgreSQL commits"),
        pytest.param("after", SNAPSHOT, True, id="after the mirror's first snapshot", marks=pytest.mark.slow),
    ],
)
def test_a_killed_sync_writes_all_or_nothing_and_the_next_one_ends_it(world, moment, commit, is_written):
    pipeline = world.pipeline
    for table in GOLD:
        pipeline.sql(f"DELETE FROM farm_records_reporting.{table} WHERE {table}_identifier <= 3")
    pipeline.job("Ingest-PG-CDC-Targets")
    before = [pipeline.synced(table) for table in GOLD]
    with killed(moment, *commit):
        pipeline.sync()
    if is_written:
        assert_postgres_is_right(world)
    else:
        assert [pipeline.synced(table) for table in GOLD] == before
    assert [each["inserted"] for each in pipeline.sync().values()] == [0 if is_written else 3] * 2
    assert_postgres_is_right(world)


def test_a_first_load_is_killed_once_it_has_created_a_table(pipeline):
    world = World(pipeline, seed=5, farms=3)
    world.deliver()
    for job in (SAP, REFERENCE, FARMS):
        with killed("after", *NEW_TABLE):
            pipeline.job(job)
        report = pipeline.job(job)
    assert_gold_is_right(world, report["tables"])


def test_a_rollback_is_killed_between_its_tables_and_its_checkpoint(world):
    pipeline, rollback = world.pipeline, {"action": "rollback", "request": {"run": "first"}}
    first = [pipeline.gold(table) for table in GOLD]
    world.pick("ibib", zzfld0000ai="ACTV")["upnam"] = "SOMEONE"
    world.pick("ibsp")["upnam"] = "SOMEONE"
    world.deliver()
    pipeline.load()
    assert all(pipeline.gold(table) != rows for table, rows in zip(GOLD, first, strict=True))
    with killed("before", *CHECKPOINT):
        pipeline.job("Operate", **rollback)
    pipeline.job("Operate", **rollback)
    assert [pipeline.gold(table) for table in GOLD] == first
    with pytest.raises(GuardError, match="rolled_back"):
        pipeline.load()
    assert_gold_is_right(world, pipeline.load(force="rolled_back"))


@pytest.mark.slow
def test_a_table_that_someone_else_changed_is_repaired(world, either_engine):
    pipeline = world.pipeline
    pipeline.iceberg("UPDATE raw.ibib SET crnam = 'INTRUDER', upnam = NULL")
    pipeline.iceberg("INSERT INTO gold.farm_producer_year SELECT * FROM gold.farm_producer_year LIMIT 5")
    reports = pipeline.load()
    assert reports["ibib"]["why"] == reports["farm_producer_year"]["why"] == "the table is not at its checkpoint"
    assert reports["tract_producer_year"]["why"] == "the changes of ibib are not known"
    assert_gold_is_right(world, reports)


@pytest.mark.slow
def test_a_lost_race_and_a_full_disk_fail_the_job_and_the_next_run_repairs_them(world, either_engine):
    pipeline, enforce, write = world.pipeline, guards.enforce, holding.add_files

    def write_meanwhile(*arguments):
        pipeline.iceberg("INSERT INTO raw.crmd_partner SELECT * FROM raw.crmd_partner LIMIT 3")
        enforce(*arguments)

    def no_room_for_rejects(table, *arguments):
        if table.name.endswith("_rejects"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(table, *arguments)

    world.add("crmd_partner", guid=world.pick("ibpart", segment="2")["partnerset"], partner_fct="ZOTNT")
    world.deliver()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(TransientError, match=r"else wrote \w+\.crmd_partner"):
        patch.setattr(guards, "enforce", write_meanwhile)
        pipeline.job(SAP)
    pipeline.job(SAP)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(JobError, match="The disk is full"):
        patch.setattr(holding, "add_files", no_room_for_rejects)
        pipeline.job(TRACTS)
    assert_gold_is_right(world, pipeline.jobs(TRACTS))
