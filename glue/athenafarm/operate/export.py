"""Writes CSV that is safe in a spreadsheet into the run's folder of reports, from where the command fetches it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from io import TextIOWrapper
from tempfile import TemporaryFile

from athenafarm.engine.protocol import Engine
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run

MANGLED = re.compile(r"\s*[=+\-@]|[\t\r\n]|(\d{16,}|\d+[Ee]\d+)$")
MANGLED_NUMBER = re.compile(r"(?i)(-?\d{16,}|-inf(inity)?)$")
NUMERIC = re.compile(r"(tiny|small|big)?int|float|double|decimal\(.*")


class Number(str):
    """A number as an engine has written it. Unlike in other text, its minus starts no formula."""


def typed(text: str, kind: str | None) -> str:
    """`kind` is the type that the value had."""
    return Number(text) if text.startswith("-") and kind and NUMERIC.fullmatch(kind) else text


def as_cell(value: object) -> str:
    """A spreadsheet runs what looks like a formula and rounds a long number; after an apostrophe both are text."""
    text = "" if value is None else str(value)
    is_text = isinstance(value, str) and not isinstance(value, Number)
    return f"'{text}" if (MANGLED if is_text else MANGLED_NUMBER).match(text) else text


def streamed(engine: Engine, query: str) -> Iterator[list[str]]:
    """The query's rows as text, with NULL as empty text. They come through files, since they may be millions."""
    for path in engine.run.downloads.local(path for path, _ in engine.write_csv(query).files):
        with open(path, encoding="utf-8", newline="") as file:
            yield from csv.reader(file)


def export(run: Run, name: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> int:
    """Returns the number of rows."""
    count = 0
    with TemporaryFile() as file:
        # Excel takes a file without the byte order mark for Windows-1252.
        text = TextIOWrapper(file, encoding="utf-8-sig", newline="")
        # Every cell is quoted, since some locales also split at a semicolon.
        writer = csv.writer(text, quoting=csv.QUOTE_ALL)
        writer.writerow(map(as_cell, header))
        for row in rows:
            writer.writerow(map(as_cell, row))
            count += 1
        text.detach().seek(0)
        storage.write(run.state_path("reports", run.id, name), file)
    return count
