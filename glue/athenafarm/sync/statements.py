"""The statements that write to a synced table. Each checks its rows again, since the mirror may be a moment old."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.postgres.source import printed
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.sync.destination import Destination

NO_WRITES = {"inserted": 0, "updated": 0, "deactivated": 0, "deleted": 0}
# Only these types read 'now' as the start of the transaction, which is what now() gives.
TIMES = ("date", "timestamp with time zone", "timestamp without time zone")


@dataclass(frozen=True, eq=False)
class Batch:
    """What one period of one table is sent."""

    to: Destination
    # CSV files of `insert_columns`, and of `change_columns`.
    inserts: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)
    # The rows to "insert", "update" and "remove", and how many of the last two have a "null_key".
    counts: Counter[str] = field(default_factory=Counter)
    # Whether all of the table's rows are deleted first.
    empties: bool = False
    # PostgreSQL's snapshot at the read with which gold was compared.
    read_at: str | None = None

    @property
    def size(self) -> int:
        return self.counts["insert"] + self.counts["update"] + self.counts["remove"]

    @property
    def writes(self) -> bool:
        return bool(self.size or self.empties)

    @property
    def insert_columns(self) -> list[str]:
        return [*self.to.columns, *stamps(self.to, "I")]

    @property
    def change_columns(self) -> list[str]:
        """`_action` is "update" or "remove"."""
        return ["_action", *filter(None, [self.to.id]), *self.to.columns]


class Step(NamedTuple):
    batch: Batch
    # "empty", "remove", "update" or "insert".
    action: str
    # A removal leaves for later the `stored` rows that do not meet this.
    condition: str = "true"
    # Whether the rows must come in one statement, since they may refer to each other.
    is_linked: bool = False


def stamps(to: Destination, operation: str, now: str = "now()") -> dict[str, str]:
    """SQL for each column that marks a write. One that the model returns is the model's."""
    marks = {name: now if role == "time" else f"'{operation}'" for role, name in to.stamp.items()}
    return {name: value for name, value in marks.items() if name not in to.columns}


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(identifier, names))


def _assigned(values: dict[str, str]) -> str:
    return ", ".join(f"{identifier(name)} = {value}" for name, value in values.items())


class _Uploaded(NamedTuple):
    """A temporary table. Its columns go by number, so that a name in a condition can mean only the target's."""

    name: str
    # By the name in the target.
    columns: dict[str, str]


