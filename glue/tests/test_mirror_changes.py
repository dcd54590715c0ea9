"""The mirror sees every change to what a table reads as, and trusts only an index that proves its key."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psycopg
import pytest
from harness import CONTRACT, REFERENCE
from psycopg.conninfo import make_conninfo
from test_locks import await_row
from test_mirror import COLUMNS, TABLE, assert_mirrored, mirror_only

from athenafarm.doctor.postgres import _table_faults
from athenafarm.postgres.connection import transaction
from athenafarm.postgres.server import Server
from athenafarm.postgres.source import reference_source
from athenafarm.runtime import job
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.sources.postgres import refresh

KEY = "tract_year_identifier"
CUSTOMERS = "crm_ods.but000"


@pytest.fixture
def years(pipeline, monkeypatch):
    mirror_only(monkeypatch, "tract_year")
    pipeline.sql(f"""
        CREATE SCHEMA farm_records_reporting;
        CREATE TABLE {TABLE} ({COLUMNS}) AS SELECT n, n, n, 1.5 FROM generate_series(1, 9) AS n;
        ALTER TABLE {TABLE} ALTER {KEY} SET NOT NULL""")
    return pipeline


def twice(key):
    """A deletion makes up for the second row, so that the count shows nothing."""
    return f"INSERT INTO {TABLE} VALUES ({key}, 0, 0, 0); DELETE FROM {TABLE} WHERE tract_identifier = 9"


PARTIAL = f"CREATE UNIQUE INDEX ON {TABLE} ({KEY}) WHERE tract_identifier > 0"
UNIQUE = f"ALTER TABLE {TABLE} ADD UNIQUE ({KEY})"
NO_PROOFS = {
    "partial": (PARTIAL, twice(1)),
    "invalid": (None, twice(1)),
    "expression": (f"CREATE UNIQUE INDEX ON {TABLE} (({KEY} + 100 * tract_identifier))", twice(1)),
    "deferrable": (f"{UNIQUE} DEFERRABLE", f"SET session_replication_role = replica; {twice(1)}"),
    "nullable": (
        f"{UNIQUE}, ALTER {KEY} DROP NOT NULL; UPDATE {TABLE} SET {KEY} = NULL WHERE {KEY} = 1",
        twice("NULL"),
    ),
    "text": (f"{UNIQUE}, ALTER {KEY} TYPE text", twice("'01'")),
    "inherited": (
        f"{UNIQUE}; CREATE TABLE child () INHERITS ({TABLE})",
        twice(1).replace(f"INTO {TABLE}", "INTO child"),
    ),
}


@pytest.mark.parametrize("kind", NO_PROOFS)
def test_a_key_that_comes_twice_despite_an_index_stops_the_job_and_fails_doctor(years, either_engine, kind):
    made, change = NO_PROOFS[kind]
    if made:
        years.sql(made)
    else:
        years.sql(f"INSERT INTO {TABLE} VALUES (1, 0, 0, 0)")
        with suppress(psycopg.errors.UniqueViolation):
            years.sql(f"CREATE UNIQUE INDEX CONCURRENTLY ON {TABLE} ({KEY})")
        years.sql(f"DELETE FROM {TABLE} WHERE tract_identifier = 0")
    years.job(REFERENCE)
    commits = years.commits()
    years.sql(change)
    with pytest.raises(DataError, match=r"1 keys of tract_year .* come more than once"):
        years.job(REFERENCE)
    assert years.commits() == commits
    run = Run("test", ["--iceberg_warehouse", str(years.warehouse)])
    with transaction(Server.of(run)) as pg:
        found = [text for _, text, _ in _table_faults(run, pg, reference_source(run, "tract_year"))]
    assert f"It has 1 value of {KEY} more than once, so a run would stop." in found


def test_a_mirror_that_holds_a_key_twice_is_mended(years, either_engine):
    years.sql(f"{PARTIAL}; INSERT INTO {TABLE} VALUES (1, 0, 0, 0)")
    describe = refresh.describe
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(refresh, "describe", lambda *given: describe(*given)._replace(is_unique=True, identity=[]))
        years.job(REFERENCE)
    years.sql(f"DELETE FROM {TABLE} WHERE tract_identifier = 0")
    assert years.jobs(REFERENCE)["tract_year"]["rows"] == 9
    assert years.iceberg("SELECT count(*) FROM ref.tract_year") == [(9,)]
    assert_mirrored(years)


def test_a_change_that_writes_no_row_is_seen(pipeline, either_engine, monkeypatch):
    login = json.loads(pipeline.secret)
    role = login["dbname"].replace(" ", "_")
    pipeline.sql(f"""
        CREATE ROLE {role} LOGIN PASSWORD 'reader'; CREATE SCHEMA crm_ods; GRANT USAGE ON SCHEMA crm_ods TO {role};
        CREATE TYPE kind AS ENUM ('11', '12'); CREATE DOMAIN kinds AS kind[]; CREATE TYPE pair AS (a int);
        CREATE TABLE {CUSTOMERS} (
            partner text PRIMARY KEY, partner_guid text, bpext kind DEFAULT '11', listed kinds DEFAULT '{{12}}',
            paired pair DEFAULT ROW(1), named regtype DEFAULT 'kind', span interval DEFAULT '1 day');
        INSERT INTO {CUSTOMERS} VALUES ('1'), ('2'), ('3'); GRANT SELECT ON {CUSTOMERS} TO {role}""")
    pipeline.secret = json.dumps(login | {"username": role, "password": "reader"})
    columns = {"partner": "id", "bpext": "verbatim"}
    contract = {"reference": {"but000": CONTRACT["reference"]["but000"] | {"columns": columns}}}
    monkeypatch.setattr(job, "load_contract", lambda *_: CONTRACT | contract)
    alter = f"ALTER TABLE {CUSTOMERS}"

    def swap(name):
        return f"{alter} RENAME bpext TO was_before_{name}; {alter} RENAME {name} TO bpext"

    def assert_seen(change, value, keys="123"):
        pipeline.sql(change)
        pipeline.job(REFERENCE)
        assert sorted(pipeline.iceberg("SELECT partner, bpext FROM ref.but000")) == [(key, value) for key in keys]

    assert_seen("SELECT", "11")
    assert_seen("ALTER TYPE kind RENAME VALUE '11' TO '21'", "21")
    assert_seen(swap("listed"), "{12}")
    assert_seen("ALTER TYPE kind RENAME VALUE '12' TO '22'", "{22}")
    assert_seen(swap("paired"), "(1)")
    assert_seen("ALTER TYPE pair ADD ATTRIBUTE b int", "(1,)")
    assert_seen(swap("named"), "kind")
    assert_seen("ALTER TYPE kind RENAME TO sort", "sort")
    assert_seen(swap("span"), "1 day")
    assert_seen(f"ALTER ROLE {role} SET IntervalStyle = iso_8601", "P1D")
    assert_seen(f"{alter} DROP bpext, ADD bpext varchar(5) DEFAULT 'a  '", "a  ")
    assert_seen(f"{alter} ALTER bpext TYPE bpchar", "a")
    assert_seen(f"{alter} DROP bpext, ADD bpext bpchar DEFAULT 'b'", "b")
    assert_seen(
        f"{alter} ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON {CUSTOMERS} USING (partner <> '3')", "b", keys="12"
    )
    # In each of these, one row comes as another goes.
    assert_seen(f"{alter} DISABLE ROW LEVEL SECURITY; DELETE FROM {CUSTOMERS} WHERE partner = '1'", "b", keys="23")
    child = f"CREATE TABLE child (LIKE {CUSTOMERS}); INSERT INTO child (partner, bpext) VALUES ('4', 'b')"
    assert_seen(child, "b", keys="23")
    assert_seen(f"DELETE FROM {CUSTOMERS} WHERE partner = '2'; ALTER TABLE child INHERIT {CUSTOMERS}", "b", keys="34")


@contextmanager
def primary_and_standby(programs):
    """Yields the logins of two servers of this test's own."""
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, ExitStack() as started:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            subprocess.run([programs / program, *arguments], user=user, cwd=folder, check=True, capture_output=True)

        def start(name):
            with socket.create_server(("127.0.0.1", 0)) as free:
                port = free.getsockname()[1]
            options = f"-p {port} -h 127.0.0.1 -k {folder} -F"
            run("pg_ctl", "start", "-D", name, "-l", f"{name}.log", "-o", options)
            started.callback(run, "pg_ctl", "stop", "-D", name, "-m", "immediate")
            return {"host": "127.0.0.1", "port": port, "user": "owner", "dbname": "postgres"}

        run("initdb", "--no-sync", "--auth=trust", "--username=owner", "primary")
        primary = start("primary")
        run("pg_basebackup", "-D", "standby", "-R", "-N", "-c", "fast", "-d", make_conninfo(**primary))
        yield primary, start("standby")


