"""Reads an order column as nanoseconds since 1970, so that columns of different types compare."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import pyarrow
import pyarrow.compute as pc
from pyarrow import types

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# The nanoseconds up to the year 9999 do not fit in 64 bits.
NANOSECONDS = pyarrow.decimal128(38, 0)
NUMBER = re.compile(r"[-+]?\d{1,23}(\.\d*)?([eE][-+]?1?\d)?")
# Such as 20251102 or 20251102130500.
COMPACT_TIME = r"^((?:19|20)\d\d|9999)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])((?:[01]\d|2[0-3])[0-5]\d[0-5]\d)?$"


class Times(NamedTuple):
    """Each is one array, since Arrow's coalesce gives wrong decimals where its columns' chunks do not line up."""

    # NULL where the column is blank or unreadable.
    values: pyarrow.Array
    is_unreadable: pyarrow.Array


def read_times(column: pyarrow.ChunkedArray) -> Times:
    if types.is_date(column.type):
        column = column.cast(pyarrow.timestamp("us"))
    elif types.is_time(column.type):
        column = column.cast(pyarrow.time64("ns"))
    if types.is_temporal(column.type):
        counts = column.cast(pyarrow.int64()).cast(pyarrow.decimal128(19, 0))
        times = pc.multiply(counts, Decimal(1 if column.type.unit == "ns" else 1000)).cast(NANOSECONDS)
        return Times(times.combine_chunks(), pyarrow.repeat(False, len(column)))
    texts = pc.utf8_trim_whitespace(column.cast(pyarrow.string()))
    # SAP writes zeros for no time.
    texts = pc.replace_substring_regex(texts, r"^(0{8}|0{14})$", "")
    # Numbers of these lengths are days and times if all of them can be. Otherwise they are counts.
    candidates = texts.filter(pc.match_substring_regex(texts, r"^(\d{8}|\d{14})$"))
    if pc.all(pc.match_substring_regex(candidates, COMPACT_TIME)).as_py():
        texts = pc.utf8_rtrim(pc.replace_substring_regex(texts, COMPACT_TIME, r"\1-\2-\3 \4"), " ")
    parsed = ([_parse_time(text) if text else None for text in chunk.to_pylist()] for chunk in texts.chunks)
    times = pyarrow.chunked_array([pyarrow.array(chunk, NANOSECONDS) for chunk in parsed], NANOSECONDS)
    is_unreadable = pc.and_(pc.is_null(times), pc.not_equal(texts, "")).fill_null(False)
    return Times(times.combine_chunks(), is_unreadable.combine_chunks())


def _parse_time(text: str) -> int | None:
    if NUMBER.fullmatch(text):
        number = Decimal(text)
        # A count of seconds, milliseconds, microseconds or nanoseconds is plausible at one size only.
        unit = next((unit for unit in (10**9, 10**6, 10**3) if abs(number) * unit < 10**20), 1)
        return int(number * unit) if abs(number) < 10**35 else None
    # Python wants two digits in each field of a date or a time.
    padded = re.sub(r"(?<![\d.])(\d)(?!\d)", r"0\1", text.upper().removesuffix("UTC").rstrip())
    try:
        moment = datetime.fromisoformat(padded)
    except ValueError:
        return None
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - EPOCH) // timedelta(microseconds=1) * 1000
