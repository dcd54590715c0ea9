from types import SimpleNamespace

import pytest
from harness import FARMS, REFERENCE, SAP
from model import Model, assert_gold_is_right
from world import World

from athenafarm.build.judgement import anomaly
from athenafarm.build.periods import old_period
from athenafarm.changes import guards
from athenafarm.project.period import Period
from athenafarm.runtime.errors import DataError, GuardError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import load_settings

RUN = SimpleNamespace(settings=load_settings({}))


@pytest.mark.parametrize(
    ("lost", "rows", "trips"), [(200, 1000, False), (201, 1000, True), (100, 100, False), (21, 101, True)]
)
def test_row_loss(lost, rows, trips):
    assert bool(guards.row_loss(RUN, "ibib", lost, rows)) == trips


@pytest.mark.parametrize(
    ("before", "after", "trips"),
    [
        ((900, 100), (800, 200), False),
        ((900, 100), (799, 201), True),
        ((100, 900), (90, 910), False),
        ((99, 0), (0, 99), False),
    ],
)
def test_reject_share(before, after, trips):
    assert bool(guards.reject_share(RUN, "gold", before, after)) == trips


@pytest.mark.parametrize(
    ("year", "today", "newest", "trips"),
    [(2026, 2027, 2027, True), (2026, 2027, 2026, False), (2027, 2027, 2028, False)],
)
def test_old_period(year, today, newest, trips):
    calendar = SimpleNamespace(current=Period(0, str(year)), on=lambda _: Period(0, str(today)))
    assert bool(old_period(Run("test", ["--iceberg_warehouse", "nowhere"]), calendar, "gold", [str(newest)])) == trips


@pytest.mark.parametrize(
    ("delta", "earlier", "is_unusual"),
    [
        (9000, [100] * 4, False),
        (1150, [1000] * 9, False),
        (1250, [1000] * 9, True),
        (2000, [500, 1500] * 3, False),
        (2200, [500, 1500] * 3, True),
        (100, [900, 1100] * 3, True),
    ],
)
def test_anomaly(delta, earlier, is_unusual):
    assert bool(anomaly("gold", delta, earlier)) == is_unusual


def test_a_cut_delivery_changes_nothing_and_the_next_good_one_passes(world, either_engine):
    pipeline, farms = world.pipeline, world.rows["ibib"]
    commits = pipeline.commits()
    world.rows["ibib"] = dict(list(farms.items())[:100])
    world.change(["ibst"])
    world.deliver()
    with pytest.raises(GuardError, match=rf'ibib would lose {len(farms) - 100} of its {len(farms)} .*\["row_loss"\]'):
        pipeline.job(SAP)
    assert pipeline.commits() == commits
    world.rows["ibib"] = farms
    world.deliver()
    assert_gold_is_right(world, pipeline.load())


@pytest.mark.slow
def test_junk_that_gold_refused_can_be_taken_back_without_force(world):
    pipeline, kept = world.pipeline, dict(world.rows["crmd_partner"])
    for partner in [*kept.values()]:
        world.add("crmd_partner", guid=partner["guid"], partner_fct=partner["partner_fct"])
    world.deliver()
    pipeline.job(SAP)
    commits = pipeline.commits()
    with pytest.raises(GuardError, match="rejects of farm_producer_year would rise"):
        pipeline.job(FARMS, full_load=True)
    assert pipeline.commits() == commits
    world.rows["crmd_partner"] = kept
    world.deliver()
    assert_gold_is_right(world, pipeline.load())


@pytest.mark.slow
def test_a_new_year_fills_and_the_old_one_stays(new_pipeline):
    world = World(new_pipeline(), seed=2, farms=20)
    pipeline = world.pipeline
    for period in world.rows["time_period"].values():
        period["time_period_name"] = str(int(period["time_period_name"]) - 4)
    new_years = {key: row for key, row in world.rows["farm_year"].items() if row["time_period_identifier"] == 29}
    world.rows["farm_year"] = {key: row for key, row in world.rows["farm_year"].items() if key not in new_years}
    world.deliver()
    pipeline.jobs(SAP, REFERENCE)
    for _ in ("a run with work", "an idle run"):
        assert pipeline.job(FARMS, as_of="2022-09-30")["warnings"] == [
            "Program year 2023 starts on 1 October, but farm_year has no rows for it."
        ]
    old = Model(world, 28).result("farm_producer_year")[0]

    world.rows["farm_year"] |= list(new_years.items())[:10]
    world.change(["ibib"])
    world.deliver()
    pipeline.jobs(SAP, REFERENCE)
    report = pipeline.job(FARMS, as_of="2022-10-01", full_load=True)
    assert_gold_is_right(world, report["tables"])
    assert pipeline.gold("farm_producer_year", 28) == old
    few, unsynced = (each for each in report["warnings"] if "tract_producer_year" not in each)
    assert "under 90% of the 20 of 2022" in few
    assert "in 2022 were never synced" in unsynced
    with pytest.raises(GuardError, match="old_period"):
        pipeline.job(FARMS, as_of="2022-09-30")


def test_a_missing_period_is_named(world):
    with pytest.raises(DataError, match="no active row for program year 2041"):
        world.pipeline.job(FARMS, as_of="2040-10-01")
