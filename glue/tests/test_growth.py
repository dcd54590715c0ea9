"""Without Maintenance, what a night reads stays level, and what the warehouse keeps grows in step with the nights."""

import pytest
from one_table import others, run, text, use_one_table
from questions import ask

from athenafarm.changes import compaction
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage


def files_in_use(table):
    return table.summary["total-data-files"] + table.summary["total-delete-files"]


@pytest.fixture
def night(pipeline, monkeypatch):
    """Changes one of a table's rows, and returns the job's report. The table is too large to be rewritten."""
    use_one_table(monkeypatch)
    monkeypatch.setattr(compaction, "MOST_COMMITS", 3)
    monkeypatch.setattr(compaction, "SMALL_FILE_BYTES", (4_000, 4_000))
    rows = dict.fromkeys(map(str, range(1, 2_000)), "1")

    def deliver(number):
        rows[str(number + 1)] = "2"
        text(pipeline, "t.csv", *(f"{key},a,{value},," for key, value in rows.items()))
        report = run(pipeline)
        assert others(pipeline) == rows
        return report

    return deliver


def test_a_job_merges_the_small_files_of_its_last_commits(pipeline, night):
    counts = []
    for number in range(7):
        report = night(number)
        table = Table(str(pipeline.warehouse), "athenafarm_test_raw", "t")
        counts.append((files_in_use(table), report["tables"]["t"]["updated"], report["warnings"]))
    assert counts == [(1, 0, []), *((files, 1, []) for files in (3, 5, 3, 5, 3, 5))]
    assert run(pipeline)["tables"]["t"]["path"] == "idle"
    assert (len(table.snapshots), len(pipeline.commits())) == (9, 6)


def test_a_merge_that_fails_does_not_fail_the_job(night, monkeypatch):
    monkeypatch.setattr(compaction, "replace_files", lambda *_: 1 / 0)
    warnings = [night(number)["warnings"] for number in range(4)]
    assert warnings[:3] == [[], [], []]
    assert "athenafarm_test_raw.t were not merged: division by zero" in warnings[3][0]


@pytest.mark.slow
def test_fifty_nights_without_maintenance(shop, monkeypatch):
    pipeline, listed, walk = shop.pipeline, [], storage.walk
    monkeypatch.setattr(storage, "walk", lambda folder: (listed.append(each) or each for each in walk(folder)))
    figures, rows = [], {}
    for number in range(3 * compaction.MOST_COMMITS + 2):
        shop.change()
        shop.deliver()
        listed.clear()
        reports = pipeline.main("Sync-Iceberg-To-RDS", run_id=f"night-{number}", force="true")
        assert not [each for report in reports.values() for each in report["warnings"] if "merged" in each]
        rows[number] = shop.expected()["buyers"]
        folders = pipeline.warehouse.glob("athenafarm_*/*")
        tables = [Table(str(pipeline.warehouse), each.parent.name, each.name) for each in folders]
        manifests = [
            each.java.currentSnapshot().allManifests(each.java.io()).size() for each in tables if each.snapshot
        ]
        assert max(files_in_use(each) for each in tables if each.snapshot) <= 2 * compaction.MOST_COMMITS + 1
        assert max(manifests) <= 2 * compaction.MOST_COMMITS + 4
        assert len(pipeline.commits()) <= 6 * len(tables)
        size = sum(each.stat().st_size for each in pipeline.warehouse.glob("*/*/metadata/*"))
        figures.append((size, len(listed)))
    shop.assert_is_right()
    (first, _), (second, earlier), (third, later) = figures[compaction.MOST_COMMITS + 1 :: compaction.MOST_COMMITS]
    assert third - second < 1.1 * (second - first)
    assert later < 1.1 * earlier
    # Nothing has expired.
    assert ask(shop, "sql", query="SELECT count(*) AS n FROM items", at="first")["rows"] == [{"n": 500}]
    ask(shop, "rollback", run="night-3", force="true")
    assert shop.stored("buyers") == rows[3]
