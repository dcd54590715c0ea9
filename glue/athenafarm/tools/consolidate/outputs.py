"""Writes the selected rows to the driver's disk: the latest as Parquet, and those with a NULL key as JSON Lines."""

import base64
import json
import math
from collections.abc import Iterable, Iterator, Sequence

import pyarrow
import pyarrow.parquet
from pyarrow import types

from athenafarm.tools.consolidate.inputs import InputFile

ROW_GROUP_BYTES = 64 * 2**20


def selected_rows(
    files: Sequence[InputFile], schema: pyarrow.Schema, flags: pyarrow.ChunkedArray
) -> Iterator[tuple[InputFile, pyarrow.RecordBatch]]:
    """`flags` has a flag for every row, counted through all the files. A file with none set is not read."""
    flags, file_start = flags.combine_chunks(), 0
    for file in files:
        start = file_start
        for batch in file.read(schema) if flags.slice(start, file.rows).true_count else ():
            yield file, batch.filter(flags.slice(start, len(batch)))
            start += len(batch)
        file_start += file.rows


def write_parquet(
    batches: Iterable[pyarrow.RecordBatch], schema: pyarrow.Schema, rows: int, paths: Sequence[str], codec: str
) -> None:
    """Spreads `rows` rows evenly over the files."""
    remaining, carried = iter(batches), None
    compression = "none" if codec == "uncompressed" else codec
    for index, path in enumerate(paths):
        room = rows * (index + 1) // len(paths) - rows * index // len(paths)
        with open(path, "wb") as file, pyarrow.parquet.ParquetWriter(file, schema, compression=compression) as writer:
            # Each small input would otherwise become a row group of its own, which is slow to query.
            group, group_bytes = [], 0
            while room:
                batch = carried or next(remaining)
                taken, carried = batch[:room], batch[room:]
                group.append(taken)
                room, group_bytes = room - len(taken), group_bytes + taken.nbytes
                if not room or group_bytes > ROW_GROUP_BYTES:
                    writer.write_table(pyarrow.Table.from_batches(group))
                    group, group_bytes = [], 0


def write_json_lines(rows: Iterable[tuple[InputFile, pyarrow.RecordBatch]], path: str) -> None:
    """Each row gets one more field, `_path`: the file that it came from."""
    with open(path, "w", encoding="utf-8") as output:
        for file, batch in rows:
            for row in batch.to_struct_array():
                output.write(_json_object([*row.items(), ("_path", pyarrow.scalar(file.path))]) + "\n")


def as_json(row: pyarrow.StructScalar) -> str:
    return _json_object(row.items())


def _json_object(members: Iterable[tuple[str, pyarrow.Scalar]]) -> str:
    return "{" + ",".join(f"{json.dumps(name, ensure_ascii=False)}:{_json(value)}" for name, value in members) + "}"


def _json(value: pyarrow.Scalar) -> str:
    """Python's own JSON has no decimals, and its dates have no nanoseconds."""
    kind = value.type
    if not value.is_valid:
        return "null"
    if types.is_struct(kind):
        return _json_object(value.items())
    if types.is_map(kind):
        return _json_object((_json(entry[0]).strip('"'), entry[1]) for entry in value.values)
    if types.is_list(kind):
        return "[" + ",".join(map(_json, value)) + "]"
    if types.is_decimal(kind):
        return f"{value.as_py():f}"
    if types.is_temporal(kind):
        return json.dumps(value.cast(pyarrow.string()).as_py().replace(" ", "T"))
    plain = value.as_py()
    if isinstance(plain, bytes):
        plain = base64.b64encode(plain).decode()
    elif isinstance(plain, float) and not math.isfinite(plain):
        plain = json.dumps(plain)
    return json.dumps(plain, ensure_ascii=False, default=str)
