"""Turns a text file, delimited or JSON Lines, into Parquet. It refuses rather than guess."""

import gzip
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from io import BytesIO
from itertools import islice
from tempfile import TemporaryFile
from typing import IO, TextIO

import pyarrow
import pyarrow.parquet

from athenafarm.formats import json_lines, text_rows
from athenafarm.formats.delimited import KindsOf, find_header, plain_names
from athenafarm.formats.encoding import as_text
from athenafarm.formats.look_alikes import EXACT_EXPONENT, refusal, refused_pattern
from athenafarm.formats.parquet import Footer, OpenEnd, check_names, column_name, is_parquet
from athenafarm.formats.text_rows import NULL_WORDS, Lines
from athenafarm.formats.values import DELIMITED, TIMES, is_amount
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.storage import File

BATCH_FIELDS = 2_000_000
GZIP_MAGIC = b"\x1f\x8b"
# After this many values of one length, a shorter one at the very end of a file is taken for cut off.
ALIKE_VALUES = 20


def is_text(path: str) -> bool:
    """AppFlow gives its files no extension, and a time in a name may have a fraction."""
    return bool(re.search(r"(\.(csv|tsv|psv|txt|json|jsonl|ndjson|\d[^./]*)|(^|/)[^./]+)(\.gz)?$", path, re.IGNORECASE))


def may_hold_rows(file: File) -> bool:
    """A manifest is often named .json too, but its first line seldom opens an object and has a key."""
    if file.path.lower().endswith(".json"):
        return bool(re.match(rb'(\xef\xbb\xbf)?\s*\{ *"', storage.read_part(file.path, 0, min(file.size, 64))))
    return file.path.lower().endswith(".parquet") or is_text(file.path) or is_parquet(file)


def _check_numbers(path: str, table: pyarrow.Table, numbers: Sequence[int], kinds: Mapping[str, str]) -> None:
    # It is slow to import, and a landing zone of Parquet does not need it.
    from pyarrow.compute import and_not, index, match_substring_regex, or_

    for name, kind in kinds.items():
        if not (pattern := refused_pattern(kind)):
            continue
        refused = and_not(*(match_substring_regex(table[name], each) for each in (pattern, EXACT_EXPONENT)))
        # Beside 950, the id 25.000 has a separator and no fraction.
        if (
            kind.startswith(("id", "number"))
            and index(match_substring_regex(table[name], r"^\d{1,3}$"), True).as_py() >= 0
        ):
            refused = or_(refused, match_substring_regex(table[name], r"^[1-9]\d{0,2}\.000$"))
        if (at := index(refused, True).as_py()) >= 0:
            raise DataError(refusal(f"{path}:{numbers[at]}", name, table[name][at].as_py()))


def _without(table: pyarrow.Table, word: str) -> pyarrow.Table:
    from pyarrow.compute import equal, if_else, utf8_trim_whitespace

    columns = [if_else(equal(utf8_trim_whitespace(column), word.strip()), "", column) for column in table.columns]
    return pyarrow.table(columns, schema=table.schema)


def _null_words(table: pyarrow.Table, numbers: Sequence[int]) -> dict[str, tuple[str, int]]:
    from pyarrow.compute import index, is_in, utf8_trim_whitespace

    words = pyarrow.array(NULL_WORDS)
    firsts = {name: index(is_in(utf8_trim_whitespace(table[name]), words), True).as_py() for name in table.schema.names}
    return {name: (table[name][at].as_py().strip(), numbers[at]) for name, at in firsts.items() if at >= 0}


def _is_cut_short(last_values: Sequence[str], lengths: Counter[int], kind: str | None) -> bool:
    """Whether a column's last value is shorter than all the others, which have one length."""
    last = last_values[-1]
    if len(lengths) != 2 or lengths[len(last)] != 1 or len(last) != min(lengths):
        return False
    is_start_of_stamp = kind in TIMES and last and any(each.startswith(last) for each in last_values[:-1])
    return bool(is_start_of_stamp) or lengths.total() > ALIKE_VALUES


