"""A read of PostgreSQL sees a reload whole, and never keeps a table from its other readers for long."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from harness import CONTRACT, REFERENCE
from test_extract import WHOLE, extract, files
from test_mirror import COLUMNS, TABLE, assert_mirrored, connect, mirror_only

from athenafarm.postgres import snapshot, source
from athenafarm.postgres.connection import Transaction
from athenafarm.runtime.errors import DataError, TransientError
from athenafarm.tools.extract import table as extracting

QUICK = {"rds": {"lockTimeoutSeconds": 1}}
GAVE_WAY = rf"waits for a lock on {TABLE}, as ALTER TABLE does"


@pytest.fixture
def busy(pipeline, monkeypatch):
    """A pipeline with one table, which is read in parts."""
    mirror_only(monkeypatch, "tract_year")
    monkeypatch.setattr(source, "ROWS_PER_CONNECTION", 100)
    pipeline.sql(f"""
        CREATE SCHEMA farm_records_reporting;
        CREATE TABLE {TABLE} ({COLUMNS}) AS SELECT n, n, n, 1.5 FROM generate_series(1, 500) AS n""")
    return pipeline


def await_row(pipeline, query):
    for _ in range(6000):
        if pipeline.sql(query):
            return
        time.sleep(0.01)
    pytest.fail(f"No row came of {query}")


@contextmanager
def altering(pipeline):
    """Yields a function that queues DDL, and another reader behind that. After the block, both must get through."""
    waiting = f"SELECT 1 FROM pg_locks WHERE NOT granted AND relation = '{TABLE}'::regclass AND mode = "
    # The timeout turns a block that would last for ever into a failure.
    patient = {"autocommit": True, "options": "-c lock_timeout=120s"}
    with connect(pipeline, **patient) as admin, connect(pipeline, **patient) as reader, ThreadPoolExecutor() as pool:
        queued = []

        def queue():
            queued.append(pool.submit(admin.execute, f"ALTER TABLE {TABLE} ADD COLUMN note text"))
            await_row(pipeline, f"{waiting} 'AccessExclusiveLock'")
            queued.append(pool.submit(reader.execute, f"SELECT count(note) FROM {TABLE}"))

        yield queue
        assert [each.result().statusmessage for each in queued] == ["ALTER TABLE", "SELECT 1"]


def before(monkeypatch, module, name, first):
    original = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given, **named: (first(), original(*given, **named))[1])


def test_ddl_queued_behind_a_whole_read_fails_the_job_and_the_next_run_succeeds(busy, either_engine):
    with altering(busy) as queue, pytest.MonkeyPatch.context() as patch:
        before(patch, source, "read_rows", queue)
        with pytest.raises(TransientError, match=GAVE_WAY):
            busy.job(REFERENCE, settings=QUICK)
    busy.job(REFERENCE)
    assert_mirrored(busy)


def test_a_reader_that_times_out_behind_ddl_frees_the_table_too(busy, monkeypatch):
    monkeypatch.setattr(snapshot, "POLL_SECONDS", 3600)
    with altering(busy) as queue:
        before(monkeypatch, source, "read_rows", queue)
        with pytest.raises(TransientError, match=GAVE_WAY):
            busy.job(REFERENCE, settings=QUICK)


def test_ddl_also_ends_parallel_readers_that_are_under_way(busy, either_engine, monkeypatch):
    monkeypatch.setattr(source, "key_ranges", lambda *_: ["pg_sleep(150)::text = ''", "false"])
    with altering(busy) as queue, ThreadPoolExecutor() as pool:
        job = pool.submit(busy.job, REFERENCE, settings=QUICK)
        sleeping = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()"
        await_row(busy, sleeping)
        queue()
        with pytest.raises(TransientError, match=GAVE_WAY):
            job.result()


def test_a_table_that_is_already_locked_is_named(busy):
    with connect(busy) as admin:
        admin.execute(f"LOCK {TABLE}")
        with pytest.raises(TransientError, match=GAVE_WAY):
            busy.job(REFERENCE, settings=QUICK)


@pytest.mark.slow
def test_an_extract_gives_way_too(busy, monkeypatch):
    entry = {"table_name": TABLE, "min_year": None, "max_year": None, "cur": None, "predicates_path": None}
    with altering(busy) as queue:
        before(monkeypatch, extracting, "_fetch", queue)
        with pytest.raises(TransientError, match=GAVE_WAY):
            busy.job("Extract-Tables", OUTPUT_PATH=busy.landing, settings=QUICK, **{"json-string": {"years": entry}})


def test_reads_have_the_configs_statement_timeout_and_not_the_databases(busy, either_engine, monkeypatch):
    busy.sql(f"""ALTER DATABASE "{json.loads(busy.secret)["dbname"]}" SET statement_timeout = '1min'""")
    ours = "current_setting('statement_timeout') = '2h' AND current_setting('lock_timeout') = '1min'"
    monkeypatch.setattr(source, "key_ranges", lambda *_: [ours, "false"])
    busy.job(REFERENCE)
    assert_mirrored(busy)


def test_reads_outlast_the_databases_transaction_timeout(busy, either_engine, monkeypatch):
    if not busy.sql("SELECT 1 FROM pg_settings WHERE name = 'transaction_timeout'"):
        pytest.skip("PostgreSQL has this timeout from version 17 on.")
    busy.sql(f"""ALTER DATABASE "{json.loads(busy.secret)["dbname"]}" SET transaction_timeout = '1s'""")
    monkeypatch.setattr(source, "key_ranges", lambda *_: ["(SELECT true FROM pg_sleep(1.5))", "false"])
    busy.job(REFERENCE)
    assert_mirrored(busy)


def test_a_reader_that_reaches_a_server_without_the_snapshot_names_the_cause(busy, either_engine, monkeypatch):
    export = Transaction.export_snapshot

    def export_elsewhere(pg):
        export(pg)
        pg._snapshot = "000000FF-000000FF-1"

    monkeypatch.setattr(Transaction, "export_snapshot", export_elsewhere)
    with pytest.raises(DataError, match=r"different servers, as they do at Aurora's reader endpoint"):
        busy.job(REFERENCE)


ROWS = "SELECT n, n, n, 2.5 FROM generate_series(1, 7) AS n"
BELOW = f"ALTER TABLE {TABLE} RENAME TO below; SET search_path = farm_records_reporting"
PARTED = f"""{BELOW}; CREATE TABLE {TABLE} (LIKE below) PARTITION BY RANGE (tract_year_identifier);
    ALTER TABLE {TABLE} ATTACH PARTITION below DEFAULT"""
REFILL = f"TRUNCATE below; INSERT INTO below {ROWS}"
# How the table is made, and a reload that leaves 7 rows.
RELOADS = {
    "truncate": ("SELECT", f"TRUNCATE {TABLE}; INSERT INTO {TABLE} {ROWS}"),
    "type": (
        "SELECT",
        f"DELETE FROM {TABLE} WHERE tract_identifier > 7; ALTER TABLE {TABLE} ALTER tract_identifier TYPE bigint",
    ),
    "drop": ("SELECT", f"DROP TABLE {TABLE}; CREATE TABLE {TABLE} ({COLUMNS}) AS {ROWS}"),
    "swap": (
        f"CREATE TABLE farm_records_reporting.next (LIKE {TABLE})",
        f"INSERT INTO next {ROWS}; {BELOW}; ALTER TABLE next RENAME TO tract_year",
    ),
    "view": (f"{BELOW}; CREATE VIEW {TABLE} AS TABLE below", REFILL),
    "materialized": (
        f"{BELOW}; CREATE MATERIALIZED VIEW {TABLE} AS TABLE below",
        f"{REFILL}; REFRESH MATERIALIZED VIEW {TABLE}",
    ),
    "partition": (PARTED, REFILL),
    "child": (f"{BELOW}; CREATE TABLE {TABLE} (LIKE below); ALTER TABLE below INHERIT {TABLE}", REFILL),
}
IS_WAITING = """SELECT 1 FROM pg_stat_activity
    WHERE wait_event_type = 'Lock' AND datname = current_database() AND application_name LIKE 'athenafarm%'"""


def during_reload(pipeline, reload, job, then="SELECT"):
    """The reload is open when the job starts, and commits once the job waits for it."""
    with ThreadPoolExecutor() as pool, connect(pipeline, options="-c search_path=farm_records_reporting") as loader:
        loader.execute(reload)
        running = pool.submit(job)
        await_row(pipeline, IS_WAITING)
        loader.execute(then)
        loader.commit()
        return running.result()


@pytest.mark.parametrize("kind", RELOADS)
def test_a_reload_that_is_open_at_the_start_is_mirrored_with_its_rows(busy, either_engine, kind):
    made, reload = RELOADS[kind]
    busy.sql(made)
    assert during_reload(busy, reload, lambda: busy.jobs(REFERENCE))["tract_year"]["rows"] == 7
    assert_mirrored(busy)


def test_a_reload_of_tables_in_another_order_than_ours_is_not_deadlocked(world):
    first, *_, last = (f"farm_records_reporting.{name}" for name in CONTRACT["reference"] if name != "but000")
    refill = "CREATE TEMP TABLE kept AS TABLE {0}; TRUNCATE {0}; INSERT INTO {0} TABLE kept; DROP TABLE kept".format
    reports = during_reload(world.pipeline, refill(last), lambda: world.pipeline.jobs(REFERENCE), then=refill(first))
    assert {(each["inserted"], each["updated"], each["deleted"]) for each in reports.values()} == {(0, 0, 0)}


@pytest.mark.slow
def test_an_extract_has_the_rows_of_a_reload_too(busy):
    during_reload(busy, RELOADS["truncate"][1], lambda: extract(busy, {"t": {"table_name": TABLE.upper(), **WHOLE}}))
    assert [len(rows) for rows in files(busy.landing).values()] == [7]


@pytest.mark.parametrize(
    ("made", "reload"),
    [
        (
            f"""{BELOW}; CREATE FUNCTION rows() RETURNS SETOF below STABLE LANGUAGE plpgsql
            AS 'BEGIN RETURN QUERY TABLE farm_records_reporting.below; END';
            CREATE VIEW {TABLE} AS SELECT * FROM rows()""",
            REFILL,
        ),
        (
            f"CREATE SCHEMA next; CREATE TABLE next.tract_year (LIKE {TABLE})",
            f"INSERT INTO next.tract_year {ROWS}; ALTER SCHEMA farm_records_reporting RENAME TO earlier;"
            "ALTER SCHEMA next RENAME TO farm_records_reporting",
        ),
    ],
    ids=["function", "schema"],
)
def test_a_reload_that_no_lock_holds_back_stops_the_job(busy, made, reload):
    busy.sql(made)
    export = Transaction.export_snapshot
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Transaction, "export_snapshot", lambda pg: (export(pg), busy.sql(reload)))
        with pytest.raises(TransientError, match="was reloaded or replaced while the job read it"):
            busy.job(REFERENCE)
    assert not busy.commits()
    assert busy.jobs(REFERENCE)["tract_year"]["rows"] == 7
