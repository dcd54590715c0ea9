"""Works out what PostgreSQL must be sent, by comparing gold's period with the mirror of the reporting table."""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from athenafarm.changes.log import FullComparisonError, changed_rows
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.iceberg.checkpoint import TARGET_INGEST, TableState, of_model
from athenafarm.iceberg.provenance import Agreement, ModelProvenance
from athenafarm.iceberg.table import Table
from athenafarm.postgres.source import target_source
from athenafarm.project.catalog import declared_places
from athenafarm.project.period import period_of
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import equal, listed, quoted
from athenafarm.runtime.wording import counted

PERIOD = "time_period_identifier"
# The columns by which people find a row's farm.
FARM_COLUMNS = ("state_fsa_code", "county_fsa_code", "farm_number")
IS_ACTIVE = "NOT coalesce(data_status_code IN ('I', 'D'), false)"

# Each count that the sync and its guard need, and the stale rows that it counts.
STALE_COUNTS = {
    "update": "action = 'update'",
    "remove": "action = 'remove'",
    "remove_active": "action = 'remove' AND is_active",
    "update_out_of_scope": "action = 'update' AND NOT is_in_scope",
}


class _Compared(NamedTuple):
    """The keys that a night compared, and each side's rows for them."""

    engine: Engine
    keys: Rows
    gold: Rows
    postgres: Rows


@dataclass(frozen=True)
class PendingWrites:
    # How much was compared: "idle", "incremental" or "whole". The report calls this `path`.
    mode: str
    why: str
    # These CSV files hold the sourced columns, `cdc_oper_cd` and `cdc_dt`.
    inserts: list[str] = field(default_factory=list)
    # These CSV files hold the action ("update" or "remove"), the row's identifier and the sourced columns.
    changes: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(["insert", *STALE_COUNTS], 0))
    compared: _Compared | None = None

    @property
    def size(self) -> int:
        return self.counts["insert"] + self.counts["update"] + self.counts["remove"]


