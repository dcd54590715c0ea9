"""Runs any read-only statement on Spark."""

import re
from contextlib import suppress
from typing import cast

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException, ParseException, PySparkException
from pyspark.sql import DataFrame

from athenafarm.engine.protocol import Engine
from athenafarm.engine.spark_engine import Spark
from athenafarm.iceberg.catalog import CATALOG, table_names
from athenafarm.operate.query.result import NATIVE_TYPES, answer
from athenafarm.operate.query.tables import Readable, Tables
from athenafarm.runtime.errors import DataError, InputError, JobError, root_cause
from athenafarm.runtime.jvm import java_class
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, quoted


def _rendered(column: str, kind: str) -> str:
    if kind in NATIVE_TYPES:
        return column
    return f"hex({column})" if kind == "binary" else f"CAST({column} AS string)"


def _as_rendered(frame: DataFrame) -> DataFrame:
    # A query may give two columns the same name, so they are numbered first.
    numbered = frame.toDF(*(f"c{index}" for index in range(len(frame.columns))))
    return numbered.selectExpr(*(_rendered(name, kind) for name, kind in numbered.dtypes))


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


def _analyzed(engine: Spark, tables: Tables, text: str) -> DataFrame:
    """Gives a view to each bare name that Spark does not find in the catalog, or must not read there."""
    run, words = engine.run, set(re.findall(r"(?<![\w.])\w+", text.lower()))
    shown = set()

    def show(name: str, table: Readable) -> None:
        engine.statement(f"SELECT {listed(table.columns)} FROM {table.rows(engine)}").createOrReplaceTempView(name)
        shown.add(name)

    gold = set(table_names(run.warehouse, run.database("gold")) if tables.is_present else ())
    engine.statement(f"USE {CATALOG}.{quoted(run.database('gold'))}" if gold else f"USE {CATALOG}")
    for name in words & gold:
        # Unlike a view, the catalog's table has earlier versions and a description.
        has_version = re.search(rf"(?i)\b{name}`?\s+(for\s+)?\w+\s+as\s+of\b", text)
        if not has_version and not (table := tables.named(name)).is_current:
            show(name, table)
    # EXPLAIN does not fail on a missing table. Any of its words may also be the name of a column.
    for name in words & tables.names - gold if re.match(r"(?i)\s*explain\s", text) else ():
        with suppress(JobError):
            show(name, tables.named(name))
    while True:
        try:
            return engine.statement(text)
        except AnalysisException as error:
            if unbound := re.match(r"\[UNBOUND_SQL_PARAMETER\].*?: (\w+)", root_cause(error)):
                raise InputError(f"Only a project's files can use :{unbound[1]}. Write its value here.") from None
            missing = re.match(r"\[TABLE_OR_VIEW_NOT_FOUND\][^`]*`(\w+)` ", root_cause(error))
            if not missing or (name := missing[1].lower()) in shown:
                raise
        show(name, tables.named(name))


def on_spark(engine: Engine, tables: Tables, request: Json) -> Json:
    limit = request.get("limit")
    _refuse_writing(request["query"])
    try:
        frame = _analyzed(cast(Spark, engine), tables, request["query"])
        rendered = _as_rendered(frame.limit(limit + 1) if limit else frame)
        rows = rendered.toLocalIterator() if request.get("file") else rendered.collect()
        return answer(engine.run, request, frame.dtypes, rows)
    except AnalysisException as error:
        raise InputError(root_cause(error).partition(" Verify")[0]) from None
    except (PySparkException, Py4JJavaError) as error:
        raise DataError(f"The query failed: {root_cause(error)}") from error