def test_on_a_quiet_standby_an_older_transaction_that_commits_is_seen(pipeline, either_engine, monkeypatch):
    mirror_only(monkeypatch, "tract_year")
    [(programs,)] = pipeline.sql("SELECT setting FROM pg_config WHERE name = 'BINDIR'")
    with primary_and_standby(Path(programs)) as (primary, standby), ExitStack() as stack:
        admin, reader = (stack.enter_context(psycopg.connect(**each, autocommit=True)) for each in (primary, standby))
        oldest, older = (stack.enter_context(psycopg.connect(**primary)) for _ in range(2))
        pipeline.database = reader
        pipeline.secret = json.dumps(standby | {"username": "owner", "password": "unused"})

        def mirror():
            [(position,)] = admin.execute("SELECT pg_current_wal_flush_lsn()")
            await_row(pipeline, f"SELECT 1 WHERE pg_last_wal_replay_lsn() >= '{position}'")
            report = pipeline.jobs(REFERENCE)["tract_year"]
            assert_mirrored(pipeline)
            return report

        admin.execute(f"""
            CREATE SCHEMA farm_records_reporting;
            CREATE TABLE {TABLE} ({COLUMNS}) AS SELECT n, n, n, 1.5 FROM generate_series(1, 9) AS n;
            ALTER TABLE {TABLE} ADD PRIMARY KEY ({KEY})""")
        for key, connection in enumerate((oldest, older, admin), start=1):
            connection.execute(f"UPDATE {TABLE} SET tract_identifier = 0 WHERE {KEY} = {key}")
        mirror()
        older.commit()
        assert mirror().items() >= {"path": "incremental", "updated": 1}.items()
