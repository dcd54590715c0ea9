"""After any series of changes, gold holds what the independent model gives."""

import random
import re

import pytest
from harness import GOLD, INGESTS, REFERENCE, SAP, TRACTS, TRANSFORMS
from model import assert_gold_is_right, assert_postgres_is_right
from world import FOREVER, World

from athenafarm.build.incremental import touched
from athenafarm.changes import log


@pytest.mark.parametrize("missed_nights", [0, pytest.param(2, marks=pytest.mark.slow)])
def test_a_night_of_changes_in_every_table(world, missed_nights):
    for _ in range(missed_nights):  # The ingests ran, but the transforms did not.
        world.next_night()
        world.pipeline.jobs(SAP, REFERENCE)
    world.next_night()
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
        pytest.param(["spark", "spark", "duckdb"], id="spark, then duckdb", marks=pytest.mark.slow),
    ],
)
def test_random_nights_equal_the_model_and_a_full_load_on_any_engine(pipeline, engines):
    world, choose = World(pipeline, seed=len(engines), farms=40), random.Random(len(engines))
    tables = [name for name in world.rows if name != "time_period"]
    for number, pipeline.engine in enumerate(engines):
        world.next_night(choose.sample(tables, 8))
        reports = pipeline.load(force=True)
        assert {reports[table]["path"] for table in GOLD} == {"incremental" if number else "whole"}
        assert_gold_is_right(world, reports)
        pipeline.sync()
        assert_postgres_is_right(world)
    full = pipeline.load(full_load=True, engine="duckdb")
    assert [table for table, each in full.items() if each["inserted"] or each["updated"] or each["deleted"]] == []


def test_an_idle_run_starts_no_spark_job_and_writes_nothing(world, spark, either_engine):
    pipeline, scheduler = world.pipeline, spark.sparkContext._jsc.sc().dagScheduler()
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
        (log, ("ALWAYS_FEW_ROWS", "MAX_CHANGED_SHARE"), "the changes of county_office_control are not known"),
        (touched, ("ALWAYS_FEW_ROWS", "MAX_TOUCHED_SHARE"), r"the changes touch \d+ groups, with most of the rows"),
    ],
)
@pytest.mark.slow
def test_too_many_changes_lead_to_a_full_comparison_with_the_same_rows(world, monkeypatch, owner, limits, why):
    world.next_night(["but000", "county_office_control", "tract"])
    for limit in limits:
        monkeypatch.setattr(owner, limit, 0)
    reports = world.pipeline.load(force="reject_share,row_loss")
    assert reports["tract_producer_year"]["path"] == "whole"
    assert re.fullmatch(why, reports["tract_producer_year"]["why"])
    assert_gold_is_right(world, reports)
    world.pipeline.sync()
    assert_postgres_is_right(world)


@pytest.mark.slow
def test_an_incremental_run_does_not_read_ended_or_nested_links(world, monkeypatch):
    tract = world.pick("ibst", parent="0", valto=FOREVER)
    for number in range(300):
        unused = (
            {"parent": "1", "valto": FOREVER} if number % 2 else {"parent": "0", "valto": FOREVER.replace(year=2020)}
        )
        world.add("ibst", ibase=tract["ibase"], instance=f"ended {number}", **unused)
    world.deliver()
    world.pipeline.load()
    world.pick("ibib", ibase=tract["ibase"])["upnam"] = "SOMEONE"
    world.deliver()
    world.pipeline.jobs(SAP)
    needed_by, found = touched.Touched.needed_by, []

    def counting(self, *arguments, **options):
        needed = needed_by(self, *arguments, **options)
        if "ibst" in needed:
            found.append(self._engine.count(needed["ibst"]))
        return needed

    monkeypatch.setattr(touched.Touched, "needed_by", counting)
    reports = world.pipeline.jobs(TRACTS)
    assert 0 < found[0] < 100
    assert reports["tract_producer_year"]["path"] == "incremental"
    assert_gold_is_right(world, reports)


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
