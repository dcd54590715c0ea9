"""Puts periods in PostgreSQL back as they were, identifiers included. The mirror's earlier snapshot has those rows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from athenafarm.build.rollback import Restoration, restorations
from athenafarm.changes import guards
from athenafarm.changes.history import History
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication
from athenafarm.changes.reports import Reports
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.operate.comparison import CHANGES, Comparison, compare, either, new, old
from athenafarm.project.built import Built
from athenafarm.project.catalog import gold_id
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import equal, listed, quoted
from athenafarm.sync.closed_years import changed_closed_years
from athenafarm.sync.destination import synced_models
from athenafarm.sync.mirror import layout_to_sync, read_postgres
from athenafarm.sync.plan import SyncedTable
from athenafarm.sync.statements import Batch
from athenafarm.sync.values import as_stored, has_null
from athenafarm.sync.write import write

IF_REFUSED = say(
    "Gold was rolled back, but PostgreSQL is unchanged. Remove the cause and repeat the rollback, or repeat it without "
    "--exact."
)


@dataclass(frozen=True)
class Undoing:
    table: SyncedTable
    # From the rows that PostgreSQL has to those that it had, by the mirror's key.
    comparison: Comparison
    # A relation of PostgreSQL's rows as they are now.
    present: str
    # The columns that the mirror had then.
    known: Layout

    def outcome(self) -> str:
        """A relation of the rows that PostgreSQL would then hold."""
        rows, columns, [key] = self.comparison.rows, self.comparison.layout.columns, self.comparison.layout.key
        touched = f"(SELECT {either(key)} AS {quoted(key)} FROM {rows}) AS touched"
        values = (new(name) if name in self.known.columns else old(name) for name in columns)
        return self.comparison.engine.view(f"""
            SELECT {listed(columns)} FROM {self.present} LEFT ANTI JOIN {touched} USING ({quoted(key)})
            UNION ALL SELECT {", ".join(values)} FROM {rows} WHERE _change <> 'deleted'""")

    def batch(self) -> Batch:
        engine, to = self.comparison.engine, self.table.to.restoring(self.known.without(["_stored_key"]).columns)
        values = ", ".join(
            f"IF(_change = 'deleted', {old(name)}, {new(name)}) AS {quoted(name)}" for name in to.columns
        )
        action = "CASE _change WHEN 'deleted' THEN 'remove' WHEN 'updated' THEN 'update' ELSE 'insert' END"
        rows = engine.materialize(f"SELECT {action} AS _action, {values} FROM {self.comparison.rows}")
        groups = engine.fetch(f"SELECT _action, count(*) AS n FROM {rows} GROUP BY 1")
        counts = Counter({each["_action"]: each["n"] for each in groups})
        counts["null_key"] = engine.count(rows, has_null(to.match))
        inserts = engine.write_csv(f"SELECT {listed(to.columns)} FROM {rows} WHERE _action = 'insert'")
        changes = engine.write_csv(f"SELECT * FROM {rows} WHERE _action <> 'insert'")
        return Batch(to, [path for path, _ in inserts.files], [path for path, _ in changes.files], counts)


def after_rollback(engine: Engine, journal: Journal, past: Publication) -> Iterator[tuple[SyncedTable, str]]:
    """Each synced table as a sync would find it after the rollback, with a relation of PostgreSQL's present rows."""
    run = engine.run
    ahead = {each.name: each for each in restorations(run, past)}
    names = (name for name in synced_models(run) if name in ahead or gold_id(run, name) in journal.present)
    models = {name: ahead[name].outcome() if name in ahead else Built.of(run, name) for name in names}
    layouts = {name: layout_to_sync(each) for name, each in models.items()}
    for name, (to, rows) in read_postgres(engine, layouts).items() if layouts else ():
        yield SyncedTable(models[name], to, ahead=ahead.get(name)), rows


def _snapshot_before_undone(journal: Journal, past: Publication, table: SyncedTable) -> list[str | None]:
    """The mirror as it was before any later gold could be synced. It is empty if none has been."""
    golds = [gold_id(table.run, name) for name in synced_models(table.run)]
    later = (each for each in journal.runs if each.at > past.at)
    undone = next((each for each in later if any(each.revision(gold) != past.revision(gold) for gold in golds)), None)
    for note in table.run.once(Reports).mirror_notes(table.name):
        if undone and (note.run_id == undone.run_id or note.at > undone.at):
            if kept := journal.kept(table.mirror, note.snapshots[table.name]):
                return kept
            raise InputError(
                say(
                    "The history of PostgreSQL's {table} at run {run} has expired: Maintenance has removed that "
                    "snapshot of its mirror. Nothing was changed. Roll back with --sync, but without --exact.",
                    [table.label, past.run_id],
                )
            )
    return []


