"""XXH64 of many values at once, as Spark's `xxhash64` gives it. Glue has no library that does this."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Hashes = NDArray[np.uint64]

P1, P2, P3, P4, P5 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9, 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5
STRIPE = 32


def _rotated(values: Hashes, bits: int) -> Hashes:
    return (values << np.uint64(bits)) | (values >> np.uint64(64 - bits))


def _round(values: Hashes) -> Hashes:
    return _rotated(values, 31) * P1


def of_rows(rows: NDArray[np.uint8], seed: int) -> Hashes:
    """Each row of the matrix is one value's bytes."""
    count, length = rows.shape

    def start(offset: int) -> Hashes:
        return np.full(count, (seed + offset) % 2**64, np.uint64)

    def word(at: int, size: int) -> Hashes:
        return rows[:, at : at + size].view(f"<u{size}")[:, 0].astype(np.uint64)

    striped = length - length % STRIPE
    state = start(P5)
    if striped:
        lanes = [start(offset) for offset in (P1 + P2, P2, 0, -P1)]
        for at in range(0, striped, STRIPE):
            lanes = [_round(lane + word(at + 8 * index, 8) * P2) for index, lane in enumerate(lanes)]
        state = _rotated(lanes[0], 1) + _rotated(lanes[1], 7) + _rotated(lanes[2], 12) + _rotated(lanes[3], 18)
        for lane in lanes:
            state = (state ^ _round(lane * P2)) * P1 + P4
    state += length
    for at in range(striped, length - 7, 8):
        state = _rotated(state ^ _round(word(at, 8) * P2), 27) * P1 + P4
    if length % 8 >= 4:
        state = _rotated(state ^ (word(length - length % 8, 4) * P1), 23) * P2 + P3
    for at in range(length - length % 4, length):
        state = _rotated(state ^ (word(at, 1) * P5), 11) * P1
    state = (state ^ (state >> 33)) * P2
    state = (state ^ (state >> 29)) * P3
    return state ^ (state >> np.uint64(32))


def of_bytes(values: pa.Array, seed: int) -> Hashes:
    """For text too. NULL counts as empty."""
    values = values.cast(pa.binary()).fill_null(b"")
    lengths = pc.binary_length(values).to_numpy()
    hashes = np.empty(len(values), np.uint64)
    for length in pc.unique(lengths).to_pylist():
        is_chosen = lengths == length
        alike = values if is_chosen.all() else values.filter(is_chosen)
        _, offsets, data = alike.buffers()
        first = int(np.frombuffer(offsets, np.int32)[alike.offset])
        rows = np.frombuffer(data, np.uint8, len(alike) * length, first)
        hashes[is_chosen] = of_rows(rows.reshape(len(alike), length), seed)
    return hashes
