"""Shows what a run did to gold, by comparing the snapshots before and after it."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from athenafarm.changes.history import ExpiredError, History, PastRun, is_first_load
from athenafarm.changes.outside import is_written_outside
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.gold.products import PRODUCTS
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.table import Table
from athenafarm.operate.comparison import CHANGES, Comparison, compare, either, new, old
from athenafarm.operate.export import export
from athenafarm.operate.gold_tables import REJECTS, gold_id, gold_table, layout_of, padded
from athenafarm.operate.versions import in_version, read_versions
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal

SAMPLES = 3
# A row belongs to the office of its farm, whose state and county a tract's may differ from.
FARM_KEY = "farm_key"
FARM_PARTS = ("farm_state", "farm_county", "farm_number")


def _farm_part(farm_key: str, index: int) -> str:
    return f"nullif(regexp_extract({farm_key}, '^([0-9]+)-([0-9]+)-([0-9]+)$', {index + 1}), '')"


def between(engine: Engine, table: Table, before: str | None, after: str | None) -> Comparison:
    """Reads only the files, and keeps only the positions, in which the two snapshots differ."""
    engine.step = f"comparing {table.name}"
    layout = layout_of(engine.run, table)
    versions = read_versions(engine, table, [before, after], layout, only_differing=True)
    rows = engine.materialize(f"SELECT * FROM {versions}")
    sides = (engine.view(f"SELECT * FROM {rows} WHERE {in_version(index)}") for index in (0, 1))
    return compare(engine, next(sides), next(sides), layout)


def summary(comparison: Comparison) -> Json:
    counts, layout = comparison.counts(), comparison.layout
    offices = []
    if FARM_KEY in layout.columns:
        state, county = (_farm_part(either(FARM_KEY), index) for index in (0, 1))
        kinds = ", ".join(f"count_if(_change = '{kind}') AS {kind}" for kind in CHANGES)
        offices = comparison.engine.fetch(f"""
            SELECT {state} AS state, {county} AS county, {kinds}
            FROM {comparison.rows}
            GROUP BY 1, 2
            ORDER BY count(*) DESC, 1, 2""")
    shown = list(dict.fromkeys([*layout.key, *layout.only([FARM_KEY, "tract_number"]).columns]))
    return counts | {"offices": offices, "samples": comparison.samples(counts, shown, ("old", "new"), SAMPLES)}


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
    raise DataError("No run that left a report has written gold. Run Main first.")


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
        counts = between(engine, table, old[0], new[0]).counts() if old and new else None
        found.append(
            {"table": table.name, "foundBy": run_id, "rows": counts and {kind: counts[kind] for kind in CHANGES}}
        )
    return found


def _snapshots(history: History, table: Table, before: PastRun | None, after: PastRun) -> tuple[str | None, str | None]:
    if after.revision(table.id) == (before and before.revision(table.id)):
        return None, None
    state = after.states[table.id]
    newer = history.readable(table, state.snapshot, f"at run {after.run_id}")
    if table.id in after.outside_writes and _is_next(history, before, after):
        return history.readable(table, after.outside_writes[table.id], f"before run {after.run_id}"), newer
    if before and table.id in before.states:
        return history.readable(table, before.states[table.id].snapshot, f"at run {before.run_id}"), newer
    first = next(past for past in history.runs if table.id in past.states)
    if not is_first_load(first.states[table.id]):
        raise ExpiredError(table, f"before run {first.run_id}")
    return None, newer


def _in_office(comparison: Comparison, office: list[str | None]) -> Comparison:
    if FARM_KEY not in comparison.layout.columns:
        return comparison.where("false")
    # A row that moved shows in the office that it left, too.
    sides = (
        " AND ".join(f"{_farm_part(side(FARM_KEY), at)} = {literal(part)}" for at, part in enumerate(office) if part)
        for side in (old, new)
    )
    return comparison.where(" OR ".join(f"({each})" for each in sides))


def _export(run: Run, file: str, comparisons: Mapping[str, Comparison]) -> None:
    keys = [name for each in comparisons.values() for name in each.layout.key]
    shown = list(dict.fromkeys([*keys, *FARM_PARTS, "tract_number"]))

    def value(comparison: Comparison, name: str) -> str:
        if name in FARM_PARTS and FARM_KEY in comparison.layout.columns:
            return _farm_part(either(FARM_KEY), FARM_PARTS.index(name))
        return f"CAST({either(name) if name in comparison.layout.columns else 'NULL'} AS string)"

    def lines() -> Iterator[list[str]]:
        for name, each in comparisons.items():
            for line in each.lines([value(each, column) for column in shown], {}, itemizes_rows=True):
                yield [name, *line]

    export(run, file, ["table", "change", *shown, "column", "old", "new"], lines())


def chosen_tables(run: Run, history: History, asked: str | None) -> list[str]:
    prefix = gold_id(run, "")
    held = [table.removeprefix(prefix) for table in history.present if table.startswith(prefix)]
    known = list(dict.fromkeys([*PRODUCTS, *held]))
    if asked and asked.lower() not in known:
        raise InputError(f"--table is {asked!r}, but must be one of {', '.join(known)}.")
    return [asked.lower()] if asked else [name for name in known if name not in REJECTS]


def changes(run: Run, request: Json) -> Json:
    history = History(run)
    names = chosen_tables(run, history, request.get("table"))
    if request.get("run"):
        after = history.find(request["run"])
    elif request.get("since"):
        after = next((past for past in reversed(history.runs) if past.reached_gold), history.find(request["since"]))
    else:
        after = _last_that_changed(history, [gold_id(run, name) for name in chosen_tables(run, history, None)])
    before = history.find(request["since"]) if request.get("since") else history.before(after)
    if before and request.get("run") and before.started_at > after.started_at:
        raise InputError(f"--since {before.run_id} came after run {after.run_id}. Swap the two.")
    office = [padded(request.get("state"), 2), padded(request.get("county"), 3)]

    with open_engine(run, "changes") as engine:
        comparisons, outside = {}, []
        for table in (gold_table(run, name) for name in names if gold_id(run, name) in history.present):
            comparison = between(engine, table, *_snapshots(history, table, before, after))
            comparisons[table.name] = _in_office(comparison, office) if any(office) else comparison
            outside += _outside_writes(engine, history, table, before, after)
        if file := request.get("file"):
            _export(run, file, comparisons)
        tables = {name: summary(each) for name, each in comparisons.items()}
    since = before.run_id if before and request.get("since") else None
    answer = {"runId": after.run_id, "startedAt": after.started_at, "since": since, "tables": tables}
    return answer | ({"outsideWrites": outside} if outside else {})
