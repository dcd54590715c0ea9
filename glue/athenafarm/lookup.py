"""Finds a few rows of a large table, with Arrow on the driver.

A night needs some fifty such searches, many waiting for the one before. Spark would plan, compile and schedule each.
This streams the files instead, and holds only the batches at hand and what it has found.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from athenafarm.batches import WholeRunError, as_one, conformed, read_parquet, refuse_too_many, stacked
from athenafarm.scan import RowGroup, on_all_cores, row_groups
from athenafarm.session import java_class
from athenafarm.table import PLACE, Layout, Table

# Says of each row whether it is wanted.
Choice = Callable[[pa.RecordBatch], pa.Array]


@dataclass(frozen=True)
class Lookup:
    """Parquet files, and the positions of each that are deleted. A layout may ask for `_file` and `_pos` too."""

    paths: Sequence[str]
    deleted: Mapping[str, pa.ChunkedArray] = field(default_factory=dict)

    @staticmethod
    def of(table: Table, snapshot: str | None, partition: int | None = None) -> "Lookup":
        """A snapshot's files, or those of one partition. Deleted positions gather until the next Maintenance."""
        loaded = table.load_with(snapshot)
        reworked = WholeRunError(f"something else changed the partitioning of {table.name}, or left equality deletes")
        if len(loaded.specs()) > 1:
            raise reworked
        if not snapshot:
            return Lookup([])
        planned = loaded.newScan().useSnapshot(int(snapshot)).planFiles().iterator()
        as_json, tasks = java_class(table.spark, "org.apache.iceberg.ScanTaskParser").toJson, []
        while planned.hasNext():
            tasks.append(json.loads(as_json(planned.next())))
        if any(file["content"] != "POSITION_DELETES" for task in tasks for file in task["delete-files"]):
            raise reworked
        tasks = [task for task in tasks if partition is None or partition in task["data-file"]["partition"].values()]
        deletes = {file["file-path"] for task in tasks for file in task["delete-files"]}
        deleted: dict[str, list[pa.Array]] = defaultdict(list)
        for rows in on_all_cores(lambda path: read_parquet(path, ["file_path", "pos"]), deletes):
            for path in pc.unique(rows["file_path"]).to_pylist():
                deleted[path] += rows["pos"].filter(pc.equal(rows["file_path"], path)).chunks
        paths = [task["data-file"]["file-path"] for task in tasks]
        return Lookup(paths, {path: pa.chunked_array(chunks) for path, chunks in deleted.items()})

    @cached_property
    def _groups(self) -> list[RowGroup]:
        return list(chain(*on_all_cores(row_groups, self.paths)))

    def find(self, layout: Layout, *wanted: pa.Table | Choice, where: pc.Expression | None = None) -> pa.Table:
        """The rows that any choice takes, or that equal a row of any table in its columns. NULL equals nothing."""
        keys = (each.drop_null() for each in wanted if not callable(each))
        choices = [*filter(callable, wanted), *(_equal_to(each) for each in keys if len(each))]
        found: list[pa.Table] = []

        def keep(rows: pa.Table) -> None:
            found.append(rows if where is None else rows.filter(where))
            refuse_too_many(sum(map(len, found)))

        if choices:
            self.stream(layout, keep, lambda rows: reduce(pc.or_, (choose(rows) for choose in choices)))
        return stacked(found, layout).combine_chunks()

    def stream(self, layout: Layout, take: Callable[[pa.Table], None], choose: Choice | None = None) -> None:
        """Hands over the rows a batch at a time, from several threads."""
        stored = layout.without(PLACE)

        def search(group: RowGroup) -> None:
            for start, batch in group.batches(stored.columns):
                for name in stored.columns.keys() - batch.column_names:
                    batch = batch.append_column(name, pa.nulls(len(batch), pa.string()))
                hits = pc.indices_nonzero(choose(batch) if choose else pa.repeat(True, len(batch))).cast(pa.int64())
                if group.path in self.deleted:
                    hits = hits.filter(pc.invert(pc.is_in(pc.add(hits, start), self.deleted[group.path])))
                if len(hits):
                    rows = pa.table(batch.take(hits)).append_column("_pos", pc.add(hits, start))
                    if "_file" in layout.columns:
                        rows = rows.append_column("_file", pa.repeat(group.path, len(hits)))
                    take(conformed(rows, layout))

        on_all_cores(search, self._groups)


def _equal_to(keys: pa.Table) -> Choice:
    """The most varied column sifts the rows, so that few are compared in all columns."""
    sieve, values = max(((name, pc.unique(keys[name])) for name in keys.column_names), key=lambda each: len(each[1]))
    whole_keys = as_one(keys) if keys.num_columns > 1 else None

    def choose(rows: pa.RecordBatch) -> pa.Array:
        column = rows[sieve]
        is_coded = pa.types.is_dictionary(column.type)
        may_match = pc.is_in(column.dictionary if is_coded else column, values)
        if is_coded:
            may_match = may_match.take(column.indices).fill_null(False)
        if whole_keys is None:
            return may_match
        matches = pc.is_in(as_one(rows.select(keys.column_names).filter(may_match)), whole_keys)
        return pc.replace_with_mask(may_match, may_match, matches)

    return choose
