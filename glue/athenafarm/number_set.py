"""A set of 64-bit numbers that is as large as a table, and so lies on the driver's disk."""

from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile
from threading import Lock
from typing import IO

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.int64]


class NumberSet:
    """First add, then ask. Threads may do either side by side."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, Lock()
        self._sorted: Numbers | None = None

    def add(self, numbers: Numbers) -> None:
        self._file.write(numbers.tobytes())

    def has(self, numbers: Numbers) -> NDArray[np.bool_]:
        known, found = self._known(), np.zeros(len(numbers), np.bool_)
        if len(known):
            # In order, one search leaves in the cache what the next one reads.
            order = numbers.argsort()
            wanted = numbers[order]
            found[order] = known.take(known.searchsorted(wanted), mode="clip") == wanted
        return found

    def _known(self) -> Numbers:
        with self._lock:
            if self._sorted is None:
                self._file.flush()
                self._sorted = np.memmap(self._file, np.int64) if self._file.tell() else np.empty(0, np.int64)
                self._sorted.sort()
            return self._sorted


@contextmanager
def number_set() -> Iterator[NumberSet]:
    with TemporaryFile() as file:
        yield NumberSet(file)
