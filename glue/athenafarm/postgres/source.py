"""A PostgreSQL table, and the ways to read it: whole, the rows that meet a condition, or only its keys."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from athenafarm.engine.meaning import by_meaning
from athenafarm.engine.protocol import Engine
from athenafarm.formats.values import COLUMN, Reading, Rule, is_amount, reading, spark_type
from athenafarm.iceberg.layout import Layout
from athenafarm.postgres.connection import Transaction, identifier, key_ranges
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, quoted

ROWS_PER_CONNECTION = 50_000
CUSTOMERS = "but000"
SENT_AS = {"date": "int", "timestamp": "string", "boolean": "string"}
FROM_EPOCH_DAYS = Rule(f"date_from_unix_date({COLUMN})", duckdb=f"DATE '1970-01-01' + {COLUMN}")
# The type to suggest for a new column, by its kind. The others are text.
SUGGESTED_TYPES = {"integer": "bigint", "decimal": "numeric", "date": "date", "stamp": "timestamp"}
SUGGESTED_TYPES |= {"double": "double precision", "boolean": "boolean"}

DESCRIBE = """
    SELECT
        a.attname AS name,
        format_type(a.atttypid, NULL) AS type,
        -- Changes can be found by xmin only in a plain table. A view has no xmin, a partition may be attached with
        -- old rows, and a virtual column is worked out at each read.
        c.relkind = 'r' AND NOT c.relhassubclass AND NOT c.relrowsecurity AND has_table_privilege(c.oid, 'SELECT')
            AND to_jsonb(a) ->> 'attgenerated' IS DISTINCT FROM 'v' AND types.are_fixed
            AS has_xmin,
        -- A partial or an invalid index proves nothing, and logical replication skips the check of a deferrable one.
        EXISTS (
            SELECT FROM pg_index
            WHERE indrelid = c.oid AND indnkeyatts = 1 AND indkey[0] = a.attnum
                AND indisunique AND indisvalid AND indimmediate AND indpred IS NULL
        ) AS has_unique_index,
        concat_ws(
            ' ',
            -- A restore, a failover, a crash or a rewrite may reuse transaction ids. Each changes one of these.
            extract(epoch FROM pg_postmaster_start_time()), extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time()),
            c.oid, c.relfilenode,
            -- These change what a row reads as, although nobody has written it.
            a.attnum, a.xmin, types.labels, current_setting('TimeZone'), current_setting('IntervalStyle'),
            current_setting('lc_monetary'), current_setting('bytea_output'), current_setting('extra_float_digits')
        ) AS identity,
        a.attnotnull AS is_required,
        format_type(a.atttypid, a.atttypmod) ~ '^(smallint|integer|bigint|numeric[(][0-9]+,0[)])$' AS is_whole_number
    FROM pg_class AS c
    INNER JOIN pg_namespace AS n ON c.relnamespace = n.oid
    INNER JOIN pg_attribute AS a ON c.oid = a.attrelid
    CROSS JOIN LATERAL (
        SELECT
            -- The text of a composite, of an object's name or of a user's cast depends on more than the stored value.
            bool_and(
                t.typtype IN ('b', 'd', 'e') AND t.typoutput::text !~ '^(reg|aclitem)'
                AND NOT EXISTS (SELECT FROM pg_cast WHERE castsource = t.oid AND castfunc >= 16384)
            ) AS are_fixed,
            max((SELECT md5(array_agg((oid, enumlabel))::text) FROM pg_enum WHERE enumtypid = t.oid)) AS labels
        FROM pg_type AS t
        WHERE t.oid = ANY (ARRAY(
            -- The column's type, and those that it is a domain or an array of.
            WITH RECURSIVE parts (part) AS (
                SELECT a.atttypid
                UNION ALL
                SELECT (SELECT greatest(typbasetype, typelem) FROM pg_type WHERE oid = part) FROM parts WHERE part <> 0
            )
            TABLE parts
        ))
    ) AS types
    WHERE n.nspname = ? AND c.relname = ? AND a.attnum > 0 AND NOT a.attisdropped
"""


@dataclass(frozen=True, eq=False)
class Source:
    """A PostgreSQL table that is mirrored. Its key is one column, and `kinds` has each column's value rule."""

    schema: str
    name: str
    key: str
    kinds: Mapping[str, str]
    partition: str | None = None

    @property
    def sql(self) -> str:
        return identifier(self.schema, self.name)

    def add_column(self, name: str) -> str:
        """The statement that gives PostgreSQL's table this column."""
        own = "stamp" if name == "cdc_dt" else self.kinds[name]
        kind = SUGGESTED_TYPES.get(own, own if is_amount(own) else "text")
        return f"ALTER TABLE {self.sql} ADD COLUMN {identifier(name)} {kind};"

    @property
    def has_integer_key(self) -> bool:
        return self.kinds[self.key] == "integer"

    @property
    def layout(self) -> Layout:
        columns = {name: spark_type(kind) for name, kind in self.kinds.items()}
        if self.has_integer_key:
            return Layout(columns, [self.key], self.partition, is_rebuildable=True)
        # '007' and '7' mean the same id but are two rows, so the mirror's key is the text as it is stored.
        return Layout(columns | {"_stored_key": "string"}, ["_stored_key"], self.partition, is_rebuildable=True)


