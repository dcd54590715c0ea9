"""Splits the lines of a text file into rows. It follows RFC 4180, and allows for exports that never quote."""

import csv
import re
import unicodedata
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TextIO

from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say

MAX_LINE_LENGTH = 1_000_000
ROWS_COMPARED = 100
# Exports pad text with zero bytes. But a disk block of them is a hole, and one between all letters is broken UTF-16.
DAMAGE = re.compile("\0{512}|(\0[^\0]){4}")
# An accent or a dash of UTF-8, as Windows-1252 shows it. It comes of joining files that differ in their encoding.
GARBLED = re.compile("[ÂÃ][^\0-\x7f\xc0-\xff]|â€")
# DOS ends a file with this.
END_MARK = "\x1a"
# A line of dashes, or the fence around a table that was copied from Markdown.
RULE = re.compile(r"[\s|+,;:]*(---|===)[-=\s|+,;:]*|```\s*")
# What exports of databases write for no value.
NULL_WORDS = ("NULL", "null", "\\N")
# An id with no digit, such as the plant NORD.
LETTER_ID = re.compile(r"\s*[A-ZÄÖÜ_/-]*\s*")
# Text with no digit that is not a GUID.
WORDS = re.compile(r"(?![A-Fa-f-]{32,}$|.{22}==$)\D+")


class Lines(Iterator[str]):
    """Counts the lines, and can take back those of a row that must be read again."""

    def __init__(self, path: str, text: TextIO) -> None:
        csv.field_size_limit(MAX_LINE_LENGTH)
        self.path, self.number = path, 0
        # The line that was read last.
        self.last = ""
        self._text = text
        self._returned: deque[str] = deque()

    def __next__(self) -> str:
        self.last = self._read()
        return self.last

    def _read(self) -> str:
        line = self._returned.popleft() if self._returned else self._text.readline(MAX_LINE_LENGTH + 1)
        if not line:
            raise StopIteration
        self.number += 1
        if len(line) > MAX_LINE_LENGTH:
            raise self.error(
                say("the line is longer than {count:,} characters. Check the line ends.", [MAX_LINE_LENGTH])
            )
        if "\0" in line:
            if DAMAGE.search(line):
                raise self.error(say("its zero bytes show that the file is cut off or damaged. Deliver it again."))
            line = line.replace("\0", "")
        if line.isascii():
            return line
        if self._text.encoding == "cp1252" and (garbled := GARBLED.search(line)):
            raise self.error(
                say("{value} shows that the file mixes UTF-8 with another encoding. Save it as UTF-8.", [garbled[0]])
            )
        # Each of several files that were joined may start with a byte order mark. A Mac stores accents apart.
        return unicodedata.normalize("NFC", line.removeprefix("\ufeff"))

    def take_back(self, lines: Sequence[str]) -> None:
        self._returned.extendleft(reversed(lines))
        self.number -= len(lines)

    def error(self, message: str, number: int | None = None) -> DataError:
        return DataError(say("{file}:{count}: {message}", [self.path, number or self.number, message]))


@dataclass(frozen=True)
class Header:
    line: str
    delimiter: str
    names: list[str]
    # The kinds of the columns that hold ids, GUIDs or stamps, and never prose, by their positions.
    coded: Mapping[int, str] = field(default_factory=dict)
    # The positions of the columns of integers and decimals.
    amounts: Sequence[int] = ()

    @property
    def is_framed(self) -> bool:
        """SAP GUI saves a list with a bar at each end of each row."""
        return self.delimiter == "|" and self.line.strip()[:1] == self.line.strip()[-1:] == "|"


def _split_loosely(line: str, header: Header) -> list[str]:
    """One line as one row. A quote that does not enclose its whole field is part of the text."""
    end = re.escape(header.delimiter)
    # Where every field is quoted, a quote ends one only if a delimiter follows.
    inside = rf'(?:[^"]|""|"(?! *(?:{end}|$)))*' if header.line.startswith('"') else r'(?:[^"\\]|""|\\.?)*?'
    fields = re.finditer(rf'(?: *"({inside})" *|([^{end}]*)){end}', line.rstrip("\r\n") + header.delimiter)
    return [re.sub(r'["\\]"', '"', each[1]) if each[2] is None else each[2] for each in fields]


