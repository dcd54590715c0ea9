"""Runs a SELECT on DuckDB, translated as a model is, and so with Spark's result. It needs no Spark session."""

import re
from collections.abc import Iterator

import sqlglot
from sqlglot import exp
from sqlglot.dialects.spark import Spark

from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.catalog import CATALOG
from athenafarm.iceberg.table import Table
from athenafarm.operate.export import streamed
from athenafarm.operate.query.result import NATIVE_TYPES, answer
from athenafarm.operate.query.tables import Readable, Tables, WrongNameError, readable
from athenafarm.project.sql.analysis import analyze
from athenafarm.project.sql.catalyst import Type, UnsupportedError, type_of
from athenafarm.project.sql.functions.casts import converted
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.parsing import Query, parse_query
from athenafarm.project.sql.plans import Plans
from athenafarm.project.sql.unsafe import ORDER_THEM
from athenafarm.runtime.jvm import JavaObject
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted

# A column whose name starts with _ may be one that Spark adds to each table, such as _file.
SURE_MISTAKE = re.compile(r"There is no column (\w+\.)?[a-zA-Z]\w*\.( .*|$)")
FROM_TEXT = {"boolean": "true".__eq__, "float": float, "double": float}


def _rendered(column: str, kind: Type) -> str:
    if kind.name in NATIVE_TYPES:
        return f"{column}::DOUBLE" if kind.name == "float" else column
    return f"hex({column})" if kind.name == "binary" else converted(column, kind, Type("string"))


def _refuse(error: UnsupportedError, _: list[JavaObject]) -> None:
    raise error


def _without_full_names(tables: Tables, text: str) -> tuple[str, dict[str, Readable]]:
    """The analyzer knows no databases, so each table that is named with its own gets a plain name."""
    named = sqlglot.parse_one(text, read=Spark).find_all(exp.Table) if tables.databases else ()
    full = (each for each in named if each.db.lower() in tables.databases and each.catalog in ("", CATALOG))
    found = {}
    for each in sorted(full, key=lambda each: -each.this.meta["start"]):
        if re.fullmatch(r"\w+", each.name) and (table := Table(tables.run.warehouse, each.db, each.name)).metadata:
            if not table.has_plain_columns:
                raise UnsupportedError(f"the columns of {table.id}")
            found[name := f"{table.database}__{table.name}"] = readable(table, table.snapshot)
            start, end = each.parts[0].meta["start"], each.this.meta["end"] + 1
            text = f"{text[:start]} {name} {'' if each.alias else quoted(each.name)} {text[end:]}"
    return text, found


def _parsed(text: str) -> Query:
    found = Mistakes()
    query = parse_query("query", text, found)
    # A model must not depend on which rows a LIMIT takes, but a person may ask for any few.
    if problems := [line for line in found.lines if not line.endswith(ORDER_THEM)] or query.parameters:
        raise UnsupportedError(", ".join(problems))
    return query


def _exported(engine: Engine, query: str, kinds: list[str]) -> Iterator[list[object]]:
    """Rows of a CSV file, with their values as `fetch` gives them."""
    for row in streamed(engine, query):
        cells = zip(row or [""], kinds, strict=True)
        yield [FROM_TEXT.get(kind, int)(text) if text and kind in NATIVE_TYPES else text for text, kind in cells]


def on_duckdb(engine: Engine, tables: Tables, request: Json) -> Json:
    text, full = _without_full_names(tables, request["query"])
    query = _parsed(text)
    read = {name: full.get(name) or tables.named(name) for name in query.tables}
    analysis, mistakes = analyze(query, {name: each.columns for name, each in read.items()}, {})
    if mistakes or not analysis:
        sure = SURE_MISTAKE.search(str(mistakes[0]))
        raise WrongNameError(say("{words}", [sure[0]])) if sure else mistakes[0]
    fields = [(field.name(), type_of(field.dataType())) for field in analysis.plan.schema().fields()]
    values = ", ".join(f"{_rendered(f'v{at}', kind)} AS v{at}" for at, (_, kind) in enumerate(fields))
    sql = Plans(_refuse, keeps_order=True).result(analysis.plan)
    relations = {name: each.rows(engine) for name, each in read.items()}
    sql = re.sub(r"\$table_(\w+)", lambda found: relations[found[1]], sql)
    select = f"SELECT * FROM {engine.native_view(f'SELECT {values} FROM ({sql})')}"
    select += f" LIMIT {limit + 1}" if (limit := request.get("limit")) else ""
    columns = [(name, kind.name) for name, kind in fields]
    engine.keep_order()
    if request.get("file"):
        return answer(engine.run, request, columns, _exported(engine, select, [kind for _, kind in columns]))
    return answer(engine.run, request, columns, map(dict.values, engine.fetch(select)))
