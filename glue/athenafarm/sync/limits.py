"""The guards that ask PostgreSQL how much a sync would change."""

from dataclasses import replace

from athenafarm.changes import guards
from athenafarm.changes.guards import Trip
from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.runtime.message import say
from athenafarm.runtime.wording import counted
from athenafarm.sync.closed_years import LEAVE_ALONE, ClosedYear
from athenafarm.sync.plan import SyncedTable
from athenafarm.sync.statements import Batch


def too_many_changes(pg: Transaction, table: SyncedTable, batch: Batch) -> Trip | None:
    if isinstance(table, ClosedYear) and not table.last_synced and batch.size:
        finding = say(
            "PostgreSQL's {table} differs from gold in {count}, and the history of the last sync has expired, "
            "so its own corrections would be overwritten too. `athenafarm diff` shows them",
            [table.label, counted(batch.size, "row")],
        )
        return Trip("sync_changes", finding, fix=LEAVE_ALONE)
    changed = batch.counts["update"] + batch.counts["remove_active"]
    # PostgreSQL holds at least gold's rows that are not new, so a small night passes without counting the table.
    at_least = table.years[table.year]["rows"] - batch.counts["insert"]
    if changed * 100 <= at_least * table.run.settings["guards"]["syncChangePercent"]:
        return None
    in_scope = int(pg.rows(f"SELECT count(*) FROM {table.to.sql} WHERE {table.to.in_scope}")[0][0])
    total = max(at_least, in_scope + batch.counts["update_out_of_scope"])
    trip = guards.sync_changes(table.run, table.label, changed, total)
    if trip and isinstance(table, ClosedYear):
        return replace(
            trip, fix=say("If the year's last run was wrong, undo it with `athenafarm rollback`. {fix}", [LEAVE_ALONE])
        )
    return trip


def lost_history(pg: Transaction, table: SyncedTable) -> Trip | None:
    if not table.layout.partition:
        return None
    period, in_gold = (
        identifier(table.layout.partition),
        ", ".join(f"'{each['period']}'" for each in table.years.values()),
    )
    lost = pg.rows(f"SELECT DISTINCT {period} FROM {table.to.source.rows} AND ({period} IN ({in_gold})) IS NOT TRUE")
    if not lost:
        return None
    periods = ", ".join(sorted(each or "NULL" for [each] in lost))
    return Trip(
        "truncate_history",
        say("emptying PostgreSQL's {table} would lose period {year}, which gold lacks", [table.label, periods]),
    )