def _is_whole_row(line: str, header: Header) -> bool:
    fields = _split_loosely(line, header)
    if len(fields) != len(header.names):
        return False
    return all(re.search(r"\d", fields[index]) or LETTER_ID.fullmatch(fields[index]) for index in header.coded)


def _is_row_of_units(row: Sequence[str], header: Header, null_text: str | None) -> bool:
    amounts = [value for at in header.amounts if (value := row[at].strip()) not in ("", null_text, *NULL_WORDS)]
    return bool(header.coded and amounts) and all(map(WORDS.fullmatch, amounts))


def _is_second_header(row: Sequence[str], lines: Lines, header: Header, null_text: str | None) -> bool:
    """An id may be a word, so ids alone make a row a header only if they read as labels, and numbers follow."""
    filled = {at: value for at in header.coded if (value := row[at].strip()) not in ("", null_text, *NULL_WORDS)}
    if not filled:
        return _is_row_of_units(row, header, null_text)
    if not all(map(WORDS.fullmatch, filled.values())):
        return False
    if any(
        header.coded[at] != "id" or value.lower() == header.names[at].strip().lower() for at, value in filled.items()
    ):
        return True
    if all(map(LETTER_ID.fullmatch, filled.values())):
        return False
    last, following = lines.last, list(islice(lines, ROWS_COMPARED))
    lines.take_back(following)
    lines.last = last
    rows = [each for line in following if len(each := _split_loosely(line, header)) == len(row)]
    return bool(rows) and not any(WORDS.fullmatch(each[at].strip()) for each in rows for at in filled)


def _quoted_row(first: str, lines: Lines, header: Header) -> list[str]:
    start, taken = lines.number, [first]

    def more() -> Iterator[str]:
        yield first
        for line in lines:
            taken.append(line)
            yield line

    try:
        row = next(csv.reader(more(), delimiter=header.delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        row = _split_loosely(first, header)
        # An open quote is text only if a whole row follows it.
        is_cut_off = not _is_whole_row(taken[1], header) if taken[1:] else "end of data" in str(error)
        if is_cut_off or len(row) != len(header.names):
            raise lines.error(
                say("{cause}. The file is cut off or wrongly quoted. Deliver it again.", [error]), start
            ) from None
        lines.take_back(taken[1:])
        return row
    if len(taken) > 1 and _is_whole_row(first, header) and any(_is_whole_row(line, header) for line in taken[1:]):
        raise lines.error(
            say(
                "a quote opens a field that ends on line {count}, but the lines in it look like rows of their own. "
                'Export the file with its text quoted, so that a quote inside a text is written "".',
                [lines.number],
            ),
            start,
        )
    return row


def read_rows(lines: Lines, header: Header, null_text: str | None) -> Iterator[tuple[int, list[str]]]:
    """Each row below the header, with the number of its first line."""
    names, delimiter, is_framed = header.names, header.delimiter, header.is_framed
    unnamed = [index for index, name in enumerate(names) if not name.strip()]
    is_first = True
    for line in lines:
        number = lines.number
        row = _quoted_row(line, lines, header) if '"' in line else line.rstrip("\r\n").split(delimiter)
        # The header comes again where files were joined, and on each page of a list, below the page's title.
        if line.rstrip() == header.line.rstrip() or row == names or (is_framed and delimiter not in line):
            continue
        if RULE.fullmatch(line) or "".join(row).strip() in ("", END_MARK):
            continue
        if len(row) != len(names):
            raise lines.error(
                say(
                    "the row has {count} fields, but the header has {count}. It is cut off, wrongly quoted, or a note "
                    "below the table. Deliver the file again.",
                    [len(row), len(names)],
                ),
                number,
            )
        for index in unnamed:
            if value := row[index].strip():
                raise lines.error(
                    say(
                        "the row has {value!r} in a column with no name. Name the column, or if the row is a total, "
                        "export the table without totals.",
                        [value],
                    ),
                    number,
                )
        if is_first and _is_second_header(row, lines, header, null_text):
            raise lines.error(
                say(
                    "no id, GUID or date in this row has a digit, so it looks like a second header or a row of units. "
                    "Export the table with one line of column names."
                ),
                number,
            )
        is_first = False
        yield number, row
