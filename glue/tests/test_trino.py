"""Trino, which stands in for Athena, reads gold rightly whatever the last job did."""

import re
from datetime import datetime
from pathlib import Path

import pytest
from harness import GOLD, MAINTENANCE, as_texts
from model import assert_gold_is_right
from questions import ask
from trino import running_trino

from athenafarm.changes import compaction
from athenafarm.changes.journal import Journal
from athenafarm.iceberg.table import Table
from athenafarm.runtime.errors import GuardError
from athenafarm.runtime.job import Run

COLUMNS = "time_period_identifier, tract_year_identifier, core_customer_identifier, producer_involvement_code"


def first_query(page):
    return re.search(r"```sql\n(.*?)```", (Path(__file__).parents[2] / "docs" / page).read_text(), re.DOTALL)[1]


def as_read(value):
    is_time = isinstance(value, str) and re.fullmatch(r"[\d-]{10} [\d:.]+ UTC", value)
    return datetime.fromisoformat(value.removesuffix(" UTC")) if is_time else value


@pytest.mark.slow
def test_trino_reads_gold_after_published_stopped_and_undone_nights_and_after_maintenance(world, tmp_path, monkeypatch):
    pipeline, copies = world.pipeline, {}
    # The second night then compacts the tables itself, and leaves the large files with one file of deletes.
    monkeypatch.setattr(compaction, "MOST_COMMITS", 2)
    monkeypatch.setattr(compaction, "SMALL_FILE_BYTES", (12_000, 12_000))

    def look(published_by=None):
        """The models' rows. It also checks every table, the histories too, against Iceberg's own reader."""
        seen = {}
        for name in trino.open(pipeline.warehouse / "athenafarm_test_gold"):
            seen[name] = as_texts(map(as_read, row) for row in trino.rows(f"SELECT * FROM {name}"))
            assert seen[name] == as_texts(pipeline.iceberg(f"SELECT * FROM gold.{name}")), name
        rows = sorted(trino.rows(f"SELECT {COLUMNS} FROM {GOLD[0]}"))
        # For a condition, Trino skips files by the bounds that we record.
        some = sorted({row[1] for row in rows})[::3]
        picked = trino.rows(f"SELECT {COLUMNS} FROM {GOLD[0]} WHERE tract_year_identifier IN {tuple(some)}")
        assert sorted(picked) == [row for row in rows if row[1] in some]
        copies.update({published_by: rows} if published_by else {})
        return {name: rows for name, rows in seen.items() if not name.endswith("_history")}

    def night(run_id, **arguments):
        world.next_night(["crmd_partner", "ibsp", "zmi_farm_partn"])
        pipeline.main(run_id=run_id, **arguments)

    with running_trino(tmp_path) as trino:
        first = look("first")
        night("second")
        second = look("second")
        night("third")
        assert_gold_is_right(world, pipeline.load())
        third = look("third")
        assert first != second != third
        table = Table(str(pipeline.warehouse), "athenafarm_test_gold", GOLD[0])
        assert table.snapshots[table.snapshot]["summary"]["operation"] == "replace"

        pipeline.files["checks/never.sql"], pipeline.checks = f"SELECT * FROM {GOLD[1]}", {"never": "block"}
        with pytest.raises(GuardError, match="Nothing was published"):
            night("stopped")
        assert look() == third

        pipeline.checks = {}
        ask(world, "rollback", run_id="undo", run="second", force="true")
        assert look("undo") == second
        pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
        assert look() == second

        for year in [each for each in world.rows["farm_year"].values() if each["time_period_identifier"] == 28]:
            year["time_period_identifier"] = 30
        night("october", as_of="2027-10-01", force="true")
        look("october")
        assert {row[0] for row in copies["october"]} == {29, 30}

        journal = Journal(Run("test", ["--iceberg_warehouse", str(pipeline.warehouse), "--env", "test"]))
        for run_id, rows in copies.items():
            time = journal.find(run_id).at[:23].replace("T", " ")
            assert sorted(trino.rows(first_query("history.md").replace("2026-03-16 00:00:00", time))) == rows, run_id
        counted = first_query("reading-gold.md").replace("athenafarm_prod_gold.", "").replace("2027", "29")
        assert sorted(trino.rows(counted)) == sorted(pipeline.iceberg(counted.replace("FROM ", "FROM gold."))) != []
