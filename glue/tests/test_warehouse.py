"""A warehouse as a whole: a copy of it, a moved one, and those that earlier releases wrote."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from copy import copy
from pathlib import Path

import pytest
from harness import GOLD, INGESTS, MAINTENANCE, MODELS, SYNC, TRANSFORMS
from model import assert_gold_is_right, assert_postgres_is_right
from questions import ask, expire_history
from region import add_region, assert_region_reaches_postgres, regions
from world import World, qualified

from athenafarm.runtime.errors import DataError, GuardError

FIRST_RELEASE, SECOND_RELEASE = "a5a51a7", "5c1144d"
DESCRIBED = {f"{table}{part}" for table in GOLD for part in ("", "_rejects")}
HISTORIES = {f"{table}_history" for table in DESCRIBED}


def files_of(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_a_copy_is_refused_and_the_original_stays_untouched(world, tmp_path):
    world.next_night(["ibib"])
    other, original = copy(world.pipeline), files_of(world.pipeline.warehouse)
    other.warehouse = shutil.copytree(world.pipeline.warehouse, tmp_path / "copy")
    jobs = [(job, {}) for job in (*INGESTS, *TRANSFORMS, SYNC)] + [(MAINTENANCE, {"snapshot_retention_hours": 0})]
    for job, arguments in [*jobs, ("Operate", {"action": "rollback", "request": {"run": "first"}})]:
        with pytest.raises(
            DataError, match=f"outside the warehouse {other.warehouse}.*symbolic link at {world.pipeline.warehouse} "
        ):
            other.job(job, **arguments)
    assert files_of(world.pipeline.warehouse) == original


def test_a_moved_warehouse_works_through_a_link_at_its_old_place(world, tmp_path):
    moved = copy(world.pipeline)
    moved.warehouse = world.pipeline.warehouse.rename(tmp_path / "moved")
    world.pipeline.warehouse.symlink_to(moved.warehouse)
    world.next_night(["ibst"])
    assert_gold_is_right(world, moved.load(force=True))


# Runs a job of an earlier release for each line of its input.
HOST = """
import json, runpy, sys
answers, sys.stdout = sys.stdout, sys.stderr
for line in sys.stdin:
    sys.argv = json.loads(line)
    runpy.run_path(sys.argv[0], run_name="__main__")
    print("done", file=answers, flush=True)
"""


@contextmanager
def earlier_release(commit, world, tmp_path):
    """Gives a function that runs one night with that commit's jobs."""
    pipeline = world.pipeline
    archive = subprocess.check_output(["git", "archive", commit, "glue"], cwd=Path(__file__).parents[2])
    with tarfile.open(fileobj=io.BytesIO(archive)) as release:
        release.extractall(tmp_path, filter="data")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "glue"), "ATHENAFARM_PG_SECRET": pipeline.secret}
    host = subprocess.Popen(
        [sys.executable, "-c", HOST], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
    )

    def old_night(run_id, as_of, jobs=(*INGESTS, *TRANSFORMS, SYNC)):
        world.deliver()
        settings = json.dumps({"rds": {"onRemoved": "delete"}, "models": pipeline.models, "checks": pipeline.checks})
        (tmp_path / "files.json").write_text(json.dumps(pipeline.files))
        given = {"env": "test", "iceberg_warehouse": pipeline.warehouse, "landing_path": pipeline.landing}
        given |= {"run_id": run_id, "as_of": as_of, "force": "true", "settings": settings}
        given |= {"contract": json.dumps(pipeline.contract), "project_files": tmp_path / "files.json"}
        for job in jobs:
            argv = [tmp_path / f"glue/jobs/{job}.py", *(part for key in given for part in (f"--{key}", given[key]))]
            print(json.dumps([str(part) for part in argv]), file=host.stdin, flush=True)
            assert "done\n" in host.stdout  # The JVM writes there too.

    with host:
        yield old_night


def all_gold(pipeline):
    return [pipeline.gold(table, period) for table in GOLD for period in (28, 29)]


