"""Fetches rows in a form that a report's JSON can hold."""

import math
from collections.abc import Iterable, Mapping, Sequence

from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal, quoted

# A column that stands for a row's key.
ID = "_id"


def identified(engine: Engine, rows: object, layout: Layout) -> str:
    """A view of the relation with ID."""
    key = {quoted(name): layout.columns[name] for name in layout.key}
    return engine.view(f"SELECT *, {engine.hash(key) if key else 'CAST(0 AS bigint)'} AS {ID} FROM {rows}")


def system_of(run: Run, table: str) -> str:
    """Where the rows of a model's input are kept."""
    return next((name for name in ("sap", "reference") if table in run.contract[name]), "gold")


def json_safe(value: object) -> object:
    """JSON has no NaN, and its readers round whole numbers above 2^53, such as snapshot ids."""
    is_inexact = not math.isfinite(value) if isinstance(value, float) else isinstance(value, int) and abs(value) > 2**53
    return str(value) if is_inexact else value


def rendered(value: str, kind: str) -> str:
    """SQL for a whole number or else for text. The engine renders the dates, since Python cannot hold them all."""
    return f"CAST({value} AS {'bigint' if kind == 'bigint' else 'string'})"


def records(engine: Engine, columns: Mapping[str, str], relation: object) -> list[Json]:
    """`columns` gives each column's type."""
    values = (f"{rendered(quoted(name), kind)} AS {quoted(name)}" for name, kind in columns.items())
    rows = engine.fetch(f"SELECT {', '.join(values)} FROM {relation}")
    return [{name: json_safe(value) for name, value in row.items()} for row in rows]


def among(columns: Mapping[str, str], rows: Sequence[Json], sql: Mapping[str, str] | None = None) -> str:
    """A condition that these records meet, and few other rows. `sql` has what stands for each column."""
    terms = []
    for name, kind in columns.items():
        if None not in (values := {row[name] for row in rows}) and kind != "binary":
            typed = (f"CAST({literal(str(value))} AS {kind})" for value in values)
            terms.append(f"{sql[name] if sql else quoted(name)} IN ({', '.join(typed)})")
    return " AND ".join(terms) or "true"


def in_order(values: Iterable[object]) -> list[tuple[int, str]]:
    """A key by which records can be sorted, whatever they hold."""
    return [(each, "") if isinstance(each, int) else (0, str(each)) for each in values]
