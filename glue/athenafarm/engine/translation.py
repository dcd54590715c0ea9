"""Spark SQL in DuckDB's dialect. sqlglot translates it, once a few types and functions are put right."""

import re
from functools import lru_cache

import sqlglot
from sqlglot import exp

# By class, not by name: sqlglot registers a name before its dialect is built, and another thread may find it so.
from sqlglot.dialects.duckdb import DuckDB
from sqlglot.dialects.spark import Spark

from athenafarm.engine.protocol import RELATION_NAME

ZONED = (exp.DataType.Type.TIMESTAMPTZ, exp.DataType.Type.TIMESTAMPLTZ)


def to_duckdb(sql: str) -> str:
    """Many statements differ only in their relations, so each shape is translated once."""
    stand_ins: dict[str, str] = {}
    shape = re.sub(RELATION_NAME, lambda found: stand_ins.setdefault(found[0], f"relation_{len(stand_ins)}"), sql)
    names = {stand_in: name for name, stand_in in stand_ins.items()}
    return re.sub(RELATION_NAME, lambda found: names.get(found[0], found[0]), _translated(shape))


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
