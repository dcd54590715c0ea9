"""Keeps a PostgreSQL table equal to one of the project's own tables.

Such a table has no mirror. The sync sends rows to a temporary table, and PostgreSQL finds those that differ. It sends
only the changed keys if nothing else has written to the table since the last sync, and otherwise all rows.
"""

from dataclasses import dataclass

from athenafarm.changes import guards
from athenafarm.changes.log import FullComparisonError, changed_rows
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import MODELS
from athenafarm.iceberg.provenance import Agreement
from athenafarm.iceberg.table import Table
from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.postgres.errors import RefusedError, translating_errors
from athenafarm.project.catalog import built_layout
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import equal, listed, quoted
from athenafarm.sync.own_definition import null_key_advice, require_table

# By a column's type, the text that PostgreSQL reads it from. The engines' own CSV differs for these.
AS_TEXT = {"timestamp": "concat(CAST({} AS string), '+00')", "binary": r"concat('\\x', hex({}))"}


@dataclass(frozen=True)
class Synced:
    report: Json
    trip: guards.Trip | None
    agreed: Agreement


class OwnTable:
    def __init__(self, run: Run, name: str, agreed: Agreement | None) -> None:
        self.run, self.name, self.agreed = run, name, agreed
        self.table = Table(run.warehouse, run.database("gold"), name)
        self.state = MODELS.published(run, [self.table.id])[self.table.id]
        self.layout = built_layout(run, self.table, self.state.source)
        self.sync_to: str = run.settings["models"][name]["syncTo"]
        self.target = identifier(*self.sync_to.split("."))

    def sync(self, pg: Transaction) -> Synced:
        """Writes within the transaction. The caller judges the guard's finding before it commits."""
        try:
            with translating_errors(pg.server):
                return self._sync(pg)
        except RefusedError as refused:
            error = refused.error
            # COPY names the column of a value that does not fit. The rest of its context may quote a whole row.
            column = error.context.partition(", column ")[2].partition("\n")[0] if "COPY" in error.context else ""
            name, quote, value = column.partition(":")
            where = say(" (column {column}{words}{value})", [name, quote, value]) if column else ""
            fix = error.fix or f"Change that table so that it accepts the rows, or change models/{self.name}.sql"
            raise DataError(
                say(
                    "PostgreSQL at {server} refused to make {table} equal to {table}: {message}{where}. Nothing was "
                    "written. {words}.",
                    [pg.server, self.sync_to, self.name, error.message, where, fix],
                )
            ) from refused

    def _sync(self, pg: Transaction) -> Synced:
        types = require_table(pg, self.name, self.sync_to, self.layout)
        # This keeps other writers out until the commit. Readers go on.
        pg.execute(f"LOCK TABLE {self.target} IN SHARE ROW EXCLUSIVE MODE")
        columns, key = dict(self.layout.columns), list(self.layout.key)
        terms: dict[str, object] = {"table": self.sync_to, "types": types, "columns": columns, "key": key}
        rows, version = self._version(pg)
        now: Agreement = {"terms": terms, "gold": self.state.revision, "mirror": version}
        counts = {"inserted": 0, "updated": 0, "deactivated": 0, "deleted": 0}
        path, why = "idle", "neither side changed"
        if now != self.agreed or self.run.full_load:
            with open_engine(self.run, self.name) as engine:
                engine.step = "sending rows to PostgreSQL"
                try:
                    keys = self._changed_keys(engine, now)
                    path, why = "incremental", "only the keys that changed were sent"
                except FullComparisonError as error:
                    keys, path, why = None, "whole", str(error)
                counts |= self._apply(pg, self._upload(pg, engine, keys), is_whole=not keys)
            left, now["mirror"] = self._version(pg)
            if left != self.state.rows:
                raise DataError(
                    say(
                        "{table} would hold {count:,} rows, but {table} has {count:,}. Nothing was written. Empty that "
                        "table, give it the model's key as its primary key, and check its triggers.",
                        [self.sync_to, left, self.name, self.state.rows],
                    )
                )
        trip = guards.sync_changes(self.run, self.sync_to, counts["updated"] + counts["deleted"], rows)
        return Synced(counts | {"path": path, "why": why, "mirrorSnapshot": None}, trip, now)

    def _version(self, pg: Transaction) -> tuple[int, str]:
        """The number of rows, and a value that any write changes: `xmin` is the transaction that wrote a row."""
        marks = "concat_ws(' ', count(*), min(tableoid), sum(hashtext(xmin::text)))"
        [[rows, version]] = pg.rows(f"SELECT count(*), {marks} FROM {self.target}")
        return int(rows), version

    def _changed_keys(self, engine: Engine, now: Agreement) -> str:
        if self.run.full_load:
            raise FullComparisonError("a full load was asked for")
        if not self.agreed:
            raise FullComparisonError("PostgreSQL has not yet matched the table")
        if self.agreed["terms"] != now["terms"]:
            raise FullComparisonError("the columns or the target changed")
        if self.agreed["mirror"] != now["mirror"]:
            raise FullComparisonError(f"something else wrote to {self.sync_to}")
        entries, key = self.state.changes_since(self.agreed["gold"]), self.layout.only(self.layout.key)
        return f"(SELECT DISTINCT {listed(key.columns)} FROM {changed_rows(engine, self.table, entries, key)})"

    def _upload(self, pg: Transaction, engine: Engine, keys: str | None) -> str:
        """Fills a temporary table that has the target's types. A row whose `_stays` is NULL is only a key to delete."""
        layout, stored = self.layout, read_snapshot(engine, self.table, self.state.snapshot, self.layout)
        source = f"(SELECT *, 1 AS _stays FROM {stored}) AS own"
        if keys:
            # Only the few changed rows may enter the outer join.
            few = f"SELECT own.* FROM {source} LEFT SEMI JOIN {keys} AS sent ON {equal(layout.key, 'own', 'sent')}"
            source = f"{keys} AS sent LEFT JOIN ({few}) AS own ON {equal(layout.key, 'own', 'sent')}"
        values = (
            AS_TEXT.get(kind, "{}").format(f"{'sent' if keys and name in layout.key else 'own'}.{quoted(name)}")
            + f" AS {quoted(name)}"
            for name, kind in layout.columns.items()
        )
        written = engine.write_csv(f"SELECT {', '.join(values)}, own._stays FROM {source}")
        sent, columns = identifier("pg_temp", "own_rows"), ", ".join(map(identifier, layout.columns))
        pg.execute(f"CREATE TEMPORARY TABLE {sent} AS SELECT {columns}, 1 AS _stays FROM {self.target} WITH NO DATA")
        for path in self.run.downloads.local(path for path, _ in written.files):
            pg.copy_in(f"COPY {sent} FROM STDIN (FORMAT csv)", path)
        key = ", ".join(map(identifier, layout.key))
        pg.execute(f"ANALYZE {sent} ({key}, _stays)")
        if pg.rows(f"SELECT FROM {sent} WHERE _stays = 1 AND NOT ({key}) IS NOT NULL LIMIT 1"):
            raise DataError(say("{advice} Nothing was written.", [null_key_advice(self.name, layout.key)]))
        return sent

    def _apply(self, pg: Transaction, sent: str, is_whole: bool) -> dict[str, int]:
        key, columns = ([identifier(name) for name in names] for names in (self.layout.key, self.layout.columns))
        same_key = " AND ".join(f"stored.{name} = sent.{name}" for name in key)
        stored_values, sent_values = (", ".join(f"{side}.{name}" for name in columns) for side in ("stored", "sent"))
        as_sent = f"SELECT FROM {sent} AS sent WHERE {same_key}"
        is_gone = f"NOT EXISTS ({as_sent})" if is_whole else f"EXISTS ({as_sent} AND sent._stays IS NULL)"
        counts = {"deleted": pg.execute(f"DELETE FROM {self.target} AS stored WHERE {is_gone}")}
        if others := [name for name in columns if name not in key]:
            counts["updated"] = pg.execute(f"""
                UPDATE {self.target} AS stored SET {", ".join(f"{name} = sent.{name}" for name in others)}
                FROM {sent} AS sent
                WHERE {same_key} AND sent._stays = 1 AND ({stored_values}) IS DISTINCT FROM ({sent_values})""")
        # An INSERT with NOT EXISTS would scan the growing table for each row, if its statistics say that it is empty.
        pg.execute(f"DELETE FROM {sent} AS sent USING {self.target} AS stored WHERE {same_key}")
        counts["inserted"] = pg.execute(f"""
            INSERT INTO {self.target} ({", ".join(columns)})
            SELECT {sent_values} FROM {sent} AS sent WHERE sent._stays = 1""")
        pg.execute(f"DROP TABLE {sent}")
        return counts
