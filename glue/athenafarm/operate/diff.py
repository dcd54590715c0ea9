"""Compares gold with PostgreSQL as it is now, or with another pipeline's tables. It writes no table, nor the mirror."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.gold.period import program_year
from athenafarm.operate.against import compare_with_other
from athenafarm.operate.comparison import Comparison, compare, either
from athenafarm.operate.export import export
from athenafarm.postgres.server import Server
from athenafarm.postgres.snapshot import open_snapshot
from athenafarm.postgres.source import describe, parallel_readers, read_whole, target_source
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.sync.closed_years import ClosedYear, changed_closed_years
from athenafarm.sync.plan import FARM_COLUMNS, IS_ACTIVE, ReportingTable
from athenafarm.sync.write import NO_WRITES


def read_postgres(engine: Engine) -> dict[str, str]:
    """A relation of each reporting table. Both are copied at one moment, and PostgreSQL is then left alone."""
    run, relations = engine.run, {}
    tables = [(target_source(run, name).schema, name) for name in run.contract["gold"]]
    with open_snapshot(Server.of(run), tables) as snapshot:
        for name in run.contract["gold"]:
            source = target_source(run, name)
            with snapshot.reading(f"{source.schema}.{name}") as pg:
                relations[name] = read_whole(engine, pg, source, describe(pg, source).types, parallel_readers(run))
    return relations


def compare_with_postgres(
    engine: Engine, table: ReportingTable, postgres: str, ignored: Collection[str] = ()
) -> Comparison:
    """For the table's year. A row that gold lacks counts only if the sync would remove it."""
    engine.step = f"comparing {table.label} with PostgreSQL's rows"
    gold = table.read_gold(engine)
    if isinstance(table, ClosedYear):
        gold, postgres = table.narrowed(engine, gold, postgres)
    removable = {"delete": table.in_scope(), "deactivate": f"{table.in_scope()} AND {IS_ACTIVE}", "keep": "false"}
    return compare(engine, postgres, gold, table.layout, ignored, removable[table.on_removed])


def combined(first: Comparison, *others: Comparison) -> Comparison:
    rows = " UNION ALL ".join(f"SELECT * FROM {each.rows}" for each in (first, *others))
    return replace(first, rows=first.engine.view(rows))


def removal(table: ReportingTable) -> str:
    return "deleted" if table.on_removed == "delete" else "deactivated"


def describe_difference(comparison: Comparison, removed: str, other: str, samples: int) -> Json:
    """`removed` is the word for a row that gold lacks, and `other` the name of the side that is not gold."""
    counts = comparison.counts()
    shown = [*comparison.layout.key, *FARM_COLUMNS]
    found = comparison.samples(counts, [name for name in shown if not name.startswith("_")], (other, "gold"), samples)
    worded = [each | {"change": removed} if each["change"] == "deleted" else each for each in found]
    return NO_WRITES | counts | {"deleted": 0, removed: counts["deleted"], "samples": worded}


def _agreeing(comparison: Comparison, gold: str) -> int:
    engine, key = comparison.engine, ", ".join(map(either, comparison.layout.key))
    differing = f"(SELECT 1 AS one FROM {comparison.rows} WHERE _change <> 'deleted' GROUP BY {key}) AS differing"
    return engine.count(gold) - engine.count(differing)


def _ignored(tables: Collection[ReportingTable], asked: list[str]) -> set[str]:
    known = [name for table in tables for name in table.sourced if name not in table.key]
    if unknown := [name for name in asked if name.lower() not in known]:
        raise InputError(
            f"--ignore is {unknown[0]!r}, but must be a column that is compared and is no part of a key: "
            f"{', '.join(dict.fromkeys(known))}."
        )
    return {name.lower() for name in asked}


def _export(file: str, comparisons: Mapping[ReportingTable, Comparison], removed: str, other: str) -> None:
    shown = [*dict.fromkeys(name for table in comparisons for name in table.key), *FARM_COLUMNS, "tract_number"]

    def lines() -> Iterator[list[str]]:
        for table, each in comparisons.items():
            values = [f"CAST({either(name) if name in table.sourced else 'NULL'} AS string)" for name in shown]
            for line in each.lines(values, {"deleted": removed}, itemizes_rows=False):
                yield [table.name, *line]

    export(next(iter(comparisons)).run, file, ["table", "change", *shown, "column", other, "gold"], lines())


def diff(run: Run, request: Json) -> Json:
    tables, against = [ReportingTable(run, name) for name in run.contract["gold"]], request.get("against")
    ignored = _ignored(tables, request.get("ignore", []))
    removed, other = ("deleted", "other") if against else (removal(tables[0]), "postgres")
    comparisons, answers = {}, {}
    with open_engine(run, "diff") as engine:
        postgres = {} if against else read_postgres(engine)
        for table in tables:
            gold = table.read_gold(engine)
            comparison = (
                compare_with_other(engine, table, gold, against, ignored)
                if against
                else compare_with_postgres(engine, table, postgres[table.name], ignored)
            )
            closed = [] if against else list(changed_closed_years(table))
            earlier = (compare_with_postgres(engine, each, postgres[table.name], ignored) for each in closed)
            comparisons[table] = combined(comparison, *earlier)
            found = describe_difference(comparisons[table], removed, other, int(request["samples"]))
            answers[table.name] = found | {"agreed": _agreeing(comparison, gold)}
            if closed:
                answers[table.name]["closedYears"] = [int(each.year) for each in closed]
            if not against and (repeated := table.repeated_keys(engine, postgres[table.name])):
                answers[table.name]["repeatedKeys"] = repeated
        if file := request.get("file"):
            _export(file, comparisons, removed, other)
    return {"year": program_year(run.as_of), "tables": answers}
