"""What PostgreSQL must be sent: gold's period compared with the mirror of the reporting table."""

from dataclasses import dataclass, field

import pyarrow as pa
from pyspark.sql import DataFrame

from athenafarm import checkpoint, storage
from athenafarm.batches import WholeRunError, as_frame, as_one
from athenafarm.checkpoint import TableState
from athenafarm.difference import changed_rows
from athenafarm.errors import DataError
from athenafarm.frames import counted
from athenafarm.ingest_postgres import target_source
from athenafarm.job import Run
from athenafarm.lookup import Lookup
from athenafarm.period import program_year
from athenafarm.products import PERIOD, PRODUCTS
from athenafarm.resources import Json
from athenafarm.sqltext import listed, quoted
from athenafarm.table import Table

COUNTS = {
    "insert": "action = 'insert'",
    "update": "action = 'update'",
    "remove": "action = 'remove'",
    "remove_active": "action = 'remove' AND is_active",
    "update_outside": "action = 'update' AND NOT is_ours",
}


@dataclass(frozen=True)
class Outgoing:
    """CSV files with the columns: action, identifier, and the sourced ones."""

    path: str
    why: str
    files: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTS, 0))

    @property
    def size(self) -> int:
        return self.counts["insert"] + self.counts["update"] + self.counts["remove"]


class Comparison:
    """One gold table and its mirror, both as their checkpoints have them now."""

    def __init__(self, run: Run, name: str) -> None:
        self.run, self.name = run, name
        definition = run.contract["gold"][name]
        self.key: list[str] = definition["key"]
        self.sourced = [column for column in definition["columns"] if column not in definition["unsourced"]]
        self.identifier = f"{name}_identifier"
        self.codes = ", ".join(str(int(code)) for code in run.contract["codes"][definition["involvements"]].values())
        self.gold, self.gold_state = self._published("gold", checkpoint.TRANSFORMS[name])
        self.mirror, self.mirror_state = self._published("cdc", checkpoint.TARGET_INGEST)
        self.year = str(program_year(run.as_of))
        if self.year not in self.years:
            raise DataError(
                f"Gold's {name} has no rows for program year {self.year} (as_of {run.as_of}). Run Main first."
            )
        self.period: int = self.years[self.year]["period"]
        self.on_removed: str = run.settings["rds"]["onRemoved"]
        self.terms = {"period": self.period, "onRemoved": self.on_removed, "columns": self.sourced, "codes": self.codes}
        if run.full_load and self.on_removed == "deactivate":
            self.on_removed = "delete"

    def _published(self, layer: str, job: str) -> tuple[Table, TableState]:
        table = Table(self.run.spark, self.run.database(layer), self.name)
        return table, checkpoint.published(self.run, job, [table.id])[table.id]

    @property
    def years(self) -> Json:
        return dict(self.gold_state.source["years"])

    def position(self) -> Json:
        return {"terms": self.terms, "gold": self.gold_state.revision, "mirror": self.mirror_state.revision}

    def differences(self, gold: DataFrame | None = None, held: DataFrame | None = None) -> DataFrame:
        """The rows to write, with gold's values and, in `held`, PostgreSQL's: by default, the mirror's."""
        gold = self.gold.read(self.gold_state.snapshot).where(f"{PERIOD} = {self.period}") if gold is None else gold
        held = self.mirror.read(self.mirror_state.snapshot) if held is None else held
        row = f"struct({listed(self.sourced)})"
        is_ours = f"({PERIOD} = {self.period} AND producer_involvement_code IN ({self.codes})) <=> true AS is_ours"
        is_active = "(data_status_code IN ('I', 'D')) IS NOT TRUE AS is_active"
        held = held.selectExpr(*self.key, f"{self.identifier} AS identifier", f"{row} AS held", is_ours, is_active)
        is_removed = {"delete": "is_ours", "deactivate": "is_ours AND is_active", "keep": "false"}[self.on_removed]
        action = f"""
            CASE WHEN held IS NULL THEN 'insert'
                 WHEN gold IS NULL THEN IF({is_removed}, 'remove', NULL)
                 WHEN NOT (gold <=> held) THEN 'update' END AS action"""
        paired = gold.selectExpr(*self.key, f"{row} AS gold").join(held, self.key, "full")
        return paired.selectExpr("*", action).where("action IS NOT NULL")

    def outgoing(self, agreed: Json | None) -> Outgoing:
        """Where the two agreed before, only keys that have changed since, on either side, can differ."""
        if self.run.full_load:
            return self._compared("whole", "a full load was asked for")
        if not agreed:
            return self._compared("whole", "PostgreSQL has not yet matched gold")
        if agreed["terms"] != self.terms:
            return self._compared("whole", "the period or the rules changed")
        if agreed == self.position():
            return Outgoing("idle", "neither side changed")
        try:
            keys, sides = self._changed(agreed)
        except WholeRunError as error:
            return self._compared("whole", str(error))
        return self._compared("incremental", f"{keys:,} keys changed on either side", *sides)

    def all_of_gold(self) -> Outgoing:
        rows = self.gold.read(self.gold_state.snapshot)
        inserts = rows.selectExpr("'insert'", "CAST(NULL AS bigint)", *map(quoted, self.sourced))
        return Outgoing("whole", "the table is refilled", self._to_csv(inserts))

    def _compared(self, path: str, why: str, *sides: DataFrame) -> Outgoing:
        rows, observation = counted(self.differences(*sides), COUNTS)
        values = (quoted(name) if name in self.key else f"gold.{quoted(name)}" for name in self.sourced)
        return Outgoing(path, why, self._to_csv(rows.selectExpr("action", "identifier", *values)), observation.get)

    def _changed(self, agreed: Json) -> tuple[int, list[DataFrame]]:
        """How many keys have changed, and gold's and the mirror's rows of them."""
        gold = PRODUCTS[self.name].layout(self.run.contract).only(self.sourced)
        mirror = target_source(self.run, self.name).layout.only([self.identifier, *self.sourced])
        sides = (
            (self.gold, self.gold_state, agreed["gold"], gold, self.period),
            (self.mirror, self.mirror_state, agreed["mirror"], mirror, None),
        )
        keys = pa.concat_tables(
            changed_rows(self.run, table, state.changes_since(since), layout.only(self.key)).select(self.key)
            for table, state, since, layout, _ in sides
        )
        found = [
            Lookup.of(table, state.snapshot, partition).find(layout, keys)
            for table, state, _, layout, partition in sides
        ]
        spark = self.run.spark_for(sum(map(len, found)))
        return len(as_one(keys.drop_null()).unique()), [as_frame(self.run, rows, spark) for rows in found]

    def _to_csv(self, rows: DataFrame) -> list[str]:
        folder = self.run.scratch_name()
        rows.write.csv(folder, escape='"', ignoreLeadingWhiteSpace=False, ignoreTrailingWhiteSpace=False)
        return [file.path for file in storage.walk(folder) if file.path.endswith(".csv") and file.size]
