"""Makes each raw table equal the files now in its folder, one row per key."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from athenafarm import checkpoint, delivery, guards, landing, storage
from athenafarm.batches import WholeRunError, collected, refuse_too_many, stacked
from athenafarm.delivery import Footers
from athenafarm.difference import Difference, Plan, Target, publish, stage
from athenafarm.errors import DataError
from athenafarm.job import Run
from athenafarm.landing import Delivered
from athenafarm.number_set import Numbers, number_set
from athenafarm.resources import Json
from athenafarm.session import in_parallel
from athenafarm.sift import sifted
from athenafarm.small_difference import stage_few
from athenafarm.sqltext import quoted
from athenafarm.table import Layout
from athenafarm.values import rules_of, spark_type
from athenafarm.winners import required_key, winners_of

HASH = Layout({"_hash": "bigint"}, ())


def ingest_sap(run: Run) -> None:
    settings = run.settings["landing"]
    root = storage.normalized(run.required("landing_path"))
    files = landing.list_tables(root, run.contract["sap"], settings["marker"], settings["waitMinutes"])
    hours = (time.time() - max(each.file.modified for table in files.values() for each in table)) / 3600
    if hours > settings["staleAfterHours"]:
        run.warn(f"No new delivery has reached {root} for {hours:,.0f} hours. Check SAP's export.")

    states = checkpoint.load(run, run.job)
    plans = in_parallel(run.spark, lambda name: _plan(Target.find(run, "raw", name, states), files[name]), files)
    guards.enforce(run, (guards.source_row_loss(run, plan.difference) for plan in plans))
    run.report["tables"] = publish(run, run.job, plans)


def raw_layout(definition: Json, carried: Sequence[str] = ()) -> Layout:
    columns = {name: spark_type(kind) for name, kind in definition["columns"].items()}
    columns |= {name: "string" for name in carried if name not in columns} | {"_hash": "bigint"}
    return Layout(columns, definition["key"])


def _plan(target: Target, files: Sequence[Delivered]) -> Plan:
    rules = rules_of(target.run.contract["sap"][target.table.name])
    tags, seen = storage.content_tags([each.file for each in files], target.source.get("seen", {}))
    listing = [[each.name, tag, each.rank] for each, tag in zip(files, tags, strict=True)]
    source, known = {"rules": rules, "files": listing, "seen": seen}, target.source.get("files", [])
    why = target.distrust(rules)
    whole = cache(partial(_Files.whole, target, files))  # Text is converted once, even if the quick way gives up.
    if not why:
        if listing == known:
            return Plan(Difference.none(target), source, "idle", "no file changed")
        try:
            if listing[: len(known)] != known or files[len(known)].rank <= known[-1][2]:
                return _staged(whole().by_hashes(), source, "files were replaced or removed")
            if not (added := _Files.of(target, files[len(known) :])).footers:
                return Plan(Difference.none(target), source, "idle", "the new files have no rows")
            return _staged(added.after_those_held(), source, "files were added")
        except WholeRunError as error:
            why = str(error)
    return _staged(whole().by_values(), source, why)


def _staged(compared: tuple[Difference, Json], source: Json, why: str) -> Plan:
    difference, faults = compared
    if not difference.rows_after:
        raise _no_data(difference.target, "no row has a whole key")
    return Plan(difference, source, "whole" if difference.is_whole else "incremental", why, faults)


def _no_data(target: Target, cause: str) -> DataError:
    return DataError(f"The landing zone has no data for {target.table.name}: {cause}. Deliver it again.")


@dataclass(frozen=True)
class _Files:
    """Three ways to compare files with their table. Each gives the difference, and the faults of the rows it read."""

    target: Target
    definition: Json
    footers: Footers
    # The columns that are only carried.
    others: list[str]

    @staticmethod
    def of(target: Target, files: Sequence[Delivered]) -> "_Files":
        definition = target.run.contract["sap"][target.table.name]
        footers = delivery.inspect(target.run, files, definition["columns"])
        # A column that is no longer delivered stays, and becomes NULL.
        held = set(target.table.columns()) - set(raw_layout(definition).columns)
        return _Files(
            target, definition, footers, sorted(delivery.other_columns(footers, definition["columns"]) | held)
        )

    @staticmethod
    def whole(target: Target, files: Sequence[Delivered]) -> "_Files":
        if not (found := _Files.of(target, files)).footers:
            raise _no_data(target, "its files have no rows")
        return found

    @property
    def _layout(self) -> Layout:
        return raw_layout(self.definition, self.others)

    def by_values(self) -> tuple[Difference, Json]:
        run, held = self.target.run, self.target.rows()
        if held:
            absent = sorted(set(self.others) - set(held.columns))
            held = held.selectExpr("*", *(f"CAST(NULL AS string) AS {quoted(name)}" for name in absent))
        with delivery.naming_the_file(self.footers):
            rows = delivery.read(run, run.spark, self.footers, self.definition["columns"], self.others)
            winners, faults = winners_of(rows, self.definition, self.others)
            return stage(self.target, self._layout, winners, held, is_whole=True, is_unique=True), faults()

    def after_those_held(self) -> tuple[Difference, Json]:
        """These files come after all others, so their row wins unless its `uptim` is older."""
        winners, faults = self._few_winners(self.footers)
        # Without the carried columns, for which `_hash` speaks.
        held = self.target.lookup().find(raw_layout(self.definition).placed, self._keys(winners))

        def wins(new: pa.Table, old: pa.Table) -> pa.ChunkedArray:
            if "uptim" not in self.definition["columns"]:
                return _is_other_row(new, old)
            is_recent = pc.coalesce(pc.greater_equal(new["uptim"], old["uptim"]), old["uptim"].is_null())
            return pc.and_(_is_other_row(new, old), is_recent)

        return stage_few(self.target, self._layout, winners, held, wins, deletes=False), faults

    def by_hashes(self) -> tuple[Difference, Json]:
        """A row that is not held is new, or lost to another of its key. Either way, that key's rows compete again."""
        run, stored = self.target.run, self.target.lookup()
        with number_set() as known, number_set() as delivered:
            stored.stream(HASH, lambda rows: known.add(rows["_hash"].to_numpy()))

            def is_new(hashes: Numbers) -> NDArray[np.bool_]:
                delivered.add(hashes)
                return ~known.has(hashes)

            def is_gone(rows: pa.RecordBatch) -> pa.Array:
                return pa.array(~delivered.has(rows["_hash"].to_numpy()))

            winners, faults = self._few_winners(sifted(run, self.footers, is_new))
            held = stored.find(raw_layout(self.definition).placed, self._keys(winners), is_gone)
            if len(rivals := held["_hash"].filter(pc.invert(is_gone(held))).to_numpy()):
                competing = sifted(run, self.footers, lambda hashes: np.isin(hashes, rivals) | ~known.has(hashes))
                winners, faults = self._few_winners(competing)
        return stage_few(self.target, self._layout, winners, held, _is_other_row), faults

    def _keys(self, rows: pa.Table) -> pa.Table:
        return rows.select(required_key(self.definition))

    def _few_winners(self, footers: Footers) -> tuple[pa.Table, Json]:
        if not footers:
            return stacked([], self._layout), {"unreadable": {}, "null_key": 0, "duplicate_key": 0}
        run, count = self.target.run, sum(footer.rows for footer in footers.values())
        refuse_too_many(count)
        with delivery.naming_the_file(self.footers):
            rows = delivery.read(run, run.spark_for(count), footers, self.definition["columns"], self.others)
            winners, faults = winners_of(rows, self.definition, self.others)
            return collected(run, winners, self._layout), faults()


def _is_other_row(new: pa.Table, old: pa.Table) -> pa.ChunkedArray:
    return pc.not_equal(new["_hash"], old["_hash"])
