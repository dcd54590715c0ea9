"""Asks PostgreSQL whether it would take a batch, and leaves its table alone.

Even a write that is rolled back would lock rows, fire triggers and use up identifiers. So the rows go into an empty
temporary table with the target's types and constraints.
"""

from collections import Counter
from dataclasses import replace

from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.sync.destination import Destination
from athenafarm.sync.refusal import describe_refusal
from athenafarm.sync.replay import find_refusal
from athenafarm.sync.statements import NO_WRITES, Batch, Step, Writer, stamps

TRIGGERS_BEFORE_A_ROW = "SELECT FROM pg_trigger WHERE tgrelid = ?::regclass AND tgtype & 3 = 3 AND tgenabled <> 'D'"
RIGHTS = {"inserted": "INSERT", "updated": "UPDATE", "deactivated": "UPDATE", "deleted": "DELETE"}


def _stand_in(to: Destination) -> str:
    """It has the target's name, since PostgreSQL's errors quote that."""
    return identifier("pg_temp", to.source.table)


def _written(step: Step) -> dict[str, str | None]:
    """Each column that the step writes, with its SQL if that is no value of gold."""
    to = step.batch.to
    sent = (name for name in to.columns if not to.catalog.columns[name].is_computed)
    return {**dict.fromkeys(sent), **stamps(to, "I" if step.action == "insert" else "U")}


def _create_stand_in(pg: Transaction, step: Step) -> None:
    to, table, written = step.batch.to, _stand_in(step.batch.to), _written(step)
    if pg.rows(TRIGGERS_BEFORE_A_ROW, to.sql):  # Such a trigger may mend a row before the constraints see it.
        pg.execute(f"CREATE TABLE {table} AS SELECT {', '.join(map(identifier, written))} FROM {to.sql} WITH NO DATA")
        return
    pg.execute(f"CREATE TABLE {table} (LIKE {to.sql} INCLUDING CONSTRAINTS INCLUDING INDEXES)")
    # A column whose value is not known goes, and its constraints with it.
    for name, column in to.catalog.columns.items():
        if name not in written and (column.default or column.generated or step.action != "insert"):
            pg.execute(f"ALTER TABLE {table} DROP COLUMN {identifier(name)}")


class _TrialWriter(Writer):
    """Inserts into the stand-in, also the rows of an update."""

    def apply(self, step: Step) -> dict[str, int]:
        batch, written, is_insert = step.batch, _written(step), step.action == "insert"
        sent = self._upload(batch.to, batch.insert_columns if is_insert else batch.change_columns, batch.inserts)
        values = ", ".join(value or sent.columns[name] for name, value in written.items())
        where = "true" if is_insert else f"{sent.columns['_action']} = 'update'"
        self._pg.execute(f"""
            INSERT INTO {_stand_in(batch.to)} ({", ".join(map(identifier, written))})
            SELECT {values} FROM {sent.name} AS sent WHERE {where}""")
        self._pg.execute(f"DROP TABLE {sent.name}")
        return {}

    def discard_uploads(self) -> None:
        """Its upload is gone already, and the stand-in must stay: a later row may conflict with an earlier one."""


def writes_of(pg: Transaction, batch: Batch) -> Counter[str]:
    """The rows that it would write, under their names in NO_WRITES."""
    counts = Counter(NO_WRITES | {"inserted": batch.counts["insert"], "updated": batch.counts["update"]})
    counts["deactivated" if batch.to.deactivates else "deleted"] = batch.counts["remove"]
    if batch.empties:
        counts["deleted"] = int(pg.rows(f"SELECT count(*) FROM {batch.to.source.rows}")[0][0])
    return counts


def try_batch(pg: Transaction, batch: Batch, writes: Counter[str]) -> None:
    """Fails on a missing right, or on the first row that the table could not hold."""
    to = batch.to
    for right in dict.fromkeys(RIGHTS[kind] for kind, rows in writes.items() if rows):
        test = "has_table_privilege" if right == "DELETE" else "has_any_column_privilege"
        for [user] in pg.rows(f"SELECT quote_ident(current_user) WHERE NOT {test}(?, ?)", to.sql, right):
            raise DataError(
                say(
                    "PostgreSQL at {server} would refuse to write to {table}. As its owner, first run: "
                    "GRANT {words} ON {table} TO {setting};",
                    [pg.server, to.source, right, to.sql, user],
                )
            )
    for step in (Step(batch, action) for action in ("update", "insert") if batch.counts[action]):
        _create_stand_in(pg, step)
        found = find_refusal(pg, [step], _TrialWriter)
        pg.execute(f"DROP TABLE {_stand_in(to)}")
        if found:
            raise DataError(describe_refusal(pg, replace(found, error=replace(found.error, schema=to.source.schema))))
