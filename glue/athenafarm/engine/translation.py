"""Spark SQL in DuckDB's dialect. sqlglot translates it, once a few types and functions are put right."""

import re
import secrets
from functools import lru_cache

import sqlglot
from sqlglot import exp

# By class, not by name: sqlglot registers a name before its dialect is built, and another thread may find it so.
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.dialects.spark import Spark

from athenafarm.engine.protocol import RELATION_NAME

ZONED = (exp.DataType.Type.TIMESTAMPTZ, exp.DataType.Type.TIMESTAMPLTZ)

# No user's text can hold a stand-in, since it is new in each process.
STAND_IN = f"n{secrets.token_hex(6)}_"
# The last line skips other names, texts and comments, so that nothing inside them is taken for a name.
TOKENS = re.compile(
    rf"""(?<=SELECT\ )`(?P<columns>\w+(?:`,\ `\w+)+)`(?=,|\s+FROM\b)
    | `(?P<column>\w+)`(?!`)
    | \b(?P<relation>{RELATION_NAME})\b
    | '(?P<path>(?:/|s3://)[^'`$\\]*[.]parquet)'
    | `(?:[^`]|``)*` | '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" | --[^\n]* | /\*.*?\*/""",
    re.VERBOSE | re.DOTALL,
)


def to_duckdb(sql: str) -> str:
    """Many statements differ only in their names, so each shape is translated once. A plain select list is one name."""
    numbers: dict[str, int] = {}

    def stand_in(found: re.Match[str]) -> str:
        if not found.lastgroup:
            return found[0]
        name = f"{STAND_IN}{numbers.setdefault(found[found.lastgroup], len(numbers))}_"
        return found[0].replace(found[found.lastgroup], name)

    shape = _translated(TOKENS.sub(stand_in, sql))
    names = [each.replace("`", '"') for each in numbers]
    return re.sub(rf"{STAND_IN}(\d+)_", lambda found: names[int(found[1])], shape, flags=re.IGNORECASE)


@lru_cache(maxsize=1024)
def _translated(sql: str) -> str:
    tree = sqlglot.parse_one(sql, read=Spark)
    for node in list(tree.find_all(exp.DataType, exp.Trim, exp.RegexpReplace, exp.Quantile)):
        if isinstance(node, exp.DataType) and node.this in ZONED:
            # All times are UTC, and DuckDB's type with a zone is many times slower.
            node.set("this", exp.DataType.Type.TIMESTAMPNTZ)
        elif type(node) is exp.Quantile:
            # Spark's percentile interpolates, and DuckDB's quantile does not.
            node.replace(exp.Anonymous(this="quantile_cont", expressions=[node.this, node.args["quantile"]]))
        elif isinstance(node, exp.Trim) and not node.expression:
            # DuckDB would trim every kind of space.
            node.set("expression", exp.Literal.string(" "))
        elif isinstance(node, exp.RegexpReplace) and (replacement := node.args["replacement"]).is_string:
            replacement.set("this", re.sub(r"\$(\d)", r"\\\1", replacement.this))
    return tree.sql(dialect=DuckDB, copy=False, comments=False, unsupported_level=sqlglot.ErrorLevel.RAISE)