class ReportingTable:
    """A table in PostgreSQL, with its gold table and its mirror as their checkpoints have them now."""

    def __init__(
        self,
        run: Run,
        name: str,
        gold_state: TableState[ModelProvenance] | None = None,
        year: str | None = None,
        snapshots: Mapping[str, str | None] | None = None,
    ) -> None:
        """It covers one program year, by default the run's.

        To look ahead to a rollback, give the `gold_state` that it restores, and the `snapshots` of the years it keeps.
        """
        self.run, self.name, self.snapshots = run, name, snapshots or {}
        definition = run.settings["models"][name]
        self.key: list[str] = definition["key"]
        # The sync writes only the columns that have a source in SAP.
        self.sourced = [
            each
            for each in run.contract["gold"][name]["columns"]
            if each not in run.contract["gold"][name]["unsourced"]
        ]
        self.layout = declared_places(run)[name].layout.only(self.sourced)
        self.identifier = f"{name}_identifier"
        self._mirrored = target_source(run, name).layout.only([self.identifier, *self.sourced])
        codes = run.contract["codes"][name.split("_")[0] + "_involvement"].values()
        self.involvement_codes = ", ".join(str(int(code)) for code in codes)
        self.gold, self.mirror = (Table(run.warehouse, run.database(layer), name) for layer in ("gold", "cdc"))
        self.gold_state = gold_state or of_model(run, name).published(run, [self.gold.id])[self.gold.id]
        self.mirror_state = TARGET_INGEST.published(run, [self.mirror.id])[self.mirror.id]
        if lacking := self.gold.lacks(self.layout):  # Else NULL would overwrite what PostgreSQL holds there.
            raise DataError(
                say("Gold's {table} has no column {column} yet. Run Main first.", [name, ", ".join(lacking)])
            )
        self.years, self.year = self.gold_state.source["years"], year or run.once(period_of).name
        # A rollback in October must reach PostgreSQL even if no run has begun the new year.
        if (gold_state or self.gold_state.source.get("isRestored")) and not year:
            self.year = min(self.year, max(self.years))
        if self.year not in self.years:
            raise DataError(
                say(
                    "Gold's {table} has no rows for program year {year} (as_of {day}). Run Main first.",
                    [name, self.year, run.as_of],
                )
            )
        self.period = self.years[self.year]["period"]
        self.on_removed: str = run.settings["rds"]["onRemoved"]
        # An earlier agreement holds only while these stay the same.
        self.terms = {
            "period": self.period,
            "onRemoved": self.on_removed,
            "columns": self.sourced,
            "codes": self.involvement_codes,
        }
        # Whether a comparison has met a key that PostgreSQL has twice.
        self.has_met_repeated_key = False

    @property
    def label(self) -> str:
        return self.name

    def agreement(self) -> Agreement:
        """Returns what the checkpoint records once gold and PostgreSQL agree."""
        return {"terms": self.terms, "gold": self.gold_state.revision, "mirror": self.mirror_state.revision}

    def in_scope(self, prefix: str = "") -> str:
        """Returns the condition for the rows that the sync may remove. It is valid in Spark and in PostgreSQL."""
        return f"{prefix}{PERIOD} = {self.period} AND {prefix}producer_involvement_code IN ({self.involvement_codes})"

    def read_gold(self, engine: Engine) -> str:
        snapshot = self.snapshots.get(self.year, self.gold_state.snapshot)
        return read_snapshot(engine, self.gold, snapshot, self.layout, self.period).name

    def read_mirror(self, engine: Engine) -> str:
        return read_snapshot(engine, self.mirror, self.mirror_state.snapshot, self._mirrored).name

    def repeated_keys(self, engine: Engine, postgres: Rows | str, where: str = IS_ACTIVE) -> int:
        """The sync gives each copy gold's values, so no comparison shows that a report would count a producer twice."""
        rows = f"SELECT 1 AS one FROM {postgres} WHERE {self.in_scope()} AND {where}"
        return engine.count(f"({rows} GROUP BY {listed(self.key)} HAVING count(*) > 1) AS repeated")

    def _look_for_repeated_key(self, engine: Engine, postgres: Rows | str) -> None:
        # An inactive copy counts, since the sync may make it active.
        self.has_met_repeated_key = self.has_met_repeated_key or bool(self.repeated_keys(engine, postgres, "true"))

    def missing(self, gold: Rows | str, postgres: Rows | str) -> str:
        """Returns a query for gold's rows whose key PostgreSQL lacks."""
        return f"SELECT {listed(self.sourced)} FROM {gold} LEFT ANTI JOIN {postgres} USING ({listed(self.key)})"

    def stale(self, engine: Engine, gold: Rows | str, postgres: Rows | str) -> Rows:
        """Finds PostgreSQL's rows that must change, each with its key, its `identifier` and the `action`."""
        key = listed(self.key)
        digest = engine.hash({quoted(name): kind for name, kind in self.layout.columns.items()})
        removable = {"delete": "is_in_scope", "deactivate": "is_in_scope AND is_active", "keep": "false"}
        return engine.materialize(f"""
            WITH gold_rows AS (
                SELECT {key}, {digest} AS digest FROM {gold}
            ),
            postgres_rows AS (
                SELECT
                    {key},
                    {digest} AS digest,
                    {self.identifier} AS identifier,
                    coalesce({self.in_scope()}, false) AS is_in_scope,
                    {IS_ACTIVE} AS is_active
                FROM {postgres}
            )
            SELECT postgres_rows.*, IF(gold_rows.digest IS NULL, 'remove', 'update') AS action
            FROM postgres_rows
            LEFT JOIN gold_rows ON {equal(self.key, "postgres_rows", "gold_rows")}
            WHERE coalesce(gold_rows.digest <> postgres_rows.digest, {removable[self.on_removed]})""")

    def pending_writes(self, agreed: Agreement | None, engines: ExitStack) -> PendingWrites:
        """If both sides agreed at the last sync, only the keys that have since changed on either are compared.

        The engine stays open in `engines`, so that `read_back` can use the compared rows again.
        """
        if agreed == self.agreement() and not self.run.full_load:
            return PendingWrites("idle", "neither side changed")
        engine = engines.enter_context(open_engine(self.run, self.name))
        engine.step = "comparing with PostgreSQL's rows"
        gold, postgres = self.read_gold(engine), self.read_mirror(engine)
        try:
            keys = self._changed_keys(engine, agreed)
        except FullComparisonError as error:
            writes = self._compare(engine, PendingWrites("whole", str(error)), gold, postgres)
        else:
            sides = [
                engine.materialize(f"SELECT * FROM {engine.matching(side, keys, self.key)}")
                for side in (gold, postgres)
            ]
            writes = PendingWrites("incremental", f"{counted(keys.count, 'key')} changed on either side")
            writes = self._compare(engine, replace(writes, compared=_Compared(engine, keys, *sides)), *sides)
        engine.step = ""
        return writes

    def read_back(self, sent: PendingWrites, agreed: Agreement | None, engines: ExitStack) -> int:
        """Takes up the mirror as it is after the write, and returns how many rows still differ from gold."""
        before = self.mirror_state.revision
        self.mirror.refresh()
        self.mirror_state = TARGET_INGEST.load(self.run)[self.mirror.id]
        with suppress(FullComparisonError):
            if sent.compared:
                return self._differences_since(before, *sent.compared)
        return self.pending_writes(agreed, engines).size

    def _differences_since(self, revision: str, engine: Engine, keys: Rows, gold: Rows, postgres: Rows) -> int:
        """Brings the compared rows up to date from the mirror's change log, which spares a scan of both tables."""
        columns, now = listed(self._mirrored.columns), postgres
        if log := changed_rows(engine, self.mirror, self.mirror_state.changes_since(revision), self._mirrored):
            if engine.count(f"{log} LEFT ANTI JOIN {keys} USING ({listed(self.key)})"):
                raise FullComparisonError("other keys were written too")
            # A row that has been replaced or deleted comes twice: as it was compared, and in the log.
            now = engine.materialize(f"""
                SELECT {columns} FROM (SELECT {columns} FROM {postgres} UNION ALL SELECT {columns} FROM {log}) AS seen
                GROUP BY {columns} HAVING count(*) % 2 = 1""")
            self._look_for_repeated_key(engine, now)
        return self.stale(engine, gold, now).count + engine.count(f"({self.missing(gold, now)}) AS missing")

    def refill_writes(self) -> PendingWrites:
        """Returns an insert for every row of gold, in every period."""
        with open_engine(self.run, self.name) as engine:
            gold = read_snapshot(engine, self.gold, self.gold_state.snapshot, self.layout)
            writes = PendingWrites("whole", "the table is refilled")
            return self._with_inserts(engine, writes, f"SELECT {listed(self.sourced)} FROM {gold}")

    def _changed_keys(self, engine: Engine, agreed: Agreement | None) -> Rows:
        if self.run.full_load:
            raise FullComparisonError("a full load was asked for")
        if not agreed:
            raise FullComparisonError("PostgreSQL has not yet matched gold")
        if agreed["terms"] != self.terms:
            raise FullComparisonError("the period or the rules changed")
        key = self.layout.only(self.key)
        logs = (
            changed_rows(engine, self.gold, self.gold_state.changes_since(agreed["gold"]), key),
            changed_rows(engine, self.mirror, self.mirror_state.changes_since(agreed["mirror"]), key),
        )
        keys = " UNION ALL ".join(f"SELECT {listed(self.key)} FROM {rows}" for rows in logs if rows)
        has_no_null = " AND ".join(f"{quoted(name)} IS NOT NULL" for name in self.key)
        return engine.materialize(f"SELECT DISTINCT * FROM ({keys}) AS changed WHERE {has_no_null}")

    def _compare(self, engine: Engine, writes: PendingWrites, gold: Rows | str, postgres: Rows | str) -> PendingWrites:
        self._look_for_repeated_key(engine, postgres)
        if (stale := self.stale(engine, gold, postgres)).count:
            counters = ", ".join(f"count_if({condition}) AS {quoted(name)}" for name, condition in STALE_COUNTS.items())
            [counts] = engine.fetch(f"SELECT {counters} FROM {stale}")
            # A removed row is not in gold, so the key comes from PostgreSQL's side.
            values = ", ".join(f"{'stale' if name in self.key else 'gold'}.{quoted(name)}" for name in self.sourced)
            changes = engine.write_csv(f"""
                SELECT stale.action, stale.identifier, {values}
                FROM {stale} AS stale
                LEFT JOIN {gold} AS gold ON {equal(self.key, "stale", "gold")}""")
            writes = replace(writes, changes=[path for path, _ in changes.files], counts=writes.counts | counts)
        return self._with_inserts(engine, writes, self.missing(gold, postgres))

    def _with_inserts(self, engine: Engine, writes: PendingWrites, query: str) -> PendingWrites:
        # PostgreSQL reads 'now' as the start of the transaction, which is what now() gives.
        inserts = engine.write_csv(f"SELECT *, 'I' AS cdc_oper_cd, 'now' AS cdc_dt FROM ({query}) AS inserts")
        paths = [path for path, _ in inserts.files]
        return replace(writes, inserts=paths, counts=writes.counts | {"insert": inserts.rows})
