"""A PostgreSQL table, and the ways to read it: whole, the rows that meet a condition, or only its keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from athenafarm.engine.meaning import by_meaning
from athenafarm.engine.protocol import Engine
from athenafarm.formats.values import COLUMN, Reading, Rule, is_amount, reading, spark_type
from athenafarm.iceberg.layout import Layout
from athenafarm.postgres.catalog import Catalog, postgres_type, read_catalog
from athenafarm.postgres.connection import Transaction, identifier, key_ranges
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, quoted

ROWS_PER_CONNECTION = 50_000
SENT_AS = {"date": "int", "timestamp": "string", "boolean": "string"}
FROM_EPOCH_DAYS = Rule(f"date_from_unix_date({COLUMN})", duckdb=f"DATE '1970-01-01' + {COLUMN}")
# Naming the table instead would fail without the right to its schema.
NAMED_LIKE_SCHEMA = """
    SELECT datname FROM pg_database WHERE lower(datname) = lower(?) AND NOT EXISTS (
        SELECT FROM pg_class AS c INNER JOIN pg_namespace AS n ON c.relnamespace = n.oid
        WHERE n.nspname = ? AND c.relname = ?)"""


@dataclass(frozen=True, eq=False)
class Source:
    """A PostgreSQL table that is mirrored. `kinds` has each column's value rule."""

    # That of the mirror.
    name: str
    schema: str
    table: str
    key: Sequence[str]
    kinds: Mapping[str, str]
    partition: str | None = None
    database: str | None = None
    # Only the rows that meet this condition are mirrored.
    where: str = "true"
    # If it has been read already, in the same snapshot.
    catalog: Catalog | None = None

    def __str__(self) -> str:
        return f"{self.schema}.{self.table}"

    @property
    def sql(self) -> str:
        return identifier(self.schema, self.table)

    @property
    def rows(self) -> str:
        """What follows FROM. Further conditions may be added with AND."""
        return f"{self.sql} WHERE ({self.where})"

    def add_column(self, name: str, spark_kind: str | None = None) -> str:
        """The statement that gives PostgreSQL's table this column."""
        kind = postgres_type(spark_kind or spark_type(self.kinds[name]))
        return f"ALTER TABLE {self.sql} ADD COLUMN {identifier(name)} {kind};"

    @property
    def has_integer_key(self) -> bool:
        return [self.kinds[name] for name in self.key] == ["integer"]

    @property
    def key_sql(self) -> str:
        """The key as one value."""
        names = ", ".join(map(identifier, self.key))
        return names if self.has_integer_key else f"{names}::text" if len(self.key) == 1 else f"ROW({names})::text"

    @property
    def layout(self) -> Layout:
        columns = {name: spark_type(kind) for name, kind in self.kinds.items()}
        if self.has_integer_key:
            return Layout(columns, self.key, self.partition, is_rebuildable=True)
        # '007' and '7' mean the same id but are two rows, so the mirror's key is the text as it is stored.
        return Layout(columns | {"_stored_key": "string"}, ["_stored_key"], self.partition, is_rebuildable=True)


def reference_source(run: Run, name: str) -> Source:
    """A schema or a database that is written as `:NAME` is that of `contract.postgres.NAME`."""
    given, names = run.contract["reference"][name], run.contract["postgres"]
    named = {f":{setting}": value for setting, value in names.items()}
    schema, database = (named.get(given.get(each), given.get(each)) for each in ("schema", "database"))
    return Source(name, schema or names["schema"], name, given["key"], given["columns"], database=database)


def database_of(run: Run, pg: Transaction, source: Source) -> str:
    """The one in the config, else the connected one if it has the table, else one named like the table's own schema."""
    if source.database or source.schema == run.contract["postgres"]["schema"]:
        return source.database or pg.server.database
    named_alike = pg.rows(NAMED_LIKE_SCHEMA, source.schema, source.schema, source.table)
    return str(named_alike[0][0] if named_alike else pg.server.database)


def printed(value: str, kind: str) -> str:
    """SQL for a value as text that PostgreSQL reads back. With the kind `printed:2`, 1.5 and 1.500 both give 1.50."""
    if not (scale := kind.partition(":")[2]):
        return f"{value}::text"
    return f"(CASE WHEN round({value}, {scale}) = {value} THEN round({value}, {scale}) ELSE {value} END)::text"


def _number(column: str, of_type: str) -> str:
    is_number = f"trim({column}::text) ~ '^[-+]?([0-9]+[.]?|[.][0-9])[0-9]*([eE][-+]?[0-9]+)?$'"
    return f"CASE WHEN {is_number} THEN {column}::text::{of_type} END"


def _refuse_large_numbers(pg: Transaction, source: Source, where: str) -> None:
    """PostgreSQL's own error would name neither the table nor the column."""
    for name, kind in source.kinds.items():
        if kind.startswith("decimal("):
            digits, scale = map(int, kind[len("decimal(") : -1].split(","))
            is_large = f"abs(round({_number(identifier(name), 'numeric')}, {scale})) >= 1e{digits - scale}"
            if pg.rows(f"SELECT 1 FROM {source.rows} AND ({where}) AND {is_large} LIMIT 1"):
                raise DataError(
                    say(
                        "{table} has a number in {column} that is too large for {type}. Give it more digits in "
                        "`contract.reference.{table}.columns`.",
                        [source, name, kind, source.name],
                    )
                )


