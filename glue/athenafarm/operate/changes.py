"""Shows what a run did to gold, from the history of its tables."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise

from athenafarm.changes.history import History
from athenafarm.changes.journal import Journal
from athenafarm.changes.outside import is_written_outside
from athenafarm.changes.publication import Publication, layout_of
from athenafarm.changes.recording import Side
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.operate.comparison import CHANGES, Comparison, compare, either
from athenafarm.operate.export import export
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.gold_tables import chosen, held_tables
from athenafarm.operate.moment import Moment
from athenafarm.project.catalog import gold_id
from athenafarm.project.declaration import declared
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import conformed, grouping, quoted

SAMPLES = 3


def between(engine: Engine, history: History, before: Publication | None, after: Publication) -> Comparison:
    """By the later publication's key. Without `before`, or before the table was built, there were no rows."""
    engine.step, now = f"comparing {history.name}", history.layout_at(after)
    if not (before and history.id in before.states):
        if not (before or history.reaches_first_load):
            raise history.expired("before its first run")
        rows = history.rows_at(engine, after)
        return compared(engine, history.name, engine.view(f"SELECT * FROM {rows} WHERE false"), rows, now, now)
    layout = common_layout(was := history.layout_at(before), now)
    old_rows, new_rows = history.between(engine, before, after, layout)
    for column, value, _ in history.loads(before, after):
        loaded = f"SELECT * FROM {history.rows_at(engine, after, layout, value)} WHERE {quoted(column)} = {value}"
        new_rows = engine.view(f"SELECT * FROM {new_rows} UNION ALL {loaded}")
    return compared(engine, history.name, old_rows, new_rows, was, now)


def _between_snapshots(engine: Engine, table: Table, *sides: tuple[Publication, list[str | None]]) -> Comparison | None:
    """For what another program wrote, which no publication has. Each side has the snapshots that hold its rows."""
    if not all(kept for _, kept in sides):
        return None
    was, now = (layout_of(past.shapes[table.id]) for past, _ in sides)
    columns = common_layout(was, now).columns
    old_rows, new_rows = (
        engine.view(f"SELECT {conformed(columns, own.columns)} FROM {Side(past, table, kept[0]).read(engine)}")
        for (past, kept), own in zip(sides, (was, now), strict=True)
    )
    return compared(engine, table.name, old_rows, new_rows, was, now)


def common_layout(was: Layout, now: Layout) -> Layout:
    """Two values of a column that changed its type are compared as text."""
    columns = {name: kind if was.columns.get(name, kind) == kind else "string" for name, kind in now.columns.items()}
    return replace(now, columns={**columns, **was.without(columns).columns})


def compared(engine: Engine, table: str, old_rows: str, new_rows: str, was: Layout, now: Layout) -> Comparison:
    """Both relations have the columns of `common_layout`."""
    layout = common_layout(was, now)
    repeated = f"(SELECT {grouping(now.key)} FROM {old_rows} GROUP BY {grouping(now.key)} HAVING count(*) > 1) AS keys"
    if not set(was.key) <= set(now.key) and engine.count(repeated):
        # The key was narrowed, and no longer tells the earlier rows apart.
        layout = replace(layout, key=list(dict.fromkeys([*now.key, *was.key])))
    # The shipped project's facets say how its rows are shown.
    own = (each for each in declared(engine.run).values() if each.name == table and not each.is_shipped)
    shown = [name for each in own for name in each.show if name in layout.columns]
    return replace(compare(engine, old_rows, new_rows, layout), shown=shown)


def summary(comparison: Comparison, facets: Facets = PLAIN) -> Json:
    counts, layout = comparison.counts(), comparison.layout
    shown = list(dict.fromkeys([*layout.key, *comparison.shown, *layout.only(facets.in_samples).columns]))
    samples = comparison.samples(counts, shown, ("old", "new"), SAMPLES)
    return counts | facets.breakdown(comparison) | {"samples": samples}


def _last_that_changed(journal: Journal, tables: list[str]) -> Publication:
    def has_changed(before: Publication | None, past: Publication, table: str) -> bool:
        was, now = before and before.states.get(table), past.states.get(table)
        if table in past.outside_writes:
            return True
        # Compaction changes only the snapshot, and a rollback that finds nothing to undo only the revision.
        return bool(now and not (was and (was.revision == now.revision or was.snapshot == now.snapshot)))

    for before, past in reversed(list(pairwise([None, *journal.runs]))):
        if past and any(has_changed(before, past, table) for table in tables):
            return past
    raise DataError(say("No run that left a report has written gold. Run Main first."))


