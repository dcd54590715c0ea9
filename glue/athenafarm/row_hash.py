"""The hash of a row as it was delivered, in Spark and in Arrow.

Spark's is stored as `_hash`. Arrow's only sifts a new delivery by it, many times as fast: were the two to differ, a
night would take longer and give the same rows. Each column is hashed on its own, so Arrow hashes a dictionary once.
Two rows share a hash about once in 200,000 tables of 14 million rows, and a full load goes by the values.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from athenafarm import xxh64
from athenafarm.resources import fingerprint
from athenafarm.sqltext import quoted
from athenafarm.values import NANOSECONDS

SPARK_SEED = 42
# Spark holds a decimal of up to this many digits as a long.
LONG_DIGITS = 18

# What Spark makes of a number, a day or a time.
AS_HELD = {"boolean": "int32", "int": "int32", "date": "int32", "bigint": "int64", NANOSECONDS: "int64"}
AS_HELD |= {"timestamp": "int64", "timestamp_ntz": "int64", "float": "float32", "double": "float64"}


def _salt(name: str, physical: str) -> int:
    return int(fingerprint(name, physical)[:15], 16)


def in_spark(physical: Mapping[str, str]) -> str:
    return _xor([f"xxhash64({_salt(name, kind)}L, {quoted(name)})" for name, kind in physical.items()])


def _xor(terms: Sequence[str]) -> str:
    """In halves, since a chain of 2,000 would overflow the planner's stack."""
    half = len(terms) // 2
    return f"({_xor(terms[:half])} ^ {_xor(terms[half:])})" if half else terms[0]


def in_arrow(rows: pa.RecordBatch, physical: Mapping[str, str]) -> NDArray[np.int64]:
    """`physical` is in the order of the columns. None may be nested."""
    hashes = np.zeros(len(rows), np.uint64)
    for column, (name, kind) in zip(rows.columns, physical.items(), strict=True):
        hashes ^= _of_column(column, kind, _seed(name, kind))
    return hashes.view(np.int64)


@cache
def _seed(name: str, physical: str) -> int:
    return int(_of_numbers(np.array([_salt(name, physical)], np.int64), SPARK_SEED)[0])


def _of_column(column: pa.Array, physical: str, seed: int) -> xxh64.Hashes:
    """Spark passes over NULL, which leaves the seed."""
    if column.null_count == len(column):
        return np.full(len(column), seed, np.uint64)
    if pa.types.is_dictionary(column.type):
        known = np.append(_of_column(column.dictionary, physical, seed), np.uint64(seed))
        indices: NDArray[np.int32] = column.indices.cast(pa.int32()).fill_null(len(column.dictionary)).to_numpy()
        return known.take(indices)
    hashes = _of_values(column.storage if isinstance(column, pa.ExtensionArray) else column, physical, seed)
    if column.null_count:
        hashes[column.is_null().to_numpy(zero_copy_only=False)] = seed
    return hashes


def _of_values(values: pa.Array, physical: str, seed: int) -> xxh64.Hashes:
    if physical.startswith("decimal"):
        return _of_decimals(values.cast(pa.decimal128(*map(int, physical[8:-1].split(",")))), seed)
    if physical not in AS_HELD:
        return xxh64.of_bytes(values, seed)
    if physical.startswith("timestamp"):
        values = values.cast(pa.timestamp("us", values.type.tz), safe=False)
    held = values.cast(AS_HELD[physical])
    if pa.types.is_floating(held.type):
        # Spark has one NaN, and adding zero makes -0.0 zero.
        held = pc.if_else(pc.is_nan(held), pa.scalar(np.nan, held.type), pc.add(held, pa.scalar(0, held.type)))
    return _of_numbers(held.fill_null(0).to_numpy(), seed)


def _of_numbers(numbers: NDArray[np.generic], seed: int) -> xxh64.Hashes:
    return xxh64.of_rows(numbers.view(np.uint8).reshape(-1, numbers.itemsize), seed)


def _of_decimals(values: pa.Array, seed: int) -> xxh64.Hashes:
    low_first = np.frombuffer(values.buffers()[1], np.uint8, 16 * len(values), 16 * values.offset).reshape(-1, 16)
    if values.type.precision <= LONG_DIGITS:
        return xxh64.of_rows(low_first[:, :8], seed)
    # As Java's BigInteger: high byte first, without those that only repeat the sign.
    rows = np.ascontiguousarray(low_first[:, ::-1])
    signed = rows.view(np.int8)
    is_spare = signed[:, :-1] == signed[:, 1:] >> 7
    spare = np.logical_and.accumulate(is_spare, axis=1).sum(axis=1)
    hashes = np.empty(len(rows), np.uint64)
    for count in np.unique(spare):
        hashes[spare == count] = xxh64.of_rows(rows[spare == count, count:], seed)
    return hashes
