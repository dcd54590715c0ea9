"""Turns delimited text, as people and spreadsheets save it, into Parquet. It refuses rather than guess."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Mapping
from itertools import islice
from tempfile import TemporaryFile
from typing import IO, cast

from athenafarm.formats.parquet import Footer, check_names, column_name
from athenafarm.formats.values import DELIMITED
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError

DELIMITERS = ",;\t|"
MAX_LINE_LENGTH = 1_000_000
MAX_TITLE_LINES = 100
BATCH_FIELDS = 2_000_000
# A number as a spreadsheet shows it: 1.23E+17, 1,475 or 1.475. Read as text, it would silently match nothing.
FORMATTED = r"^\s*-?(\d([.,]\d+)?[Ee]\+\d+|\d{1,3}(([, \xa0']\d{3})+|(\.\d{3}){2,}|\.([1-9]\d\d|0[1-9]\d|00[1-9])))\s*$"
# DOS ends a file with this.
END_MARK = "\x1a"


def is_delimited(path: str) -> bool:
    return bool(re.search(r"\.(csv|tsv|psv|txt)(\.gz)?$", path, re.IGNORECASE))


def _encoding(path: str, content: IO[bytes]) -> str:
    head = content.read(4096)
    content.seek(0)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    has_utf8 = has_other = False
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    while chunk := content.read(1 << 20):
        if not (text := decoder.decode(chunk)).isascii():
            has_other = has_other or bool(re.search("[\udc80-\udcff]", text))
            has_utf8 = has_utf8 or bool(re.search("[^\0-\x7f\udc80-\udcff]", text))
    has_other = has_other or bool(decoder.decode(b"", final=True))
    content.seek(0)
    if has_utf8 and has_other:
        raise DataError(f"{path} is cut off, or mixes UTF-8 with another encoding. Save it again as UTF-8.")
    return "cp1252" if has_other else "utf-8-sig"


def _lines(path: str, text: IO[str]) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH + 1), ""), start=1):
        if len(line) > MAX_LINE_LENGTH:
            raise DataError(f"{path}:{number} is longer than {MAX_LINE_LENGTH:,} characters. Check the line ends.")
        if "\0" in line:
            raise DataError(f"{path}:{number} holds a zero byte, so it is damaged or not text. Deliver it again.")
        yield line


def _find_header(path: str, lines: Iterator[str], kinds: Mapping[str, str]) -> tuple[list[str], str, int] | None:
    """The first line that names every column, its delimiter and its number. None for a blank file."""
    nearest: list[str] = []
    is_blank = True
    for number, line in enumerate(islice(lines, MAX_TITLE_LINES), start=1):
        is_blank = is_blank and not line.strip()
        for delimiter in DELIMITERS:
            names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            known = [name for name in names if column_name(name) in kinds]
            if {column_name(name) for name in known} == set(kinds):
                return names, delimiter, number
            nearest = max(nearest, known, key=len)
    if is_blank and next(lines, None) is None:
        return None
    if nearest:
        check_names(path, nearest, kinds)
    raise DataError(
        f"{path} has no header in its first {MAX_TITLE_LINES} lines. Add one that names {', '.join(kinds)}."
    )


def _rows(path: str, lines: Iterator[str], header: list[str], delimiter: str, offset: int) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    unnamed = [index for index, name in enumerate(header) if not name.strip()]
    try:
        for row in reader:
            # A header comes again where files were joined.
            if "".join(row).strip() in ("", END_MARK) or row == header:
                continue
            if len(row) != len(header):
                raise csv.Error(f"the row has {len(row)} fields, but the header has {len(header)}")
            if any(row[index].strip() for index in unnamed):
                raise csv.Error("the row has a value in a column with no name")
            yield row
    except csv.Error as error:
        raise DataError(
            f"{path}:{offset + reader.line_num}: {error}. The file is cut off or wrongly quoted. Deliver it again."
        ) from None


def _convert(path: str, text: IO[str], kinds: Mapping[str, str], output: IO[bytes]) -> tuple[int, list[str]]:
    import pyarrow
    import pyarrow.compute
    import pyarrow.parquet

    lines = _lines(path, text)
    if not (found := _find_header(path, lines, kinds)):
        return 0, list(kinds)
    header = found[0]
    names = [column_name(name) for name in header if name.strip()]
    check_names(path, names, kinds)
    numeric = [name for name, kind in kinds.items() if kind.startswith(("id", "number", "stamp", "guid"))]
    schema = pyarrow.schema([(name, pyarrow.string()) for name in names])
    rows, count = _rows(path, lines, *found), 0
    with pyarrow.parquet.ParquetWriter(output, schema) as writer:
        while batch := list(islice(rows, BATCH_FIELDS // len(header))):
            columns = [values for name, values in zip(header, zip(*batch, strict=True), strict=True) if name.strip()]
            table = pyarrow.table(columns, schema=schema)
            for name in numeric:
                if formatted := table[name].filter(pyarrow.compute.match_substring_regex(table[name], FORMATTED)):
                    raise DataError(
                        f"{path}: {name} holds {formatted[0]}, a number that a spreadsheet has reformatted. "
                        "Export it again, with that column as text."
                    )
            writer.write_table(table)
            count += len(batch)
    return count, names


def to_parquet(path: str, kinds: Mapping[str, str], target: str) -> Footer:
    csv.field_size_limit(MAX_LINE_LENGTH)
    with TemporaryFile() as fetched, TemporaryFile() as output:
        storage.fetch(path, fetched)
        fetched.seek(0)
        content = (
            cast(IO[bytes], gzip.GzipFile(fileobj=fetched, mode="rb")) if path.lower().endswith(".gz") else fetched
        )
        try:
            text = io.TextIOWrapper(content, _encoding(path, content), newline="")
            rows, names = _convert(path, text, kinds, output)
        except (EOFError, gzip.BadGzipFile, zlib.error, UnicodeError) as error:
            raise DataError(f"{path} is cut off or damaged ({error}). Deliver it again.") from None
        output.seek(0)
        storage.write(target, output)
    return Footer(target, rows, tuple((name, DELIMITED) for name in sorted(names)), tuple(names))
