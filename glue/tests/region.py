"""The manual's example of a new source table and a new gold column."""

import re

import pytest
from harness import TARGETS, with_column
from world import qualified

from athenafarm.runtime.errors import DataError

TABLE, OFFICE = "farm_producer_year", "county_office_control_identifier"
JOIN_REGION = f"LEFT JOIN region ON region.{OFFICE} = {{}}.{OFFICE}"
REGION = {"region": {"key": [OFFICE], "columns": {OFFICE: "integer", "name": "text"}}}


def add_region(pipeline, kind="text"):
    pipeline.sql(f"""
        CREATE TABLE IF NOT EXISTS {qualified("region")} ({OFFICE} integer PRIMARY KEY, name text);
        INSERT INTO {qualified("region")} SELECT {OFFICE}, 'R' || county_fsa_code
        FROM {qualified("county_office_control")} ON CONFLICT DO NOTHING""")
    pipeline.contract = {"reference": REGION, "gold": {TABLE: {"columns": {"region": kind}}}}
    pipeline.files = with_column("farm_outcomes", "region.name AS region", JOIN_REGION.format("farm_years"))


def regions(pipeline):
    """For each period: how many rows have their county's region, and how many have none."""
    right, none = "count_if(region = concat('R', county_fsa_code))", "count_if(region IS NULL)"
    rows = pipeline.iceberg(f"SELECT time_period_identifier, {right}, {none} FROM gold.{TABLE} GROUP BY 1")
    return {period: (right or 0, none) for period, right, none in rows}


def assert_region_reaches_postgres(pipeline, **arguments):
    """The CDC ingest warns, the sync stops, and the statement that both give lets the sync through."""
    statement = f'ALTER TABLE "farm_records_reporting"."{TABLE}" ADD COLUMN "region" text;'
    assert pipeline.job(TARGETS)["warnings"][0].endswith(statement)
    with pytest.raises(DataError, match=f"Nothing was written.*{re.escape(statement)}$"):
        pipeline.sync()
    pipeline.sql(statement)
    pipeline.sync(**arguments)
    wrong = "time_period_identifier = 29 AND region IS DISTINCT FROM 'R' || county_fsa_code"
    assert pipeline.synced(TABLE, wrong) == [] != pipeline.synced(TABLE)
