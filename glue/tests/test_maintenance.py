"""Maintenance deletes files. It must delete only those that nothing needs, and change no row."""

import os
from pathlib import Path

import pytest
from harness import CONTRACT, MAINTENANCE, MODELS, REFERENCE, SAP, as_texts
from kills import killed
from model import assert_gold_is_right, assert_postgres_is_right
from pyspark.sql.functions import expr
from world import World

from athenafarm.changes import compaction
from athenafarm.engine.spark_session import sql_name
from athenafarm.iceberg import files
from athenafarm.iceberg.checkpoint import Checkpoint
from athenafarm.iceberg.table import Table
from athenafarm.maintenance import job as maintenance
from athenafarm.maintenance import on_spark
from athenafarm.runtime import job
from athenafarm.runtime.errors import GuardError, JobError

TABLE = "athenafarm_test_raw.crmd_partner"


@pytest.fixture
def partners(pipeline, monkeypatch):
    """A world of which only crmd_partner is loaded."""
    contract = CONTRACT | {"sap": {"crmd_partner": CONTRACT["sap"]["crmd_partner"]}}
    monkeypatch.setattr(job, "load_contract", lambda *_: contract)
    world = World(pipeline, seed=7, farms=100)
    world.deliver()
    pipeline.job(SAP)
    return world


@pytest.fixture
def without_spark(monkeypatch):
    monkeypatch.setattr(on_spark, "spark_of", lambda _: pytest.fail("Maintenance asked for Spark"))


def partners_table(pipeline):
    return Table(str(pipeline.warehouse), *TABLE.split("."))


def make_old(folder):
    for path in folder.rglob("*"):
        os.utime(path, (0, 0))
    return {path for path in folder.rglob("*") if path.is_file()}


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


def test_files_go_only_with_their_snapshots_or_as_old_orphans(partners, without_spark):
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
    properties = partners_table(pipeline).metadata["properties"]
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


def test_a_large_file_is_rewritten_only_once_many_of_its_rows_are_deleted(partners, monkeypatch, without_spark):
    monkeypatch.setattr(compaction, "SMALL_FILE_BYTES", (4_000, 4_000))
    pipeline = partners.pipeline
    [large] = files_in_use(pipeline, "data_files")
    for deleted, stays in ((5, True), (40, False)):
        for _ in range(2):
            ingest_night(partners, deleted)
        pipeline.job(MAINTENANCE)
        left = files_in_use(pipeline, "data_files")
        assert (large in left, len(left)) == (stays, 1 + stays)
        assert_rows_are_right(partners)
    commits = pipeline.commits()
    sizes = pipeline.job(MAINTENANCE)["maintenance"][TABLE]
    assert sizes["bytesBefore"] == sizes["bytesAfter"]
    assert pipeline.commits() == commits


@pytest.mark.slow
def test_after_maintenance_of_every_table_the_next_run_is_still_incremental(world, without_spark):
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


@pytest.mark.slow
def test_the_orphans_are_those_that_icebergs_own_procedure_finds(partners):
    pipeline = partners.pipeline
    folder, name = pipeline.warehouse / TABLE.replace(".", "/"), sql_name(partners_table(pipeline))
    pipeline.spark.sql(f"ALTER TABLE {name} CREATE TAG first")
    pipeline.spark.sql(f"ALTER TABLE {name} CREATE BRANCH other")
    pipeline.spark.sql(f"INSERT INTO {name}.branch_other SELECT * FROM {name} LIMIT 1")
    for _ in range(2):
        ingest_night(partners, deleted=30)
    pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
    pipeline.spark.sql(f"CALL glue_catalog.system.compute_table_stats('{TABLE}')")
    orphans = ["data/a.parquet", "data/part=1/b.parquet", "metadata/c.avro", "notes.txt"]
    for path in (folder / each for each in [*orphans, "_SUCCESS", "data/.draft", "_temporary/d.parquet"]):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    before = make_old(folder)
    found = pipeline.spark.sql(
        f"CALL glue_catalog.system.remove_orphan_files(table => '{TABLE}', dry_run => true)"
    ).collect()
    pipeline.job(MAINTENANCE)
    removed = {path for path in before if not path.exists()}
    assert removed == {Path(path.removeprefix("file:")) for (path,) in found} == {folder / each for each in orphans}


@pytest.mark.parametrize("doubt", ["gc.enabled", "-m0.avro"])
def test_no_file_is_removed_if_files_may_be_shared_or_a_manifest_cannot_be_read(partners, doubt):
    pipeline = partners.pipeline
    folder = pipeline.warehouse / TABLE.replace(".", "/")
    if doubt == "gc.enabled":
        partners_table(pipeline).set_properties({doubt: "false"})
    else:
        [manifest] = folder.glob(f"metadata/*{doubt}")
        manifest.unlink()
        files._read_avro.cache_clear()
    (folder / "data/orphan.parquet").touch()
    before = make_old(folder)
    with pytest.raises(JobError, match=f"Maintenance failed for {TABLE}: .*{doubt}"):
        pipeline.job(MAINTENANCE)
    assert all(path.exists() for path in before)


def test_the_files_of_a_stopped_run_are_no_orphans_while_they_are_held(shop, without_spark):
    pipeline = shop.pipeline
    pipeline.files["checks/never.sql"], pipeline.checks = "SELECT * FROM turnover", {"never": "block"}
    shop.change(["items"])
    with pytest.raises(GuardError):
        shop.night()
    before = make_old(pipeline.warehouse / "athenafarm_test_gold") | make_old(pipeline.warehouse / "_athenafarm/held")
    pipeline.job(MAINTENANCE)
    assert [path for path in before if not path.exists()] == []
    pipeline.job(MODELS, force="never")
    shop.assert_is_right()


@pytest.mark.slow
@pytest.mark.parametrize("obstacle", ["size", "nested column", "bad text"])
def test_spark_compacts_what_the_driver_cannot_copy_exactly(partners, monkeypatch, obstacle):
    pipeline, name = partners.pipeline, sql_name(partners_table(partners.pipeline))
    ingest_night(partners, deleted=5)
    if obstacle == "size":
        monkeypatch.setattr(compaction, "MOST_BYTES", 100)
    elif obstacle == "nested column":
        pipeline.spark.sql(f"ALTER TABLE {name} ADD COLUMN more array<int>")
        pipeline.spark.table(name).limit(1).withColumn("more", expr("array(1)")).writeTo(name).append()
    else:
        pipeline.spark.table(name).limit(1).withColumn("partner_no", expr("string(X'61FF')")).writeTo(name).append()
    query, calls, call = "SELECT hex(partner_no), * FROM raw.crmd_partner", [], on_spark._call
    before = as_texts(pipeline.spark_sql(query))
    monkeypatch.setattr(on_spark, "_call", lambda *arguments: (calls.append(arguments[2]), call(*arguments)))
    pipeline.job(MAINTENANCE)
    assert "rewrite_data_files" in calls
    assert (as_texts(pipeline.spark_sql(query)), len(files_in_use(pipeline, "data_files"))) == (before, 1)
