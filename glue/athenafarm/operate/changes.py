"""Shows what a run did to gold, by comparing the snapshots before and after it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from athenafarm.changes.history import ExpiredError, History, PastRun, Version, is_first_load
from athenafarm.changes.outside import is_written_outside
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.table import Table
from athenafarm.operate.comparison import CHANGES, Comparison, compare, either
from athenafarm.operate.export import export
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.gold_tables import chosen, held_tables, layout_of, read_built
from athenafarm.operate.versions import in_version
from athenafarm.project.catalog import gold_id, gold_table
from athenafarm.project.declaration import declared
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import grouping

SAMPLES = 3


def between(engine: Engine, table: Table, before: Version | None, after: Version) -> Comparison:
    """By the later version's key. It reads only the files, and keeps only the positions, in which the two differ."""
    engine.step = f"comparing {table.name}"
    was, now = (layout_of(engine.run, table, each) for each in (before or after, after))
    # Two values of a column that changed its type are compared as text.
    columns = {name: kind if was.columns.get(name, kind) == kind else "string" for name, kind in now.columns.items()}
    layout = replace(now, columns={**columns, **was.without(columns).columns})
    rows = engine.materialize(
        f"SELECT * FROM {read_built(engine, table, [before, after], layout, only_differing=True)}"
    )
    old_rows, new_rows = (engine.view(f"SELECT * FROM {rows} WHERE {in_version(index)}") for index in (0, 1))
    repeated = f"(SELECT {grouping(now.key)} FROM {old_rows} GROUP BY {grouping(now.key)} HAVING count(*) > 1) AS keys"
    if not set(was.key) <= set(now.key) and engine.count(repeated):
        # The key was narrowed, and no longer tells the earlier rows apart.
        layout = replace(layout, key=list(dict.fromkeys([*now.key, *was.key])))
    # The shipped project's facets say how its rows are shown.
    own = (each for each in declared(engine.run).values() if each.name == table.name and not each.is_shipped)
    shown = [name for each in own for name in each.show if name in layout.columns]
    return replace(compare(engine, old_rows, new_rows, layout), shown=shown)


def summary(comparison: Comparison, facets: Facets = PLAIN) -> Json:
    counts, layout = comparison.counts(), comparison.layout
    shown = list(dict.fromkeys([*layout.key, *comparison.shown, *layout.only(facets.in_samples).columns]))
    samples = comparison.samples(counts, shown, ("old", "new"), SAMPLES)
    return counts | facets.breakdown(comparison) | {"samples": samples}


def _last_that_changed(history: History, tables: list[str]) -> PastRun:
    def has_changed(before: PastRun | None, past: PastRun, table: str) -> bool:
        was, now = before and before.states.get(table), past.states.get(table)
        if table in past.outside_writes:
            return True
        # Compaction changes only the snapshot, and a rollback that finds nothing to undo only the revision.
        return bool(now and not (was and (was.revision == now.revision or was.snapshot == now.snapshot)))

    for before, past in reversed(list(pairwise([None, *history.runs]))):
        if past and any(has_changed(before, past, table) for table in tables):
            return past
    raise DataError(say("No run that left a report has written gold. Run Main first."))


def _is_next(history: History, before: PastRun | None, after: PastRun) -> bool:
    return bool(before and (previous := history.before(after)) and previous.run_id == before.run_id)


