"""Finds the latest row of each key. Only the key and order columns are held in memory."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce
from itertools import accumulate

import pyarrow
import pyarrow.compute as pc
from pyarrow import types

from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.tools.consolidate.inputs import InputFile, match_name
from athenafarm.tools.consolidate.outputs import as_json, selected_rows
from athenafarm.tools.consolidate.request import Request
from athenafarm.tools.consolidate.times import NANOSECONDS, Times, read_times

BEYOND_ANY_TIME = Decimal(10**36)


@dataclass(frozen=True)
class Selection:
    """Each array has a flag for every row, counted through all the files in their order."""

    is_latest: pyarrow.ChunkedArray
    has_null_key: pyarrow.ChunkedArray


def select_latest(run: Run, request: Request, files: Sequence[InputFile], schema: pyarrow.Schema) -> Selection:
    fields = {match_name(field.name): field for field in schema}
    order = [name for name in request.order if name in fields]
    needed = pyarrow.schema(fields[name].with_name(name) for name in dict.fromkeys([*request.key, *order]))
    if nested := [field for field in needed if types.is_nested(field.type)]:
        raise DataError(
            say("The column {column} is {type}. Choose plain key and order columns.", [nested[0].name, nested[0].type])
        )
    rows = pyarrow.Table.from_batches((batch for file in files for batch in file.read(needed)), needed)

    # Arrow cannot group by a UUID, but can by the bytes that store it.
    keys = {
        f"key {name}": rows[name].cast(getattr(fields[name].type, "storage_type", fields[name].type))
        for name in request.key
    }
    has_null_key = reduce(pc.or_, map(pc.is_null, keys.values()))
    # With no order column, every row's time is unknown.
    times = [read_times(rows[name]) for name in order]
    times = times or [Times(pyarrow.nulls(len(rows), NANOSECONDS), pyarrow.repeat(True, len(rows)))]
    if doubt := _find_doubt(files, schema, keys, times):
        file, row = doubt
        cause = say("No file has {column}", [" or ".join(request.order)])
        for name, column in zip(order, times, strict=False):
            if column.is_unreadable[row].as_py():
                cause = say(
                    "{column} is {value!r}, which is neither an ISO 8601 time nor a number",
                    [name, str(rows[name][row])[:60]],
                )
                break
        found = say("It is not known whether a row of {file} is the latest of its key. {cause}.", [file.path, cause])
        if not request.allows_unknown_order:
            raise DataError(
                say(
                    "{found} Nothing was written. Correct the files or --ORDER_COLUMNS. To count such a time as NULL, "
                    "give --ALLOW_UNKNOWN_ORDER true, or set ownTables.consolidate.allowUnknownOrder.",
                    [found],
                )
            )
        run.warn(say("{found} Such times were counted as NULL.", [found]))

    rank = _rank([each.values for each in times])
    highest = pyarrow.table(keys | {"rank": rank}).group_by(list(keys)).aggregate([("rank", "max")])["rank_max"]
    return Selection(pc.and_not(pc.is_in(rank, highest.combine_chunks()), has_null_key), has_null_key)


def _find_doubt(
    files: Sequence[InputFile], schema: pyarrow.Schema, keys: Mapping[str, pyarrow.ChunkedArray], times: Sequence[Times]
) -> tuple[InputFile, int] | None:
    """Finds a row whose unreadable time could decide what is kept for its key. Returns its file and its number."""
    is_unreadable = reduce(pc.or_, (each.is_unreadable for each in times))
    if not is_unreadable.true_count:
        return None
    numbers = pc.indices_nonzero(pyarrow.repeat(True, len(is_unreadable)))
    # The unreadable times are put before all others, and then after them in reverse. A sure winner wins both times.
    offsets = pc.subtract(numbers.cast(pyarrow.decimal128(20, 0)), pyarrow.scalar(BEYOND_ANY_TIME))
    ranks = {
        name: _rank([pc.if_else(each.is_unreadable, guess.cast(NANOSECONDS), each.values) for each in times])
        for name, guess in (("early", offsets), ("late", pc.negate(offsets)))
    }
    keyed = pyarrow.table({**keys, **ranks, "row": numbers}).drop_null().group_by(list(keys))
    groups = keyed.aggregate([("early", "max"), ("late", "max"), ("row", "list")])
    winners = (pc.sort_indices(rank).take(groups[f"{name}_max"]) for name, rank in ranks.items())
    rivals = groups["row_list"].filter(pc.not_equal(*winners)).combine_chunks()

    # Among copies of one row there is nothing to choose.
    group_of = pc.list_parent_indices(rivals).take(pc.index_in(numbers, rivals.flatten()))
    in_doubt = pyarrow.chunked_array([group_of.is_valid()])
    contents = (as_json(row) for _, batch in selected_rows(files, schema, in_doubt) for row in batch.to_struct_array())
    first: dict[int, int] = {}
    for group, content in zip(group_of.drop_null().to_pylist(), contents, strict=True):
        if first.setdefault(group, hash(content)) != hash(content):
            row = min(row for row in rivals[group].as_py() if is_unreadable[row].as_py())
            return files[bisect_right(list(accumulate(file.rows for file in files)), row)], row
    return None


def _rank(times: Sequence[pyarrow.Array]) -> pyarrow.Array:
    """Numbers the rows from the earliest to the latest. The sort is stable, so in a tie the later row ranks higher."""
    columns = [pc.coalesce(*times), *times[1:]]
    table = pyarrow.table({str(index): column for index, column in enumerate(columns)})
    earliest_first = pc.sort_indices(
        table, [(name, "ascending") for name in table.column_names], null_placement="at_start"
    )
    return pc.sort_indices(earliest_first)
