"""Finds the header of delimited text, as people and spreadsheets save it."""

import csv
from collections.abc import Callable, Mapping, Sequence
from itertools import islice

from athenafarm.formats.look_alikes import refused_pattern
from athenafarm.formats.parquet import check_names, column_name
from athenafarm.formats.text_rows import Header, Lines
from athenafarm.formats.values import is_amount
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say

DELIMITERS = ",;\t|"
MAX_TITLE_LINES = 100

# Given the names in a line, it returns the columns, with their kinds, that the line must have to be the header.
KindsOf = Callable[[Sequence[str]], Mapping[str, str]]


def _split_header(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def plain_names(names: Sequence[str]) -> list[str]:
    return [column_name(name) for name in names if name.strip()]


def find_header(lines: Lines, kinds_of: KindsOf) -> Header:
    """The first line that names every column; if none is asked for, the first of the widest."""
    seen: list[str] = []
    nearest, most = Header("", "", []), (0, 0)
    for line in islice(lines, MAX_TITLE_LINES):
        seen.append(line)
        for delimiter in DELIMITERS:
            names = _split_header(line, delimiter)
            plain = plain_names(names)
            kinds = kinds_of(plain)
            if kinds and kinds.keys() <= set(plain):
                found = [kinds.get(column_name(name), "") for name in names]
                coded = {index: kind for index, kind in enumerate(found) if refused_pattern(kind)}
                amounts = [index for index, kind in enumerate(found) if is_amount(kind)]
                return Header(line, delimiter, names, coded, amounts)
            if (score := (len(kinds.keys() & plain), 0 if kinds else len(plain))) > most:
                nearest, most = Header(line, delimiter, names), score
    plain = plain_names(nearest.names)
    if plain:
        check_names(lines.path, plain, kinds_of(plain))
        lines.take_back(seen[seen.index(nearest.line) + 1 :])
        return nearest
    raise DataError(
        say(
            "{file} has no header in its first {count} lines. Add one that names {column}.",
            [lines.path, MAX_TITLE_LINES, ", ".join(kinds_of([]))],
        )
    )