def _outside_writes(
    engine: Engine, history: History, table: Table, before: PastRun | None, after: PastRun
) -> list[Json]:
    """What other programs wrote between the two runs or, if `after` is the latest, since then."""
    writes: list[tuple[str | None, TableState[Any] | None, str | None]] = []
    runs = [each for each in history.runs if each.reached_gold]
    for previous, past in pairwise(runs):
        if before and before.started_at < past.started_at <= after.started_at and table.id in past.outside_writes:
            writes.append((past.run_id, previous.states.get(table.id), past.outside_writes[table.id]))
    state = history.present.get(table.id)
    is_latest = bool(runs) and after.revision(table.id) == runs[-1].revision(table.id)
    if is_latest and is_written_outside(Target(engine.run, table, table.snapshot, state, table.is_at(state))):
        writes.append((None, state, table.snapshot))
    found = []
    for run_id, ours, theirs in writes:
        old, new = history.kept(table, ours.snapshot) if ours else [], history.kept(table, theirs)
        sides = [Version(None, ours, each[0]) for each in (old, new) if ours and old and new]
        counts = between(engine, table, *sides).counts() if sides else None
        found.append(
            {"table": table.name, "foundBy": run_id, "rows": counts and {kind: counts[kind] for kind in CHANGES}}
        )
    return found


def _versions(history: History, table: Table, before: PastRun | None, after: PastRun) -> tuple[Version | None, Version]:
    def version(past: PastRun, snapshot: str | None, when: str) -> Version:
        return Version(past, past.states[table.id], history.readable(table, snapshot, when))

    if table.id not in after.states or after.revision(table.id) == (before and before.revision(table.id)):
        return None, Version(None, history.present[table.id], None)
    newer = version(after, after.states[table.id].snapshot, f"at run {after.run_id}")
    earlier = before if before and table.id in before.states else None
    if table.id in after.outside_writes and _is_next(history, before, after):
        return version(earlier or after, after.outside_writes[table.id], f"before run {after.run_id}"), newer
    if earlier:
        return version(earlier, earlier.states[table.id].snapshot, f"at run {earlier.run_id}"), newer
    first = next(past for past in history.runs if table.id in past.states)
    if not is_first_load(first.states[table.id]):
        raise ExpiredError(table, f"before run {first.run_id}")
    return None, newer


def _export(run: Run, file: str, comparisons: Mapping[str, Comparison], facets: Facets) -> None:
    keys = [name for each in comparisons.values() for name in (*each.layout.key, *each.shown)]
    shown = list(dict.fromkeys([*keys, *facets.in_changes]))

    def lines() -> Iterator[list[str]]:
        for name, each in comparisons.items():
            values = {column: either(column) for column in each.layout.columns} | facets.derived(each)
            texts = [f"CAST({values.get(column, 'NULL')} AS string)" for column in shown]
            yield from ([name, *line] for line in each.lines(texts, {}, itemizes_rows=True))

    export(run, file, ["table", "change", *shown, "column", "old", "new"], lines())


def changes(run: Run, request: Json, facets: Facets = PLAIN) -> Json:
    history = History(run)
    models, rejects = held_tables(run, history)
    known = [*run.settings["models"], *models, *rejects]
    names = [chosen(request["table"], known)] if request.get("table") else models
    if request.get("run"):
        after = history.find(request["run"])
    elif request.get("since"):
        after = next((past for past in reversed(history.runs) if past.reached_gold), history.find(request["since"]))
    else:
        after = _last_that_changed(history, [gold_id(run, name) for name in (*models, *names)])
    before = history.find(request["since"]) if request.get("since") else history.before(after)
    if before and request.get("run") and before.started_at > after.started_at:
        raise InputError(say("--since {run} came after run {run}. Swap the two.", [before.run_id, after.run_id]))

    with open_engine(run, "changes") as engine:
        comparisons, outside = {}, []
        for table in (gold_table(run, name) for name in names if gold_id(run, name) in history.present):
            comparison = between(engine, table, *_versions(history, table, before, after))
            comparisons[table.name] = facets.narrowed(comparison)
            outside += _outside_writes(engine, history, table, before, after)
        if file := request.get("file"):
            _export(run, file, comparisons, facets)
        tables = {name: summary(each, facets) for name, each in comparisons.items()}
    since = before.run_id if before and request.get("since") else None
    answer = {"runId": after.run_id, "startedAt": after.started_at, "since": since, "tables": tables}
    return answer | ({"outsideWrites": outside} if outside else {})
