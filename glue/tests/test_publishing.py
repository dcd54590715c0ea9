"""No reader sees a row of a night until all of it has passed, and then every reader sees all of it."""

import shutil
from datetime import datetime

import pytest
from harness import FARMS, GOLD, MODELS, PUBLISH, REFERENCE, SAP, SYNC, TRACTS
from iceberg_reader import everything, seen_by_pyiceberg
from kills import Killed, killed
from model import assert_gold_is_right, assert_postgres_is_right
from questions import ask

from athenafarm.build import model
from athenafarm.changes import intent, log
from athenafarm.changes.held import Share
from athenafarm.changes.publication import Publication
from athenafarm.iceberg.checkpoint import Checkpoint
from athenafarm.iceberg.prepared import Prepared
from athenafarm.iceberg.table import Table
from athenafarm.runtime.errors import DataError, GuardError, InputError, TransientError

LOOSE = {"guards": {"syncChangePercent": 100}}
# Everything by which a run changes the warehouse once it has begun to build.
COMMITS = [
    (log, "keep"),
    (Share, "save"),
    (intent, "write_json"),
    (Prepared, "commit"),
    (Checkpoint, "save"),
    (Publication, "save"),
    (intent, "mark_newest"),
]


def seen(pipeline):
    return seen_by_pyiceberg(pipeline.warehouse)


def without_histories(tables):
    return {name: rows for name, rows in tables.items() if not name.endswith("_history")}


def forbid_large_lines(shop):
    """The next night brings a line that a blocking check refuses."""
    shop.pipeline.files["checks/no_large_line.sql"] = "SELECT item_id FROM lines WHERE quantity > 500"
    shop.pipeline.checks["no_large_line"] = "block"
    shop.change()
    [(item, *_), *_] = shop.expected()["lines"]
    shop.rows["items"][int(item)]["quantity"] = 999
    shop.deliver()


def test_a_night_that_a_check_refuses_is_seen_by_nobody_and_a_forced_run_computes_nothing(
    shop, either_engine, monkeypatch
):
    pipeline, before = shop.pipeline, seen(shop.pipeline)
    forbid_large_lines(shop)
    pipeline.files["models/buyers.sql"] = pipeline.files["models/buyers.sql"].replace(
        ", name,", ", length(name) AS name,"
    )
    commits = pipeline.commits() & set(pipeline.warehouse.glob("*gold/*/metadata/*"))
    with pytest.raises(GuardError, match=r"no_large_line found 1 wrong row. Nothing was published"):
        pipeline.main(SYNC, run_id="refused")
    assert pipeline.commits() & set(pipeline.warehouse.glob("*gold/*/metadata/*")) == commits
    assert seen(pipeline) == before
    wrong = "SELECT count(*) AS n FROM check__no_large_line"
    assert [ask(shop, "sql", query=wrong, held=held)["rows"] for held in (True, False)] == [[{"n": 1}], [{"n": 0}]]
    for job in (PUBLISH, SYNC):
        with pytest.raises(DataError, match="Transform-Models has not passed in run refused"):
            pipeline.job(job, run_id="refused")
    # Alone, the sync sends what is published.
    pipeline.job(SYNC)
    assert pipeline.sql("SELECT max(quantity) < 500 FROM reports.lines") == [(True,)]

    with monkeypatch.context() as patch:
        patch.setattr(model.Build, "_staged", None)
        reports = pipeline.main(SYNC, force="no_large_line", settings=LOOSE)
    assert {each["resumed"] for each in reports[MODELS]["tables"].values()} == {"refused"}
    assert (reports[MODELS]["held"], reports[SYNC]["published"]) == (True, True)
    assert shop.stored("lines") == shop.expected()["lines"]
    assert pipeline.sql("SELECT max(quantity) FROM reports.lines") == [(999,)]
    assert {dict(row)["_run_id"] for row in seen(pipeline)["lines_history"]} == {reports[SYNC]["runId"]}
    assert not list(pipeline.warehouse.glob("_athenafarm/held/*"))


def test_a_held_check_reads_the_sources_that_stopped_its_run_whatever_its_name_and_columns(shop):
    pipeline, item = shop.pipeline, int(shop.expected()["lines"][0][0])
    pipeline.files["checks/lines.sql"] = """
        SELECT lines.item_id, items.item_id, count(*) FROM lines INNER JOIN items ON lines.item_id = items.item_id
        WHERE items.quantity > 500 GROUP BY 1, 2"""
    pipeline.checks["lines"], shop.rows["items"][item]["quantity"] = "block", 999
    shop.deliver()
    with pytest.raises(GuardError):
        pipeline.main()
    shop.rows["items"][item]["quantity"] = 5
    shop.deliver()
    pipeline.job(SAP)
    found = ask(shop, "sql", query="SELECT * FROM check__lines", held=True)["rows"]
    assert found == [{"item_id": item, "item_id_": item, "count(*)": 1}]


def test_what_was_held_is_built_again_if_its_sources_or_its_files_have_changed(shop):
    pipeline = shop.pipeline
    forbid_large_lines(shop)
    files = set(pipeline.warehouse.glob("*gold/*/data/**/*.parquet"))
    with pytest.raises(GuardError):
        pipeline.main()
    refused = set(pipeline.warehouse.glob("*gold/*/data/**/*.parquet")) - files
    shop.change(["products"])
    shop.deliver()
    with pytest.raises(GuardError):
        pipeline.main()
    assert refused
    assert not any(path.exists() for path in refused)
    for path in set(pipeline.warehouse.glob("*gold/lines/data/**/*.parquet")) - files:
        path.unlink()
    assert "resumed" not in pipeline.main(force="no_large_line")[MODELS]["tables"]["lines"]
    shop.assert_is_right()