def snapshots(pipeline):
    """Of all tables but the histories. A new description is a commit, but no snapshot."""
    return {path for path in pipeline.warehouse.glob("*/*/metadata/snap-*") if path.parts[-3] not in HISTORIES}


def postgres_versions(pipeline):
    return [pipeline.sql(f"SELECT {table}_identifier, xmin::text FROM {qualified(table)} ORDER BY 1") for table in GOLD]


@pytest.mark.slow
def test_a_warehouse_of_the_second_release_opens_whole_and_its_first_night_writes_nothing(pipeline, tmp_path):
    world = World(pipeline, seed=9, farms=20)
    with earlier_release(SECOND_RELEASE, world, tmp_path) as old_night:
        old_night("last-year", "2026-09-01")
        old_night("old-1", "2026-12-24")
        after_first = all_gold(pipeline)
        operated = world.pick("ibpart", segment="1")["partnerset"]
        world.add("crmd_partner", guid=operated, partner_fct="ZOPTR", partner_no=world.pick("but000")["partner_guid"])
        old_night("old-2", "2026-12-24")
    # A closed year is PostgreSQL's to correct.
    pipeline.sql(f"UPDATE {qualified(GOLD[1])} SET last_change_user_name = 'DBA' WHERE time_period_identifier = 28")
    assert after_first != (held := all_gold(pipeline))

    commits, stored, versions = pipeline.commits(), snapshots(pipeline), postgres_versions(pipeline)
    reports = pipeline.load(run_id="new-1")
    assert_gold_is_right(world, reports)
    assert [name for name, each in reports.items() if each["inserted"] or each["updated"] or each["deleted"]] == []
    assert {path.parts[-3] for path in pipeline.commits() - commits} == HISTORIES | DESCRIBED
    assert snapshots(pipeline) == stored
    expire_history(world, "gold")
    pipeline.sync()
    assert (all_gold(pipeline), postgres_versions(pipeline)) == (held, versions)
    runs = ask(world, "restorable")["runs"]
    assert [each["runId"] for each in runs] == ["new-1", "old-2", "old-1", "last-year"]
    assert ask(world, "changes", run="old-2")["tables"][GOLD[1]]["inserted"] == 1

    ask(world, "rollback", run="old-1")
    with pytest.raises(GuardError, match=r"undid CRMD_PARTNER/20260904\.parquet, which"):
        pipeline.load()
    pipeline.load(settings={"landing": {"exclude": ["CRMD_PARTNER/20260904.parquet"]}})
    assert all_gold(pipeline) == after_first


@pytest.mark.slow
def test_a_project_of_the_second_release_runs_unchanged_and_its_runs_can_be_restored(pipeline, tmp_path):
    world = World(pipeline, seed=9, farms=20)
    world.deliver()
    add_region(pipeline)
    counts = "count(*) AS n FROM tract_producer_year WHERE time_period_identifier = :period GROUP BY ALL"
    pipeline.files |= {
        "models/per_farm.sql": f"SELECT farm_identifier, {counts}",
        "models/per_year.sql": f"SELECT time_period_identifier, farm_identifier, {counts}",
        "checks/few.sql": "SELECT * FROM per_farm WHERE n > 1000",
    }
    pipeline.checks = {"few": "block"}
    pipeline.models = {
        "per_farm": {"key": ["farm_identifier"], "syncTo": "public.per_farm"},
        "per_year": {"key": ["time_period_identifier", "farm_identifier"], "syncTo": "public.per_year"},
    }
    pipeline.sql(f"""
        ALTER TABLE {qualified(GOLD[0])} ADD region text; ALTER TABLE {qualified(GOLD[1])} ADD region text;
        CREATE TABLE per_farm (farm_identifier bigint PRIMARY KEY, n bigint);
        CREATE TABLE per_year (time_period_identifier bigint, farm_identifier bigint, n bigint)""")

    def own(where="true"):
        in_gold = [sorted(pipeline.iceberg(f"SELECT * FROM gold.{name} WHERE {where}")) for name in pipeline.models]
        assert in_gold == [sorted(pipeline.sql(f"SELECT * FROM {name} WHERE {where}")) for name in pipeline.models]
        return in_gold

    def night(**arguments):
        reports = pipeline.load(**arguments) | pipeline.jobs(MODELS, **arguments)
        synced = pipeline.sync(**arguments).values()
        return sum(each[kind] for each in [*reports.values(), *synced] for kind in ("inserted", "updated", "deleted"))

    with earlier_release(SECOND_RELEASE, world, tmp_path) as old_night:
        old_night("old-1", "2026-09-01", (*INGESTS, *TRANSFORMS, MODELS, SYNC))
        after_first = own()
        del world.rows["ibib"][(world.pick("ibib")["ibase"],)]
        old_night("old-2", "2026-09-02", (*INGESTS, *TRANSFORMS, MODELS, SYNC))
    assert after_first != (held := own())
    assert (night(as_of="2026-09-03"), own()) == (0, held)
    assert ask(world, "changes", run="old-2")["tables"]["per_year"]["deleted"] == 1

    pipeline.job("Operate", action="rollback", request={"run": "old-1"}, as_of="2026-09-03")
    pipeline.sync(as_of="2026-09-03")
    assert own() == after_first
    night(as_of="2026-09-04", force=True)
    night(as_of="2026-10-01")
    assert [row for row in own()[1] if row[0] == 28] == held[1]


