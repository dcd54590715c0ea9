"""The type of each extracted column. Whatever JDBC might round or shift travels as text, and is cast with a check."""

import re

from athenafarm.extract.source import DECIMALS, Column, Source
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal

WHOLE = ("tinyint", "smallint", "int", "integer", "bigint")
KNOWN_TYPE = rf"{'|'.join(WHOLE)}|float|double|string|boolean|date|timestamp|timestamp_ntz|decimal\(\d\d?,\d\d?\)"
USUAL_DECIMAL = "decimal(38,18)"
DOES_NOT_FIT = "has a value that does not fit"

# PostgreSQL's types that JDBC hands over unharmed, and their arrays.
PLAIN = re.compile(r"_?(int[248]|(small|big)?serial|float[48]|bool|text|varchar)|bytea")
MOMENTS = {"date": "date", "timestamp": "timestamp_ntz", "timestamptz": "timestamp"}


def travels_as_text(source: Source, column: Column) -> bool:
    return not PLAIN.fullmatch(column.type_name) if source.is_postgres else column.type_code in DECIMALS


def override(types: Json, table: str, column: Column) -> str | None:
    """The table's own, else that for the column's name, else the default for its type in the database."""
    tables = {name.lower(): columns for name, columns in types["tables"].items()}
    own = tables.get(table.lower().rpartition(".")[2], {}) | tables.get(table.lower(), {})
    for level, key in ((own, column.name), (types["columns"], column.name), (types["default"], column.type_name)):
        for name, given in level.items():
            if name.lower() == key:
                if not re.fullmatch(KNOWN_TYPE, kind := str(given).lower().replace(" ", "")):
                    raise InputError(
                        f"The type of {name} is {given!r}. Use one such as bigint, decimal(12,2) or string."
                    )
                return kind
    return None


def is_unconstrained(column: Column) -> bool:
    return column.type_code in DECIMALS and not (0 < column.precision <= 38 and 0 <= column.scale <= column.precision)


def natural_type(source: Source, table: str, column: Column) -> str | None:
    """None for a column that is right as it arrives."""
    if column.type_code not in DECIMALS:
        return MOMENTS.get(column.type_name) if source.is_postgres else None
    if not is_unconstrained(column):
        return f"decimal({column.precision},{column.scale})"
    if not source.is_postgres:
        return USUAL_DECIMAL
    # Of the whole table, so that every partition gets the same type.
    digits = f"max(length(trunc(abs({column.sql}))::text)), max(min_scale({column.sql})), max(abs({column.sql}))::text"
    whole, fraction, largest = source.rows(f"SELECT {digits} FROM {table} WHERE {column.sql} <> 'NaN'")[0]
    whole, fraction = int(whole or 0), int(fraction or 0)
    if whole + fraction > 38 or largest == "Infinity":
        return "string"
    return f"decimal(38,{min(max(18, fraction), 38 - whole)})"


def converted(value: str, kind: str, name: str) -> str:
    """Spark SQL that fails rather than round, cut or drop a value."""
    text = f"CAST({value} AS string)"
    if kind == "string":
        return text
    cast = f"try_cast({text} AS {kind})"
    if kind in WHOLE or kind.startswith("decimal"):
        text = f"nullif({text}, 'NaN')"
        cast = f"try_cast(try_cast({text} AS decimal(38,0)) AS {kind})" if kind in WHOLE else cast
        fraction = f"length(regexp_extract({text}, {literal(r'[.]([0-9]*[1-9])')}, 1))"
        exponent = f"coalesce(try_cast(regexp_extract({text}, '[eE]([-+]?[0-9]+)', 1) AS int), 0)"
        scale = 0 if kind in WHOLE else int(kind[:-1].partition(",")[2])
        is_exact = f"({fraction} - {exponent} <= {scale} OR {text} NOT RLIKE '^[^eE]*[1-9]')"
    elif kind in ("float", "double"):
        # The float must print as the digits that it was made from.
        digits = "regexp_replace(regexp_replace({}, '[eE].*|[-+.]', ''), '^0+|0+$', '')"
        is_exact = f"{digits.format(f'string({cast})')} = {digits.format(text)}"
    else:
        is_exact = f"NOT endswith({text}, ' BC')"
    refusal = f"raise_error({literal(f'The column {name} {DOES_NOT_FIT} {kind}')})"
    return f"CASE WHEN {text} IS NULL THEN NULL WHEN {cast} IS NOT NULL AND {is_exact} THEN {cast} ELSE {refusal} END"
