"""Works out what PostgreSQL must be sent, by comparing a period of gold with the mirror of its target."""

from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

from athenafarm.changes.guards import Trip
from athenafarm.changes.log import FullComparisonError, changed_rows
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.iceberg.checkpoint import TARGET_INGEST, TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE, Agreement, MirrorProvenance
from athenafarm.iceberg.table import Table
from athenafarm.project.built import Built
from athenafarm.project.period import named_period
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import equal, grouping, listed, quoted
from athenafarm.runtime.wording import counted
from athenafarm.sync.destination import Destination
from athenafarm.sync.foreign_rows import foreign_rows, is_guarded
from athenafarm.sync.statements import Batch, stamps
from athenafarm.sync.values import as_sent, as_stored, has_null, refuse_null_keys

# Each count that the sync and its guard need, and the stale rows that it counts.
STALE_COUNTS = {
    "update": "_action = 'update'",
    "remove": "_action = 'remove'",
    "remove_active": "_action = 'remove' AND _is_active",
    "update_out_of_scope": "_action = 'update' AND NOT _is_in_scope",
}


class Ahead(Protocol):
    """A rollback or a correction that is not published."""

    def rows(self, engine: Engine, name: str, layout: Layout, period: int | None = None) -> str:
        """A relation of what a table will hold."""


class _Compared(NamedTuple):
    """The keys that a night compared, and each side's rows for them."""

    engine: Engine
    keys: Rows
    gold: str
    postgres: Rows


class Pending(NamedTuple):
    # How much was compared: "idle", "incremental" or "whole".
    path: str
    why: str
    batch: Batch
    trip: Trip | None = None
    compared: _Compared | None = None


def year_to_sync(built: Built, is_restored: bool = False) -> str:
    """A rollback must reach PostgreSQL even if no run has begun the new period."""
    if WHOLE not in built.years and (is_restored or built.state.source.get("isRestored")):
        with suppress(DataError):
            return min(built.year, max(built.years, key=int), key=int)
        return max(built.years, key=int)
    if built.year not in built.years:
        raise DataError(
            say(
                "Gold's {table} has no rows for {period} (as_of {day}). Run Main first.",
                [built.name, named_period(built.run, built.year), built.run.as_of],
            )
        )
    return built.year