@pytest.mark.slow
def test_a_warehouse_of_the_first_release_keeps_its_rows_history_and_checkpoints(pipeline, tmp_path):
    world = World(pipeline, seed=8, farms=20)
    with earlier_release(FIRST_RELEASE, world, tmp_path) as old_night:
        old_night("last-year", "2026-09-01")
        old_night("old-1", "2026-12-24", TRANSFORMS)
        after_first = all_gold(pipeline)
        world.change(["ibib", "zmi_farm_partn", "tract_year"])
        old_night("old-2", "2026-12-24")
    assert all(after_first)
    assert after_first != (held := all_gold(pipeline))

    commits, stored, versions = pipeline.commits(), snapshots(pipeline), postgres_versions(pipeline)
    assert_gold_is_right(world, pipeline.load(run_id="new-1"))
    pipeline.sync()
    assert {path.parts[-3] for path in pipeline.commits() - commits if "_raw" not in str(path)} == HISTORIES | DESCRIBED
    assert [path for path in snapshots(pipeline) - stored if "_raw" not in str(path)] == []
    assert (all_gold(pipeline), postgres_versions(pipeline)) == (held, versions)

    world.next_night()
    reports = pipeline.load(force=True, run_id="new-2")
    assert {each["path"] for each in reports.values()} <= {"idle", "incremental"}
    assert_gold_is_right(world, reports)
    pipeline.sync()
    pipeline.sql("".join(f"DELETE FROM {qualified(table)} WHERE time_period_identifier = 28;" for table in GOLD))
    assert_postgres_is_right(world)

    runs = pipeline.job("Operate", action="restorable")["answer"]["runs"]
    assert [each["runId"] for each in runs] == ["new-2", "new-1", "old-2", "old-1", "last-year"]
    reports = (pipeline.warehouse / "_athenafarm/reports/old-2").glob("Transform-*/*.json")
    stated = {name: each for path in reports for name, each in json.loads(path.read_text())["tables"].items()}
    for name, found in ask(world, "changes", run="old-2")["tables"].items():
        assert {kind: found[kind] for kind in ("inserted", "updated", "deleted")}.items() <= stated[name].items()
    pipeline.job("Operate", action="rollback", request={"run": "old-1"})
    assert all_gold(pipeline) == after_first

    add_region(pipeline)
    assert_gold_is_right(world, reports := pipeline.load(force=True))
    assert regions(pipeline) == {28: (0, len(held[2])), 29: (reports["farm_producer_year"]["rows"], 0)}
    assert_region_reaches_postgres(pipeline)
