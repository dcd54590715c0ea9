"""What the PostgreSQL table of a model must look like. The sync never creates or alters a table."""

from collections.abc import Sequence

from athenafarm.iceberg.layout import Layout
from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.sync.refusal import COLUMN_TYPES

# By Spark's name for a type. The others have the same name in PostgreSQL.
POSTGRES_TYPES = {"string": "text", "double": "double precision", "timestamp": "timestamptz", "binary": "bytea"}


def _written(pg: Transaction, *parts: str) -> str:
    """A name as people write it: in quotes only where it needs them."""
    return ".".join(pg.rows("SELECT quote_ident(?)", part)[0][0] for part in parts)


def _definition(pg: Transaction, layout: Layout, column: str) -> str:
    kind = layout.columns[column]
    return f"{_written(pg, column)} {POSTGRES_TYPES.get(kind, kind.replace('decimal', 'numeric'))}"


def require_table(pg: Transaction, model: str, sync_to: str, layout: Layout) -> dict[str, str]:
    """Returns the type that each of the model's columns has there. An error has the statement that the table needs."""
    parts, place = sync_to.split("."), f"PostgreSQL at {pg.server}"
    kinds = pg.rows("SELECT relkind FROM pg_class WHERE oid = to_regclass(?)", identifier(*parts))
    if not kinds:
        columns = ", ".join(_definition(pg, layout, name) for name in layout.columns)
        key = ", ".join(_written(pg, name) for name in layout.key)
        has_schema = pg.rows("SELECT FROM pg_namespace WHERE nspname = ?", parts[0])
        schema = "" if has_schema else f"CREATE SCHEMA {_written(pg, parts[0])}; "
        raise DataError(
            say(
                "{server} has no table {table}, which models.{table}.syncTo names. Nothing was written. Create it, and "
                "let the pipeline's user read and write it: {table}CREATE TABLE {table} ({column}, PRIMARY KEY "
                "({column}));",
                [place, sync_to, model, schema, _written(pg, *parts), columns, key],
            )
        )
    if kinds[0][0] not in ("r", "p"):
        raise DataError(
            say(
                "In {server}, {table} is no plain table. Nothing was written. Name one in models.{table}.syncTo.",
                [place, sync_to, model],
            )
        )
    types = {row[0]: row[1] for row in pg.rows(COLUMN_TYPES, identifier(*parts))}
    if missing := [name for name in layout.columns if name not in types]:
        added = ", ".join(f"ADD COLUMN {_definition(pg, layout, name)}" for name in missing)
        raise DataError(
            say(
                "{server} has no column {column} in {table}, which models/{table}.sql returns. Nothing was written. "
                "Add it: ALTER TABLE {table} {column};",
                [place, ", ".join(missing), sync_to, model, _written(pg, *parts), added],
            )
        )
    return {name: types[name] for name in layout.columns}


def null_key_advice(model: str, key: Sequence[str]) -> str:
    return say(
        "{table} has a row with NULL in its key ({column}), so no row of PostgreSQL can be matched with it. In "
        "models/{table}.sql, leave such rows out or use coalesce.",
        [model, ", ".join(key), model],
    )
