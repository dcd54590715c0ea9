"""Sifts a table's files by the hashes of their rows, so that only a few go on to Spark."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from athenafarm import row_hash
from athenafarm.batches import WholeRunError, refuse_too_many, write_parquet
from athenafarm.delivery import Footers
from athenafarm.job import Run
from athenafarm.landing import Delivered
from athenafarm.number_set import Numbers
from athenafarm.parquet import is_nested
from athenafarm.scan import RowGroup, on_all_cores, row_groups


def sifted(run: Run, footers: Footers, choose: Callable[[Numbers], NDArray[np.bool_]]) -> Footers:
    """The files cut down to the chosen rows. Spark reads each as it would have read the whole."""
    if any(is_nested(kind) for footer in footers.values() for _, kind in footer.columns):
        raise WholeRunError("a column is nested")
    found: list[tuple[Delivered, pa.Table]] = []

    def sift(part: tuple[Delivered, RowGroup]) -> None:
        each, group = part
        physical = footers[each].physical
        if _may_be_misread(group):
            raise WholeRunError(f"{each.name} has INT96 timestamps that only Spark reads rightly")
        try:
            for _, rows in group.batches():
                if (is_chosen := choose(row_hash.in_arrow(rows, physical))).any():
                    found.append((each, _decoded(rows.filter(is_chosen))))
                    refuse_too_many(sum(len(rows) for _, rows in found))
        except (pa.ArrowException, OSError) as error:
            # Spark may yet read what Arrow cannot, and names the file if it is damaged.
            raise WholeRunError(f"Arrow cannot read {each.name}") from error

    groups = on_all_cores(row_groups, (footer.path for footer in footers.values()))
    on_all_cores(sift, ((each, group) for each, its in zip(footers, groups, strict=True) for group in its))
    by_file = defaultdict(list)
    for each, rows in found:
        by_file[each].append(rows)
    kept = {}
    for each, parts in by_file.items():
        kept[each] = replace(footers[each], path=f"{run.scratch_name()}.parquet", rows=sum(map(len, parts)))
        write_parquet(kept[each].path, pa.concat_tables(parts), keeps_metadata=True)
    return kept


def _may_be_misread(group: RowGroup) -> bool:
    # Arrow writes a time before 1970 as an INT96 that Spark reads rightly, and Arrow itself as 584 years later.
    is_by_arrow = (group.metadata.created_by or "").startswith("parquet-cpp")
    # Our copy has plain timestamps, so Spark would read it in their calendar.
    notes = group.metadata.metadata or {}
    is_old_int96 = (
        b"org.apache.spark.legacyINT96" in notes or notes.get(b"org.apache.spark.version", b"")[:4] == b"3.0."
    )
    has_two_calendars = is_old_int96 != (b"org.apache.spark.legacyDateTime" in notes)
    return (is_by_arrow or has_two_calendars) and any(each.physical_type == "INT96" for each in group.metadata.schema)


def _decoded(rows: pa.RecordBatch) -> pa.Table:
    """A column may be a dictionary in one row group alone."""
    columns = [each.dictionary_decode() if pa.types.is_dictionary(each.type) else each for each in rows.columns]
    return pa.table(columns, rows.column_names, metadata=rows.schema.metadata)