def _select_expression(name: str, kind: str, stored_type: str) -> str:
    """Selects a column so that NaN and infinity cannot fail the read. A date is sent as its days since 1970."""
    column = identifier(name)
    if kind.startswith("printed"):
        return printed(column, kind)
    if kind == "integer" and stored_type in ("smallint", "integer", "bigint"):
        return f"{column}::bigint"
    if kind in ("integer", "decimal"):
        finite = f"CASE WHEN trim({column}::text) ~ '^-?[0-9]{{1,20}}([.]|$)' THEN {column}::text::numeric END"
        if stored_type == "numeric":  # The pattern takes several times as long. NaN counts as greater than any number.
            finite = f"CASE WHEN abs({column}) < 1e20 THEN {column} END"
        return f"({finite})::{'bigint' if kind == 'integer' else 'numeric(38,18)'}"
    if is_amount(kind):
        return f"({_number(column, 'float8' if kind == 'double' else 'numeric')})::{postgres_type(kind)}"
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
        columns.append(f"{source.key_sql} AS _stored_key")
    sent = {name: SENT_AS.get(kind, kind) for name, kind in source.layout.columns.items()}
    rows = engine.read_remote(pg.remote(f"SELECT {', '.join(columns)} FROM {source.rows} AND {where}", sent, parts))
    readings = {name: reading(source.kinds.get(name, "verbatim"), "string", {}) for name in sent}
    readings |= {name: Reading([]) for name, kind in source.kinds.items() if is_amount(kind)}
    readings |= {name: Reading([FROM_EPOCH_DAYS]) for name, kind in source.kinds.items() if kind == "date"}
    return engine.view(f"SELECT {listed(sent)} FROM ({by_meaning(engine, rows, readings)}) AS typed")


def read_whole(engine: Engine, pg: Transaction, source: Source, types: Json, connections: int) -> str:
    parts = ["true"]
    if source.has_integer_key:
        key = source.key_sql
        [bounds] = pg.rows(f"SELECT count(*), min({key}::bigint), max({key}::bigint) FROM {source.rows}")
        rows, low, high = (int(value or 0) for value in bounds)
        parts = key_ranges(key, low, high, min(connections, rows // ROWS_PER_CONNECTION + 1))
    return read_rows(engine, pg, source, types, parts=parts)


def deleted_keys(engine: Engine, pg: Transaction, source: Source, mirror: str) -> str:
    """Returns a query for the mirror's keys that PostgreSQL no longer has."""
    key, keyed = source.key_sql, f"{source.rows} AND {source.key_sql} IS NOT NULL"
    if not source.has_integer_key:
        query = f"SELECT {key} AS _stored_key, 1 AS one FROM {keyed}"
        present = engine.read_remote(pg.remote(query, {"_stored_key": "string", "one": "int"}))
        return f"SELECT _stored_key FROM {mirror} LEFT ANTI JOIN {present} USING (_stored_key)"
    # PostgreSQL sends a bitmap: one row for each block of 32 keys, with a bit for each key that exists.
    query = f"""
        SELECT {key}::bigint >> 5 AS block, bit_or(1::bigint << ({key}::bigint & 31)::int) AS bits
        FROM {keyed} GROUP BY 1"""
    present = engine.read_remote(pg.remote(query, {"block": "bigint", "bits": "bigint"}))
    mirror_key = f"mirror.{quoted(source.key[0])}"
    return f"""
        SELECT {mirror_key}
        FROM {mirror} AS mirror
        LEFT JOIN {present} AS present ON shiftright({mirror_key}, 5) = present.block
        WHERE coalesce(shiftright(present.bits, CAST({mirror_key} & 31 AS int)) & 1, 0) = 0"""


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
    catalog = source.catalog or read_catalog(pg, source.schema, source.table)
    if not (found := catalog.columns):
        raise DataError(
            say(
                "PostgreSQL at {server} has no table {table}. Check the database, and `contract.postgres`.",
                [pg.server, source],
            )
        )
    if missing := [name for name in source.kinds if name not in found]:
        raise DataError(
            say(
                "PostgreSQL at {server} has no column {column} in {table}. Check the names in the config's `contract`, "
                "or run: {column}",
                [pg.server, ", ".join(missing), source, " ".join(map(source.add_column, missing))],
            )
        )
    types, key = {name: found[name].type for name in source.kinds}, [found[name] for name in source.key]
    has_xmin = catalog.is_unique(source.key) and all(found[name].has_xmin for name in source.kinds)
    is_sure = all(each.is_required and (each.is_whole_number or not source.has_integer_key) for each in key)
    # A read under row-level security, or with a child table, is no base for one without.
    identity = [f"{pg.server} {has_xmin}", *(found[name].identity for name in source.kinds)]
    return Description(types, has_xmin, has_xmin and is_sure, identity)


def repeated_keys(pg: Transaction, source: Source) -> int:
    """Counts the keys that the mirror would get more than once."""
    types, _, is_unique, _ = describe(pg, source)
    if is_unique:
        return 0
    key = source.key_sql
    if source.has_integer_key:
        key = _select_expression(source.key[0], "integer", types[source.key[0]])
    repeated = f"SELECT {key} FROM {source.rows} GROUP BY 1 HAVING count(*) > 1"
    return int(pg.rows(f"SELECT count(*) FROM ({repeated}) AS repeated")[0][0])


def parallel_readers(run: Run) -> int:
    """Returns how many connections may read at once. One more stays open to hold the snapshot."""
    return int(max(1, run.settings["rds"]["maxConnections"] - 1))
