"""Streams Parquet files through Arrow, on all of the driver's cores."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from athenafarm import storage

Item = TypeVar("Item")
Result = TypeVar("Result")

# A search hashes its keys anew for each batch.
BATCH_ROWS = 2**18
# Shared among the columns, so that a row group of any size can be read. On S3 each filling is a request.
BUFFER_BYTES = 2**26
# Plain text takes four bytes for its length alone, so a column with fewer to a value is in a dictionary.
DICTIONARY_BYTES = 3

# One for all searches, so that however many run at once, each core has one batch in memory.
_cores = ThreadPoolExecutor(os.cpu_count())


def on_all_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` must not call this in turn."""
    return list(_cores.map(work, items))


@dataclass(frozen=True)
class RowGroup:
    path: str
    metadata: pq.FileMetaData
    index: int
    # The position of its first row in the file.
    start: int

    def batches(self, columns: Collection[str] | None = None) -> Iterator[tuple[int, pa.RecordBatch]]:
        """Each with its position. Text of few values stays a dictionary, which reads five times as fast."""
        group = self.metadata.row_group(self.index)
        chunks = (group.column(index) for index in range(group.num_columns))
        coded = [
            at for at, each in enumerate(chunks) if each.total_uncompressed_size < DICTIONARY_BYTES * group.num_rows
        ]
        with storage.open_seekable(storage.normalized(self.path)) as stream:
            file = pq.ParquetFile(
                stream,
                metadata=self.metadata,
                read_dictionary=coded,
                buffer_size=BUFFER_BYTES // (group.num_columns if columns is None else len(columns)),
                coerce_int96_timestamp_unit="us",
                page_checksum_verification=True,
            )
            start, names = self.start, None if columns is None else list(columns)
            for batch in file.iter_batches(BATCH_ROWS, [self.index], names, use_threads=False):
                yield start, batch
                start += len(batch)


def row_groups(path: str) -> list[RowGroup]:
    with storage.open_seekable(storage.normalized(path)) as stream:
        metadata = pq.read_metadata(stream)
    groups, start = [], 0
    for index in range(metadata.num_row_groups):
        groups.append(RowGroup(path, metadata, index, start))
        start += metadata.row_group(index).num_rows
    return groups