def test_a_guard_of_one_table_or_of_the_sync_holds_back_all_tables(world):
    pipeline, before = world.pipeline, seen(world.pipeline)
    for number, tract in enumerate(world.rows["ibst"].values()):
        tract["valto"] = datetime(2020, 1, 1) if number % 3 else tract["valto"]
    world.pick("ibib", zzfld0000ai="ACTV")["upnam"] = "SOMEONE"
    world.deliver()
    pipeline.jobs(SAP, REFERENCE)
    pipeline.job(FARMS, hold=True, run_id="night")
    for job, arguments in ((TRACTS, {"hold": True, "run_id": "night"}), (FARMS, {})):
        with pytest.raises(GuardError, match=r"row_loss: tract_producer_year .* Nothing was published"):
            pipeline.job(job, **arguments)
    with pytest.raises(GuardError, match=r"sync_changes: .* PostgreSQL was not changed.* Gold was not") as stop:
        pipeline.main(SYNC, force="row_loss")
    assert stop.value.force == ["row_loss", "sync_changes"]
    assert seen(pipeline) == before

    pipeline.sql(f"ALTER TABLE farm_records_reporting.{GOLD[1]} ADD CHECK (last_change_user_name <> 'SOMEONE')")
    with pytest.raises(DataError, match=r"[Nn]othing was written.* Gold was published") as refusal:
        pipeline.main(SYNC, force="row_loss,sync_changes")
    assert "Gold was published" in refusal.value.message.public
    assert_gold_is_right(world, pipeline.load())
    pipeline.sql(f"ALTER TABLE farm_records_reporting.{GOLD[1]} DROP CONSTRAINT {GOLD[1]}_last_change_user_name_check")
    pipeline.sync()
    assert_postgres_is_right(world)


def test_a_sync_alone_sends_nothing_of_a_job_that_failed_before_its_checks(shop):
    pipeline, before = shop.pipeline, seen(shop.pipeline)
    forbid_large_lines(shop)
    pipeline.files["models/turnover.sql"] = "SELECT total FROM buyers"
    with pytest.raises((DataError, InputError), match="one row for each key"):
        pipeline.main()
    pipeline.job(SYNC)
    assert seen(pipeline) == before
    assert pipeline.sql("SELECT max(quantity) < 500 FROM reports.lines") == [(True,)]


def killed_at(number, work):
    """Kills the work just before its nth commit. Returns False if it makes fewer."""
    calls = []

    def counted(commit):
        def call(*arguments, **options):
            calls.append(commit)
            if len(calls) >= number:
                raise Killed
            return commit(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in COMMITS:
            patch.setattr(owner, name, counted(getattr(owner, name)))
        # One commit follows another, so that a kill falls between any two.
        patch.setattr(intent, "in_parallel", lambda work, items, **_: list(map(work, items)))
        try:
            work()
        except Killed:
            return True
    return False


@pytest.mark.parametrize(
    ("is_refused", "step"),
    [(False, 11), *(pytest.param(is_refused, 1, marks=pytest.mark.slow) for is_refused in (False, True))],
)
def test_after_a_kill_at_any_commit_the_next_command_leaves_all_tables_of_one_night(shop, tmp_path, is_refused, step):
    pipeline, old, outcomes = shop.pipeline, seen(shop.pipeline), set()
    forbid_large_lines(shop)
    pipeline.jobs(SAP, REFERENCE)
    start = shutil.copytree(pipeline.warehouse, tmp_path / "start")

    def night():
        if is_refused:
            with pytest.raises(GuardError):
                pipeline.job(MODELS)
        else:
            pipeline.job(MODELS, force="no_large_line")

    night()
    new = seen(pipeline)
    assert (new == old) == is_refused
    for number in range(1, 100, step):
        shutil.rmtree(pipeline.warehouse)
        shutil.copytree(start, pipeline.warehouse)
        if not killed_at(number, night):
            break
        for name, rows in without_histories(seen(pipeline)).items():
            assert rows in (old[name], new[name])
        ask(shop, "restorable")
        found = seen(pipeline)
        is_new = without_histories(found) != without_histories(old)
        assert without_histories(found) == without_histories(new if is_new else old)
        assert {name: len(rows) for name, rows in found.items()} == {
            name: len(rows) for name, rows in (new if is_new else old).items()
        }
        outcomes.add(is_new)
        if step == 1:
            night()
            assert without_histories(seen(pipeline)) == without_histories(new)
    assert outcomes == {False, not is_refused}


def empty(pipeline, name):
    table = Table(str(pipeline.warehouse), "athenafarm_test_gold", name)
    table.java.newDelete().deleteFromRowFilter(everything()).commit()


def test_another_programs_write_stops_a_night_before_its_intent_and_is_undone_after_it(shop):
    pipeline = shop.pipeline
    shop.change()
    shop.deliver()
    pipeline.jobs(SAP, REFERENCE)
    pipeline.job(MODELS, hold=True, run_id="raced")
    empty(pipeline, "buyers")
    before = seen(pipeline)
    with pytest.raises(TransientError, match=r"Something else wrote \w+\.buyers"):
        pipeline.job(PUBLISH, run_id="raced")
    assert seen(pipeline) == before

    with killed("before", (Prepared, "commit")):
        pipeline.job(MODELS, run_id="killed")
    empty(pipeline, "lines")
    report = pipeline.job(MODELS)
    assert report["notes"] == ["Run killed had died while it was published. That is now finished."]
    assert [each.partition(" while")[0] for each in report["warnings"]] == [
        "Something else wrote athenafarm_test_gold.lines"
    ]
    assert {each["path"] for each in report["tables"].values()} == {"idle"}
    shop.assert_is_right()
