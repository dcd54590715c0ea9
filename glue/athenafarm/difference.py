"""The one way that a table changes: stage its difference, let the job judge it, then commit it in one snapshot."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from athenafarm import checkpoint
from athenafarm.batches import WholeRunError, parquet_files, read_parquet, refuse_too_many, stacked
from athenafarm.checkpoint import TableState
from athenafarm.errors import DataError, TransientError
from athenafarm.first_rows import commit_first_rows, takes_first_rows, write_first_rows
from athenafarm.frames import counted
from athenafarm.job import Run
from athenafarm.lookup import Lookup
from athenafarm.merge import merge
from athenafarm.resources import Json
from athenafarm.row_delta import commit_row_delta
from athenafarm.session import DRIVER_ROWS, in_parallel
from athenafarm.sqltext import listed, quoted
from athenafarm.table import Layout, Table

# A consumer that is further behind than this recomputes everything.
KEPT_DIFFERENCES = 14

COUNTS = {
    "inserted": "_op = 'insert'",
    "updated": "_op = 'update'",
    "deleted": "_op = 'delete'",
    "wanted": "_news > 0",
    "held": "_olds > 0",
    "repeated": "_news > 1",
}


@dataclass(frozen=True)
class Target:
    """A table as a job found it, and why the job may or may not build on its checkpoint."""

    run: Run
    table: Table
    snapshot: str | None
    state: TableState | None
    is_at_checkpoint: bool

    @staticmethod
    def find(run: Run, layer: str, name: str, states: Mapping[str, TableState]) -> "Target":
        table = Table(run.spark, run.database(layer), name)
        state = states.get(table.id)
        is_at = table.is_at(state)
        return Target(run, table, state.snapshot if state and is_at else table.snapshot(), state, is_at)

    @property
    def source(self) -> Json:
        return self.state.source if self.state else {}

    def distrust(self, rules: str, despite_full_load: bool = False) -> str | None:
        if self.run.full_load and not despite_full_load:
            return "a full load was asked for"
        if not self.is_at_checkpoint:
            return "the table is not at its checkpoint" if self.snapshot else "first load"
        if self.source.get("isRestored"):
            return "the table was rolled back"
        return None if self.source.get("rules") == rules else "the rules changed"

    def rows(self) -> DataFrame | None:
        return self.table.read(self.snapshot) if self.snapshot else None

    def lookup(self, partition: int | None = None) -> Lookup:
        return Lookup.of(self.table, self.snapshot, partition)


@dataclass(frozen=True)
class Difference:
    """Staged as Parquet: the new columns, `_op`, and the old values in `_old`."""

    target: Target
    layout: Layout
    revision: str
    counts: Mapping[str, int]
    # Whether all of the table was compared.
    is_whole: bool
    # "placed" has the place of each old row too. "first" is instead a new table's files, just as it will hold them.
    form: Literal["keyed", "placed", "first"] = "keyed"

    @staticmethod
    def none(target: Target) -> "Difference":
        return Difference(target, Layout({}, ()), "", dict.fromkeys(COUNTS, 0), is_whole=False)

    @property
    def path(self) -> str:
        return self.target.run.state_path("changes", self.target.table.id, self.revision)

    @property
    def changes(self) -> dict[str, int]:
        return {name: self.counts[name] for name in ("inserted", "updated", "deleted")}

    @property
    def rows_before(self) -> int:
        return self.counts["held"] if self.is_whole or not self.target.state else self.target.state.rows

    @property
    def rows_after(self) -> int:
        return self.rows_before + self.counts["inserted"] - self.counts["deleted"]

    def commit(self, source: Json) -> TableState:
        target, size = self.target, sum(self.changes.values())
        if self.revision:
            target.table.ensure(self.layout)
        before = target.state or TableState(None, "", 0)
        if not size and target.is_at_checkpoint:
            return replace(before, rows=self.rows_after, source=source)
        snapshot = self._write() if size else target.snapshot
        link = {"since": before.revision, "revision": self.revision, "rows": size}
        is_useful = target.is_at_checkpoint and target.snapshot and size <= DRIVER_ROWS
        changes = [*before.changes, link][-KEPT_DIFFERENCES:] if is_useful else []
        inserted_ever = before.inserted_ever + self.counts["inserted"]
        return TableState(snapshot, self.revision, self.rows_after, inserted_ever, changes, source)

    def _write(self) -> str:
        table, base = self.target.table, self.target.snapshot
        raced = TransientError(f"Something else wrote {table.id} while this job ran. Run again: that repairs it.")
        if table.snapshot() != base or (self.form == "first" and not takes_first_rows(table, self.layout)):
            raise raced
        if self.form == "first":
            commit_first_rows(table, self.layout, self.path)
        elif self.form == "placed":
            commit_row_delta(table, self.layout, base, self.path)
        elif self.counts["updated"] or self.counts["deleted"]:
            merge(table, self.layout.key, self._staged())
        else:
            self._staged().drop("_op", "_olds").writeTo(table.sql).append()
        written = table.load().currentSnapshot()
        if written.parentId() != (int(base) if base else None):
            raise raced
        return str(written.snapshotId())

    def _staged(self) -> DataFrame:
        table = self.target.table
        absent = [f"NULL AS {quoted(name)}" for name in table.columns() if name not in self.layout.columns]
        staged = table.spark.read.schema(f"{self.layout.ddl}, _op string, _olds bigint").parquet(self.path)
        return staged.selectExpr("*", *absent)


def stage(
    target: Target,
    layout: Layout,
    wanted: DataFrame,
    held: DataFrame | None,
    *,
    is_whole: bool,
    is_unique: bool = False,
    tallies: Mapping[str, str] | None = None,
) -> Difference:
    """Compares the rows that should be with those that are, in Spark.

    `tallies` are conditions on a key's other columns, the structs `_new` and `_old`.
    `is_unique` vouches that no key is wanted twice, which spares a new table the comparison and the tallies.
    """
    difference = Difference(target, layout, uuid.uuid4().hex, {}, is_whole)
    if is_unique and takes_first_rows(target.table, layout):
        rows = write_first_rows(layout, wanted, difference.path)
        return replace(difference, counts=dict.fromkeys(COUNTS, 0) | {"inserted": rows, "wanted": rows}, form="first")
    key = [quoted(name) for name in layout.key]
    paired = _paired(layout, wanted, held)
    operation = """
        CASE WHEN _olds = 0 THEN 'insert'
             WHEN _olds > 1 OR NOT (_new <=> _old) THEN IF(_news = 0, 'delete', 'update') END AS _op"""
    judged, observation = counted(paired.selectExpr("*", operation), {**COUNTS, **(tallies or {})})
    old_values = [] if held is None else ["_old"]
    judged.where("_op IS NOT NULL").selectExpr(*key, "_new.*", "_op", "_olds", *old_values).write.parquet(
        difference.path
    )
    counts = observation.get
    if counts["repeated"]:
        raise DataError(
            f"{counts['repeated']:,} keys of {target.table.name} ({', '.join(layout.key)}) come more than once. "
            "Nothing was changed. Make them unique at the source."
        )
    return replace(difference, counts=counts)


def _paired(layout: Layout, wanted: DataFrame, held: DataFrame | None) -> DataFrame:
    key = [quoted(name) for name in layout.key]
    values = [name for name in layout.columns if name not in layout.key]
    new = f"struct({', '.join(map(layout.typed, values))}) AS _new"
    both = wanted.selectExpr(*map(layout.typed, layout.key), new)
    if held is None:
        both = both.selectExpr("*", "IF(false, _new, NULL) AS _old")
    else:
        present = set(held.columns)
        old = f"struct({listed(name for name in values if name in present)}) AS _old"
        both = both.unionByName(held.selectExpr(*key, old), allowMissingColumns=True)
    # Grouping, unlike a join, matches NULL keys and shows a key that comes twice.
    pairs = [f"first({name}, true) AS {name}" for name in ("_new", "_old")]
    pairs += ["count(_new) AS _news", "count(_old) AS _olds"]
    return both.repartition(*key).groupBy(*key).agg(*map(F.expr, pairs))


def changed_rows(run: Run, table: Table, changes: Sequence[Json] | None, layout: Layout) -> pa.Table:
    """The layout's columns of each changed row, as they were and as they are."""
    unknown = WholeRunError(f"the changes of {table.name} are not known")
    if changes is None:
        raise unknown
    refuse_too_many(sum(change["rows"] for change in changes))
    before = {name: name if name in layout.key else f"_old.{name}" for name in layout.columns}
    versions = []
    for change in changes:
        paths = parquet_files(run.state_path("changes", table.id, change["revision"]))
        files = [read_parquet(path, [*{*before, *before.values()}]).flatten() for path in paths]
        if sum(map(len, files)) != change["rows"]:
            raise unknown
        for rows in files:
            present = set(rows.column_names)
            versions += [rows, pa.table({name: rows[staged] for name, staged in before.items() if staged in present})]
    return stacked(versions, layout)


@dataclass(frozen=True)
class Plan:
    """A staged difference, with what the checkpoint and the report will say of it."""

    difference: Difference
    source: Json
    path: str
    why: str
    details: Json = field(default_factory=dict)


def publish(run: Run, job: str, plans: Sequence[Plan]) -> Json:
    """Commits the tables and then the checkpoint. Returns each table's report."""
    states = in_parallel(run.spark, lambda plan: plan.difference.commit(plan.source), plans)
    done = [(plan.difference.target.table, plan, state) for plan, state in zip(plans, states, strict=True)]
    checkpoint.save(run, job, {table.id: state for table, _, state in done})
    return {
        table.name: {"rows": state.rows, **plan.difference.changes, "path": plan.path, "why": plan.why}
        | {"snapshot": state.snapshot, **plan.details}
        for table, plan, state in done
    }