def _outside_writes(engine: Engine, history: History, before: Publication | None, after: Publication) -> list[Json]:
    """What other programs wrote between the two runs or, if `after` is the latest, since then."""
    journal, table, found = history.journal, history.table, []
    writes: list[tuple[str | None, Publication | None, str | None]] = [
        (past.run_id, journal.previous(past), past.outside_writes[table.id])
        for past in (journal.with_outside_writes(before, after) if before else ())
        if table.id in past.outside_writes
    ]
    state, last = journal.present.get(table.id), journal.runs[-1]
    is_latest = after.revision(table.id) == last.revision(table.id)
    if is_latest and is_written_outside(Target(engine.run, table, table.snapshot, state, table.is_at(state))):
        writes.append((None, last, table.snapshot))
    for run_id, ours, theirs in writes:
        sides = [(ours, journal.kept_at(table, ours)), (ours, journal.kept(table, theirs))] if ours else []
        comparison = _between_snapshots(engine, table, *sides) if ours and table.id in ours.shapes else None
        counts = comparison.counts() if comparison else None
        found.append(
            {"table": table.name, "foundBy": run_id, "rows": counts and {kind: counts[kind] for kind in CHANGES}}
        )
    return found


def _changes_of(engine: Engine, history: History, before: Publication | None, after: Publication) -> Comparison:
    """One run is judged by what it found, so that it is not blamed for another program's write."""
    journal, table = history.journal, history.table
    if table.id not in after.states:
        return between(engine, history, journal.last, journal.runs[-1])
    if before and before is journal.before(after) and table.id in after.outside_writes.keys() & before.shapes:
        found = journal.kept(table, after.outside_writes[table.id])
        if own := _between_snapshots(engine, table, (before, found), (after, journal.kept_at(table, after))):
            return own
    return between(engine, history, before, after)


def export_changes(run: Run, file: str, comparisons: Mapping[str, Comparison], facets: Facets) -> None:
    keys = [name for each in comparisons.values() for name in (*each.layout.key, *each.shown)]
    shown = list(dict.fromkeys([*keys, *facets.in_changes]))

    def lines() -> Iterator[list[str]]:
        for name, each in comparisons.items():
            values = {column: either(column) for column in each.layout.columns} | facets.derived(each)
            texts = {column: values.get(column, "NULL") for column in shown}
            yield from ([name, *line] for line in each.lines(texts, {}, itemizes_rows=True))

    export(run, file, ["table", "change", *shown, "column", "old", "new"], lines())


def changes(run: Run, request: Json, facets: Facets = PLAIN) -> Json:
    journal = run.once(Journal)
    models, rejects = held_tables(run, journal)
    known = [*run.settings["models"], *models, *rejects]
    names = [chosen(request["table"], known)] if request.get("table") else models
    since = Moment.named(run, request["since"], is_start=True) if request.get("since") else None
    if request.get("run"):
        after = journal.find(request["run"])
    elif since and journal.last:
        after = journal.last
    else:
        after = _last_that_changed(journal, [gold_id(run, name) for name in (*models, *names)])
    before = since.past if since else journal.before(after)
    if before and request.get("run") and before.at > after.at:
        raise InputError(say("--since {run} came after run {run}. Swap the two.", [request["since"], after.run_id]))

    with open_engine(run, "changes") as engine:
        comparisons, outside = {}, []
        for history in (History(run, name) for name in names if gold_id(run, name) in journal.runs[-1].shapes):
            comparisons[history.name] = facets.narrowed(_changes_of(engine, history, before, after))
            outside += _outside_writes(engine, history, before, after)
        if file := request.get("file"):
            export_changes(run, file, comparisons, facets)
        tables = {name: summary(each, facets) for name, each in comparisons.items()}
    answer: Json = {"runId": after.run_id, "startedAt": after.at, "tables": tables}
    answer["since"] = before.run_id if before and since else None
    answer |= {"sinceTime": since.time} if since and since.time else {}
    return answer | ({"outsideWrites": outside} if outside else {})
