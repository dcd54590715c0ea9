"""Puts periods in PostgreSQL back as it was, identifiers included. The mirror's earlier snapshot has those rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from athenafarm.changes import guards
from athenafarm.changes.history import History, PastRun
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine
from athenafarm.gold.products import PERIOD, PRODUCTS
from athenafarm.operate.comparison import CHANGES, Comparison, compare, either, new, old
from athenafarm.operate.gold_tables import gold_id
from athenafarm.operate.versions import in_version, read_versions
from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.postgres.errors import RefusedError
from athenafarm.postgres.server import Server
from athenafarm.postgres.source import target_source
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.sync.closed_years import ClosedYear, changed_closed_years
from athenafarm.sync.plan import ReportingTable
from athenafarm.sync.statements import qualified_name, upload
from athenafarm.sync.write import sync_transaction


@dataclass(frozen=True)
class Restoration:
    table: ReportingTable
    # From the rows that PostgreSQL has to those that it had, by identifier.
    comparison: Comparison
    # A relation of PostgreSQL's rows as they are now.
    present: str

    def outcome(self) -> str:
        """A relation of the rows that PostgreSQL would then hold."""
        table, rows, columns = self.table, self.comparison.rows, self.comparison.layout.columns
        touched = f"(SELECT {either(table.identifier)} AS {table.identifier} FROM {rows}) AS touched"
        return self.comparison.engine.view(f"""
            SELECT {listed(columns)} FROM {self.present} LEFT ANTI JOIN {touched} USING ({table.identifier})
            UNION ALL SELECT {", ".join(map(new, columns))} FROM {rows} WHERE _change <> 'deleted'""")


def _snapshot_before_undone(run: Run, history: History, past: PastRun, table: ReportingTable) -> list[str | None]:
    """The mirror as it was before any later gold could be synced. It is empty if none has been."""
    golds = [gold_id(run, name) for name in PRODUCTS]
    later = (each for each in history.runs if each.started_at > past.started_at)
    undone = next((each for each in later if any(each.revision(gold) != past.revision(gold) for gold in golds)), None)
    for note in (each for each in history.mirror_notes if table.name in each.snapshots):
        if undone and (note.run_id == undone.run_id or note.started_at > undone.started_at):
            if kept := history.kept(table.mirror, note.snapshots[table.name]):
                return kept
            raise InputError(
                f"The history of PostgreSQL's {table.name} at run {past.run_id} has expired: Maintenance has removed "
                "that snapshot of its mirror. Nothing was changed. Roll back with --sync, but without --exact."
            )
    return []


def plan_restorations(
    engine: Engine, history: History, past: PastRun, table: ReportingTable, present: str
) -> list[Restoration]:
    """One for each year that the sync would cover. A year that came after the run keeps its rows, as in gold."""
    years = past.states[table.gold.id].source["years"]
    covered = [each for each in (table, *changed_closed_years(table)) if each.year in years]
    return [_plan_restoration(engine, history, past, each, present) for each in covered]


def _plan_restoration(
    engine: Engine, history: History, past: PastRun, table: ReportingTable, present: str
) -> Restoration:
    run, layout = engine.run, target_source(engine.run, table.name).layout
    engine.step = f"comparing PostgreSQL's {table.name} with what it was"
    kept = _snapshot_before_undone(run, history, past, table)
    then = read_snapshot(engine, table.mirror, kept[0], layout).name if kept else present
    sides = table.narrowed(engine, present, then) if isinstance(table, ClosedYear) else [present, then]
    # Only other programs write the unsourced columns, and the rows of other periods or involvements.
    comparison = compare(engine, sides[0], sides[1], layout, ignored=run.contract["gold"][table.name]["unsourced"])
    in_scope = comparison.where(f"({table.in_scope('old_')}) OR ({table.in_scope('new_')})")
    return Restoration(table, _without_needless_deletes(in_scope, history, past, table, then), present)


def _without_needless_deletes(
    comparison: Comparison, history: History, past: PastRun, table: ReportingTable, then: object
) -> Comparison:
    """Spares a row that gold never had, which another program inserted, and one that the sync would insert again."""
    engine, layout = comparison.engine, table.layout.only([*table.key, PERIOD])
    snapshots = [history.kept(table.gold, past.states[table.gold.id].snapshot)[0]]
    snapshots += [version.snapshot for version in history.timeline(table.gold).versions]
    gold, key = read_versions(engine, table.gold, snapshots, layout, table.period), listed(table.key)
    same_key = " AND ".join(f"differing.{old(name)} = keyed.{quoted(name)}" for name in table.key)
    rows = engine.materialize(f"""
        WITH lacking AS (SELECT {key} FROM {gold} LEFT ANTI JOIN {then} USING ({key}) WHERE {in_version(0)}),
        ours AS (SELECT {key} FROM {gold} LEFT ANTI JOIN lacking USING ({key}))
        SELECT * FROM {comparison.rows} WHERE _change <> 'deleted'
        UNION ALL
        SELECT * FROM {comparison.rows} AS differing
        LEFT SEMI JOIN ours AS keyed ON {same_key}
        WHERE _change = 'deleted'""")
    return replace(comparison, rows=rows.name)


def enforce_guard(run: Run, restorations: Sequence[Restoration]) -> None:
    trips = []
    for each in restorations:
        engine, table = each.comparison.engine, each.table
        written = engine.count(each.comparison.rows, "_change <> 'inserted'")
        trips.append(guards.sync_changes(run, table.label, written, engine.count(each.present, table.in_scope())))
    guards.enforce(run, trips)


def _apply(pg: Transaction, restoration: Restoration, paths: Sequence[str]) -> dict[str, int]:
    if not paths:
        return dict.fromkeys(CHANGES, 0)
    table, comparison = restoration.table, restoration.comparison
    target, row_id = qualified_name(table), identifier(table.identifier)
    columns = ", ".join(map(identifier, comparison.layout.columns))
    sent = upload(pg, table, "restored", f"''::text AS _change, {columns}", paths)
    pg.execute(f"ANALYZE {sent} (_change, {row_id})")
    same_row = f"stored.{row_id} = sent.{row_id}"
    assignments = ", ".join(f"{identifier(name)} = sent.{identifier(name)}" for name in comparison.compared)
    # Deletions come first, since a row that returns may have the key of one that goes.
    statements = {
        "deleted": f"DELETE FROM {target} AS stored USING {sent} AS sent WHERE {same_row} AND _change = 'deleted'",
        "updated": f"""
            UPDATE {target} AS stored SET {assignments}
            FROM {sent} AS sent WHERE {same_row} AND _change = 'updated'""",
        "inserted": f"""
            INSERT INTO {target} ({columns}) OVERRIDING SYSTEM VALUE
            SELECT {columns} FROM {sent} WHERE _change = 'inserted'""",
    }
    # Even a statement that changes no row needs its right, and a login may lack the one to delete.
    counts = comparison.counts()
    return {kind: pg.execute(statement) if counts[kind] else 0 for kind, statement in statements.items()}


def restore_postgres(run: Run, restorations: Sequence[Restoration]) -> Json:
    """Writes both tables in one transaction, and returns each one's counts of written rows."""
    files = []
    for each in restorations:
        row_id, comparison = each.table.identifier, each.comparison
        values = (
            f"{either(name) if name == row_id else new(name)} AS {quoted(name)}" for name in comparison.layout.columns
        )
        written = comparison.engine.write_csv(f"SELECT _change, {', '.join(values)} FROM {comparison.rows}")
        files.append([path for path, _ in written.files])
    counts = {name: dict.fromkeys(CHANGES, 0) for name in PRODUCTS}
    try:
        with sync_transaction(run, Server.of(run)) as pg:
            for each, paths in zip(restorations, files, strict=True):
                for kind, rows in _apply(pg, each, paths).items():
                    counts[each.table.name][kind] += rows
            pg.commit()
    except RefusedError as refused:
        raise DataError(
            f"{refused} Gold was rolled back, but PostgreSQL is unchanged. Remove the cause and repeat the rollback, "
            "or repeat it without --exact."
        ) from refused
    return counts
