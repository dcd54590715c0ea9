import json
import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, TransientError
from athenafarm.runtime.job import Run
from athenafarm.sources.files import landing, waiting

CASES = json.loads((Path(__file__).parent / "landing_cases.json").read_text())
DAY = 86_400


def put(root, name, modified=0, content="x"):
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    (root / name).write_text(content)
    os.utime(root / name, (modified, modified))


def find(root, *tables, must_settle=False, last_time=None, **settings):
    """The files of these tables, and the run's warnings."""
    run = Run("test", ["--iceberg_warehouse", "unused", "--landing_path", str(root)])
    run.contract["sap"] = {table: run.contract["sap"][table] for table in tables}
    run.settings["landing"] |= {"staleAfterHours": 10**6} | settings
    listing = waiting.complete_listing(run, last_time or {}, must_settle)
    return listing.all_delivered(), [" ".join(warning) for warning in listing.warnings()]


@pytest.mark.parametrize(("path", "expected"), CASES["files"].items())
def test_the_ingest_sorts_a_file_as_the_trigger_does(tmp_path, path, expected):
    put(tmp_path, path, modified=1)
    definitions = {table: {"folder": CASES["folders"].get(table)} for table in CASES["tables"]}
    listing = landing.Listing.of(str(tmp_path), definitions, CASES)
    found = {"data": [table for table, files in listing.tables.items() if files], "markers": list(listing.marked_at)}
    assert found == {"data": [], "markers": []} | expected


def test_files_are_ranked_by_delivery_time_then_by_modification(tmp_path):
    modified = {"b20260901": 1, "a20260901": 2, "c20260901": 2, "20260901-000001": 0, "deep/20260902": 0}
    for name, moment in modified.items():
        put(tmp_path, f"IBIB/{name}", moment)
    ranks = {each.name: each.rank for each in find(tmp_path, "ibib")[0]["ibib"]}
    assert ranks == {"b20260901": 0, "a20260901": 1, "c20260901": 1, "20260901-000001": 2, "deep/20260902": 3}


def test_a_log_starts_with_the_load_files(tmp_path):
    loads = ["LOAD00000009.parquet", "LOAD0000000A.parquet"]
    changes = ["loaded-19700102.csv", "19700103-010000000.parquet"]
    for name in (*loads, *changes):
        put(tmp_path, f"IBIB/{name}", 9 * DAY)
    files, warnings = find(tmp_path, "ibib")
    assert [(each.rank, each.name) for each in landing.in_log_order(files["ibib"])] == list(enumerate(loads + changes))
    assert warnings == []


def test_a_missing_table_is_named(tmp_path):
    put(tmp_path, "IBIB/a")
    with pytest.raises(DataError, match=r"no data for ibsp: .*/IBSP is missing or empty.*run again\.$"):
        find(tmp_path, "ibib", "ibsp")
    put(tmp_path, "CRM_IBSP/a")
    with pytest.raises(DataError, match="doctor` prints the config"):
        find(tmp_path, "ibib", "ibsp")
    with pytest.raises(DataError, match=r"typo is missing or empty\. Check the path"):
        find(tmp_path / "typo", "ibib")


def test_an_exclusion_that_matches_nothing_is_a_warning(tmp_path):
    for name in ("IBIB/a.csv", "IBIB/b.csv"):
        put(tmp_path, name)
    files, [warning] = find(tmp_path, "ibib", exclude=["IBIB/b.csv", "*/b*", "a.csv"])
    assert [each.name for each in files["ibib"]] == ["a.csv"]
    assert warning.startswith('"a.csv" in `landing.exclude` matches no file')


def test_many_files_are_a_warning_before_they_are_refused_and_excluded_ones_do_not_count(tmp_path, monkeypatch):
    monkeypatch.setattr(landing, "WARN_AT_FILES", 2)
    monkeypatch.setattr(landing, "MAX_FILES", 3)
    for name in "abc":
        put(tmp_path, f"IBIB/{name}")
    assert "IBIB holds 3 files, and a run refuses more than 3" in find(tmp_path, "ibib")[1][0]
    put(tmp_path, "IBIB/old/d")
    with pytest.raises(DataError, match="IBIB holds more than 3 files"):
        find(tmp_path, "ibib")
    assert len(find(tmp_path, "ibib", exclude=["IBIB/old"])[0]["ibib"]) == 3


