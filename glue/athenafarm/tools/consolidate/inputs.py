"""The Parquet files that are consolidated. They may differ in their columns, and in the letter case of names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow
import pyarrow.parquet

from athenafarm.formats import parquet
from athenafarm.runtime import folders
from athenafarm.runtime.errors import DataError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say


@dataclass(frozen=True)
class InputFile:
    path: str
    # This is a copy on the driver's disk if `path` is in S3.
    local_path: str
    rows: int
    # The keys are the columns' names as `match_name` gives them.
    fields: dict[str, pyarrow.Field]

    def read(self, schema: pyarrow.Schema) -> Iterator[pyarrow.RecordBatch]:
        """Yields the rows with the schema's columns and types. Raises ArrowInvalid rather than change a value."""
        stored = [self.fields.get(match_name(field.name)) for field in schema]
        for batch in self._batches([field.name for field in stored if field]):
            columns = [
                batch[own.name].cast(wanted.type) if own else pyarrow.nulls(len(batch), wanted.type)
                for own, wanted in zip(stored, schema, strict=True)
            ]
            yield pyarrow.RecordBatch.from_arrays(columns, schema=schema)

    def _batches(self, columns: list[str]) -> Iterator[pyarrow.RecordBatch]:
        with _opened(self.path, self.local_path) as file:
            yield from file.iter_batches(columns=columns, use_threads=False)


def match_name(name: str) -> str:
    """Columns of different files are the same column if this is equal."""
    return name.strip().lower()


def find_inputs(run: Run, folder: str, key: Sequence[str]) -> list[InputFile]:
    """Returns the files that have rows, in the order of their names."""
    # An empty file is some writer's marker, unless its name says that it should hold rows.
    paths = [file.path for file in folders.data_files(folder).values() if file.size or file.path.endswith(".parquet")]
    files = [file for file in map(_inspect, paths, run.downloads.local(paths)) if file]
    for file in files:
        if missing := [name for name in key if name not in file.fields]:
            raise DataError(
                say(
                    "{file} lacks the column {column}. Check --KEY_COLUMNS and the file.",
                    [file.path, ", ".join(missing)],
                )
            )
    return files


def _inspect(path: str, local_path: str) -> InputFile | None:
    with _opened(path, local_path) as file:
        # Some writers leave the file's own count at 0.
        rows = sum(file.metadata.row_group(index).num_rows for index in range(file.num_row_groups))
        fields = list(file.schema_arrow)
        int96 = {column.path for column in file.schema if column.physical_type == "INT96"}
    if not rows:
        return None
    parquet.check_names(path, [field.name for field in fields], required=[])
    # Spark and Hive mean UTC by their old INT96 timestamps, but Arrow reads them without a zone.
    fields = [field.with_type(pyarrow.timestamp("us", "UTC")) if field.name in int96 else field for field in fields]
    return InputFile(path, local_path, rows, {match_name(field.name): field for field in fields})


@contextmanager
def _opened(path: str, local_path: str) -> Iterator[pyarrow.parquet.ParquetFile]:
    try:
        # In Arrow's default unit, nanoseconds, an INT96 timestamp of the year 9999 would overflow.
        with pyarrow.parquet.ParquetFile(
            local_path, coerce_int96_timestamp_unit="us", page_checksum_verification=True
        ) as file:
            yield file
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(
            say("{file} is cut off or damaged ({cause}). Deliver it again.", [path, root_cause(error)])
        ) from error
