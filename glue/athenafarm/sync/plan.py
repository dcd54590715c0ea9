"""What PostgreSQL must be sent: gold's period compared with the mirror of the reporting table."""

from dataclasses import dataclass, field, replace

from athenafarm.changes.log import FullComparisonError, changed_rows
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.gold.period import program_year
from athenafarm.gold.products import PERIOD, PRODUCTS
from athenafarm.iceberg.checkpoint import TARGET_INGEST, TRANSFORMS
from athenafarm.iceberg.provenance import Agreement
from athenafarm.iceberg.table import Table
from athenafarm.postgres.source import target_source
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.sqltext import equal, listed, quoted

COUNTS = {
    "update": "action = 'update'",
    "remove": "action = 'remove'",
    "remove_active": "action = 'remove' AND is_active",
    "update_outside": "action = 'update' AND NOT is_ours",
}


@dataclass(frozen=True)
class Outgoing:
    path: str
    why: str
    # CSV files of the sourced columns, `cdc_oper_cd` and `cdc_dt`.
    inserts: list[str] = field(default_factory=list)
    # CSV files of the action, the row's identifier and the sourced columns.
    changes: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(["insert", *COUNTS], 0))

    @property
    def size(self) -> int:
        return self.counts["insert"] + self.counts["update"] + self.counts["remove"]


class Comparison:
    """One gold table as its checkpoint has it now, and the rules by which PostgreSQL's rows differ from it."""

    def __init__(self, run: Run, name: str) -> None:
        self.run, self.name = run, name
        definition, product = run.contract["gold"][name], PRODUCTS[name]
        self.key: list[str] = definition["key"]
        self.sourced = product.sourced(run.contract)
        self.layout = product.layout(run.contract).only(self.sourced)
        self.identifier = f"{name}_identifier"
        self.codes = ", ".join(str(int(code)) for code in run.contract["codes"][definition["involvements"]].values())
        self.gold, self.mirror = (Table(run.warehouse, run.database(layer), name) for layer in ("gold", "cdc"))
        self.gold_state = TRANSFORMS[name].published(run, [self.gold.id])[self.gold.id]
        self.mirror_state = TARGET_INGEST.published(run, [self.mirror.id])[self.mirror.id]
        self.years, self.year = self.gold_state.source["years"], str(program_year(run.as_of))
        if self.year not in self.years:
            raise DataError(
                f"Gold's {name} has no rows for program year {self.year} (as_of {run.as_of}). Run Main first."
            )
        self.period = self.years[self.year]["period"]
        self.on_removed: str = run.settings["rds"]["onRemoved"]
        self.terms = {"period": self.period, "onRemoved": self.on_removed, "columns": self.sourced, "codes": self.codes}
        if run.full_load and self.on_removed == "deactivate":
            self.on_removed = "delete"

    def position(self) -> Agreement:
        return {"terms": self.terms, "gold": self.gold_state.revision, "mirror": self.mirror_state.revision}

    def read_gold(self, engine: Engine) -> str:
        return read_snapshot(engine, self.gold, self.gold_state.snapshot, self.layout, self.period).name

    def missing(self, gold: object, held: object) -> str:
        """A query of gold's rows whose key PostgreSQL lacks."""
        return f"SELECT {listed(self.sourced)} FROM {gold} LEFT ANTI JOIN {held} USING ({listed(self.key)})"

    def stale(self, engine: Engine, gold: object, held: object) -> Rows:
        """The key and `identifier` of each of PostgreSQL's rows that must change, and the `action`."""
        digest = engine.hash({quoted(name): kind for name, kind in self.layout.columns.items()})
        is_ours = f"{PERIOD} = {self.period} AND producer_involvement_code IN ({self.codes})"
        is_removed = {"delete": "is_ours", "deactivate": "is_ours AND is_active", "keep": "false"}[self.on_removed]
        return engine.materialize(f"""
            WITH gold_rows AS (SELECT {listed(self.key)}, {digest} AS digest FROM {gold}),
            held_rows AS (
                SELECT
                    {listed(self.key)}, {digest} AS digest, {self.identifier} AS identifier,
                    coalesce({is_ours}, false) AS is_ours,
                    NOT coalesce(data_status_code IN ('I', 'D'), false) AS is_active
                FROM {held}
            )
            SELECT held_rows.*, IF(gold_rows.digest IS NULL, 'remove', 'update') AS action
            FROM held_rows LEFT JOIN gold_rows ON {equal(self.key, "held_rows", "gold_rows")}
            WHERE coalesce(gold_rows.digest <> held_rows.digest, {is_removed})""")

    def outgoing(self, agreed: Agreement | None) -> Outgoing:
        """Where the two agreed before, only keys that have changed since, on either side, can differ."""
        if agreed == self.position() and not self.run.full_load:
            return Outgoing("idle", "neither side changed")
        with open_engine(self.run, self.name) as engine:
            engine.step = "comparing with PostgreSQL's rows"
            layout = target_source(self.run, self.name).layout.only([self.identifier, *self.sourced])
            sides = self.read_gold(engine), read_snapshot(engine, self.mirror, self.mirror_state.snapshot, layout)
            try:
                keys = self._changed_keys(engine, agreed)
            except FullComparisonError as error:
                return self._compared(engine, Outgoing("whole", str(error)), *sides)
            few = (
                engine.materialize(f"SELECT * FROM {each} LEFT SEMI JOIN {keys} USING ({listed(self.key)})")
                for each in sides
            )
            return self._compared(engine, Outgoing("incremental", f"{keys.count:,} keys changed on either side"), *few)

    def all_of_gold(self) -> Outgoing:
        with open_engine(self.run, self.name) as engine:
            rows = read_snapshot(engine, self.gold, self.gold_state.snapshot, self.layout)
            return self._with_inserts(
                engine, Outgoing("whole", "the table is refilled"), f"SELECT {listed(self.sourced)} FROM {rows}"
            )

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
        is_whole = " AND ".join(f"{quoted(name)} IS NOT NULL" for name in self.key)
        return engine.materialize(f"SELECT DISTINCT * FROM ({keys}) AS changed WHERE {is_whole}")

    def _compared(self, engine: Engine, outgoing: Outgoing, gold: object, held: object) -> Outgoing:
        if (stale := self.stale(engine, gold, held)).count:
            [counts] = engine.fetch(
                f"SELECT {', '.join(f'count_if({sql}) AS {quoted(name)}' for name, sql in COUNTS.items())} FROM {stale}"
            )
            values = (f"{'stale' if name in self.key else 'gold'}.{quoted(name)}" for name in self.sourced)
            changes = engine.write_csv(f"""
                SELECT stale.action, stale.identifier, {", ".join(values)}
                FROM {stale} AS stale LEFT JOIN {gold} AS gold ON {equal(self.key, "stale", "gold")}""")
            outgoing = replace(outgoing, changes=[path for path, _ in changes.files], counts=outgoing.counts | counts)
        return self._with_inserts(engine, outgoing, self.missing(gold, held))

    def _with_inserts(self, engine: Engine, outgoing: Outgoing, query: str) -> Outgoing:
        # PostgreSQL reads 'now' as the start of the transaction, which is what now() gives.
        inserts = engine.write_csv(f"SELECT *, 'I' AS cdc_oper_cd, 'now' AS cdc_dt FROM ({query}) AS inserts")
        return replace(
            outgoing, inserts=[path for path, _ in inserts.files], counts=outgoing.counts | {"insert": inserts.rows}
        )
