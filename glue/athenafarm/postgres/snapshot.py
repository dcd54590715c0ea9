"""Reads PostgreSQL's tables as they were at one moment, and keeps a long read from blocking them.

A snapshot does not cover TRUNCATE, DROP or an ALTER TABLE that rewrites: after one of those, an older snapshot finds
the table empty. So the tables are locked before the snapshot is taken.

An ALTER TABLE waits for the read's lock, and every later reader of that table waits behind it. If one of those is the
read's own parallel connection, nobody ever goes on, and PostgreSQL cannot see the cycle. So the read gives way.
"""

import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from threading import Event, Thread

from py4j.protocol import Py4JError

from athenafarm.postgres.connection import Transaction, identifier, transaction
from athenafarm.postgres.errors import LockTimeoutError, RefusedError, translating_errors
from athenafarm.postgres.server import Server
from athenafarm.runtime.errors import TransientError
from athenafarm.runtime.jvm import java_class
from athenafarm.runtime.message import say

POLL_SECONDS = 0.5
# A loader may hold one table and want another that we hold. After a second, PostgreSQL would end it as deadlocked.
BRIEF_WAIT = "SET LOCAL lock_timeout = '300ms'"

# Only this mode of lock conflicts with a read's.
WANTED_TABLES = """
    SELECT wanted.relation::regclass::text
    FROM pg_locks AS wanted
    INNER JOIN pg_locks AS held USING (database, relation)
    WHERE NOT wanted.granted AND wanted.mode = 'AccessExclusiveLock' AND held.granted AND held.pid = pg_backend_pid()
"""
END_READERS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = ? AND usename = session_user
"""
# The tables that were read, and that no longer have the name or the file that the snapshot shows. Locks do not prevent
# that if a schema is renamed, or if only a function names the table. The two functions answer for the present.
REPLACED_TABLES = """
    SELECT present.identity
    FROM (SELECT relation FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation') AS held,
        pg_identify_object('pg_class'::regclass, held.relation, 0) AS present
    WHERE present.type = 'table' AND present.schema <> 'pg_catalog' AND NOT EXISTS (
        SELECT FROM pg_class AS c INNER JOIN pg_namespace AS n ON c.relnamespace = n.oid
        WHERE c.oid = held.relation AND c.relfilenode = coalesce(pg_relation_filenode(held.relation), 0)
            AND format('%I.%I', n.nspname, c.relname) = present.identity)
"""


def _gave_way(server: Server, table: str) -> TransientError:
    return TransientError(
        say(
            "PostgreSQL at {server}: another session holds or waits for a lock on {table}, as ALTER TABLE does. The "
            "job gave way, so that the table's other readers can go on. Run again once that session has ended. "
            "`rds.lockTimeoutSeconds` is {setting}.",
            [server, table, server.timeouts.lock],
        )
    )


class Snapshot:
    """A transaction whose view of the database parallel connections share."""

    def __init__(self, pg: Transaction) -> None:
        self.pg = pg
        self._contested_table: str | None = None

    @contextmanager
    def reading(self, table: str) -> Iterator[Transaction]:
        """If a lock stops the block, the error names the table. `table` is the one that the block reads."""
        try:
            with translating_errors(self.pg.server):
                yield self.pg
        except Exception as error:
            if isinstance(error, LockTimeoutError):
                self._contested_table = self._contested_table or table
                self._disconnect()
            if not self._contested_table:
                raise
            raise _gave_way(self.pg.server, self._contested_table) from error

    def watch(self, has_ended: Event) -> None:
        """Gives way once another session has waited nearly `rds.lockTimeoutSeconds` for a table that was read."""
        first_seen: dict[str, float] = {}
        # An error here means that the transaction has ended or failed, which its owner reports.
        with suppress(Py4JError):
            while not has_ended.wait(POLL_SECONDS):
                wanted, now = self.pg.rows(WANTED_TABLES), time.monotonic()
                first_seen = {table: first_seen.get(table, now) for [table] in wanted}
                patience = self.pg.server.timeouts.lock - 2 * POLL_SECONDS
                if overdue := [table for table, since in first_seen.items() if now - since >= patience]:
                    self._contested_table = overdue[0]
                    try:
                        self.pg.rows(END_READERS, self.pg.reader_name)
                    finally:
                        self._disconnect()
                    return

    def _disconnect(self) -> None:
        """Unlike `close`, this does not wait for another thread's query."""
        self.pg.connection.abort(java_class("java.util.concurrent.ForkJoinPool").commonPool())


def _lock(pg: Transaction, tables: Collection[Sequence[str]]) -> str | None:
    """Takes a read's lock on each table, and on all below it. Stops at a table that is not free, and names it."""
    pg.execute(BRIEF_WAIT)
    for table in tables:
        try:
            # LOCK TABLE refuses materialized views and foreign tables. The read itself explains a missing table.
            with suppress(RefusedError), pg.savepoint():
                pg.rows(f"SELECT FROM {identifier(*table)} LIMIT 0")
        except LockTimeoutError:
            return ".".join(table)
    pg.execute(pg.server.timeouts.sql)
    return None


def _lock_and_export(pg: Transaction, tables: Collection[Sequence[str]]) -> None:
    """Any query fixes a transaction's snapshot, so a second connection holds the locks until `pg` has its own."""
    deadline = time.monotonic() + pg.server.timeouts.lock
    with transaction(pg.server) as holder:
        while True:
            if not (contested := _lock(holder, tables)):
                pg.export_snapshot()
                if not (contested := _lock(pg, tables)):
                    return
            if time.monotonic() > deadline:
                raise _gave_way(pg.server, contested)
            holder.rollback()
            pg.rollback()


@contextmanager
def open_snapshot(server: Server, tables: Collection[Sequence[str]]) -> Iterator[Snapshot]:
    """`tables` are those that will be read, each as the parts of its name. Publish nothing before the block ends."""
    with transaction(server) as pg:
        _lock_and_export(pg, tables)
        snapshot, has_ended = Snapshot(pg), Event()
        Thread(target=snapshot.watch, args=[has_ended], daemon=True).start()
        try:
            yield snapshot
            with snapshot.reading("its catalog"):
                replaced = pg.rows(REPLACED_TABLES)
        finally:
            has_ended.set()
    if replaced:
        raise TransientError(
            say(
                "PostgreSQL at {server}: {table} was reloaded or replaced while the job read it. Run again.",
                [server, replaced[0][0]],
            )
        )