class Writer:
    def __init__(self, pg: Transaction) -> None:
        self._pg = pg
        self._changes: dict[Batch, _Uploaded] = {}
        self._uploads = 0

    def apply(self, step: Step) -> dict[str, int]:
        """Returns the count of written rows, under its name in NO_WRITES."""
        batch, to = step.batch, step.batch.to
        if step.action == "empty":
            # TRUNCATE would block readers, and show an empty table to those that had already begun.
            return {"deleted": self._pg.execute(f"DELETE FROM {to.source.rows}")}
        if step.action == "insert":
            return {"inserted": self._insert(batch, step.is_linked)}
        if batch not in self._changes:
            self._changes[batch] = self._upload(to, batch.change_columns, batch.changes)
        sent = self._changes[batch]
        same_row = _same_row(to, sent, has_nulls=bool(batch.counts["null_key"]))
        rows = f"{sent.name} AS sent WHERE {sent.columns['_action']} = '{step.action}' AND {same_row}"
        if step.action == "update":
            return {"updated": self._update(to, sent, rows)}
        rows += f" AND {to.in_scope} AND {step.condition}"
        if not (to.deactivates and to.unless):
            return {"deleted": self._pg.execute(f"DELETE FROM {to.sql} AS stored USING {rows}")}
        update = f"UPDATE {to.sql} AS stored SET {_assigned(stamps(to, 'U') | dict(to.deactivation))}"
        return {"deactivated": self._pg.execute(f"{update} FROM {rows} AND {to.unless.sql} IS NOT TRUE")}

    def discard_uploads(self) -> None:
        self._pg.execute("DISCARD TEMP")

    def _update(self, to: Destination, sent: _Uploaded, rows: str) -> int:
        values = {name: sent.columns[name] for name in to.columns if name not in (*to.match, *to.left_alone)}
        differences = [
            f"{_compared(to, name, f'stored.{identifier(name)}')} IS DISTINCT FROM {_compared(to, name, value)}"
            for name, value in values.items()
        ]
        if to.unless:
            # A row that returns gets the default in each column of its deactivation that gold does not give.
            for name in (name for name in to.deactivation if name not in to.columns):
                default = to.catalog.columns[name].default or "NULL"
                values[name] = f"CASE WHEN {to.unless.sql} THEN {default} ELSE {identifier(name)} END"
            differences += [to.unless.sql] * to.revives
        if not differences:
            return 0
        update = f"UPDATE {to.sql} AS stored SET {_assigned(values | stamps(to, 'U'))}"
        update += f" FROM {rows} AND ({' OR '.join(differences)})"
        if not (to.scope and to.shares_keys and values.keys() & to.scope.columns):
            return self._pg.execute(update)
        [(updated, kept)] = self._pg.rows(f"""
            WITH updated AS ({update} RETURNING {to.scope.sql} AS is_kept)
            SELECT count(*), count(*) FILTER (WHERE is_kept) FROM updated""")
        if kept != updated:
            raise _outside_scope(to, "updates in")
        return int(updated)

    def _insert(self, batch: Batch, is_linked: bool) -> int:
        pg, to = self._pg, batch.to
        if not is_linked and _accepts_copy(to) and self._can_have_no_new_key(batch):
            return self._copy(to, f"{to.sql} ({_listed(batch.insert_columns)})", batch.inserts)
        sent = self._upload(to, batch.insert_columns, batch.inserts)
        self._drop_present(to, sent)
        values = {name: sent.columns[name] for name in to.columns if not to.catalog.columns[name].is_computed}
        values |= stamps(to, "I")
        overriding = "OVERRIDING SYSTEM VALUE" * any(to.catalog.columns[name].generated == "a" for name in values)
        inserted = pg.execute(f"""
            INSERT INTO {to.sql} ({_listed(values)}) {overriding}
            SELECT {", ".join(values.values())} FROM {sent.name} AS sent""")
        # A row outside the scope would never be found again, and so be inserted every night.
        if to.shares_keys and self._drop_present(to, sent) < inserted:
            raise _outside_scope(to, "inserts into")
        return inserted

    def _drop_present(self, to: Destination, sent: _Uploaded) -> int:
        """Drops the sent rows that the table has. NOT EXISTS would hash the whole table, not the few rows sent."""
        # The key may have no index, and on a table that looks empty the planner would scan it once for each row.
        self._pg.execute("SET LOCAL enable_nestloop = off")
        dropped = self._pg.execute(
            f"DELETE FROM {sent.name} AS sent USING {to.sql} AS stored WHERE {_same_row(to, sent)}"
        )
        self._pg.execute("RESET enable_nestloop")
        return dropped

    def _can_have_no_new_key(self, batch: Batch) -> bool:
        """Then the table need not be scanned for the keys that are sent, and COPY is twice as fast as INSERT."""
        if self._pg.transactions() == batch.read_at:
            return True
        return not self._pg.rows(f"SELECT FROM {batch.to.sql} WHERE {batch.to.in_scope} LIMIT 1")

    def _copy(self, to: Destination, into: str, paths: Sequence[str]) -> int:
        statement = f"COPY {into} FROM STDIN (FORMAT csv)"
        return sum(self._pg.copy_in(statement, path) for path in to.run.downloads.local(paths))

    def _upload(self, to: Destination, names: Sequence[str], paths: Sequence[str]) -> _Uploaded:
        """The columns have the target's types, less any domain: a row to remove has NULL in most of them."""
        self._uploads += 1
        table, typed = identifier("pg_temp", f"sent_{self._uploads}"), {*to.columns, to.id}
        types = (to.catalog.columns[name].sized_base if name in typed else "text" for name in names)
        columns = ", ".join(f"_{at} {kind}" for at, kind in enumerate(types))
        self._pg.execute(f"CREATE TEMPORARY TABLE {table} ({columns}) ON COMMIT DROP")
        self._copy(to, table, paths)
        if joined := [f"_{at}" for at, name in enumerate(names) if name in ("_action", to.id, *to.match)]:
            self._pg.execute(f"ANALYZE {table} ({', '.join(joined)})")
        return _Uploaded(table, {name: f"sent._{at}" for at, name in enumerate(names)})


def _outside_scope(to: Destination, writes: str) -> DataError:
    return DataError(
        say(
            "Rows that the sync {words} {table} would lie outside models.{table}.syncTo.scope. Nothing was written. "
            "Return {column} from the model with values that meet the scope, or give it such a default.",
            [writes, to.source, to.name, ", ".join(to.scope.columns if to.scope else ())],
        )
    )


def _accepts_copy(to: Destination) -> bool:
    columns, time = to.catalog.columns, to.stamp.get("time")
    is_plain = not to.shares_keys and not any(columns[name].is_computed for name in to.columns)
    return to.catalog.accepts_copy and is_plain and (not time or columns[time].base in TIMES)


def _compared(to: Destination, name: str, value: str) -> str:
    """Some types, such as json, have no equality."""
    kind = to.source.kinds[name]
    return printed(value, kind) if kind.startswith("printed") else value


def _same_row(to: Destination, sent: _Uploaded, has_nulls: bool = False) -> str:
    def is_same(name: str) -> str:
        column = to.catalog.columns[name]
        stored = f"stored.{identifier(name)}{f'::{column.base}' * (column.declared != column.sized_base)}"
        if has_nulls and name != to.id:  # Unlike IS NOT DISTINCT FROM, this can be hashed.
            return f"ARRAY[{stored}] = ARRAY[{sent.columns[name]}]"
        return f"{stored} = {sent.columns[name]}"

    return " AND ".join([*(is_same(name) for name in sent.columns if name in (to.id, *to.match)), to.source.where])