def _write(
    path: str,
    header: Sequence[str],
    rows: Iterator[tuple[int, list[str]]],
    kinds: Mapping[str, str],
    null_text: str | None,
    output: IO[bytes],
) -> tuple[Footer, str, bool]:
    """Returns the footer, the file's last field, and whether that looks cut short."""
    names = plain_names(header)
    check_names(path, names, kinds)
    schema = pyarrow.schema([(name, pyarrow.string()) for name in names])
    count, last_values, lengths, null_words = 0, [""], Counter[int](), dict[str, tuple[str, int]]()
    with pyarrow.parquet.ParquetWriter(output, schema) as writer:
        while batch := list(islice(rows, BATCH_FIELDS // len(header))):
            numbers, fields = zip(*batch, strict=True)
            columns = list(zip(*fields, strict=True))
            table = pyarrow.table(
                [each for name, each in zip(header, columns, strict=True) if name.strip()], schema=schema
            )
            if null_text:
                table = _without(table, null_text)
            else:
                null_words = _null_words(table, numbers) | null_words
            _check_numbers(path, table, numbers, kinds)
            writer.write_table(table)
            count += len(batch)
            last_values = list(columns[-1])
            lengths.update(map(len, last_values))
    found = tuple((name, *place) for name, place in null_words.items())
    footer = Footer(path, count, tuple((name, DELIMITED) for name in sorted(names)), tuple(names), null_words=found)
    is_null = last_values[-1].strip() == null_text
    return footer, last_values[-1], not is_null and _is_cut_short(last_values, lengths, kinds.get(names[-1]))


def _convert(
    path: str, text: TextIO, kinds_of: KindsOf, max_rows: int | None, null_text: str | None, output: IO[bytes]
) -> Footer:
    def from_start() -> Lines:
        text.seek(0)
        return Lines(path, text)

    if not (first := next(filter(str.strip, from_start()), None)):
        raise DataError(say("{file} is empty, with not even a header. Deliver it again.", [path]))
    if json_lines.START.match(first) or json_lines.NAME.search(path):
        if not (names := json_lines.names_of(from_start(), max_rows)):
            raise DataError(say("{file} holds only empty objects. Deliver it again.", [path]))
        kinds = kinds_of(names)
        rows = json_lines.read_rows(from_start(), names, {name for name in kinds if is_amount(kinds[name])})
        footer, *_ = _write(path, names, islice(rows, max_rows), kinds, None, output)
        # JSON has a null of its own, so any word in it is text.
        return replace(footer, null_words=())
    lines = from_start()
    header = find_header(lines, kinds_of)
    rows = islice(text_rows.read_rows(lines, header, null_text), max_rows)
    footer, last, is_short = _write(path, header.names, rows, kinds_of(plain_names(header.names)), null_text, output)
    # A line end or a closing quote shows that the last field is whole.
    if footer.rows and header.names[-1].strip() and f"{header.delimiter}{lines.last}".endswith(header.delimiter + last):
        return replace(footer, open_end=OpenEnd(column_name(header.names[-1]), lines.last, is_short))
    return footer


def to_parquet(
    path: str, kinds_of: KindsOf, target: str, max_rows: int | None = None, null_text: str | None = None
) -> Footer:
    """`max_rows` converts only the first rows. `null_text` is the word that stands for no value."""
    content = storage.read(path)
    with TemporaryFile() as output:
        try:
            if content.startswith(GZIP_MAGIC) or path.lower().endswith(".gz"):
                content = gzip.decompress(content)
            footer = _convert(path, as_text(BytesIO(content)), kinds_of, max_rows, null_text, output)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise DataError(say("{file} is cut off or damaged ({cause}). Deliver it again.", [path, error])) from None
        except UnicodeError as error:
            raise DataError(
                say("{file} is cut off or damaged ({cause}). Save it again as UTF-8.", [path, error])
            ) from None
        output.seek(0)
        storage.write(target, output)
    return replace(footer, path=target)
