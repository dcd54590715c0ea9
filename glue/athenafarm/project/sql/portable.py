"""A user's query, made ready for the engine of a run.

Spark runs the text as it was written. DuckDB runs a translation of the plan that Spark's analyzer makes of that text.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files
from importlib.resources.abc import Traversable

from athenafarm.engine.choice import choose_engine
from athenafarm.engine.protocol import Engine
from athenafarm.project.sql.analysis import Analysis, Schema, analyze, spark_sql
from athenafarm.project.sql.arguments import wrong_arguments
from athenafarm.project.sql.catalyst import UnsupportedError
from athenafarm.project.sql.expressions import PERIOD
from athenafarm.project.sql.memo import Memo
from athenafarm.project.sql.mistakes import ONLY_ON_DUCKDB, Mistakes
from athenafarm.project.sql.parsing import Query
from athenafarm.project.sql.plans import Plans
from athenafarm.project.sql.templates import identifier
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import JavaObject
from athenafarm.runtime.resources import Json, fingerprint, release
from athenafarm.runtime.sqltext import listed

# Raise it when a translation changes. Then each table that a user's SQL makes is compared whole, once.
RULES_VERSION = 3


@dataclass(frozen=True)
class Portable:
    query: Query
    inputs: Schema
    codes: Mapping[str, Json]
    # The name and the type of each column. Those of a check may repeat.
    output: Sequence[Sequence[str]]
    # Empty unless the run's engine is DuckDB, and one translation serves every year.
    duckdb: str = ""
    # Whether a mistake had to be cut out, so that the type or the name of a column may be unknown.
    is_partial: bool = False

    @property
    def has_lost_names(self) -> bool:
        return self.is_partial and any(re.search(r"\bnull\b", name) for name, _ in self.output)

    def view(self, engine: Engine, rows: Mapping[str, str], period: int) -> str:
        """A view of the result, whose columns are called as `headings` says. `rows` has a relation for each table."""
        if engine.name == "duckdb":
            sql = self.duckdb.replace(PERIOD, str(period)) or self._translated_for(period)
            sql = re.sub(r"\$table_(\w+)", lambda found: rows[found[1]], sql)
            names = ", ".join(map(identifier, self.headings))
        else:
            tables = {name: f"SELECT {listed(columns)} FROM {rows[name]}" for name, columns in self.inputs.items()}
            sql, names = spark_sql(self.query, tables, self.codes, period), listed(self.headings)
        return engine.native_view(f"SELECT * FROM ({sql}) AS result ({names})")

    @cached_property
    def headings(self) -> list[str]:
        """The columns' names. Those of a check may repeat, and are then told apart."""
        headings: list[str] = []
        for name, _ in self.output:
            heading = name.replace("count(1)", "count(*)")
            while heading in headings:
                heading += "_"
            headings.append(heading)
        return headings

    def _translated_for(self, period: int) -> str:
        found = Mistakes()
        analysis, mistakes = analyze(self.query, self.inputs, self.codes, period)
        sql, refusals = to_duckdb(analysis) if analysis else ("", [])
        found.add(*mistakes, *refusals)
        found.refuse()
        return sql

    def columns(self) -> dict[str, str]:
        """For a query that other SQL reads, and whose columns must therefore differ in name."""
        names, query = [name for name, _ in self.output], self.query
        found = Mistakes()
        for twice in (name for name in names if names.count(name) > 1 and not self.is_partial):
            found.add(
                query.error(query.place_with(twice), f"Two columns are called {twice}. Drop one, or rename it with AS.")
            )
        found.refuse()
        return {each[0]: each[1] for each in self.output}


def to_duckdb(analysis: Analysis) -> tuple[str, list[InputError]]:
    """The translation, and all that it refuses."""
    refusals: set[tuple[int, str]] = set()

    def refuse(error: UnsupportedError, around: list[JavaObject]) -> None:
        fix = error.instead or "Write it with the functions that docs/functions.md lists"
        refusals.add(
            (analysis.place(around), f'{ONLY_ON_DUCKDB} for {error}. {fix}, or set "engine": "spark" in the config.')
        )

    sql = Plans(refuse).result(analysis.plan)
    return "" if analysis.folds_period else sql, [analysis.query.error(*each) for each in sorted(refusals)]


def _code_in(folder: Traversable) -> list[object]:
    inside = sorted(folder.iterdir(), key=lambda each: each.name)
    code: list[object] = [each.read_text(encoding="utf-8") for each in inside if each.name.endswith(".py")]
    return code + [_code_in(each) for each in inside if each.is_dir() and each.name != "__pycache__"]


@cache
def code_version(package: str = __package__) -> str:
    """Changes with any of the package's code, so that no one has to remember to raise it."""
    return fingerprint(_code_in(files(package)), release())


def rules_of(query: Query, codes: Mapping[str, Json]) -> list[object]:
    """All that decides what the query makes of its tables."""
    return [RULES_VERSION, query.wording, {name: codes[name] for name in codes if name in query.parameters}]


def translate(run: Run, query: Query, tables: Schema, found: Mistakes) -> Portable | None:
    """Notes the query's mistakes. None if they hide its columns, or if a mistake elsewhere hides a table's.

    Spark's analyzer takes seconds to start, so it sees only SQL that no run has accepted yet.
    """
    inputs, codes = {name: tables[name] for name in query.tables if name in tables}, run.contract["codes"]
    memo, engine = run.once(Memo), choose_engine(run)
    key, on_duckdb = (fingerprint(code_version(), rules_of(query, codes), inputs, each) for each in (engine, "duckdb"))
    # Spark takes all that DuckDB does.
    if known := memo.find(key) or memo.find(on_duckdb):
        return Portable(query, inputs, codes, **known)
    analysis, mistakes = analyze(query, inputs, codes)
    found.add(*mistakes)
    if not analysis:
        return None
    sql, refusals = to_duckdb(analysis) if engine == "duckdb" else ("", [])
    if mistakes:
        # These would speak of the NULL that took a mistake's place.
        refusals = [each for each in refusals if not re.search(r"for NULL as|\bvoid\b", str(each))]
    if is_blind := len(inputs) < len(query.tables):
        # Any other refusal may be due to a type that is not known.
        refusals = [each for each in refusals if re.search("for the function|in a pattern|in a regular", str(each))]
    refusals += [query.error(*each) for each in wrong_arguments(analysis)]
    found.add(*refusals)
    if is_blind:
        return None
    if mistakes or refusals:
        return Portable(query, inputs, codes, analysis.output, is_partial=bool(mistakes))
    memo.keep(key, {"output": (output := analysis.output), "duckdb": sql})
    return Portable(query, inputs, codes, output, sql)
