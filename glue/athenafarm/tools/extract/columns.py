"""Chooses the type of each extracted column.

A value that JDBC might round, shift or garble is fetched as text, and then cast with a check.
"""

import re
from dataclasses import dataclass

from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.tools.extract.batch import Entry
from athenafarm.tools.extract.casts import KNOWN_TYPE
from athenafarm.tools.extract.source import DECIMALS, Column, Database

USUAL_DECIMAL = "decimal(38,18)"

# JDBC hands over these types of PostgreSQL's unharmed. The name of an array's type starts with "_".
SAFE_TYPES = re.compile(r"_?(int[248]|(small|big)?serial|float[48]|bool|text|varchar)|bytea")
SPARK_TIME_TYPES = {"date": "date", "timestamp": "timestamp_ntz", "timestamptz": "timestamp"}


@dataclass(frozen=True)
class Conversion:
    column: Column
    is_fetched_as_text: bool
    # This is the type in Spark SQL, or None for a column that is right as it arrives.
    spark_type: str | None


def choose_conversion(run: Run, database: Database, entry: Entry, table: str, column: Column) -> Conversion:
    """`table` is the table's name in SQL. It is examined whole, so that every partition gets the same types."""
    place = f"{entry.table}.{column.name}"
    as_text = not SAFE_TYPES.fullmatch(column.type_name) if database.is_postgres else column.type_code in DECIMALS
    is_array = database.is_postgres and column.type_name.startswith("_")
    override = _override(run.settings["extract"]["types"], entry.table, column)
    if column.name in entry.filters:
        # The value becomes a folder's name, which must read as the batch wrote it.
        return Conversion(column, as_text, "int" if isinstance(entry.filters[column.name], range) else "string")
    if override:
        return Conversion(column, as_text or is_array, override)
    if is_array and not as_text and database.rows(f"SELECT FROM {table} WHERE array_ndims({column.sql}) > 1 LIMIT 1"):
        # PostgreSQL's type does not fix an array's dimensions, but a Parquet column's type must.
        run.warn(
            say(
                "{column} has arrays of several dimensions, and was written as PostgreSQL's text. Override its type "
                "with string, so that all runs agree.",
                [place],
            )
        )
        return Conversion(column, True, "string")
    if column.type_code not in DECIMALS:
        return Conversion(column, as_text, SPARK_TIME_TYPES.get(column.type_name) if database.is_postgres else None)
    if 0 < column.precision <= 38 and 0 <= column.scale <= column.precision:
        return Conversion(column, as_text, f"decimal({column.precision},{column.scale})")
    fitting = _fitting_decimal(database, table, column) if database.is_postgres else USUAL_DECIMAL
    if fitting != USUAL_DECIMAL:
        run.warn(
            say(
                "{column} does not fit {words}, and was written as {type}. Override its type, so that all runs agree.",
                [place, USUAL_DECIMAL, fitting],
            )
        )
    return Conversion(column, as_text, fitting)


def _override(types: Json, table: str, column: Column) -> str | None:
    """The config's type for this table's column wins over that for the column's name, and that over the default."""
    tables = {name.lower(): columns for name, columns in types["tables"].items()}
    of_table = tables.get(table.lower().rpartition(".")[2], {}) | tables.get(table.lower(), {})
    for level, key in ((of_table, column.name), (types["columns"], column.name), (types["default"], column.type_name)):
        for name, given in level.items():
            if name.lower() == key:
                if not re.fullmatch(KNOWN_TYPE, spark_type := str(given).lower().replace(" ", "")):
                    raise InputError(
                        say(
                            "The type of {column} is {type!r}. Use one such as bigint, decimal(12,2) or string.",
                            [name, given],
                        )
                    )
                return spark_type
    return None


def _fitting_decimal(database: Database, table: str, column: Column) -> str:
    """Returns a type that holds every finite value of a `numeric` column that has no precision."""
    [digits] = database.rows(f"""
        SELECT max(length(trunc(abs({column.sql}))::text)), max(min_scale({column.sql}))
        FROM {table}
        WHERE {column.sql}::text NOT IN ('NaN', 'Infinity', '-Infinity')""")
    whole, fraction = (int(count or 0) for count in digits)
    return "string" if whole + fraction > 38 else f"decimal(38,{min(max(18, fraction), 38 - whole)})"