def reference_source(run: Run, name: str) -> Source:
    definition, names = run.contract["reference"][name], run.contract["postgres"]
    schema = names["customerSchema" if name == CUSTOMERS else "schema"]
    return Source(schema, name, definition["key"][0], definition["columns"])


def target_source(run: Run, name: str) -> Source:
    # Text is mirrored as it is stored: the sync must see what it would overwrite.
    columns = {**run.contract["gold"][name]["columns"], "cdc_oper_cd": "text", "cdc_dt": "text"}
    kinds = {column: "verbatim" if kind == "text" else kind for column, kind in columns.items()}
    key = f"{name}_identifier"
    return Source(run.contract["postgres"]["schema"], name, key, {key: "integer", **kinds}, "time_period_identifier")


def _number(column: str, of_type: str) -> str:
    is_number = f"trim({column}::text) ~ '^[-+]?([0-9]+[.]?|[.][0-9])[0-9]*([eE][-+]?[0-9]+)?$'"
    return f"CASE WHEN {is_number} THEN {column}::text::{of_type} END"


def _refuse_large_numbers(pg: Transaction, source: Source, where: str) -> None:
    """PostgreSQL's own error would name neither the table nor the column."""
    for name, kind in source.kinds.items():
        if kind.startswith("decimal("):
            digits, scale = map(int, kind[len("decimal(") : -1].split(","))
            is_large = f"abs(round({_number(identifier(name), 'numeric')}, {scale})) >= 1e{digits - scale}"
            if pg.rows(f"SELECT 1 FROM {source.sql} WHERE ({where}) AND {is_large} LIMIT 1"):
                raise DataError(
                    say(
                        "{table}.{table} has a number in {column} that is too large for {type}. Give it more digits in "
                        "`contract.reference.{table}.columns`.",
                        [source.schema, source.name, name, kind, source.name],
                    )
                )


def _select_expression(name: str, kind: str, stored_type: str) -> str:
    """Selects a column so that NaN and infinity cannot fail the read. A date is sent as its days since 1970."""
    column = identifier(name)
    if kind == "integer" and stored_type in ("smallint", "integer", "bigint"):
        return f"{column}::bigint"
    if kind in ("integer", "decimal"):
        finite = f"CASE WHEN trim({column}::text) ~ '^-?[0-9]{{1,20}}([.]|$)' THEN {column}::text::numeric END"
        return f"({finite})::{'bigint' if kind == 'integer' else 'numeric(38,18)'}"
    if is_amount(kind):
        return f"({_number(column, 'float8' if kind == 'double' else 'numeric')})::{SUGGESTED_TYPES.get(kind, kind)}"
    if kind == "date":
        # Infinity becomes a day that gold never holds, so that the sync still sees a difference.
        bounded = f"least(greatest({column}::date, '0001-01-01 BC'), '10000-01-01')"
        return f"CASE WHEN {column} IS NOT NULL THEN {bounded} - DATE '1970-01-01' END"
    if stored_type in ("numeric", "real", "double precision"):
        return f"nullif({column}::text, 'NaN')"
    return f"encode({column}, 'hex')" if stored_type == "bytea" else f"{column}::text"


def read_rows(
    engine: Engine, pg: Transaction, source: Source, types: Json, where: str = "true", parts: Sequence[str] = ("true",)
) -> str:
    """Returns a relation with the columns of the source's layout. `types` has their types in PostgreSQL."""
    engine.step = "reading PostgreSQL"
    _refuse_large_numbers(pg, source, where)
    columns = [
        f"{_select_expression(name, kind, types[name])} AS {identifier(name)}" for name, kind in source.kinds.items()
    ]
    if not source.has_integer_key:
        columns.append(f"{identifier(source.key)}::text AS _stored_key")
    sent = {name: SENT_AS.get(kind, kind) for name, kind in source.layout.columns.items()}
    rows = engine.read_remote(pg.remote(f"SELECT {', '.join(columns)} FROM {source.sql} WHERE {where}", sent, parts))
    readings = {name: reading(source.kinds.get(name, "verbatim"), "string", {}) for name in sent}
    readings |= {name: Reading([]) for name, kind in source.kinds.items() if is_amount(kind)}
    readings |= {name: Reading([FROM_EPOCH_DAYS]) for name, kind in source.kinds.items() if kind == "date"}
    return engine.view(f"SELECT {listed(sent)} FROM ({by_meaning(engine, rows, readings)}) AS typed")


