"""A warehouse as a whole: its upkeep, a copy of it, and one that the first release wrote."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from copy import copy
from pathlib import Path

import pytest
from harness import GOLD, INGESTS, MAINTENANCE, SAP, SYNC, TRANSFORMS
from model import assert_gold_is_right, assert_postgres_is_right
from world import World, qualified

from athenafarm.maintenance import compaction
from athenafarm.runtime.errors import DataError

FIRST_RELEASE = "a5a51a7"


def files_of(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def small(new_pipeline):
    world = World(new_pipeline(), seed=6, farms=40)
    world.deliver()
    world.pipeline.load(run_id="first")
    world.pipeline.sync()
    return world


def test_a_copy_is_refused_and_the_original_stays_untouched(small, tmp_path):
    small.change(["ibib"])
    small.deliver()
    other, original = copy(small.pipeline), files_of(small.pipeline.warehouse)
    other.warehouse = shutil.copytree(small.pipeline.warehouse, tmp_path / "copy")
    jobs = [(job, {}) for job in (*INGESTS, *TRANSFORMS, SYNC)] + [(MAINTENANCE, {"snapshot_retention_hours": 0})]
    for job, arguments in [*jobs, ("Operate", {"action": "rollback", "request": {"run": "first"}})]:
        with pytest.raises(
            DataError, match=f"outside the warehouse {other.warehouse}.*symbolic link at {small.pipeline.warehouse} "
        ):
            other.job(job, **arguments)
    assert files_of(small.pipeline.warehouse) == original


def test_a_moved_warehouse_works_through_a_link_at_its_old_place(small, tmp_path):
    moved = copy(small.pipeline)
    moved.warehouse = small.pipeline.warehouse.rename(tmp_path / "moved")
    small.pipeline.warehouse.symlink_to(moved.warehouse)
    small.change(["ibst"])
    small.deliver()
    assert_gold_is_right(small, moved.load(force=True))


def test_maintenance_rewrites_a_large_file_only_once_many_of_its_rows_are_deleted(pipeline, monkeypatch):
    def data_files():
        return dict(pipeline.iceberg("SELECT file_path, record_count FROM raw.crmd_partner.data_files"))

    monkeypatch.setattr(compaction, "SMALL_FILE_BYTES", (4_000, 4_000))
    world = World(pipeline, seed=7, farms=100)
    for table in world.rows.keys() - {"crmd_partner"}:
        world.rows[table] = dict(list(world.rows[table].items())[:1])
    world.deliver()
    pipeline.job(SAP)
    [large], partners = data_files(), world.rows["crmd_partner"]
    for removed, stays in ((5, True), (40, False)):
        for _ in range(2):
            for key in list(partners)[:removed]:
                del partners[key]
            world.add("crmd_partner", partner_fct="ZOTNT")
            world.deliver()
            pipeline.job(SAP)
        pipeline.job(MAINTENANCE)
        assert (large in data_files(), len(data_files())) == (stays, 1 + stays)
        assert pipeline.iceberg("SELECT count(*) FROM raw.crmd_partner") == [(len(partners),)]
    commits = pipeline.commits()
    sizes = pipeline.job(MAINTENANCE)["maintenance"]
    assert all(each["bytesBefore"] == each["bytesAfter"] for each in sizes.values())
    assert pipeline.commits() == commits


# Runs a job of the first release for each line of its input.
HOST = """
import json, runpy, sys
answers, sys.stdout = sys.stdout, sys.stderr
for line in sys.stdin:
    sys.argv = json.loads(line)
    runpy.run_path(sys.argv[0], run_name="__main__")
    print("done", file=answers, flush=True)
"""


@pytest.mark.slow
def test_a_warehouse_of_the_first_release_opens_whole(pipeline, tmp_path):
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "glue"], cwd=Path(__file__).parents[2])
    with tarfile.open(fileobj=io.BytesIO(archive)) as release:
        release.extractall(tmp_path, filter="data")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "glue"), "ATHENAFARM_PG_SECRET": pipeline.secret}
    host = subprocess.Popen(
        [sys.executable, "-c", HOST], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True
    )

    def old_night(run_id, as_of, jobs=(*INGESTS, *TRANSFORMS, SYNC)):
        world.deliver()
        settings = json.dumps({"rds": {"onRemoved": "delete"}})
        given = {"env": "test", "iceberg_warehouse": pipeline.warehouse, "landing_path": pipeline.landing}
        given |= {"run_id": run_id, "as_of": as_of, "force": "true", "settings": settings}
        for job in jobs:
            argv = [tmp_path / f"glue/jobs/{job}.py", *(part for key in given for part in (f"--{key}", given[key]))]
            print(json.dumps([str(part) for part in argv]), file=host.stdin, flush=True)
            assert "done\n" in host.stdout  # The JVM writes there too.

    def everything():
        return [pipeline.gold(table, period) for table in GOLD for period in (28, 29)]

    def postgres_versions():
        return [
            pipeline.sql(f"SELECT {table}_identifier, xmin::text FROM {qualified(table)} ORDER BY 1") for table in GOLD
        ]

    world = World(pipeline, seed=8, farms=20)
    with host:
        old_night("last-year", "2026-09-01")
        old_night("old-1", "2026-12-24", TRANSFORMS)
        after_first = everything()
        world.change(["ibib", "zmi_farm_partn", "tract_year"])
        old_night("old-2", "2026-12-24")
    assert all(after_first)
    assert after_first != (held := everything())

    commits, versions = pipeline.commits(), postgres_versions()
    assert_gold_is_right(world, pipeline.load(run_id="new-1"))
    pipeline.sync()
    assert [path for path in pipeline.commits() - commits if "_raw" not in str(path)] == []
    assert (everything(), postgres_versions()) == (held, versions)

    world.change()
    world.deliver()
    reports = pipeline.load(force=True, run_id="new-2")
    assert {each["path"] for each in reports.values()} <= {"idle", "incremental"}
    assert_gold_is_right(world, reports)
    pipeline.sync()
    pipeline.sql("".join(f"DELETE FROM {qualified(table)} WHERE time_period_identifier = 28;" for table in GOLD))
    assert_postgres_is_right(world)

    runs = pipeline.job("Operate", action="restorable")["answer"]["runs"]
    assert [each["runId"] for each in runs] == ["new-2", "new-1", "old-2", "old-1", "last-year"]
    pipeline.job("Operate", action="rollback", request={"run": "old-1"})
    assert everything() == after_first
