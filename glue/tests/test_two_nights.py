"""The worked example of the data contract, whose results come from a separate model."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest
from harness import GOLD, SAP, SYNC, TRANSFORMS, as_texts, sourced

SHARED = Path(__file__).parents[3] / "shared"
CASE = SHARED / "cases/two-nights"

pytestmark = pytest.mark.skipif(not CASE.exists(), reason="../shared/cases is not there")


def run_script(pipeline, path):
    parts = re.split(r"(?ms)^(COPY [^\n]*FROM stdin[^\n]*;)\n(.*?)^\\\.$", path.read_text())
    for statements, copy, rows in zip(parts[::3], [*parts[1::3], None], [*parts[2::3], None], strict=True):
        pipeline.sql(statements)
        if copy:
            with pipeline.database.cursor().copy(copy) as stream:
                stream.write(rows)


def deliver(pipeline, folder):
    shutil.rmtree(pipeline.landing, ignore_errors=True)
    shutil.copytree(folder, pipeline.landing)


def expected(night, table):
    with open(CASE / night / f"{table}.csv", encoding="utf-8") as file:
        return as_texts([row[name] for name in sourced(table)] for row in csv.DictReader(file))


def assert_gold_is(pipeline, reports, night):
    rejected = json.loads((CASE / night / "rejected.json").read_text())
    for table in GOLD:
        assert pipeline.gold(table) == expected(night, table)
        assert reports[table]["rows"] == len(expected(night, table))
        assert reports[table]["rejected"] == rejected[table]


@pytest.mark.slow
def test_both_nights_in_gold_and_postgres_and_by_a_full_load(pipeline, either_engine):
    run_script(pipeline, SHARED / "schema.sql")
    for night in ("night1", "night2"):
        run_script(pipeline, CASE / night / "postgres.sql")
        deliver(pipeline, CASE / night / "landing")
        assert_gold_is(pipeline, pipeline.load(), night)
        assert pipeline.job(SYNC)["warnings"] == []
        for table in GOLD:
            rows = set(expected(night, table))
            assert (
                set(pipeline.synced(table, "data_status_code NOT IN ('I', 'D')")) <= rows <= set(pipeline.synced(table))
            )
    commits = pipeline.commits()
    assert_gold_is(pipeline, pipeline.load(full_load=True), "night2")
    pipeline.job(SYNC, full_load=True)
    assert {path for path in pipeline.commits() - commits if "_cdc" not in str(path)} == set()
    assert [pipeline.synced(table) for table in GOLD] == [expected("night2", table) for table in GOLD]


@pytest.mark.slow
def test_every_style_of_delivery_gives_the_same_rows(pipeline, either_engine):
    run_script(pipeline, SHARED / "schema.sql")
    run_script(pipeline, CASE / "night1/postgres.sql")
    deliver(pipeline, CASE / "night1/landing")
    pipeline.load()
    for style in ("sap_text", "native", "psv", "excel"):
        deliver(pipeline, CASE / "night1-other-styles" / style)
        pipeline.job(SAP)
        assert_gold_is(pipeline, pipeline.jobs(*TRANSFORMS), "night1")