def test_ingest_waits_for_the_marker_and_then_names_the_late_tables(tmp_path, monkeypatch):
    for name, modified in (("IBIB/a", 1), ("IBIB/_SUCCESS", 1), ("IBSP/a", 2), ("IBSP/_SUCCESS", 1)):
        put(tmp_path, name, modified)
    with pytest.raises(TransientError, match="the delivery of ibsp is still not complete"):
        find(tmp_path, "ibib", "ibsp", marker="_SUCCESS", waitMinutes=0.0001)
    monkeypatch.setattr(waiting.time, "sleep", lambda _: put(tmp_path, "_SUCCESS", 3))
    assert len(find(tmp_path, "ibib", "ibsp", marker="_SUCCESS", waitMinutes=1)[0]["ibsp"]) == 1


def test_the_usual_marker_is_honoured_with_no_config_where_it_is_there(tmp_path):
    def late(**settings):
        try:
            find(tmp_path, "ibib", "ibsp", "ibst", waitMinutes=0, **settings)
        except TransientError as error:
            return str(error)

    for name, modified in (("IBIB/a", 300), ("IBIB/_SUCCESS", 0), ("IBSP/a", DAY), ("IBST/a", 0), ("IBST/_SUCCESS", 0)):
        put(tmp_path, name, modified)
    assert late() is None, "a copy's times are in no order, and a table with no marker needs none"
    put(tmp_path, "IBST/b", DAY)
    assert "the delivery of ibst is still not complete" in late() and '{"landing": {"marker": false}}' in late()
    assert late(marker=False) is None
    put(tmp_path, "IBST/b", DAY, "__operation_type,ibase\nU,1\n")
    assert late() is None, "Datasphere marks only its first load"


def test_a_scheduled_run_waits_until_the_tables_that_are_no_logs_are_quiet(tmp_path, monkeypatch):
    now = time.time()
    put(tmp_path, "IBIB/a.csv", now - 200)
    put(tmp_path, "IBST/a.csv", now, "Op,ibase\nU,1\n")
    assert find(tmp_path, "ibib", "ibst", waitMinutes=0)[0], "a run by hand does not wait"
    clock = [now]
    passing = {"sleep": lambda seconds: clock.append(clock.pop() + seconds), "time": lambda: clock[0]}
    monkeypatch.setattr(waiting, "time", SimpleNamespace(**passing, monotonic=passing["time"]))
    find(tmp_path, "ibib", "ibst", must_settle=True)
    assert 100 <= clock[0] - now <= 115
    put(tmp_path, "IBIB/a.csv", now + DAY)
    find(tmp_path, "ibib", must_settle=True)
    assert clock[0] - now <= 430, "a writer's clock that is ahead must not make it wait for ever"
    waiting.time.sleep = lambda seconds: (passing["sleep"](seconds), put(tmp_path, "IBIB/a.csv", clock[0]))
    with pytest.raises(TransientError, match=r"After 6 minutes the delivery of ibib is still not .*settleMinutes"):
        find(tmp_path, "ibib", "ibst", must_settle=True, waitMinutes=1)


def test_a_scheduled_run_waits_for_a_marker_that_has_vanished(tmp_path):
    put(tmp_path, "IBIB/a")
    arguments = {"must_settle": True, "last_time": {"ibib": {"isMarked": True}}, "waitMinutes": 0}
    with pytest.raises(TransientError, match="has no _SUCCESS"):
        find(tmp_path, "ibib", **arguments)
    assert find(tmp_path, "ibib", **arguments, marker=False)[0]


def test_each_table_is_stale_by_itself(tmp_path):
    put(tmp_path, "IBIB/a", time.time())
    put(tmp_path, "IBSP/a", time.time() - 3 * DAY)
    [warning] = find(tmp_path, "ibib", "ibsp", staleAfterHours=48)[1]
    assert warning.startswith("No new delivery of ibsp has reached") and "for 72 hours" in warning


def test_changes_that_dms_writes_for_all_tables_together_stop_the_run(tmp_path):
    put(tmp_path, "IBIB/LOAD00000001.csv")
    put(tmp_path, "cdc/CDC_TXN-20261117153046033.csv")
    with pytest.raises(DataError, match="PreserveTransactions"):
        find(tmp_path, "ibib")
    assert find(tmp_path, "ibib", exclude=["*CDC_TXN-*"])[1] == []


def test_a_file_is_read_again_only_once_it_has_been_touched(tmp_path, monkeypatch):
    def tags(seen):
        return storage.content_tags(storage.walk(str(tmp_path)), seen)

    path = tmp_path / "a.csv"
    path.write_text("one")
    first, seen = tags({})
    assert seen == {}, "a file that is this fresh could change again with the same times"
    monkeypatch.setattr(storage, "CLOCK_TICK_SECONDS", 0.02)
    time.sleep(0.05)
    marked = dict.fromkeys(tags({})[1], "not read")
    assert tags(marked)[0] == ["not read"]
    times = path.stat()
    path.write_text("two")
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert tags(marked)[0] not in (first, ["not read"])
