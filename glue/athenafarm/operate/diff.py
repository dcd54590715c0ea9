"""Compares gold with PostgreSQL as it is now, or with another pipeline's tables. It writes no table, nor the mirror."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.layout import Layout
from athenafarm.operate.against import AbsentError, compare_with_other
from athenafarm.operate.comparison import Comparison, compare, either
from athenafarm.operate.export import export
from athenafarm.project.built import Built
from athenafarm.project.catalog import gold_id
from athenafarm.project.declaration import Declaration, declared
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.sync.closed_years import changed_closed_years
from athenafarm.sync.destination import synced_layout, synced_models
from athenafarm.sync.mirror import layout_to_sync, read_postgres
from athenafarm.sync.plan import SyncedTable, year_to_sync
from athenafarm.sync.statements import NO_WRITES
from athenafarm.sync.values import as_stored

REMOVED = {"delete": "deleted", "deactivate": "deactivated", "keep": "deactivated"}
# It stands for the target's own columns of `deactivate`, where gold has none of them.
IS_ACTIVE = "_is_active"


def compare_with_postgres(
    engine: Engine, table: SyncedTable, postgres: str, ignored: Collection[str] = ()
) -> Comparison:
    """For the table's year. A row that gold lacks counts only if the sync would remove it."""
    engine.step, to = f"comparing {table.label} with PostgreSQL's rows", table.to
    gold, postgres = table.narrowed(engine, as_stored(engine, to, table.read_gold(engine), to.columns), postgres)
    layout = replace(to.layout, columns=to.columns | ({IS_ACTIVE: "boolean"} if to.revives else {}), key=to.match)
    if to.revives:
        gold = engine.view(f"SELECT *, true AS {IS_ACTIVE} FROM {gold}")
        postgres = engine.view(f"SELECT *, {to.mirrored_is_active} AS {IS_ACTIVE} FROM {postgres}")
    return compare(engine, postgres, gold, layout, ignored, to.removable)


def _shown(model: Declaration, comparison: Comparison) -> list[str]:
    named = dict.fromkeys([*comparison.layout.key, *model.show])
    return [name for name in named if name in comparison.layout.columns and name[0] != "_"]


def _described(model: Declaration, comparison: Comparison, removed: str, other: str, samples: int) -> Json:
    """`removed` is the word for a row that gold lacks, and `other` the name of the side that is not gold."""
    counts = comparison.counts()
    found = comparison.samples(counts, _shown(model, comparison), (other, "gold"), samples)
    worded = [each | {"change": removed} if each["change"] == "deleted" else each for each in found]
    return NO_WRITES | counts | {"deleted": 0, removed: counts["deleted"], "samples": worded}


def _agreeing(comparison: Comparison, built: Built) -> int:
    key = ", ".join(map(either, comparison.layout.key)) or "1"
    differing = f"(SELECT 1 AS one FROM {comparison.rows} WHERE _change <> 'deleted' GROUP BY {key}) AS differing"
    return built.years[year_to_sync(built)]["rows"] - comparison.engine.count(differing)


def _chosen(run: Run, wanted: str | None, against: str | None) -> dict[str, Declaration]:
    """Unless it is asked for, a model of the project's own is left out until a run has built it."""
    models, built = declared(run) if against else synced_models(run), checkpoint.built(run)
    if not models:
        raise InputError(say("No model has a `syncTo`, so there is nothing to compare with PostgreSQL. Add one."))
    if wanted is None:
        return {name: each for name, each in models.items() if each.is_shipped or gold_id(run, name) in built} or models
    if wanted.lower() not in models:
        raise InputError(say("--table is {setting!r}, but must be one of {table}.", [wanted, ", ".join(models)]))
    return {wanted.lower(): models[wanted.lower()]}


def _ignored(known: list[str], asked: list[str]) -> set[str]:
    if unknown := [name for name in asked if name.lower() not in known]:
        raise InputError(
            say(
                "--ignore is {setting!r}, but must be a column that is compared and is no part of a key: {column}.",
                [unknown[0], ", ".join(dict.fromkeys(known))],
            )
        )
    return {name.lower() for name in asked}


def _export(run: Run, file: str, found: Mapping[str, tuple[Comparison, str]], other: str) -> None:
    own = {name: _shown(Declaration.of(run, name), each) for name, (each, _) in found.items()}
    keys = [column for name, (each, _) in found.items() for column in own[name] if column in each.layout.key]
    shown = list(dict.fromkeys([*keys, *(column for each in own.values() for column in each)]))

    def lines() -> Iterator[list[str]]:
        for name, (each, removed) in found.items():
            values = {column: either(column) if column in each.layout.columns else "NULL" for column in shown}
            for line in each.lines(values, {"deleted": removed}, itemizes_rows=False):
                yield [name, *line]

    export(run, file, ["table", "change", *shown, "column", other, "gold"], lines())


def _with_postgres(engine: Engine, table: SyncedTable, rows: str, ignored: Collection[str]) -> tuple[Comparison, Json]:
    """The comparison includes the closed years that the sync would cover."""
    closed = list(changed_closed_years(table))
    first, *others = (compare_with_postgres(engine, each, rows, ignored) for each in (table, *closed))
    extras = {"closedYears": [int(each.year) for each in closed], "repeatedKeys": table.repeated_keys(engine, rows)}
    combined = engine.view(" UNION ALL ".join(f"SELECT * FROM {each.rows}" for each in (first, *others)))
    facts = {"agreed": _agreeing(first, table.built)} | {name: value for name, value in extras.items() if value}
    return replace(first, rows=combined), facts


def _with_other(
    engine: Engine, built: Built, layout: Layout, against: str, ignored: Collection[str]
) -> tuple[Comparison, Json]:
    comparison = compare_with_other(engine, built, layout, against, ignored)
    return comparison, {"agreed": _agreeing(comparison, built)}


def diff(run: Run, request: Json) -> Json:
    against, wanted = request.get("against"), request.get("table")
    models, other = _chosen(run, wanted, against), "other" if against else "postgres"
    built = {name: Built.of(run, name) for name in models}
    layouts = {name: synced_layout(models[name], layout_to_sync(each)) for name, each in built.items()}
    compared = [name for each in layouts.values() for name in each.without(each.key).columns]
    ignored, found, answers = _ignored(compared, request.get("ignore", [])), dict[str, tuple[Comparison, str]](), {}
    with open_engine(run, "diff") as engine:
        postgres = {} if against else read_postgres(engine, layouts)
        for name, model in models.items():
            try:
                if against:
                    comparison, facts = _with_other(engine, built[name], layouts[name], against, ignored)
                else:
                    to, rows = postgres[name]
                    comparison, facts = _with_postgres(engine, SyncedTable(built[name], to), rows, ignored)
            except AbsentError:
                # The other pipeline need not have each of the project's own tables, but it must have one.
                if model.is_shipped or not (found or name != [*models][-1]):
                    raise
                continue
            found[name] = comparison, "deleted" if against else REMOVED[to.on_removed]
            answers[name] = _described(model, *found[name], other, int(request["samples"])) | facts
        if file := request.get("file"):
            _export(run, file, found, other)
    year = next((int(each.year) for each in built.values() if each.year), None)
    return {"label": run.settings["period"]["label"], "year": year, "tables": answers}
