"""Maintenance deletes files. It must delete only those that nothing needs, and change no row."""

import os
from pathlib import Path

import pytest
from harness import CONTRACT, MAINTENANCE, REFERENCE, SAP
from kills import killed
from model import assert_gold_is_right, assert_postgres_is_right
from world import World

from athenafarm.iceberg.checkpoint import Checkpoint
from athenafarm.iceberg.table import Table
from athenafarm.maintenance import compaction
from athenafarm.maintenance import job as maintenance
from athenafarm.runtime import job

TABLE = "athenafarm_test_raw.crmd_partner"


@pytest.fixture
def partners(pipeline, monkeypatch):
    """A world of which only crmd_partner is loaded, since Maintenance takes seconds for each table."""
    contract = CONTRACT | {"sap": {"crmd_partner": CONTRACT["sap"]["crmd_partner"]}}
    monkeypatch.setattr(job, "load_contract", lambda *_: contract)
    world = World(pipeline, seed=7, farms=100)
    world.deliver()
    pipeline.job(SAP)
    return world


def ingest_night(world, deleted):
    rows = world.rows["crmd_partner"]
    for key in list(rows)[:deleted]:
        del rows[key]
    world.add("crmd_partner", partner_fct="ZOTNT")
    world.deliver()
    return world.pipeline.job(SAP)["tables"]["crmd_partner"]


def assert_rows_are_right(world):
    query = "SELECT guid, partner_fct, partner_no FROM raw.crmd_partner"
    assert sorted(world.pipeline.iceberg(query)) == sorted(world.rows["crmd_partner"])


def files_in_use(pipeline, kind="files"):
    return {Path(path) for (path,) in pipeline.iceberg(f"SELECT file_path FROM raw.crmd_partner.{kind}")}


def test_files_go_only_with_their_snapshots_or_as_old_orphans(partners):
    pipeline = partners.pipeline
    folder = pipeline.warehouse / TABLE.replace(".", "/") / "data"
    for _ in range(2):
        ingest_night(partners, deleted=5)
    replaced = files_in_use(pipeline)
    old_orphan, being_written = folder / "old.parquet", folder / "in-progress.parquet"
    old_orphan.touch()
    # Age alone must not condemn a file.
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    being_written.touch()
    old_export, being_fetched = (pipeline.warehouse / f"_athenafarm/reports/{name}.csv" for name in ("old", "new"))
    for path in (old_export, being_fetched):
        path.touch()
    os.utime(old_export, (0, 0))

    sizes = pipeline.job(MAINTENANCE)["maintenance"][TABLE]
    assert (sizes["filesBefore"], sizes["filesAfter"]) == (len(replaced), 1)
    assert (old_export.exists(), being_fetched.exists()) == (False, True)
    assert set(folder.glob("*.parquet")) == replaced | files_in_use(pipeline) | {being_written}
    assert_rows_are_right(partners)

    longer = {"maintenance": {"snapshotRetentionHours": 1000, "goldMinSnapshots": 70}}
    pipeline.job(MAINTENANCE, snapshot_retention_hours=0, settings=longer)
    properties = Table(str(pipeline.warehouse), *TABLE.split(".")).metadata["properties"]
    assert properties["history.expire.max-snapshot-age-ms"] == "3600000000"
    assert properties["history.expire.min-snapshots-to-keep"] == "70"
    assert set(folder.glob("*.parquet")) == files_in_use(pipeline) | {being_written}
    assert pipeline.iceberg("SELECT count(*) FROM raw.crmd_partner.snapshots") == [(1,)]
    assert pipeline.job(SAP)["tables"]["crmd_partner"]["path"] == "idle"
    assert_rows_are_right(partners)


@pytest.mark.parametrize("moment", ["before", pytest.param("after", marks=pytest.mark.slow)])
def test_maintenance_is_killed_as_it_moves_the_checkpoint_and_run_again(partners, moment):
    pipeline = partners.pipeline
    ingest_night(partners, deleted=5)
    with killed(moment, (Checkpoint, "save")):
        pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
    assert_rows_are_right(partners)
    pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
    assert pipeline.job(SAP)["tables"]["crmd_partner"]["path"] == "idle"
    assert ingest_night(partners, deleted=5)["deleted"] == 5
    assert_rows_are_right(partners)


def test_a_large_file_is_rewritten_only_once_many_of_its_rows_are_deleted(partners, monkeypatch):
    monkeypatch.setattr(compaction, "SMALL_FILE_BYTES", (4_000, 4_000))
    pipeline = partners.pipeline
    [large] = files_in_use(pipeline, "data_files")
    for deleted, stays in ((5, True), (40, False)):
        for _ in range(2):
            ingest_night(partners, deleted)
        pipeline.job(MAINTENANCE)
        files = files_in_use(pipeline, "data_files")
        assert (large in files, len(files)) == (stays, 1 + stays)
        assert_rows_are_right(partners)
    commits = pipeline.commits()
    sizes = pipeline.job(MAINTENANCE)["maintenance"][TABLE]
    assert sizes["bytesBefore"] == sizes["bytesAfter"]
    assert pipeline.commits() == commits


@pytest.mark.slow
def test_after_maintenance_of_every_table_the_next_run_is_still_incremental(world):
    pipeline = world.pipeline
    world.next_night(["ibsp", "tract"])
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


@pytest.mark.slow
def test_the_snapshot_before_an_outside_write_does_not_expire(world, monkeypatch):
    pipeline, database, name = world.pipeline, "athenafarm_test_gold", "farm_producer_year"
    monkeypatch.setattr(maintenance, "table_names", lambda _, listed: [name] if listed == database else [])
    ours = Table(str(pipeline.warehouse), database, name).snapshot
    pipeline.spark_sql(f"DELETE FROM gold.{name} WHERE core_customer_identifier % 2 = 0")
    pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
    table = Table(str(pipeline.warehouse), database, name)
    assert set(table.snapshots) == {ours, table.snapshot} != {ours}
