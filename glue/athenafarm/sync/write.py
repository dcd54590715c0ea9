"""Sends the pending writes to PostgreSQL's two reporting tables and to the models' targets, in one transaction."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from athenafarm.changes import guards
from athenafarm.changes.guards import Trip
from athenafarm.postgres.connection import Transaction, transaction
from athenafarm.postgres.errors import RefusedError
from athenafarm.postgres.server import Server
from athenafarm.runtime.errors import DataError, JobError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.wording import counted
from athenafarm.sync.closed_years import LEAVE_ALONE, ClosedYear
from athenafarm.sync.own_tables import OwnTable, Synced
from athenafarm.sync.plan import PERIOD, PendingWrites, ReportingTable
from athenafarm.sync.refusal import describe_refusal
from athenafarm.sync.replay import Refusal, find_refusal
from athenafarm.sync.statements import apply_changes, apply_inserts, delete_all, qualified_name

NO_WRITES = {"inserted": 0, "updated": 0, "deactivated": 0, "deleted": 0}


def write(
    run: Run, server: Server, pending: Mapping[ReportingTable, PendingWrites], is_refill: bool, own: Sequence[OwnTable]
) -> tuple[dict[ReportingTable, dict[str, int]], dict[str, Synced]]:
    """Returns each reporting table's counts of written rows, and what became of each own table.

    A refill empties the reporting tables, and inserts all of gold.
    """
    to_send = {table: table.refill_writes() if is_refill else writes for table, writes in pending.items()}
    counts: dict[ReportingTable, dict[str, int]] = {}
    attempted: list[ReportingTable] = []
    try:
        with sync_transaction(run, server) as pg:
            trips = [_too_many_changes(pg, table, writes) for table, writes in pending.items()]
            # Only writing an own table shows how much of it changes. A guard that trips rolls that back.
            synced = {table.name: table.sync(pg) for table in own}
            trips += [each.trip for each in synced.values()]
            guards.enforce(run, [*trips, *(_lost_history(pg, table) for table in pending if is_refill)])
            for table, writes in to_send.items():
                attempted.append(table)
                with run.progress.doing(partial(str, f"{table.name}: sending {writes.size:,} rows to PostgreSQL")):
                    emptied = delete_all(pg, table) if is_refill else {}
                    changed = apply_changes(pg, table, writes)
                    counts[table] = NO_WRITES | emptied | changed | apply_inserts(pg, table, writes)
            pg.commit()
    except RefusedError as refused:
        if not attempted:
            raise
        sent = {table: to_send[table] for table in attempted}
        message = _explain(run, server, refused, sent, is_refill, failed_at_commit=len(counts) == len(to_send))
        closed = say(" {fix}.", [LEAVE_ALONE]) if any(isinstance(table, ClosedYear) for table in attempted) else ""
        raise DataError(joined("", [message, closed])) from refused
    return counts, synced


def _explain(
    run: Run,
    server: Server,
    refused: RefusedError,
    sent: Mapping[ReportingTable, PendingWrites],
    is_refill: bool,
    failed_at_commit: bool,
) -> str:
    """Looks for the refused row in a second transaction, which is rolled back too."""
    last_table = next((table for table in sent if table.name == refused.error.table), list(sent)[-1])
    try:
        with (
            run.progress.doing(lambda: "finding the row that PostgreSQL refused"),
            sync_transaction(run, server) as pg,
        ):
            if failed_at_commit:
                # A deferred constraint must fail at the statement that breaks it.
                pg.execute("SET CONSTRAINTS ALL IMMEDIATE")
            # The error may not come a second time. A sequence, for example, has moved on since.
            return describe_refusal(pg, find_refusal(pg, sent, is_refill) or Refusal(last_table, refused.error))
    except JobError:
        return say(
            "{message} The sync was writing {table}, and nothing was written.", [refused.message, last_table.name]
        )


@contextmanager
def sync_transaction(run: Run, server: Server) -> Iterator[Transaction]:
    with transaction(server) as pg:
        # This frees the lock and the rows if the job freezes or its network goes silent.
        pg.execute("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        pg.rows("SELECT pg_advisory_xact_lock(hashtext('athenafarm sync'))")
        yield pg


def _too_many_changes(pg: Transaction, table: ReportingTable, writes: PendingWrites) -> Trip | None:
    if isinstance(table, ClosedYear) and not table.last_synced and writes.size:
        finding = say(
            "PostgreSQL's {table} differs from gold in {count}, and the snapshot that was last synced has expired, "
            "so its own corrections would be overwritten too. `athenafarm diff` shows them",
            [table.label, counted(writes.size, "row")],
        )
        return Trip("sync_changes", finding, fix=LEAVE_ALONE)
    changed = writes.counts["update"] + writes.counts["remove_active"]
    # PostgreSQL holds at least gold's rows that are not new, so a small night passes without counting the table.
    at_least = table.years[table.year]["rows"] - writes.counts["insert"]
    if changed * 100 <= at_least * table.run.settings["guards"]["syncChangePercent"]:
        return None
    in_scope = int(pg.rows(f"SELECT count(*) FROM {qualified_name(table)} WHERE {table.in_scope()}")[0][0])
    total = max(at_least, in_scope + writes.counts["update_out_of_scope"])
    trip = guards.sync_changes(table.run, table.label, changed, total)
    if trip and isinstance(table, ClosedYear):
        return replace(
            trip, fix=say("If the year's last run was wrong, undo it with `athenafarm rollback`. {fix}", [LEAVE_ALONE])
        )
    return trip


def _lost_history(pg: Transaction, table: ReportingTable) -> Trip | None:
    in_gold = ", ".join(str(year["period"]) for year in table.years.values())
    lost = pg.rows(f"SELECT DISTINCT {PERIOD} FROM {qualified_name(table)} WHERE ({PERIOD} IN ({in_gold})) IS NOT TRUE")
    if not lost:
        return None
    periods = ", ".join(sorted(period or "NULL" for [period] in lost))
    return Trip(
        "truncate_history",
        say("emptying PostgreSQL's {table} would lose period {year}, which gold lacks", [table.name, periods]),
    )
