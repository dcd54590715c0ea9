"""What a delivered Parquet file holds, by its footer. Files differ in the case, order and types of their columns."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow.parquet

from athenafarm.formats.values import LOST_DIGITS
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.parquet_footer import MAGIC, read_metadata
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.storage import File

MAX_COLUMNS = 2_000
# A column with no type, since it holds only NULL.
EMPTY = "void"
# Spark reads these as a bare count.
NANOSECONDS = "nanoseconds"
# A time of day is shown as text. Each is a count of its unit, of which a second has this many.
TIMES_OF_DAY = {"time(milliseconds)": 10**3, "time(microseconds)": 10**6, "time(nanoseconds)": 10**9}
# A decimal of more digits than either engine has. It is shown as text.
WIDE_DECIMAL = "wide decimal"
# A nested column that holds a type which Spark lacks. Like all nested columns, it is shown as JSON.
RARE_NESTED = "nested<rare>"
# The start of a page's header, in Thrift, if it has a fourth number: the checksum.
HAS_CHECKSUM = re.compile(rb"(\x15[\x80-\xff]*[\x00-\x7f]){3}\x15")

PLAIN_TYPES = {"BOOLEAN": "boolean", "INT32": "int", "INT64": "bigint", "INT96": "timestamp"}
PLAIN_TYPES |= {"FLOAT": "float", "DOUBLE": "double"}
# By Arrow's name.
NESTED_TYPES = {"bool": "boolean", "int8": "tinyint", "int16": "smallint", "int32": "int", "int64": "bigint"}
NESTED_TYPES |= {"date32": "date"} | {name: name for name in ("float", "double", "string", "binary")}
COMMON_LOGICAL_TYPES = {"NONE", "UNKNOWN", "STRING", "ENUM", "JSON", "UUID", "INT", "DECIMAL"}
COMMON_LOGICAL_TYPES |= {"DATE", "TIME", "TIMESTAMP"}
COMMON_CODECS = {"UNCOMPRESSED", "SNAPPY", "GZIP", "ZSTD", "LZ4"}

# What may keep an engine from reading a file as it is.
RARE_TYPE, RARE_STORAGE = "a rare type", "a rare codec or encoding"


@dataclass(frozen=True)
class OpenEnd:
    """The last field of a text file that has no line end after it, and so may be cut off."""

    column: str
    line: str = field(repr=False)
    # Whether the field is too short for its column.
    is_short: bool


@dataclass(frozen=True)
class Footer:
    path: str
    rows: int
    # Each column's name in the file, and its physical type.
    columns: tuple[tuple[str, str], ...]
    # The names, in the file's own order.
    order: tuple[str, ...]
    # Parquet's own description of each column. Files that agree in it can be read together.
    encodings: frozenset[tuple[str, str, str]] = frozenset()
    # The columns whose days before 1582 are those of the Julian calendar, as an old Spark wrote them.
    julian: frozenset[str] = frozenset()
    # RARE_TYPE, RARE_STORAGE, both or neither.
    rarities: frozenset[str] = frozenset()
    # Of a text file: each column that holds a word such as NULL, with the word and its first line.
    null_words: tuple[tuple[str, str, int], ...] = ()
    open_end: OpenEnd | None = None
    # The file's own footer, if `columns` has wider types in which it is to be read.
    as_stored: "Footer | None" = field(default=None, compare=False, repr=False)

    @property
    def physical(self) -> dict[str, str]:
        """The type in which an engine shows each column, by our name for it."""
        shown = {NANOSECONDS: "timestamp", "timestamp_ntz": "timestamp"}
        shown |= dict.fromkeys([EMPTY, WIDE_DECIMAL, *TIMES_OF_DAY], "string")
        return {
            column_name(name): "string" if is_nested(kind) else shown.get(kind, kind) for name, kind in self.columns
        }


def is_nested(physical: str) -> bool:
    return "<" in physical


def column_name(name: str) -> str:
    """Names that start with "_" are kept for our own columns and Iceberg's."""
    plain = name.strip().lower()
    return f"x{plain}" if plain.startswith("_") else plain


def is_parquet(file: File) -> bool:
    return storage.read_part(file.path, 0, len(MAGIC)) == MAGIC


def _flat_type(column: Any) -> str:
    logical = json.loads(column.logical_type.to_json())
    match logical["Type"], column.physical_type:
        case "Null", _:
            return EMPTY
        case "Decimal", _:
            return f"decimal({column.precision},{column.scale})" if column.precision <= 38 else WIDE_DECIMAL
        case "Float16", _:
            return "float"
        case "Time", _:
            return f"time({logical['timeUnit']})"
        case "Timestamp", _ if logical["timeUnit"] == "nanoseconds":
            return NANOSECONDS
        case "Timestamp", _:
            return "timestamp" if logical["isAdjustedToUTC"] else "timestamp_ntz"
        case "Date", _:
            return "date"
        case "Int", _ if not logical["isSigned"] and logical["bitWidth"] >= 32:
            return "bigint" if logical["bitWidth"] == 32 else "decimal(20,0)"
        case "String" | "Enum" | "JSON", _:
            return "string"
        case _, physical:
            return PLAIN_TYPES.get(physical, "binary")


