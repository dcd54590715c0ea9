"""Columns and source tables that the config adds, retypes and drops again."""

from datetime import date, datetime
from decimal import Decimal

import pytest
from harness import FARMS, GOLD, INGESTS, MAINTENANCE, REFERENCE, SAP, SYNC, TRACTS, with_column
from model import assert_gold_is_right
from region import OFFICE, TABLE, add_region, assert_region_reaches_postgres, regions
from world import qualified, write_parquet

from athenafarm.runtime.errors import DataError


def test_a_new_source_and_gold_column_reach_postgres_and_are_followed(world, either_engine):
    pipeline = world.pipeline
    add_region(pipeline)
    with pytest.raises(DataError, match="region has never been loaded"):
        pipeline.job(FARMS)
    assert pipeline.jobs(REFERENCE)["region"]["rows"] == 20
    assert pipeline.jobs(FARMS)[TABLE]["updated"] == 150
    assert_region_reaches_postgres(pipeline)

    pipeline.sql(f"UPDATE {qualified('region')} SET name = 'North' WHERE name = 'R001'")
    pipeline.job(REFERENCE)
    report, moved = pipeline.jobs(FARMS)[TABLE], len(pipeline.synced(TABLE, "county_fsa_code = '001'"))
    assert (report["path"], report["updated"]) == ("incremental", moved)
    assert pipeline.sync()[TABLE]["updated"] == len(pipeline.synced(TABLE, "region = 'North'")) == moved > 0


@pytest.mark.slow
def test_a_gold_column_through_a_past_year_a_new_type_its_removal_a_rollback_and_maintenance(world):
    pipeline = world.pipeline
    pipeline.jobs(FARMS, as_of="2026-09-01", force=True)
    add_region(pipeline)
    pipeline.sql(f"ALTER TABLE {qualified(TABLE)} ADD COLUMN region text")
    with pytest.raises(DataError, match="has no column region yet"):
        pipeline.sync()
    pipeline.load(run_id="added")
    assert regions(pipeline) == (both := {28: (0, 150), 29: (150, 0)})

    add_region(pipeline, "integer")
    for job in (FARMS, SYNC):
        with pytest.raises(DataError, match="holds region as string, but the project now makes it bigint"):
            pipeline.job(job)
    pipeline.contract, pipeline.files = {}, {}
    assert f"`contract.gold.{TABLE}.columns` no longer has region" in pipeline.job(FARMS)["warnings"][0]
    pipeline.sync()
    assert regions(pipeline) == both

    pipeline.job("Operate", action="rollback", request={"run": "first"})
    assert regions(pipeline) == {28: (0, 150), 29: (0, 150)}
    add_region(pipeline)
    pipeline.load()
    pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
    assert regions(pipeline) == both
    world.next_night(["ibib"])
    reports = pipeline.load()
    assert reports[TABLE]["path"] == "incremental"
    assert_gold_is_right(world, reports)


def test_a_new_sap_table_whose_columns_come_change_type_and_go(world, either_engine):
    pipeline, folder = world.pipeline, world.pipeline.landing / "ZAREA"

    def ingest(key="id", **columns):
        pipeline.contract = {"sap": {"zarea": {"key": ["id"], "columns": {"id": key, **columns}}}}
        report = pipeline.jobs(SAP)["zarea"]
        return report, [area for (area,) in pipeline.iceberg("SELECT area FROM raw.zarea ORDER BY id")]

    write_parquet(folder / "20260901.parquet", {"ID": ["01"]})
    with pytest.raises(DataError, match=r"20260901.parquet lacks the column area"):
        ingest(area="decimal")
    write_parquet(folder / "20260902.parquet", {"ID": ["02", "03", "04"], "AREA": ["012.50", "3-", "1,5,"]})
    as_delivered = [None, "012.50", "3-", "1,5,"]
    assert ingest()[1] == as_delivered
    report, areas = ingest(area="decimal")
    assert (areas, report["unreadable"]) == ([None, Decimal("12.5"), -3, None], {"area": 1})
    assert ingest("integer", area="integer")[1] == [None, None, -3, None]
    assert ingest()[1] == as_delivered

    ingest(area="text")
    write_parquet(folder / "20260903.parquet", {"ID": ["05"]})
    with pytest.raises(DataError, match=r"20260903.parquet lacks the column area"):
        ingest(area="text")


@pytest.mark.slow
def test_every_type_goes_from_a_reference_table_to_postgres(world, either_engine):
    pipeline, name = world.pipeline, "tract_producer_year"
    kinds = {"code": "code", "since": "date", "seen": "stamp", "share": "decimal", "rank": "integer"}
    pipeline.sql(f"""
        ALTER TABLE {qualified("county_office_control")}
            ADD code text DEFAULT ' ab', ADD since date DEFAULT '2020-02-29',
            ADD seen timestamptz DEFAULT '2021-01-02 03:04:05+02',
            ADD share numeric DEFAULT 0.125, ADD rank int DEFAULT 7;
        ALTER TABLE {qualified(name)} ADD code text, ADD since date, ADD share numeric, ADD rank bigint""")
    in_gold = {"code": "text", "since": "date", "share": "decimal", "rank": "integer"}
    pipeline.contract = {
        "reference": {"county_office_control": {"columns": kinds}},
        "gold": {name: {"columns": in_gold}},
    }
    join = f"LEFT JOIN county_office_control AS office ON office.{OFFICE} = tract_years.{OFFICE}"
    pipeline.files = with_column("tract_outcomes", ", ".join(f"office.{each}" for each in in_gold), join)
    with pytest.raises(DataError, match="does not have code, since, seen, share, rank as the config now defines"):
        pipeline.job(TRACTS)
    pipeline.jobs(*INGESTS)
    pipeline.job(TRACTS)
    pipeline.sync()
    assert pipeline.iceberg("SELECT DISTINCT seen FROM ref.county_office_control") == [(datetime(2021, 1, 2, 1, 4, 5),)]
    synced = pipeline.sql(f"SELECT DISTINCT code, since, share, rank FROM {qualified(name)}")
    assert synced == [("AB", date(2020, 2, 29), Decimal("0.125"), 7)]


def test_doctor_checks_the_new_sources_and_the_ejected_model(world):
    pipeline = world.pipeline
    add_region(pipeline)
    pipeline.sql(f"ALTER TABLE {qualified('region')} DROP COLUMN name")
    pipeline.contract["sap"] = {"zarea": {"key": ["id"], "columns": {"id": "id"}}}
    pipeline.contract["gold"] = {name: {"columns": {"region": "text"}} for name in GOLD}
    findings = pipeline.job("Operate", action="doctor", request={})["answer"]["findings"]
    failed = {each["subject"] for each in findings if each["level"] == "failure"}
    assert failed == {"SQL", "landing zarea", *(f"PostgreSQL {name}" for name in ("region", *GOLD))}