def read_whole(engine: Engine, pg: Transaction, source: Source, types: Json, connections: int) -> str:
    parts = ["true"]
    if source.has_integer_key:
        key = identifier(source.key)
        [bounds] = pg.rows(f"SELECT count(*), min({key}::bigint), max({key}::bigint) FROM {source.sql}")
        rows, low, high = (int(value or 0) for value in bounds)
        parts = key_ranges(key, low, high, min(connections, rows // ROWS_PER_CONNECTION + 1))
    return read_rows(engine, pg, source, types, parts=parts)


def deleted_keys(engine: Engine, pg: Transaction, source: Source, mirror: str) -> str:
    """Returns a query for the mirror's keys that PostgreSQL no longer has."""
    key, keyed = identifier(source.key), f"{source.sql} WHERE {identifier(source.key)} IS NOT NULL"
    if not source.has_integer_key:
        query = f"SELECT {key}::text AS _stored_key, 1 AS one FROM {keyed}"
        present = engine.read_remote(pg.remote(query, {"_stored_key": "string", "one": "int"}))
        return f"SELECT _stored_key FROM {mirror} LEFT ANTI JOIN {present} USING (_stored_key)"
    # PostgreSQL sends a bitmap: one row for each block of 32 keys, with a bit for each key that exists.
    query = f"""
        SELECT {key}::bigint >> 5 AS block, bit_or(1::bigint << ({key}::bigint & 31)::int) AS bits
        FROM {keyed} GROUP BY 1"""
    present = engine.read_remote(pg.remote(query, {"block": "bigint", "bits": "bigint"}))
    mirror_key = f"mirror.{quoted(source.key)}"
    return f"""
        SELECT {mirror_key}
        FROM {mirror} AS mirror
        LEFT JOIN {present} AS present ON shiftright({mirror_key}, 5) = present.block
        WHERE coalesce(shiftright(present.bits, CAST({mirror_key} & 31 AS int)) & 1, 0) = 0"""


class CatalogColumn(NamedTuple):
    """A row of DESCRIBE."""

    name: str
    type: str
    has_xmin: bool
    has_unique_index: bool
    identity: str
    is_required: bool
    is_whole_number: bool


def catalog_columns(pg: Transaction, source: Source) -> dict[str, CatalogColumn]:
    """By name. It is empty if there is no such table."""
    # Each value of a result costs a call to the JVM, so all come as one.
    [[rows]] = pg.rows(f"SELECT json_agg(described) FROM ({DESCRIBE}) AS described", source.schema, source.name)
    return {row["name"]: CatalogColumn(**row) for row in json.loads(rows or "[]")}


class Description(NamedTuple):
    # This has the type in PostgreSQL of each column that is mirrored.
    types: Json
    # This is true if `xmin`, the transaction that wrote a row, shows which rows changed.
    has_xmin: bool
    # This is true if no key can come twice. A unique index alone allows NULL twice, or the integer 7 as '7' and '07'.
    is_unique: bool
    # Values of `xmin` from two reads can be compared only if this is the same at both.
    identity: list[str]


def describe(pg: Transaction, source: Source) -> Description:
    found = catalog_columns(pg, source)
    place = f"PostgreSQL at {pg.server} has no"
    if not found:
        raise DataError(
            say(
                "{server} table {table}.{table}. Check the database, and `contract.postgres`.",
                [place, source.schema, source.name],
            )
        )
    if missing := [name for name in source.kinds if name not in found]:
        raise DataError(
            say(
                "{server} column {column} in {table}.{table}. Check the names in the config's `contract`, or run: "
                "{column}",
                [place, ", ".join(missing), source.schema, source.name, " ".join(map(source.add_column, missing))],
            )
        )
    types = {name: found[name].type for name in source.kinds}
    key = found[source.key]
    has_xmin = key.has_unique_index and all(found[name].has_xmin for name in source.kinds)
    is_unique = has_xmin and key.is_required and (key.is_whole_number or not source.has_integer_key)
    # A read under row-level security, or with a child table, is no base for one without.
    identity = [f"{pg.server} {has_xmin}", *(found[name].identity for name in source.kinds)]
    return Description(types, has_xmin, is_unique, identity)


def repeated_keys(pg: Transaction, source: Source) -> int:
    """Counts the keys that the mirror would get more than once."""
    types, _, is_unique, _ = describe(pg, source)
    if is_unique:
        return 0
    key = _select_expression(source.key, "integer" if source.has_integer_key else "verbatim", types[source.key])
    repeated = f"SELECT {key} FROM {source.sql} GROUP BY 1 HAVING count(*) > 1"
    return int(pg.rows(f"SELECT count(*) FROM ({repeated}) AS repeated")[0][0])


def parallel_readers(run: Run) -> int:
    """Returns how many connections may read at once. One more stays open to hold the snapshot."""
    return int(max(1, run.settings["rds"]["maxConnections"] - 1))
