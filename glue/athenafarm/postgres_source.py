"""A PostgreSQL table, and the ways to read it: whole by Spark, or a few rows or all its keys by the driver."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from athenafarm import xxh64
from athenafarm.batches import ARROW_TYPES, as_frame, collected, stacked
from athenafarm.errors import DataError
from athenafarm.job import Run
from athenafarm.number_set import Numbers
from athenafarm.postgres import Transaction, identifier, key_ranges
from athenafarm.resources import Json
from athenafarm.sqltext import quoted
from athenafarm.table import Layout
from athenafarm.values import by_meaning, spark_type

ROWS_PER_CONNECTION = 50_000
# The kinds of column that no value rule changes.
AS_STORED = {"integer", "decimal", "date", "verbatim"}

DESCRIBE = """
    SELECT a.attname, format_type(a.atttypid, NULL),
        -- Views have no xmin, and a partition may be attached with old rows.
        c.relkind = 'r' AND NOT c.relhassubclass AND NOT c.relrowsecurity AND has_table_privilege(c.oid, 'SELECT')
            AND EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisunique AND indkey::text = a.attnum::text),
        -- A restore, a failover or a rewrite may give an id to other rows, and changes one of these.
        concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()), c.oid, c.relfilenode, a.attnum),
        a.attnotnull
    FROM pg_class AS c
    INNER JOIN pg_namespace AS n ON c.relnamespace = n.oid
    INNER JOIN pg_attribute AS a ON c.oid = a.attrelid
    WHERE n.nspname = ? AND c.relname = ? AND a.attnum > 0 AND NOT a.attisdropped
"""


@dataclass(frozen=True, eq=False)
class Source:
    """A PostgreSQL table. Its key is one column."""

    schema: str
    name: str
    key: str
    kinds: Mapping[str, str]
    partition: str | None = None

    @property
    def sql(self) -> str:
        return identifier(self.schema, self.name)

    @property
    def has_integer_key(self) -> bool:
        return self.kinds[self.key] == "integer"

    @property
    def layout(self) -> Layout:
        columns = {name: spark_type(kind) for name, kind in self.kinds.items()}
        if self.has_integer_key:
            return Layout(columns, [self.key], self.partition)
        # '007' and '7' mean one id, but are two rows.
        return Layout(columns | {"_stored_key": "string"}, ["_stored_key"], self.partition)


def _selected(name: str, kind: str, stored: str) -> str:
    """Gets a column past JDBC, which fails on NaN and infinity, and shifts old dates."""
    column = identifier(name)
    if kind == "integer" and stored in ("smallint", "integer", "bigint"):
        return f"{column}::bigint"
    if kind in ("integer", "decimal"):
        finite = f"CASE WHEN trim({column}::text) ~ '^-?[0-9]{{1,20}}([.]|$)' THEN {column}::text::numeric END"
        return f"({finite})::{'bigint' if kind == 'integer' else 'numeric(38,18)'}"
    if kind == "date":
        # Infinity becomes a day that gold never holds, so that it still differs.
        bounded = f"least(greatest({column}::date, '0001-01-01 BC'), '10000-01-01')"
        return f"CASE WHEN {column} IS NOT NULL THEN {bounded} - DATE '1970-01-01' END"
    if stored in ("numeric", "real", "double precision"):
        return f"nullif({column}::text, 'NaN')"
    return f"encode({column}, 'hex')" if stored == "bytea" else f"{column}::text"


def _query(source: Source, types: Json, where: str) -> str:
    columns = [f"{_selected(name, kind, types[name])} AS {identifier(name)}" for name, kind in source.kinds.items()]
    if not source.has_integer_key:
        columns.append(f"{identifier(source.key)}::text AS _stored_key")
    return f"SELECT {', '.join(columns)} FROM {source.sql} WHERE {where}"


def _by_meaning(source: Source, frame: DataFrame) -> DataFrame:
    return by_meaning(frame, dict.fromkeys(source.kinds, "string"), source.kinds, {})


def fetch_few(pg: Transaction, run: Run, source: Source, types: Json, where: str) -> pa.Table:
    layout = source.layout
    as_sent = {name: pa.int32() if kind == "date" else ARROW_TYPES[kind] for name, kind in layout.columns.items()}
    rows = stacked(map(pa.table, pg.copy_out(_query(source, types, where), pa.schema(as_sent))), layout)
    if not len(rows) or set(source.kinds.values()) <= AS_STORED:
        return rows
    return collected(run, _by_meaning(source, as_frame(run, rows)), layout)


def as_numbers(keys: pa.Array) -> Numbers:
    """Text by its hash."""
    return keys.fill_null(0).to_numpy() if pa.types.is_integer(keys.type) else xxh64.of_bytes(keys, 0).view(np.int64)


def present_keys(pg: Transaction, source: Source) -> Iterator[Numbers]:
    key, keyed = identifier(source.key), f"{source.sql} WHERE {identifier(source.key)} IS NOT NULL"
    if not source.has_integer_key:
        for rows in pg.copy_out(f"SELECT {key}::text AS key FROM {keyed}", pa.schema({"key": pa.string()})):
            yield as_numbers(rows["key"])
        return
    # One bit per key, in ranges of 64.
    ranges = f"""
        SELECT {key}::bigint >> 6 AS range, bit_or(1::bigint << ({key}::bigint & 63)::int) AS bits
        FROM {keyed} GROUP BY 1"""
    for rows in pg.copy_out(ranges, pa.schema({"range": pa.int64(), "bits": pa.int64()})):
        (bits,) = np.unpackbits(rows["bits"].to_numpy().view(np.uint8), bitorder="little").nonzero()
        yield rows["range"].to_numpy()[bits >> 6] << 6 | bits & 63


class Description(NamedTuple):
    types: Json
    has_xmin: bool
    # A unique index lets NULL come twice.
    is_unique: bool
    # What must stay the same for `xmin` to be used.
    identity: list[str]


def describe(pg: Transaction, source: Source) -> Description:
    found = {row[0]: row for row in pg.rows(DESCRIBE, source.schema, source.name)}
    place = f"PostgreSQL at {pg.server} has no"
    if not found:
        raise DataError(f"{place} table {source.schema}.{source.name}. Check the database, and `contract.postgres`.")
    if missing := [name for name in source.kinds if name not in found]:
        raise DataError(f"{place} column {', '.join(missing)} in {source.schema}.{source.name}. Add it.")
    types = {name: found[name][1] for name in source.kinds}
    has_xmin, is_required = (found[source.key][at] == "t" for at in (2, 4))
    identity = [str(pg.server), *(found[name][3] for name in source.kinds)]
    return Description(types, has_xmin, has_xmin and is_required, identity)


def read_whole(pg: Transaction, source: Source, connections: int) -> DataFrame:
    """The rows that a refresh would give the mirror."""
    types = describe(pg, source).types
    key = f"{identifier(source.key)}::bigint" if source.has_integer_key else "0"
    survey = pg.rows(f"SELECT count(*), min({key}), max({key}) FROM {source.sql}")[0]
    rows, low, high = (int(value or 0) for value in survey)
    parts = min(connections, rows // ROWS_PER_CONNECTION + 1) if source.has_integer_key else 1
    frame = pg.read(_query(source, types, "true"), key_ranges(identifier(source.key), low, high, parts))
    days = (name for name, kind in source.kinds.items() if kind == "date")
    dates = {name: F.expr(f"date_from_unix_date({quoted(name)})") for name in days}
    return _by_meaning(source, frame.withColumns(dates))
