"""What PostgreSQL's catalog says of a table."""

import json
from collections.abc import Collection
from typing import NamedTuple

from athenafarm.postgres.connection import Transaction

# By Spark's name for a type. The others have the same name in PostgreSQL.
POSTGRES_TYPES = {"string": "text", "double": "double precision", "timestamp": "timestamptz", "binary": "bytea"}
POSTGRES_TYPES |= {"decimal(38,18)": "numeric"}

COLUMNS = """
    SELECT
        a.attname AS name,
        format_type(a.atttypid, NULL) AS type,
        format_type(a.atttypid, a.atttypmod) AS declared,
        format_type(plain.base, -1) AS base,
        format_type(plain.base, plain.modifier) AS sized_base,
        concat(nullif(a.attidentity, ''), nullif(a.attgenerated, '')) AS generated,
        (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = c.oid AND adnum = a.attnum) AS default,
        -- Changes can be found by xmin only in a plain table. A view has no xmin, a partition may be attached with
        -- old rows, and a virtual column is worked out at each read.
        c.relkind = 'r' AND NOT c.relhassubclass AND NOT c.relrowsecurity AND has_table_privilege(c.oid, 'SELECT')
            AND to_jsonb(a) ->> 'attgenerated' IS DISTINCT FROM 'v' AND types.are_fixed
            AS has_xmin,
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
    FROM pg_attribute AS a
    CROSS JOIN LATERAL (
        WITH RECURSIVE bases (base, modifier, depth) AS (
            SELECT a.atttypid, a.atttypmod, 0
            UNION ALL
            SELECT typbasetype, typtypmod, depth + 1 FROM bases INNER JOIN pg_type ON oid = base AND typtype = 'd'
        )
        SELECT * FROM bases ORDER BY depth DESC LIMIT 1
    ) AS plain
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
    WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attnum"""

# A partial or an invalid index proves nothing.
UNIQUE_KEYS = """
    SELECT json_agg(ARRAY(
        SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])))
    FROM pg_index
    WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL"""

# Each value of a result costs a call to the JVM, so all come as one.
TABLE = f"""
    SELECT json_build_array(
        (SELECT json_agg(described) FROM ({COLUMNS}) AS described),
        coalesce(({UNIQUE_KEYS}), '[]'),
        coalesce(({UNIQUE_KEYS} AND indimmediate), '[]'),
        c.relkind IN ('r', 'p') AND NOT c.relhasrules AND NOT c.relrowsecurity,
        has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'))
    FROM pg_class AS c INNER JOIN pg_namespace AS n ON c.relnamespace = n.oid
    WHERE n.nspname = ? AND c.relname = ?"""


class Column(NamedTuple):
    name: str
    # Without and with its size, such as "numeric" and "numeric(8,2)".
    type: str
    declared: str
    # The same two, of the type that lies below any domain.
    base: str
    sized_base: str
    # "a" or "d" for an identity that is generated always or by default, and "s" or "v" for a computed column.
    generated: str
    default: str | None
    has_xmin: bool
    identity: str
    is_required: bool
    is_whole_number: bool

    @property
    def is_computed(self) -> bool:
        return self.generated in ("s", "v")

    @property
    def most_characters(self) -> int | None:
        size = self.sized_base.partition("(")[2].removesuffix(")")
        return int(size) if size and self.base in ("character varying", "bpchar") else None


class Catalog(NamedTuple):
    # It is empty if there is no such table.
    columns: dict[str, Column]
    unique_keys: list[list[str]]
    # Those that are not deferrable. Logical replication skips the check of the others.
    sure_keys: list[list[str]]
    # COPY ignores rules, and fails on most views.
    accepts_copy: bool
    is_readable: bool

    def is_unique(self, names: Collection[str]) -> bool:
        return any(set(key) <= set(names) for key in self.sure_keys)


def read_catalog(pg: Transaction, schema: str, table: str) -> Catalog:
    found = pg.text(TABLE, schema, table)
    columns, *rest = json.loads(found) if found else ([], [], [], False, False)
    return Catalog({each["name"]: Column(**each) for each in columns or ()}, *rest)


def postgres_type(spark_kind: str) -> str:
    return POSTGRES_TYPES.get(spark_kind, spark_kind.replace("decimal", "numeric"))
