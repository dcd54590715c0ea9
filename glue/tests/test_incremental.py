"""After any series of changes, crashes and clean-ups, gold holds what the rules give."""

import errno
import os
import random
import re
from contextlib import contextmanager

import pytest
from harness import GOLD, INGESTS, MAINTENANCE, REFERENCE, SAP, TRACTS, TRANSFORMS
from model import assert_gold_is_right, assert_postgres_is_right
from world import FOREVER, World

from athenafarm.changes import difference, guards, log
from athenafarm.gold import touched
from athenafarm.iceberg.checkpoint import Checkpoint
from athenafarm.postgres.connection import Transaction
from athenafarm.runtime.errors import JobError, TransientError


def night(world, tables=None):
    world.change(tables)
    world.deliver()


@pytest.mark.parametrize("number", [1, *(pytest.param(number, marks=pytest.mark.slow) for number in (2, 3))])
def test_a_night_of_changes_in_every_table(world, number):
    if number == 3:  # A night on which the transforms did not run.
        night(world)
        world.pipeline.jobs(SAP, REFERENCE)
    night(world)
    reports = world.pipeline.load(force="reject_share,row_loss")
    assert [reports[table]["path"] for table in GOLD] == ["incremental"] * 2
    assert [table for table, report in reports.items() if report["path"] == "whole"] == []
    assert_gold_is_right(world, reports)
    world.pipeline.sync()
    assert_postgres_is_right(world)


@pytest.mark.parametrize(
    "engines",
    [
        pytest.param(["duckdb"] * 4, id="duckdb", marks=pytest.mark.slow),
        pytest.param(["spark"] * 2, id="spark", marks=pytest.mark.slow),
        pytest.param(["duckdb", "spark", "duckdb"], id="in turn", marks=pytest.mark.slow),
    ],
)
def test_random_nights_equal_the_model_and_a_full_load_on_any_engine(pipeline, engines):
    world, choose = World(pipeline, seed=len(engines), farms=40), random.Random(len(engines))
    tables = [name for name in world.rows if name != "time_period"]
    for number, pipeline.engine in enumerate(engines):
        night(world, choose.sample(tables, 8))
        reports = pipeline.load(force=True)
        assert {reports[table]["path"] for table in GOLD} == {"incremental" if number else "whole"}
        assert_gold_is_right(world, reports)
        pipeline.sync()
        assert_postgres_is_right(world)
    full = pipeline.load(full_load=True, engine="duckdb")
    assert [table for table, each in full.items() if each["inserted"] or each["updated"] or each["deleted"]] == []


def test_an_idle_run_starts_no_spark_job_and_writes_nothing(world, spark):
    pipeline, scheduler = world.pipeline, spark.sparkContext._jsc.sc().dagScheduler()
    pipeline.load()
    pipeline.sync()
    for file in pipeline.landing.glob("IBIB/*"):
        file.touch()
    before = pipeline.commits(), scheduler.numTotalJobs()
    reports = pipeline.jobs(*INGESTS) | pipeline.jobs(*TRANSFORMS)
    synced = pipeline.sync()
    assert (pipeline.commits(), scheduler.numTotalJobs()) == before
    assert {report["path"] for report in [*reports.values(), *synced.values()]} == {"idle"}
    assert_gold_is_right(world, reports)


@pytest.mark.parametrize(
    ("owner", "limits", "why"),
    [
        (log, ("ALWAYS_FEW_ROWS", "MAX_CHANGED_SHARE"), "the changes of but000 are not known"),
        (touched, ("ALWAYS_FEW_FARMS", "MAX_TOUCHED_SHARE"), r"the changes touch \d+ farms"),
    ],
)
@pytest.mark.slow
def test_more_changes_than_are_worth_following_give_the_same_rows(world, monkeypatch, owner, limits, why):
    night(world, ["but000", "county_office_control", "tract"])
    for limit in limits:
        monkeypatch.setattr(owner, limit, 0)
    reports = world.pipeline.load(force="reject_share,row_loss")
    assert reports["tract_producer_year"]["path"] == "whole"
    assert re.fullmatch(why, reports["tract_producer_year"]["why"])
    assert_gold_is_right(world, reports)
    world.pipeline.sync()
    assert_postgres_is_right(world)


