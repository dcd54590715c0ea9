"""Has Spark's analyzer judge a query, whichever engine will run it. That needs the JVM, but no Spark session.

So both engines accept the same SQL and give its columns the same types, and no function of DuckDB's own can be called.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from threading import Lock, Thread

from athenafarm.project.sql.catalyst import ANY_PERIOD, STAND_IN, items, optional
from athenafarm.project.sql.dialects import no_function
from athenafarm.project.sql.parsing import Query
from athenafarm.project.sql.unsafe import REASONS
from athenafarm.runtime.conventions import MEANING
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.jvm import JavaObject, java_class
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal, quoted

# Each table's columns, with their types in Spark SQL.
Schema = Mapping[str, Mapping[str, str]]

# These are mistakes whatever types the columns have.
WRONG_NAMES = ("UNRESOLVED_COLUMN", "UNRESOLVED_ROUTINE", "WRONG_NUM_ARGS")
# After one of these, NULL can take the place of the wrong part, and the rest be judged.
LOCAL_MISTAKES = (*WRONG_NAMES, "AMBIGUOUS_REFERENCE", "DATATYPE_MISMATCH")
# A number that the analyzer cannot compute.
NO_CONSTANT = "bigint(raise_error(''))"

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


def _pieces(query: Query, tables: Mapping[str, str], codes: Mapping[str, Json], period: str) -> list[Piece]:
    """The user's text, character by character, with a query for each table and a value for each parameter."""
    # A bare number in GROUP BY would mean a column's position.
    values = {"period": f"coalesce({period})"}
    # The SQL that gives the period has none yet, so it gets the day's number in its place.
    values["as_of"] = f"date_from_unix_date(int(coalesce({period})))"
    values |= {name: _code_table(table) for name, table in codes.items()}
    pieces: list[Piece] = [(each, at) for at, each in enumerate(query.text[: query.tokens[-1].end + 1])]
    for name, start, end in reversed(query.parameter_places):
        if name in values:
            pieces[start:end] = [(each, start) for each in values[name]]
    if not tables:
        return pieces
    clauses = ", ".join(f"{quoted(name)} AS ({rows})" for name, rows in tables.items())
    return [*((each, None) for each in f"WITH {clauses} ("), *pieces, ("\n", None), (")", None)]


def _text(pieces: list[Piece]) -> str:
    return "".join(each for each, _ in pieces)


def spark_sql(query: Query, tables: Mapping[str, str], codes: Mapping[str, Json], period: int) -> str:
    """`tables` has a query for each table's name."""
    return _text(_pieces(query, tables, codes, f"{period}L"))


def _place(pieces: list[Piece], origin: JavaObject) -> int | None:
    start = optional(origin.startIndex())
    return None if start is None or start >= len(pieces) else pieces[start][1]


@dataclass(frozen=True)
class Analysis:
    query: Query
    plan: JavaObject
    pieces: list[Piece]
    # Whether the analyzer has computed with :period, as it does in VALUES. The plan then holds for that year alone.
    folds_period: bool

    @property
    def output(self) -> list[list[str]]:
        """The name and the type of each column that the query returns."""
        return [[field.name().lower(), field.dataType().catalogString()] for field in self.plan.schema().fields()]

    def place(self, around: list[JavaObject]) -> int:
        """Where in the user's file a part of the plan starts. `around` has that part, and then those around it."""
        start = next((place for each in around if (place := _place(self.pieces, each.origin())) is not None), 0)
        rest = self.query.text[start:]
        # A call with a lambda is only known to lie in its clause.
        if re.match(r"(?i)\(?(select|from|where|with)\b", rest):
            name = re.escape(around[0].toString().partition("(")[0])
            start += found.start() if (found := re.search(rf"(?i)\b{name}\s*\(", rest)) else 0
        return start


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


def warm_up_analyzer() -> None:
    """Its first query takes half a second, whatever that is. This spends it while the caller opens its tables."""
    Thread(target=_plan, args=["WITH t AS (SELECT int(NULL) a) SELECT count(*) FROM t GROUP BY a"], daemon=True).start()


def _stand_in(name: str, columns: Mapping[str, str]) -> str:
    empty = ", ".join(f"CAST(NULL AS {kind}) {quoted(each)}" for each, kind in columns.items())
    return f"SELECT * FROM (SELECT {empty}) AS {quoted(STAND_IN + name)}"


def _place_of_mistake(cause: JavaObject, pieces: list[Piece]) -> int | None:
    lines = _text(pieces).split("\n")[: (optional(cause.line()) or 1) - 1]
    start = sum(len(each) + 1 for each in lines) + (optional(cause.startPosition()) or 0)
    if not cause.line().isDefined():
        return None
    # A syntax error may lie at the bracket that we have put after the text.
    return next((place for _, place in reversed(pieces[: start + 1]) if place is not None), None)


def analyze(
    query: Query, tables: Schema, codes: Mapping[str, Json], period: int = ANY_PERIOD
) -> tuple[Analysis | None, list[InputError]]:
    """Spark stops at the first mistake, so each is cut out in turn. The analysis is of what is left.

    A table that `tables` lacks is taken to have every column, with no type.
    """
    unknown = {name: dict.fromkeys(query.column_names, "void") for name in query.tables if name not in tables}
    stand_ins = {name: _stand_in(name, columns) for name, columns in {**tables, **unknown}.items()}
    pieces = _pieces(query, stand_ins, codes, f"{period}L")
    found: list[tuple[int, str]] = []
    while True:
        text = _text(pieces)
        plan, cause = _plan(text)
        if plan:
            break
        kind = str(cause.getErrorClass())
        # What speaks of NULL, or is not local, may only follow from an earlier cut.
        is_local = kind.startswith(LOCAL_MISTAKES)
        is_doubtful = not is_local or re.search("NULL|VOID", cause.message().partition("Did you mean")[0])
        if not (found and is_doubtful) and (not unknown or kind.startswith((*WRONG_NAMES, "PARSE"))):
            place = _place_of_mistake(cause, pieces)
            found.append((query.tokens[0].start if place is None else place, _plain(cause.message(), unknown)))
        spans = [(each.startIndex(), each.stopIndex() + 1) for each in cause.getQueryContext()]
        if not (is_local and spans) or text[slice(*spans[0])].strip() == "NULL" or spans[0][0] < 0:
            break
        start, end = spans[0]
        pieces[start:end] = [(each, pieces[start][1]) for each in " NULL "]
    mistakes = [query.error(*each) for each in sorted(found)]
    if not plan:
        return None, mistakes
    is_open = period == ANY_PERIOD and bool({"period", "as_of"} & query.parameters)
    folds_period = is_open and not _plan(_text(_pieces(query, stand_ins, codes, NO_CONSTANT)))[0]
    return Analysis(query, plan, pieces, folds_period), mistakes


def _plain(message: str, unknown_tables: Collection[str]) -> str:
    message = re.sub(r"^\[[\w.]+\] ", "", message.strip().partition("\n")[0])
    if found := re.match(r"Cannot resolve function (\S+) on search path", message):
        known = {
            each.funcName() for each in items(_spark_sql("catalyst.analysis.FunctionRegistry").builtin().listFunction())
        }
        return no_function(found[1].replace("`", "").lower(), sorted(known - REASONS.keys()))
    if unknown_tables:
        # Spark would suggest the columns that we have made up.
        message = message.partition(" Did you mean")[0]
    message = re.sub(
        r"A column or function parameter with name (\S+) cannot be resolved", r"There is no column \1", message
    )
    return re.sub(r"#\d+L?", "", message.replace("`", "")).rstrip(".;") + "."