def _known_columns(table: SyncedTable, snapshot: str | None) -> Layout:
    """A column that came or changed its type after the snapshot would read as NULL, which it never was."""
    mirror, layout = table.mirror, table.to.source.layout
    if not snapshot:
        return layout
    [schema] = (
        each for each in mirror.metadata["schemas"] if each["schema-id"] == mirror.snapshots[snapshot]["schema-id"]
    )
    held = {field["id"] for field in schema["fields"]}
    return layout.only([name for name, number in mirror.field_ids(layout).items() if number in held])


def plan_undoing(
    engine: Engine, journal: Journal, past: Publication, table: SyncedTable, present: str
) -> list[Undoing]:
    """One for each year that the sync would cover. A table or a year that came after the run stays, as in gold."""
    if not isinstance(table.ahead, Restoration) or not (kept := _snapshot_before_undone(journal, past, table)):
        return []
    engine.step = f"comparing PostgreSQL's {table.label} with what it was"
    layout, known, planned = table.to.source.layout, _known_columns(table, kept[0]), []
    if not {*layout.key, *table.to.match} <= known.columns.keys():
        table.run.warn(say("{table} had another key then, so only the ordinary sync restores it.", [table.label]))
        return []
    then = read_snapshot(engine, table.mirror, kept[0], layout).name
    # Only other programs write the unsourced columns, and the rows outside the scope.
    ignored = [*table.to.model.unsourced, *layout.without(known.columns).columns]
    years = table.ahead.source["years"]
    for each in (each for each in (table, *changed_closed_years(table)) if each.year in years):
        now, before = each.narrowed(engine, present, then)
        in_scope = " OR ".join(f"({each.to.mirrored_in_scope(side)})" for side in ("old_", "new_"))
        comparison = compare(engine, now, before, layout, ignored).where(in_scope)
        planned.append(Undoing(each, _without_needless_deletes(comparison, each, then), present, known))
    return planned


def _without_needless_deletes(comparison: Comparison, table: SyncedTable, then: str) -> Comparison:
    """Spares a row that gold never had, which another program inserted, and one that the sync would insert again."""
    engine, to = comparison.engine, table.to
    history, keys = History(table.run, table.name), to.key_layout
    present, entries = (
        history.rows_at(engine, history.journal.runs[-1], keys, to.period),
        history.entries(engine, keys.columns),
    )
    in_period = f"{quoted(keys.partition)} = {to.period}" if keys.partition else "true"
    ever = engine.view(
        f"SELECT * FROM {present} UNION ALL SELECT {listed(keys.columns)} FROM {entries} WHERE {in_period}"
    )
    gold, restored = (as_stored(engine, to, each, to.match) for each in (ever, table.read_gold(engine)))
    same_key = equal(to.match, "gold", "other")
    is_ours = " AND ".join(f"differing.{old(name)} = ours.{quoted(name)}" for name in to.match) or "true"
    rows = engine.materialize(f"""
        WITH lacking AS (
            SELECT gold.* FROM {restored} AS gold LEFT ANTI JOIN {then} AS other ON {same_key}
        ),
        ours AS (SELECT gold.* FROM {gold} AS gold LEFT ANTI JOIN lacking AS other ON {same_key})
        SELECT * FROM {comparison.rows} WHERE _change <> 'deleted'
        UNION ALL
        SELECT * FROM {comparison.rows} AS differing LEFT SEMI JOIN ours ON {is_ours} WHERE _change = 'deleted'""")
    return replace(comparison, rows=rows.name)


def enforce_guard(run: Run, planned: Sequence[Undoing]) -> None:
    trips = []
    for each in planned:
        engine, table = each.comparison.engine, each.table
        written = engine.count(each.comparison.rows, "_change <> 'inserted'")
        trips.append(
            guards.sync_changes(run, table.label, written, engine.count(each.present, table.to.mirrored_in_scope()))
        )
    guards.enforce(run, trips)


def restore_postgres(run: Run, tables: Sequence[SyncedTable], planned: Sequence[Undoing]) -> Json:
    """Returns each table's counts of written rows."""
    counts = write(run, [each.batch() for each in planned], IF_REFUSED) if planned else {}
    return {table.name: {kind: counts.get(table.name, Counter())[kind] for kind in CHANGES} for table in tables}
