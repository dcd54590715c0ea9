"""Shows what a run did to gold, by comparing the snapshots before and after it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from athenafarm.changes.journal import ExpiredError, Journal, Version, is_first_load
from athenafarm.changes.outside import is_written_outside
from athenafarm.changes.publication import Publication
from athenafarm.changes.target import Target
from athenafarm.changes.versions import in_version
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.operate.comparison import CHANGES, Comparison, compare, either
from athenafarm.operate.export import export
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.gold_tables import chosen, held_tables, layout_of, read_built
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
    layout = common_layout(was, now)
    rows = engine.materialize(
        f"SELECT * FROM {read_built(engine, table, [before, after], layout, only_differing=True)}"
    )
    old_rows, new_rows = (engine.view(f"SELECT * FROM {rows} WHERE {in_version(index)}") for index in (0, 1))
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


def _is_next(journal: Journal, before: Publication | None, after: Publication) -> bool:
    return bool(before and (previous := journal.before(after)) and previous.run_id == before.run_id)


def _outside_writes(
    engine: Engine, journal: Journal, table: Table, before: Publication | None, after: Publication
) -> list[Json]:
    """What other programs wrote between the two runs or, if `after` is the latest, since then."""
    writes: list[tuple[str | None, TableState[Any] | None, str | None]] = []
    runs = [each for each in journal.runs if each.reached_gold]
    for previous, past in pairwise(runs):
        if before and before.at < past.at <= after.at and table.id in past.outside_writes:
            writes.append((past.run_id, previous.states.get(table.id), past.outside_writes[table.id]))
    state = journal.present.get(table.id)
    is_latest = bool(runs) and after.revision(table.id) == runs[-1].revision(table.id)
    if is_latest and is_written_outside(Target(engine.run, table, table.snapshot, state, table.is_at(state))):
        writes.append((None, state, table.snapshot))
    found = []
    for run_id, ours, theirs in writes:
        old, new = journal.kept(table, ours.snapshot) if ours else [], journal.kept(table, theirs)
        sides = [Version(None, ours, each[0]) for each in (old, new) if ours and old and new]
        counts = between(engine, table, *sides).counts() if sides else None
        found.append(
            {"table": table.name, "foundBy": run_id, "rows": counts and {kind: counts[kind] for kind in CHANGES}}
        )
    return found


def _versions(
    journal: Journal, table: Table, before: Publication | None, after: Publication
) -> tuple[Version | None, Version]:
    def version(past: Publication, snapshot: str | None, when: str) -> Version:
        return Version(past, past.states[table.id], journal.readable(table, snapshot, when))

    if table.id not in after.states or after.revision(table.id) == (before and before.revision(table.id)):
        return None, Version(None, journal.present[table.id], None)
    newer = version(after, after.states[table.id].snapshot, f"at run {after.run_id}")
    earlier = before if before and table.id in before.states else None
    if table.id in after.outside_writes and _is_next(journal, before, after):
        return version(earlier or after, after.outside_writes[table.id], f"before run {after.run_id}"), newer
    if earlier:
        return version(earlier, earlier.states[table.id].snapshot, f"at run {earlier.run_id}"), newer
    first = next(past for past in journal.runs if table.id in past.states)
    if not is_first_load(first.states[table.id]):
        raise ExpiredError(table, f"before run {first.run_id}")
    return None, newer


def _export(run: Run, file: str, comparisons: Mapping[str, Comparison], facets: Facets) -> None:
    keys = [name for each in comparisons.values() for name in (*each.layout.key, *each.shown)]
    shown = list(dict.fromkeys([*keys, *facets.in_changes]))

    def lines() -> Iterator[list[str]]:
        for name, each in comparisons.items():
            values = {column: either(column) for column in each.layout.columns} | facets.derived(each)
            texts = {column: values.get(column, "NULL") for column in shown}
            yield from ([name, *line] for line in each.lines(texts, {}, itemizes_rows=True))

    export(run, file, ["table", "change", *shown, "column", "old", "new"], lines())


def changes(run: Run, request: Json, facets: Facets = PLAIN) -> Json:
    journal = Journal(run)
    models, rejects = held_tables(run, journal)
    known = [*run.settings["models"], *models, *rejects]
    names = [chosen(request["table"], known)] if request.get("table") else models
    if request.get("run"):
        after = journal.find(request["run"])
    elif request.get("since"):
        after = next((past for past in reversed(journal.runs) if past.reached_gold), journal.find(request["since"]))
    else:
        after = _last_that_changed(journal, [gold_id(run, name) for name in (*models, *names)])
    before = journal.find(request["since"]) if request.get("since") else journal.before(after)
    if before and request.get("run") and before.at > after.at:
        raise InputError(say("--since {run} came after run {run}. Swap the two.", [before.run_id, after.run_id]))

    with open_engine(run, "changes") as engine:
        comparisons, outside = {}, []
        for table in (gold_table(run, name) for name in names if gold_id(run, name) in journal.present):
            comparison = between(engine, table, *_versions(journal, table, before, after))
            comparisons[table.name] = facets.narrowed(comparison)
            outside += _outside_writes(engine, journal, table, before, after)
        if file := request.get("file"):
            _export(run, file, comparisons, facets)
        tables = {name: summary(each, facets) for name, each in comparisons.items()}
    since = before.run_id if before and request.get("since") else None
    answer = {"runId": after.run_id, "startedAt": after.at, "since": since, "tables": tables}
    return answer | ({"outsideWrites": outside} if outside else {})