class SyncedTable:
    """One period of a model's table, by default the run's, and its target."""

    def __init__(self, built: Built, to: Destination, year: str | None = None, ahead: Ahead | None = None) -> None:
        self.built, self.run, self.name, self.layout, self.ahead = built, built.run, built.name, to.layout, ahead
        # Another program may have replaced a column since.
        self.gold = built.table.with_field_ids({} if to.model.is_shipped else built.state.source.get("fieldIds", {}))
        # Else NULL would overwrite what PostgreSQL holds there.
        if to.model.is_shipped and (lacking := self.gold.lacks(self.layout)):
            raise DataError(
                say("Gold's {table} has no column {column} yet. Run Main first.", [self.name, ", ".join(lacking)])
            )
        self.years, self.year = built.years, year or year_to_sync(built, bool(ahead))
        self.to = to.in_period(self.years[self.year]["period"])
        self._mirrored = to.source.layout.only([to.id or "", *to.columns, *(to.unless.columns if to.unless else ())])
        # An earlier agreement holds only while these stay the same.
        self.terms: dict[str, object] = {
            "table": to.label,
            "period": self.to.period,
            "onRemoved": to.on_removed,
            "types": {name: to.catalog.columns[name].declared for name in to.columns},
            "key": to.match,
            "conditions": [each and each.sql for each in (to.scope, to.unless)],
        }
        # Whether a comparison has met a key that PostgreSQL has twice.
        self.has_met_repeated_key = False

    @property
    def label(self) -> str:
        return str(self.to.label)

    @cached_property
    def mirror(self) -> Table:
        return self.built.held.table(self.run, self.run.database("cdc"), self.name)

    @cached_property
    def mirror_state(self) -> TableState[MirrorProvenance]:
        state = self.built.held.load(self.run, TARGET_INGEST).get(self.mirror.id)
        return state or TARGET_INGEST.published(self.run, [self.mirror.id])[self.mirror.id]

    @property
    def is_refilled(self) -> bool:
        """A refill gives the rows new identifiers. For a table without any it would only lose the further columns."""
        is_asked = self.run.full_load and self.run.settings["rds"]["fullLoad"] == "truncate"
        return bool(is_asked and self.to.declared_id and not self.to.holds_one_period)

    def agreement(self) -> Agreement:
        """Returns what the checkpoint records once gold and PostgreSQL agree."""
        return {"terms": self.terms, "gold": self.built.state.revision, "mirror": self.mirror_state.revision}

    def read_gold(self, engine: Engine) -> str:
        if self.ahead:
            return self.ahead.rows(engine, self.name, self.layout, self.to.period)
        return read_snapshot(engine, self.gold, self.built.state.snapshot, self.layout, self.to.period).name

    def read_mirror(self, engine: Engine) -> str:
        return read_snapshot(engine, self.mirror, self.mirror_state.snapshot, self._mirrored).name

    def narrowed(self, engine: Engine, *relations: str) -> list[str]:
        """Each relation's rows of the keys that the sync covers."""
        return list(relations)

    def repeated_keys(self, engine: Engine, postgres: object, where: str | None = None) -> int:
        """The sync gives each copy gold's values, so no comparison shows that a report would count a row twice."""
        to = self.to
        rows = f"SELECT 1 AS one FROM {postgres} WHERE {to.mirrored_in_scope()} AND {where or to.mirrored_is_active}"
        return engine.count(f"({rows} GROUP BY {grouping(to.match)} HAVING count(*) > 1) AS repeated") if to.id else 0

    def _look_for_repeated_key(self, engine: Engine, postgres: object) -> None:
        # An inactive copy counts, since the sync may make it active.
        self.has_met_repeated_key = self.has_met_repeated_key or bool(self.repeated_keys(engine, postgres, "true"))

    def _without(self, rows: object, others: object) -> str:
        """A query for the rows whose key the others lack."""
        unmatched = f"{rows} AS own LEFT ANTI JOIN {others} AS other ON {equal(self.to.match, 'own', 'other')}"
        return f"SELECT {listed(self.to.columns, 'own.')} FROM {unmatched}"

    def _stale(self, engine: Engine, gold: object, postgres: object) -> Rows:
        """Finds PostgreSQL's rows that must change, each with its key, its identifier and the `_action`."""
        to, key = self.to, "".join(f"{quoted(name)}, " for name in self.to.match)
        digest = engine.hash({quoted(name): kind for name, kind in to.columns.items()})
        return engine.materialize(f"""
            WITH gold_rows AS (
                SELECT {key}{digest} AS _digest FROM {gold}
            ),
            postgres_rows AS (
                SELECT
                    {key}{f"{quoted(to.id)}, " if to.id else ""}
                    {digest} AS _digest,
                    coalesce({to.mirrored_in_scope()}, false) AS _is_in_scope,
                    {to.mirrored_is_active} AS _is_active,
                    {to.removable} AS _is_removable
                FROM {postgres}
            )
            SELECT postgres_rows.*, IF(gold_rows._digest IS NULL, 'remove', 'update') AS _action
            FROM postgres_rows
            LEFT JOIN gold_rows ON {equal(to.match, "postgres_rows", "gold_rows")}
            WHERE IF(
                gold_rows._digest IS NULL,
                _is_removable,
                gold_rows._digest <> postgres_rows._digest {"OR NOT _is_active" if to.revives else ""})""")

    def pending(self, agreed: Agreement | None, engines: ExitStack) -> Pending:
        """If both sides agreed at the last sync, only the keys that have since changed on either are compared.

        The engine stays open in `engines`, so that `read_back` can use the compared rows again.
        """
        to, now = self.to, self.agreement()
        if agreed == now and not self.run.full_load:
            return Pending("idle", "neither side changed", Batch(to))
        engine = engines.enter_context(open_engine(self.run, self.name))
        engine.step = "comparing with PostgreSQL's rows"
        gold, postgres = self.read_gold(engine), self.read_mirror(engine)
        try:
            keys = self._changed_keys(engine, agreed)
        except FullComparisonError as error:
            gold = as_stored(engine, to, gold, to.columns, must_fit=True)
            found = Pending("whole", str(error), Batch(to))
        else:
            gold = as_stored(engine, to, gold, to.columns, to.match, must_fit=True)
            few, held = (
                engine.materialize(f"SELECT * FROM {engine.matching(each, keys, to.match)}")
                for each in (gold, postgres)
            )
            others = [name for name in to.columns if name not in to.match]
            gold, postgres = as_stored(engine, to, few, to.columns, others, must_fit=True), held.name
            why = f"{counted(keys.count, 'key')} changed on either side"
            found = Pending("incremental", why, Batch(to), compared=_Compared(engine, keys, gold, held))
        batch = self._batch(engine, gold, postgres)
        if self.has_met_repeated_key and agreed and agreed["terms"].get("key", to.match) != to.match:
            self._refuse_rows_of_old_key(engine, gold, postgres)
        if batch.counts["insert"] and not found.compared:
            refuse_null_keys(engine, self.name, self.layout.key, gold)
        deletes = self.is_refilled or (batch.counts["remove"] and to.on_removed == "delete")
        # If nobody has written the table since it equalled gold, then all its rows are ours.
        is_untouched = agreed and (agreed["terms"], agreed["mirror"]) == (now["terms"], now["mirror"])
        if deletes and is_guarded(to) and not (is_untouched and to.on_removed != "keep"):
            in_scope = f"(SELECT * FROM {postgres} WHERE {to.mirrored_in_scope()})"
            deleted = engine.materialize(self._without(in_scope, gold))
            found = found._replace(trip=foreign_rows(engine, to, self.year, deleted.name))
        engine.step = ""
        return found._replace(batch=batch)

    def _refuse_rows_of_old_key(self, engine: Engine, gold: str, postgres: str) -> None:
        """Rows that the old key told apart would all stay, and become copies of one row."""
        staying = f"{postgres} AS own LEFT SEMI JOIN {gold} AS other ON {equal(self.to.match, 'own', 'other')}"
        if repeated := self.repeated_keys(engine, engine.view(f"SELECT own.* FROM {staying}")):
            raise DataError(
                say(
                    "The key of {table} is now ({column}), and PostgreSQL's {table} has several rows for {count}. "
                    "Nothing was written. Delete all but one row of each key there, or set the key back.",
                    [self.name, ", ".join(self.to.match), self.label, counted(repeated, "key")],
                )
            )

    def read_back(self, sent: Pending, agreed: Agreement | None, engines: ExitStack) -> int:
        """Takes up the mirror as it is after the write, and returns how many rows still differ from gold."""
        before = self.mirror_state.revision
        self.mirror.refresh()
        self.mirror_state = TARGET_INGEST.load(self.run)[self.mirror.id]
        with suppress(FullComparisonError):
            if sent.compared:
                return self._differences_since(before, *sent.compared)
        return 0 if self._holds_only_gold() else self.pending(agreed, engines).batch.size

    def _holds_only_gold(self) -> bool:
        """So it is after the first sync to an empty table, and that needs no join to prove."""
        to = self.to
        if self.mirror_state.rows != self.years[self.year]["rows"]:
            return False
        with open_engine(self.run, self.name) as engine:
            engine.step = "comparing with PostgreSQL's rows"
            gold = as_stored(engine, to, self.read_gold(engine), to.columns)
            postgres = f"{self.read_mirror(engine)} WHERE {to.mirrored_is_active if to.revives else 'true'}"
            digest = engine.hash({quoted(name): kind for name, kind in to.columns.items()})
            return engine.tally(gold, digest) == engine.tally(postgres, digest)

    def _differences_since(self, revision: str, engine: Engine, keys: Rows, gold: str, postgres: Rows) -> int:
        """Brings the compared rows up to date from the mirror's change log, which spares a scan of both tables."""
        columns, now = listed(self._mirrored.columns), postgres
        if log := changed_rows(engine, self.mirror, self.mirror_state.changes_since(revision), self._mirrored):
            if engine.count(f"{log} LEFT ANTI JOIN {keys} USING ({listed(self.to.match)})"):
                raise FullComparisonError("other keys were written too")
            # A row that has been replaced or deleted comes twice: as it was compared, and in the log.
            now = engine.materialize(f"""
                SELECT {columns} FROM (SELECT {columns} FROM {postgres} UNION ALL SELECT {columns} FROM {log}) AS seen
                GROUP BY {columns} HAVING count(*) % 2 = 1""")
            self._look_for_repeated_key(engine, now)
        return self._stale(engine, gold, now).count + engine.count(f"({self._without(gold, now)}) AS missing")

    def refill(self) -> Batch:
        """Empties the table, and inserts every row of gold, in every period."""
        with open_engine(self.run, self.name) as engine:
            gold = read_snapshot(engine, self.gold, self.built.state.snapshot, self.layout)
            rows = as_stored(engine, self.to, gold, self.to.columns, must_fit=True)
            return self._with_inserts(engine, Batch(self.to, empties=True), f"SELECT * FROM {rows}")

    def _changed_keys(self, engine: Engine, agreed: Agreement | None) -> Rows:
        to = self.to
        if self.run.full_load:
            raise FullComparisonError("a full load was asked for")
        if not agreed:
            raise FullComparisonError("PostgreSQL has not yet matched gold")
        if agreed["terms"] != self.terms:
            raise FullComparisonError("the period or the rules changed")
        if not to.match:
            raise FullComparisonError("the table has no key")
        ours, theirs = self.built.state.changes_since(agreed["gold"]), self.mirror_state.changes_since(agreed["mirror"])
        in_gold = changed_rows(engine, self.gold, ours, self.layout.only(to.match))
        logs = (
            in_gold and as_stored(engine, to, in_gold, to.match),
            changed_rows(engine, self.mirror, theirs, self._mirrored.only(to.match)),
        )
        changed = " UNION ALL ".join(f"SELECT {listed(to.match)} FROM {rows}" for rows in logs if rows)
        keys = engine.materialize(f"SELECT DISTINCT * FROM ({changed}) AS changed")
        if engine.count(keys, has_null(to.match)):
            raise FullComparisonError("a key that changed holds NULL")
        return keys

    def _batch(self, engine: Engine, gold: str, postgres: str) -> Batch:
        to, batch = self.to, Batch(self.to, read_at=self.mirror_state.source.get("transactions"))
        self._look_for_repeated_key(engine, postgres)
        if (stale := self._stale(engine, gold, postgres)).count:
            conditions = STALE_COUNTS | {"null_key": has_null(to.match)}
            counters = ", ".join(f"count_if({condition}) AS {quoted(name)}" for name, condition in conditions.items())
            [counts] = engine.fetch(f"SELECT {counters} FROM {stale}")
            # A removed row is not in gold, so the key comes from PostgreSQL's side.
            values = (
                f"{as_sent(to, name, f'gold.{quoted(name)}')} AS {quoted(name)}"
                if name in to.columns and name not in to.match
                else f"stale.{quoted(name)}"
                for name in batch.change_columns
            )
            joined = f"{stale} AS stale LEFT JOIN {gold} AS gold ON {equal(to.match, 'stale', 'gold')}"
            changes = engine.write_csv(f"SELECT {', '.join(values)} FROM {joined}")
            batch = replace(batch, changes=[path for path, _ in changes.files], counts=Counter(counts))
        return self._with_inserts(engine, batch, self._without(gold, postgres))

    def _with_inserts(self, engine: Engine, batch: Batch, query: str) -> Batch:
        values = {name: as_sent(self.to, name, quoted(name)) for name in self.to.columns} | stamps(
            self.to, "I", "'now'"
        )
        selected = ", ".join(f"{value} AS _{at}" for at, value in enumerate(values.values()))
        inserts = engine.write_csv(f"SELECT {selected} FROM ({query}) AS inserts")
        paths = [path for path, _ in inserts.files]
        return replace(batch, inserts=paths, counts=batch.counts + Counter(insert=inserts.rows))
