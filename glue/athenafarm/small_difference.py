"""Stages the difference of a few keys, with Arrow on the driver. Their old rows' places make it a row delta."""

import uuid
from collections.abc import Callable
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from athenafarm.batches import WholeRunError, as_one, conformed, write_parquet
from athenafarm.difference import Difference, Target
from athenafarm.table import Layout

# Says for pairs of a new and an old row whether the new one is to be written.
Rule = Callable[[pa.Table, pa.Table], pa.ChunkedArray]


def differs(new: pa.Table, old: pa.Table) -> pa.ChunkedArray:
    """In any column that both have."""
    pairs = ((new[name], old[name]) for name in new.column_names if name in old.column_names)
    return reduce(pc.or_, (pc.coalesce(pc.not_equal(a, b), pc.xor(a.is_null(), b.is_null())) for a, b in pairs))


def stage_few(
    target: Target, layout: Layout, wanted: pa.Table, held: pa.Table, changes_if: Rule = differs, deletes: bool = True
) -> Difference:
    """`held` has the places of its rows, and every wanted key that the table has. Its other keys are deleted."""
    # Iceberg would pass over a deletion that is filed under the wrong partition.
    if target.table.is_partitioned_otherwise(layout):
        raise WholeRunError(f"{target.table.name} is not partitioned as we would partition it")
    wanted = conformed(wanted, layout)
    new_keys, old_keys = as_one(wanted.select(layout.key)), as_one(held.select(layout.key))
    if any(len(pc.unique(keys)) < len(keys) for keys in (new_keys, old_keys)):
        raise WholeRunError(f"a key of {target.table.name} comes twice")
    matches = pc.index_in(new_keys, old_keys)
    old = held.take(matches)
    is_new = matches.is_null()
    is_changed = pc.and_not(changes_if(wanted, old), is_new)
    gone = held.filter(pc.invert(pc.is_in(old_keys, new_keys))) if deletes else held.slice(0, 0)
    changes = {
        "insert": (wanted.filter(is_new), old.filter(is_new)),
        "update": (wanted.filter(is_changed), old.filter(is_changed)),
        "delete": (conformed(gone.select(layout.key), layout), gone),
    }
    inserted, updated, deleted = (len(rows) for rows, _ in changes.values())
    counts = {"inserted": inserted, "updated": updated, "deleted": deleted, "wanted": len(wanted), "held": len(held)}
    difference = Difference(target, layout, uuid.uuid4().hex, counts, is_whole=False, form="placed")
    if inserted or updated or deleted:
        staged = (
            rows.append_column("_op", pa.repeat(operation, len(rows))).append_column("_old", before.to_struct_array())
            for operation, (rows, before) in changes.items()
            if len(rows)
        )
        write_parquet(f"{difference.path}/changes.parquet", pa.concat_tables(staged))
    return difference
