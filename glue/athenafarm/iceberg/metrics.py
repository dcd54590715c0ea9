"""What Iceberg records of a Parquet file, so that readers can skip it. Its own library takes 50 ms a file to say so."""

from typing import Any

from athenafarm.runtime.parquet_footer import read_metadata
from athenafarm.runtime.resources import Json
from athenafarm.runtime.storage import File

# Longer bounds would only swell the manifests. The paths in a delete file fit within this length.
MAX_BOUND_BYTES = 256
INTEGER_BYTES = {"INT32": 4, "INT64": 8}


def metrics_of(file: File) -> Json:
    """In the JSON form of Iceberg's ContentFileParser."""
    metadata = read_metadata(file)
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    by_field: dict[str, dict[int, object]] = {
        "value-counts": {},
        "null-value-counts": {},
        "lower-bounds": {},
        "upper-bounds": {},
    }
    for index, field in enumerate(metadata.schema.to_arrow_schema()):
        number, chunks = int(field.metadata[b"PARQUET:field_id"]), [group.column(index) for group in groups]
        statistics = [chunk.statistics for chunk in chunks]
        if not all(each and each.has_null_count for each in statistics):
            continue
        by_field["value-counts"][number] = metadata.num_rows
        by_field["null-value-counts"][number] = sum(each.null_count for each in statistics)
        if bounds := _bounds(
            [each for each, chunk in zip(statistics, chunks, strict=True) if each.null_count < chunk.num_values]
        ):
            by_field["lower-bounds"][number], by_field["upper-bounds"][number] = (each.hex().upper() for each in bounds)
    maps = {name: {"keys": list(values), "values": list(values.values())} for name, values in by_field.items()}
    return {"file-size-in-bytes": file.size, "record-count": metadata.num_rows, **maps}


def _bounds(statistics: list[Any]) -> tuple[bytes, bytes] | None:
    """Of whole numbers, days, times and text. A column without bounds is never the reason to skip a file."""
    if not statistics or not all(each.has_min_max for each in statistics):
        return None
    # A short decimal is stored as a whole number, but its bounds would have another form.
    if statistics[0].logical_type.type == "DECIMAL":
        return None
    kind, ends = (
        statistics[0].physical_type,
        (min(each.min_raw for each in statistics), max(each.max_raw for each in statistics)),
    )
    if kind in INTEGER_BYTES:
        lower, upper = (each.to_bytes(INTEGER_BYTES[kind], "little", signed=True) for each in ends)
        return lower, upper
    # A writer may have cut a long bound inside a character.
    is_text = kind == "BYTE_ARRAY" and all(len(each) < MAX_BOUND_BYTES and each.isascii() for each in ends)
    return ends if is_text else None
