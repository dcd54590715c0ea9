"""Has Spark's analyzer judge a query, whichever engine will run it. That needs the JVM, but no Spark session.

So both engines accept the same SQL and give its columns the same types, and no function of DuckDB's own can be called.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from threading import Lock

from athenafarm.queries.catalyst import ANY_PERIOD, STAND_IN, optional
from athenafarm.queries.parsing import Query
from athenafarm.runtime.conventions import MEANING
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.jvm import JavaObject, java_class
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal, quoted

# Each table's columns, with their types in Spark SQL.
Schema = Mapping[str, Mapping[str, str]]

# After one of these, NULL can take the place of the wrong part, and the rest be judged.
LOCAL_MISTAKES = (
    "UNRESOLVED_COLUMN",
    "UNRESOLVED_ROUTINE",
    "AMBIGUOUS_REFERENCE",
    "WRONG_NUM_ARGS",
    "DATATYPE_MISMATCH",
)

_lock = Lock()


def _spark_sql(name: str) -> JavaObject:
    return java_class(f"org.apache.spark.sql.{name}")


@cache
def _analyzer() -> JavaObject:
    """Its catalog is empty, but for Spark's built-in functions."""
    settings = java_class("org.apache.spark.SparkConf")(False), java_class("org.apache.hadoop.conf.Configuration")()
    functions = _spark_sql("catalyst.analysis.FunctionRegistry").builtin()
    catalog = _spark_sql("catalyst.catalog.SessionCatalog")(
        _spark_sql("catalyst.catalog.InMemoryCatalog")(*settings), functions
    )
    session = _spark_sql("execution.datasources.v2.V2SessionCatalog")(catalog)
    return _spark_sql("catalyst.analysis.Analyzer")(_spark_sql("connector.catalog.CatalogManager")(session, catalog))


# A part of a text, with the place in the user's file that it comes from.
Piece = tuple[str, int | None]


def _code_table(table: Json) -> str:
    return (
        f"map({', '.join(literal(each) for pair in table.items() for each in pair)})"
        if table
        else "map('', string(NULL))"
    )


def _pieces(query: Query, tables: Mapping[str, str], codes: Mapping[str, Json], period: int) -> list[Piece]:
    """The user's text, character by character, with a query for each table and a value for each parameter."""
    # A bare number in GROUP BY would mean a column's position.
    values = {"period": f"coalesce({period}L)"} | {name: _code_table(table) for name, table in codes.items()}
    pieces: list[Piece] = [(each, at) for at, each in enumerate(query.text[: query.tokens[-1].end + 1])]
    for name, start, end in reversed(query.parameter_places):
        if name in values:
            pieces[start:end] = [(each, start) for each in values[name]]
    if not tables:
        return pieces
    clauses = ", ".join(f"{quoted(name)} AS ({rows})" for name, rows in tables.items())
    return [*((each, None) for each in f"WITH {clauses} ("), *pieces, ("\n", None), (")", None)]


def spark_sql(query: Query, tables: Mapping[str, str], codes: Mapping[str, Json], period: int) -> str:
    """`tables` has a query for each table's name."""
    return "".join(each for each, _ in _pieces(query, tables, codes, period))


def _place(pieces: list[Piece], origin: JavaObject) -> int | None:
    start = optional(origin.startIndex())
    return None if start is None or start >= len(pieces) else pieces[start][1]


@dataclass(frozen=True)
class Analysis:
    plan: JavaObject
    pieces: list[Piece]

    @property
    def output(self) -> list[list[str]]:
        """The name and the type of each column that the query returns."""
        return [[field.name().lower(), field.dataType().catalogString()] for field in self.plan.schema().fields()]

    def place(self, origin: JavaObject) -> int | None:
        """Where in the user's file a part of the plan starts."""
        return _place(self.pieces, origin)


def _plan(text: str) -> tuple[JavaObject, JavaObject]:
    """The plan, or else the exception that says what is wrong."""
    try:
        with _lock:
            # The analyzer computes the rows of a VALUES, so it needs the settings of a run.
            for name, value in MEANING.items():
                _spark_sql("internal.SQLConf").get().setConfString(name, value)
            tracker = _spark_sql("catalyst.QueryPlanningTracker")(java_class("scala.Option").empty())
            parsed = _spark_sql("catalyst.parser.CatalystSqlParser")().parsePlan(text)
            return _analyzer().executeAndCheck(parsed, tracker), None
    except Exception as error:
        # Once Spark runs, PySpark wraps the JVM's exceptions in its own.
        cause = getattr(error, "java_exception", None) or getattr(error, "_origin", None)
        if not cause or not _spark_sql("AnalysisException")._java_lang_class.isInstance(cause):
            raise
        return None, cause


def _stand_in(name: str, columns: Mapping[str, str]) -> str:
    empty = ", ".join(f"CAST(NULL AS {kind}) {quoted(each)}" for each, kind in columns.items())
    return f"SELECT * FROM (SELECT {empty}) AS {quoted(STAND_IN + name)}"


def analyze(query: Query, tables: Schema, codes: Mapping[str, Json]) -> tuple[Analysis | None, list[InputError]]:
    """Spark stops at the first mistake, so each is cut out in turn. The analysis is of what is left."""
    stand_ins = {name: _stand_in(name, columns) for name, columns in tables.items()}
    pieces = _pieces(query, stand_ins, codes, ANY_PERIOD)
    found: list[tuple[int, str]] = []
    while True:
        text = "".join(each for each, _ in pieces)
        plan, cause = _plan(text)
        if plan:
            break
        is_local = str(cause.getErrorClass()).startswith(LOCAL_MISTAKES)
        # What speaks of NULL, or is not local, may only follow from an earlier cut.
        if found and (not is_local or re.search("NULL|VOID", cause.message().partition("Did you mean")[0])):
            break
        line = min(optional(cause.line()) or query.tokens[0].line, query.tokens[-1].line)
        found.append((line, _plain(cause.message())))
        spans = [(each.startIndex(), each.stopIndex() + 1) for each in cause.getQueryContext()]
        if not (is_local and spans) or text[slice(*spans[0])].strip() == "NULL" or spans[0][0] < 0:
            break
        start, end = spans[0]
        # The cut keeps its line ends, so that the lines after it keep their numbers.
        pieces[start:end] = [(each, pieces[start][1]) for each in " NULL " + "\n" * text.count("\n", start, end)]
    return Analysis(plan, pieces) if plan else None, [query.error(*each) for each in sorted(found)]


def _plain(message: str) -> str:
    message = re.sub(r"^\[[\w.]+\] ", "", message.strip().partition("\n")[0])
    message = re.sub(
        r"A column or function parameter with name (\S+) cannot be resolved", r"There is no column \1", message
    )
    message = re.sub(r"Cannot resolve function (\S+) on search path .*", r"Spark SQL has no function \1.", message)
    return re.sub(r"#\d+L?", "", message.replace("`", "")).rstrip(".;") + "."
