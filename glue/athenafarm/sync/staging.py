"""What a sync would send, and what its guards make of that. Nothing is written here."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from athenafarm.changes.guards import Trip
from athenafarm.iceberg.provenance import Agreement, SyncProvenance
from athenafarm.postgres.connection import Transaction
from athenafarm.project.built import Built
from athenafarm.runtime.threads import in_parallel
from athenafarm.sync.closed_years import ClosedYear, changed_closed_years
from athenafarm.sync.destination import Destination
from athenafarm.sync.limits import lost_history, too_many_changes
from athenafarm.sync.plan import Pending, SyncedTable
from athenafarm.sync.statements import Batch


def agreed(table: SyncedTable, last_sync: Mapping[str, SyncProvenance]) -> Agreement | None:
    return None if isinstance(table, ClosedYear) else last_sync[table.name].get("agreed")


def stage_sync(
    models: Sequence[Built],
    destinations: Mapping[str, Destination],
    last_sync: Mapping[str, SyncProvenance],
    engines: ExitStack,
) -> tuple[dict[SyncedTable, Pending], list[Batch]]:
    """Each model's period comes first, and then the closed ones that have changed. Each has one batch."""
    current = in_parallel(lambda built: SyncedTable(built, destinations[built.name]), models)
    closed = [year for table in current if not table.is_refilled for year in changed_closed_years(table)]
    tables = [*current, *closed]
    pending = dict(in_parallel(lambda table: (table, table.pending(agreed(table, last_sync), engines)), tables))
    return pending, [table.refill() if table.is_refilled else each.batch for table, each in pending.items()]


def sync_trips(pg: Transaction, pending: Mapping[SyncedTable, Pending]) -> list[Trip | None]:
    trips = [trip for table, each in pending.items() for trip in (each.trip, too_many_changes(pg, table, each.batch))]
    return [*trips, *(lost_history(pg, table) for table in pending if table.is_refilled)]
