"""Runs a user's own read-only query, for `athenafarm sql`."""

import re
from decimal import Decimal
from itertools import islice

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, ParseException, PySparkException
from pyspark.sql import DataFrame

from athenafarm.changes.journal import ExpiredError, Journal
from athenafarm.engine.spark_session import spark_of, sql_name
from athenafarm.iceberg.catalog import CATALOG, table_names
from athenafarm.iceberg.table import Table
from athenafarm.operate.export import export
from athenafarm.operate.records import json_safe
from athenafarm.project.catalog import declared_places
from athenafarm.runtime.errors import DataError, InputError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import java_class
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted

NATIVE_TYPES = ("boolean", "tinyint", "smallint", "int", "bigint", "float", "double")


def _distinct_names(names: list[str]) -> list[str]:
    unique: list[str] = []
    for name in names:
        while name in unique:
            name += "_"
        unique.append(name)
    return unique


def _rendered(column: str, kind: str) -> str:
    if kind in NATIVE_TYPES:
        return column
    return f"hex({column})" if kind == "binary" else f"CAST({column} AS string)"


def _as_rendered(frame: DataFrame) -> DataFrame:
    """Spark renders the dates, since Python would move them into the machine's zone and cannot hold them all."""
    # A query may give two columns the same name, so they are numbered first.
    numbered = frame.toDF(*(f"c{index}" for index in range(len(frame.columns))))
    return numbered.selectExpr(*(_rendered(name, kind) for name, kind in numbered.dtypes))


def _answer(run: Run, frame: DataFrame, limit: int | None, file: str | None) -> Json:
    names, rendered = _distinct_names(frame.columns), _as_rendered(frame.limit(limit + 1) if limit else frame)
    if not file:
        rows = [dict(zip(names, map(json_safe, row), strict=True)) for row in rendered.collect()]
        return {"columns": names, "rows": rows[:limit], "hasMore": bool(limit and len(rows) > limit)}
    stream = rendered.toLocalIterator()
    kinds = [kind for _, kind in frame.dtypes]
    exported = export(run, file, names, (map(_as_value, row, kinds) for row in islice(stream, limit)))
    return {"columns": names, "rows": [], "hasMore": next(stream, None) is not None, "exported": exported}


def _as_value(value: str | float | None, kind: str) -> object:
    """A negative decimal is a number, and no formula."""
    if isinstance(value, bool):
        return str(value).lower()
    return Decimal(value) if value is not None and kind.startswith("decimal") else value


def _refuse_writing(text: str) -> None:
    # This needs Spark's own parser. The session has Iceberg's, which takes any statement for a query.
    parser = java_class("org.apache.spark.sql.execution.SparkSqlParser")()
    try:
        parser.parsePlan(text)
    except ParseException as error:
        raise InputError(f"The query is not valid Spark SQL: {root_cause(error)}") from None
    try:
        if not re.match(r"\s*(show|describe|desc|explain)\s", text, re.IGNORECASE):
            parser.parseQuery(text)
    except ParseException:
        raise InputError("`sql` only reads. Give it a SELECT, SHOW, DESCRIBE or EXPLAIN.") from None


def _allow_short_names(run: Run, text: str) -> None:
    """Makes gold's database the current one, and gives a view to each raw or reference table that the query names."""
    words = set(re.findall(r"\w+", text.lower()))
    for layer, kind in (("raw", "sap"), ("ref", "reference")):
        for name in words & set(run.contract[kind]):
            if (table := Table(run.warehouse, run.database(layer), name)).java:
                spark_of(run).table(sql_name(table)).createOrReplaceTempView(name)
    gold = run.database("gold")
    has_gold = any(Table(run.warehouse, gold, name).java for name in run.settings["models"])
    spark_of(run).sql(f"USE {CATALOG}.{quoted(gold)}" if has_gold else f"USE {CATALOG}")


def _name_earlier_tables(run: Run, text: str, at: str) -> dict[str, InputError]:
    """Gives a view to each table that the query names, as that run left it. Returns an error for each that is gone."""
    journal, words = Journal(run), set(re.findall(r"\w+", text.lower()))
    past = journal.find(at)
    if named := words & {run.database(layer).lower() for layer in ("raw", "ref", "cdc", "gold")}:
        raise InputError(f"With --at, tables go by their bare names. {min(named)} would be read as it is now.")
    snapshots = past.sources | {table: state.snapshot for table, state in past.states.items()}
    gone: dict[str, InputError] = {}
    for table_id in snapshots.keys() | journal.present.keys():
        database, _, name = table_id.partition(".")
        if name not in words or database not in map(run.database, ("raw", "ref", "gold")):
            continue
        table = Table(run.warehouse, database, name)
        if table_id not in snapshots:
            gone[name] = InputError(f"{name} had not been loaded by the end of run {past.run_id}. Choose a later run.")
        elif not (kept := journal.kept(table, snapshots[table_id])):
            gone[name] = ExpiredError(table, f"at run {past.run_id}")
        else:
            version = f"VERSION AS OF {kept[0]}" if kept[0] else "WHERE false"
            rows = spark_of(run).sql(f"SELECT * FROM {sql_name(table)} {version}")
            # A column that was added since is NULL.
            added = (
                f"CAST(NULL AS {kind}) AS {quoted(each)}"
                for each, kind in table.types.items()
                if each not in rows.columns
            )
            rows.selectExpr("*", *added).createOrReplaceTempView(name)
    return gone


def query(run: Run, request: Json) -> Json:
    text = request["query"]
    spark_of(run)  # The parser needs the session, whose errors PySpark translates.
    _refuse_writing(text)
    gone = _name_earlier_tables(run, text, request["at"]) if request.get("at") else {}
    if not request.get("at"):
        _allow_short_names(run, text)
    try:
        return _answer(run, spark_of(run).sql(text), request.get("limit"), request.get("file"))
    except AnalysisException as error:
        cause: str = root_cause(error)
        if "TABLE_OR_VIEW_NOT_FOUND" in cause:
            for name in gone.keys() & set(re.findall(r"`(\w+)`", cause.lower())):
                raise gone[name] from None
            gold = table_names(run.warehouse, run.database("gold"))
            known = ", ".join(dict.fromkeys([*run.settings["models"], *gold, *declared_places(run)]))
            cause = f"{cause.partition(' Verify')[0]} After a run of Main, the tables are {known}."
        raise InputError(cause) from None
    except (PySparkException, Py4JJavaError) as error:
        raise DataError(f"The query failed: {root_cause(error)}") from error