@pytest.mark.slow
def test_links_that_do_not_count_are_not_followed(world, monkeypatch):
    tract = world.pick("ibst", parent="0", valto=FOREVER)
    for number in range(300):
        idle = {"parent": "1", "valto": FOREVER} if number % 2 else {"parent": "0", "valto": FOREVER.replace(year=2020)}
        world.add("ibst", ibase=tract["ibase"], instance=f"ended {number}", **idle)
    world.deliver()
    world.pipeline.load()
    world.pick("ibib", ibase=tract["ibase"])["upnam"] = "SOMEONE"
    world.deliver()
    world.pipeline.jobs(SAP)
    needed_by, found = touched.Touched.needed_by, []

    def counting(self, farm_keys):
        needed = needed_by(self, farm_keys)
        found.append(self._engine.count(needed["ibst"]))
        return needed

    monkeypatch.setattr(touched.Touched, "needed_by", counting)
    reports = world.pipeline.jobs(TRACTS)
    assert 0 < found[0] < 100
    assert reports["tract_producer_year"]["path"] == "incremental"
    assert_gold_is_right(world, reports)
    world.pipeline.sync()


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
def test_maintenance_keeps_the_rows_and_the_checkpoints(world):
    pipeline = world.pipeline
    night(world, ["ibsp", "tract"])
    pipeline.jobs(SAP, REFERENCE)
    being_written = pipeline.warehouse / "athenafarm_test_raw/ibsp/data/in-progress.parquet"
    being_written.write_text("")
    sizes = pipeline.job(MAINTENANCE, snapshot_retention_hours=0)["maintenance"]
    assert sizes["athenafarm_test_raw.ibsp"]["filesAfter"] < sizes["athenafarm_test_raw.ibsp"]["filesBefore"]
    assert pipeline.iceberg("SELECT count(*) FROM raw.ibsp.snapshots") == [(1,)]
    assert being_written.exists()
    reports = pipeline.load()
    assert (reports["ibsp"]["path"], reports["tract_producer_year"]["path"]) == ("idle", "incremental")
    assert_gold_is_right(world, reports)
    pipeline.sync()
    assert_postgres_is_right(world)


class Killed(BaseException):
    """No handler of ours catches it, so nothing is cleaned up or reported."""


@contextmanager
def dying(moment, commits):
    """Dies at the first of these commits. Other threads' commits then never happen."""
    reached = []

    def fatal(commit):
        def die(*arguments):
            reached.append(commit)
            if moment == "after" and len(reached) == 1:
                commit(*arguments)
            raise Killed

        return die

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        for owner, name in commits:
            patch.setattr(owner, name, fatal(getattr(owner, name)))
        yield


DATA = [(difference, "commit"), (Transaction, "commit")]
CHECKPOINT = [(Checkpoint, "save")]


@pytest.mark.parametrize(
    ("moment", "commits"),
    [
        pytest.param("after", DATA, id="after the first commit"),
        pytest.param("before", DATA, id="before the first commit", marks=pytest.mark.slow),
        pytest.param("before", CHECKPOINT, id="after the last commit", marks=pytest.mark.slow),
        pytest.param("after", CHECKPOINT, id="after the checkpoint", marks=pytest.mark.slow),
    ],
)
def test_each_job_is_killed_and_run_again(world, moment, commits):
    pipeline = world.pipeline
    night(world, ["ibst", "zmi_farm_partn", "tract_year"])
    held = [pipeline.synced(table) for table in GOLD]
    for job in (SAP, REFERENCE, TRACTS):
        with dying(moment, commits):
            pipeline.job(job)
        report = pipeline.job(job)
    assert_gold_is_right(world, report["tables"])
    with dying(moment, commits):
        pipeline.sync()
    if moment == "after" and commits is DATA:
        assert_postgres_is_right(world)
    else:
        assert [pipeline.synced(table) for table in GOLD] == held
    pipeline.sync()
    assert_postgres_is_right(world)


@pytest.mark.slow
def test_a_lost_race_and_a_full_disk_fail_the_job_and_the_next_run_repairs_them(world, either_engine):
    pipeline, enforce, write = world.pipeline, guards.enforce, difference.commit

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
        patch.setattr(difference, "commit", no_room_for_rejects)
        pipeline.job(TRACTS)
    assert_gold_is_right(world, pipeline.jobs(TRACTS))


@pytest.mark.slow
def test_a_tract_with_twenty_thousand_owners(pipeline):
    world = World(pipeline, seed=3, farms=1)
    partnerset, fragment = world.pick("ibpart", segment="2")["partnerset"], next(iter(world.rows["comm_pr_frg_rel"]))[1]
    for number in range(20_000):
        owner = world.add("but000", bpext=str(10**6 + number))
        world.add("crmd_partner", guid=partnerset, partner_fct="ZFARMONR", partner_no=owner["partner_guid"])
        world.add("zmi_farm_partn", frg_guid=fragment, zzk0011=owner["partner"])
    world.deliver()
    pipeline.jobs(SAP, REFERENCE)
    reports = pipeline.jobs(TRACTS)
    assert reports["tract_producer_year"]["rows"] == 20_004
    assert_gold_is_right(world, reports)
