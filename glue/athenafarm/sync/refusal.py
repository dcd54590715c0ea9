"""Words the error of a failed sync: the table, the row's key, the column, the cause and the fix."""

import json
import re

from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.postgres.errors import RefusedError
from athenafarm.runtime.message import joined, say
from athenafarm.sync.destination import Destination
from athenafarm.sync.replay import Refusal, Row

CHARACTERS_SHOWN = 60

FOREIGN_KEY_VIOLATION, UNIQUE_VIOLATION, SEQUENCE_EXHAUSTED = "23503", "23505", "2200H"
# The first SQLSTATE prefix that matches gives the fix.
FIXES = {
    "22001": "Widen the column, or shorten the value at its source",
    "22003": "Give the column a wider type, or correct the value at its source",
    SEQUENCE_EXHAUSTED: "Give the column and its sequence a wider type",
    "22": "Give the column a type that holds this value, or correct the value at its source",
    "23502": "Let the column be NULL, or fill in the value at its source",
    FOREIGN_KEY_VIOLATION: "Add the missing row to the table that it refers to, or correct the value at its source",
    UNIQUE_VIOLATION: "Remove the row that already has this value, or change the constraint to allow both rows",
    "23": "Change the constraint to allow this row, or correct the value at its source",
}

# This finds the columns of a constraint or a unique index, given its table and its name.
# The third parameter is the table that was written.
CONSTRAINT_COLUMNS = """
    WITH given AS (
        SELECT to_regclass(?) AS relation, ?::name AS name
    ),
    objects AS (
        SELECT c.tableoid AS class, c.oid
        FROM pg_constraint AS c
        INNER JOIN given ON c.conrelid = given.relation AND c.conname = given.name
        UNION ALL
        SELECT c.tableoid, c.oid
        FROM pg_class AS c
        INNER JOIN pg_index AS i ON c.oid = i.indexrelid
        INNER JOIN given ON i.indrelid = given.relation AND c.relname = given.name
    )
    SELECT a.attname
    FROM objects
    INNER JOIN pg_depend AS d ON objects.class = d.classid AND objects.oid = d.objid
    INNER JOIN pg_attribute AS a ON d.refobjid = a.attrelid AND d.refobjsubid = a.attnum
    WHERE d.refclassid = 'pg_class'::regclass
        -- A foreign key has columns in two tables. Only those of the written table, or of its partitions, count.
        AND ?::regclass IN (a.attrelid, pg_partition_root(a.attrelid))
    GROUP BY a.attname
    ORDER BY min(a.attnum)"""


def describe_refusal(pg: Transaction, refusal: Refusal) -> str:
    to, error, row = refusal.batch.to, refusal.error, refusal.row
    action = f"{_verb(to, row)} a row of" if row else "write to"
    sentences: list[str] = [
        say(
            "PostgreSQL at {server} refused to {words} {table}: {message}",
            [pg.server, action, to.source, error.message],
        )
    ]
    if row and (named := to.named(row)):
        sentences.append(say("The row is {key}", [named]))
    if columns := _columns_at_fault(pg, refusal):
        described = joined(" and ", [_column(to, column, row) for column in columns])
        sentences.append(
            say("The {words} {described}", ["column is" if len(columns) == 1 else "columns are", described])
        )
    # The detail of these errors gives only a key or a trigger's own words. That of others may quote a whole row.
    if error.state.startswith("P0") or (not row and error.state in (FOREIGN_KEY_VIOLATION, UNIQUE_VIOLATION)):
        sentences.append(error.detail)
    sentences += [error.hint, say("Nothing was written. {words}", [_fix(refusal, columns)])]
    ended = (each if each.endswith(".") else say("{sentence}.", [each]) for each in sentences if each)
    return joined(" ", ended)


def _verb(to: Destination, row: Row) -> str:
    action = row.get("_action") or "insert"
    return to.on_removed if action == "remove" else action


def _column(to: Destination, column: str, row: Row | None) -> str:
    kind = to.catalog.columns[column].declared
    if not row or row.get("_action") == "remove" or column not in to.columns:
        return say("{column} ({type})", [column, kind])
    if (value := row[column]) is None:
        return say("{column} ({type}), whose value is NULL", [column, kind])
    if len(value) > CHARACTERS_SHOWN:
        return say(
            "{column} ({type}), whose value has {count:,} characters and starts {value!r}",
            [column, kind, len(value), value[:CHARACTERS_SHOWN]],
        )
    return say("{column} ({type}), whose value is {value!r}", [column, kind, value])


def _columns_at_fault(pg: Transaction, refusal: Refusal) -> list[str]:
    to, error, row = refusal.batch.to, refusal.error, refusal.row
    types = {name: each.declared for name, each in to.catalog.columns.items()}
    if error.column:
        named = [error.column]
    elif error.constraint and error.table:
        owner = identifier(error.schema, error.table)
        named = [column for [column] in pg.rows(CONSTRAINT_COLUMNS, owner, error.constraint, to.sql)]
    elif error.state == SEQUENCE_EXHAUSTED:
        named = [to.id or ""]
    else:
        # PostgreSQL does not say which column a value failed to fit, so each is tried alone.
        values = {column: value for column, value in (row or {}).items() if column in to.columns}
        named = [column for column, value in values.items() if _fails_as(pg, value, types[column], error.state)][:1]
    # A trigger may have failed on another table's column.
    return [column for column in named if column in types]


def _fails_as(pg: Transaction, value: str | None, kind: str, state: str) -> bool:
    # Like COPY, and unlike a cast, this refuses text that is too long.
    query = f"SELECT value FROM json_to_record(?::json) AS converted (value {kind})"
    try:
        with pg.savepoint():
            pg.rows(query, json.dumps({"value": value}))
    except RefusedError as refused:
        return refused.error.state[:2] == state[:2]
    return False


def _fix(refusal: Refusal, columns: list[str]) -> str:
    to, error, row = refusal.batch.to, refusal.error, refusal.row
    is_removal = row.get("_action") == "remove" if row else refusal.batch.empties
    if function := re.search(r"PL/pgSQL\D*? (\S+\(\))", error.context):
        return f"The error comes from the trigger function {function[1]}. Change the trigger, or correct the source"
    if error.state == UNIQUE_VIOLATION and columns == [to.id]:
        return "The column's sequence is behind the table. Move it past the highest identifier with setval()"
    if error.state == FOREIGN_KEY_VIOLATION and is_removal:
        other = 'set rds.onRemoved to "keep"' if to.deactivation else "give its syncTo a `deactivate`"
        other = other if row else 'set rds.fullLoad to "merge"'
        return f"Delete the rows of {error.table} that refer to it, or {other}"
    if error.state.startswith(("22", "23")) and error.state != SEQUENCE_EXHAUSTED and columns:
        if not set(columns) & set(to.columns):
            return "The column's value does not come from the model. Give it a default, or change the constraint"
        if row and is_removal:
            return "Change the constraint to allow that, or choose another rds.onRemoved"
    fix = next((fix for prefix, fix in FIXES.items() if error.state.startswith(prefix)), error.fix)
    return fix or "Change the table so that it accepts the write"