def _nested_type(kind: Any) -> str:
    """As Spark calls it."""
    if pyarrow.types.is_struct(kind):
        return f"struct<{','.join(f'{quoted(each.name)}:{_nested_type(each.type)}' for each in kind)}>"
    if pyarrow.types.is_map(kind):
        return f"map<{_nested_type(kind.key_type)},{_nested_type(kind.item_type)}>"
    if pyarrow.types.is_nested(kind):
        return f"array<{_nested_type(kind.value_type)}>"
    if pyarrow.types.is_decimal(kind) and kind.precision <= 38:
        return f"decimal({kind.precision},{kind.scale})"
    if pyarrow.types.is_timestamp(kind) and kind.unit != "ns":
        return "timestamp"
    if pyarrow.types.is_dictionary(kind):
        return _nested_type(kind.value_type)
    return NESTED_TYPES.get(re.sub(r"^large_|^fixed_size_|\[.*", "", str(kind)), RARE_NESTED)


def _rarities(path: str, metadata: Any, kinds: Collection[str]) -> frozenset[str]:
    group = metadata.row_group(0) if metadata.num_row_groups else None
    chunks = [group.column(index) for index in range(group.num_columns)] if group else []
    if any(chunk.compression == "LZO" for chunk in chunks):
        raise DataError(
            say("{file} is compressed with LZO, which neither engine reads. Deliver it with Snappy or Zstd.", [path])
        )
    flat = [column for column in metadata.schema if column.path == column.name]
    has_rare_type = WIDE_DECIMAL in kinds or any(each.logical_type.type not in COMMON_LOGICAL_TYPES for each in flat)
    has_rare_storage = (
        any(RARE_NESTED in kind for kind in kinds)
        or any(chunk.compression not in COMMON_CODECS or "BYTE_STREAM_SPLIT" in chunk.encodings for chunk in chunks)
        or any(each.logical_type.type == "DECIMAL" and each.physical_type == "BYTE_ARRAY" for each in metadata.schema)
    )
    return frozenset([RARE_TYPE] * has_rare_type + [RARE_STORAGE] * has_rare_storage)


def _julian_columns(metadata: Any, flat: Mapping[str, str]) -> frozenset[str]:
    notes = {name.decode(): value for name, value in (metadata.metadata or {}).items()}
    version = notes.get("org.apache.spark.version", b"unknown")
    is_old = version < b"3.0.0" or "org.apache.spark.legacyDateTime" in notes
    is_old_int96 = version < b"3.1.0" or "org.apache.spark.legacyINT96" in notes
    return frozenset(
        column.name
        for column in metadata.schema
        if flat.get(column.path) in ("date", "timestamp")
        and (is_old_int96 if column.physical_type == "INT96" else is_old)
    )


def read_footer(file: File) -> Footer:
    try:
        metadata = read_metadata(file)
        flat = {
            column.name: _flat_type(column)
            for column in metadata.schema
            if column.path == column.name and not column.max_repetition_level
        }
        columns = [
            (each.name, flat.get(each.name) or _nested_type(each.type)) for each in metadata.schema.to_arrow_schema()
        ]
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(say("{file} is cut off or damaged ({cause}). Deliver it again.", [file.path, error])) from error
    return Footer(
        file.path,
        # Some writers leave the file's own count at 0.
        rows=sum(metadata.row_group(index).num_rows for index in range(metadata.num_row_groups)),
        columns=tuple(sorted(columns)),
        order=tuple(name for name, _ in columns),
        encodings=frozenset((each.path, each.physical_type, str(each.logical_type)) for each in metadata.schema),
        julian=_julian_columns(metadata, flat),
        rarities=_rarities(file.path, metadata, [kind for _, kind in columns]),
    )


def check_names(path: str, names: Sequence[str], required: Iterable[str]) -> None:
    if len(names) > MAX_COLUMNS:
        raise DataError(
            say("{file} has {count:,} columns; the limit is {count:,}. Deliver fewer.", [path, len(names), MAX_COLUMNS])
        )
    plain = [column_name(name) for name in names]
    if repeated := sorted({name for name in plain if plain.count(name) > 1}):
        raise DataError(say("{file} has the column {column} twice. Remove or rename one.", [path, repeated[0]]))
    if missing := [name for name in required if name not in plain]:
        raise DataError(
            say("{file} lacks the column {column}. Deliver it again with all columns.", [path, ", ".join(missing)])
        )


def check_columns(footer: Footer, kinds: Mapping[str, str]) -> None:
    check_names(footer.path, footer.order, kinds)
    for name, physical in footer.physical.items():
        if physical == "float" and kinds.get(name, "").startswith(("id", "number", "stamp", "date")):
            raise DataError(
                say(
                    "{file}: {column} is a 32-bit float and {words}. Deliver it as text or a whole number.",
                    [footer.path, name, LOST_DIGITS],
                )
            )


def by_schema(footers: Iterable[Footer]) -> list[list[Footer]]:
    groups = defaultdict(list)
    for footer in footers:
        groups[footer.columns, footer.encodings, footer.julian, footer.rarities].append(footer)
    return list(groups.values())


def has_checksums(path: str) -> bool:
    return bool(HAS_CHECKSUM.match(storage.read_part(path, len(MAGIC), 32)))


def find_damage(local_path: str) -> str | None:
    """Reads every page, and checks its checksum if it has one."""
    try:
        with pyarrow.parquet.ParquetFile(local_path, page_checksum_verification=True, buffer_size=2**20) as file:
            for _ in file.iter_batches():
                pass
    except (pyarrow.ArrowException, OSError) as error:
        return str(error).partition("\n")[0]
    return None
