"""What Main asks of an engine. Every query is Spark SQL, over relations that the engine has named."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, ClassVar

from athenafarm.formats.parquet import Footer
from athenafarm.formats.rewrite import rewrite
from athenafarm.formats.values import Rule
from athenafarm.iceberg.layout import Layout
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.sqltext import listed
from athenafarm.runtime.threads import Item, Result

# A relation of files has the column `_row`: its file's number, and in this many low bits its position in the file.
POSITION_BITS = 36
FILE_NUMBER = f"shiftright(_row, {POSITION_BITS})"
POSITION = f"(_row & {2**POSITION_BITS - 1})"

# An engine leaves the column that names a partition's folder out of its files, so it writes a copy under this name.
FOLDER_COLUMN = "_partition"

# In a native view of DuckDB's, this is the list of the names of its time zones.
TIME_ZONES = "getvariable('time_zones')"

RELATION_NAME = r"relation_\d+"
_numbers = count()


@dataclass(frozen=True)
class Rows:
    """A query's result, computed once. In SQL it stands for its name."""

    name: str
    count: int

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Written:
    rows: int
    # Each file, with its partition's value as text.
    files: list[tuple[str, str]]

    @staticmethod
    def of(rows: int, paths: Sequence[str]) -> "Written":
        files = [(path, path.split("/")[-2].removeprefix(f"{FOLDER_COLUMN}=")) for path in sorted(paths)]
        return Written(rows, files if rows else [])


@dataclass(frozen=True)
class RemoteQuery:
    """A query of PostgreSQL. Spark reads it by JDBC on its executors, and DuckDB from a copy on the driver's disk."""

    sql: str
    # Each with its type in Spark SQL.
    columns: Mapping[str, str]
    # Conditions that each take a part of the rows, for a connection of its own.
    parts: Sequence[str]
    url: str
    properties: Callable[[], Mapping[str, str]] = field(repr=False)
    # Writes each part as CSV, to the path at its index.
    copy_to: Callable[[Sequence[str]], None]


class Engine(ABC):
    """One thread's work on one table. Its relations end with it; its files stay until the job ends."""

    name: ClassVar[str]
    # Equal rows have equal hashes only while this stays the same.
    hashed_by: ClassVar[str]
    # The `Footer.rarities` for which a file is rewritten before this engine reads it.
    cannot_read: ClassVar[frozenset[str]]

    def __init__(self, run: Run, subject: str) -> None:
        self.run = run
        self.subject = subject
        # What it is doing, for people who wait.
        self.step = ""

    def describe(self) -> str:
        share = self._share_done()
        return f"{self.subject}: {self.step}{f', {share:.0%}' if share and share >= 0.01 else ''}" if self.step else ""

    def new_name(self) -> str:
        return f"relation_{next(_numbers)}"

    def new_path(self) -> str:
        return f"{self.scratch}/{uuid.uuid4().hex}"

    def count(self, relation: object, where: str = "true") -> int:
        return int(self.fetch(f"SELECT count(*) AS n FROM {relation} WHERE {where}")[0]["n"])

    def tally(self, relation: object, digest: str) -> dict[str, int]:
        """Two relations with the same tally have the same digests, as surely as two rows with one hash are equal."""
        sums = "sum(_digest & 4294967295) AS low, sum(shiftright(_digest, 32)) AS high"
        return self.fetch(f"SELECT count(*) AS n, {sums} FROM (SELECT {digest} AS _digest FROM {relation}) AS hashed")[
            0
        ]

    def matching(self, relation: object, wanted: object, columns: Sequence[str]) -> str:
        """A FROM clause for the few rows of a large relation that equal a row of `wanted` in these columns."""
        return f"{relation} LEFT SEMI JOIN {wanted} AS wanted USING ({listed(columns)})"

    def read_delivered(self, footers: Sequence[Footer], first_number: int) -> str:
        """Files of one schema, with the names and types of `Footer.physical`. They are numbered in turn."""
        if footers[0].rarities & self.cannot_read:
            footers = self._rewritten(footers)
        return self._read_delivered(footers, first_number)

    def _rewritten(self, footers: Sequence[Footer]) -> list[Footer]:
        copies = self.map(rewrite, [(footer, f"{self.new_path()}.parquet") for footer in footers])
        if failures := [copy for copy in copies if isinstance(copy, str)]:
            raise DataError(failures[0])
        return [copy for copy in copies if isinstance(copy, Footer)]

    @property
    @abstractmethod
    def scratch(self) -> str:
        """A folder that the engine can read and write."""

    @abstractmethod
    def _read_delivered(self, footers: Sequence[Footer], first_number: int) -> str: ...

    @abstractmethod
    def read_stored(self, paths: Sequence[str], layout: Layout, field_ids: Mapping[str, int]) -> str:
        """Files of an Iceberg table, numbered from 0. A column that a file lacks is NULL."""

    @abstractmethod
    def read_remote(self, query: RemoteQuery) -> str: ...

    @abstractmethod
    def apply(self, rule: Rule, column: str) -> str:
        """SQL for the rule's result."""

    @abstractmethod
    def hash(self, columns: Mapping[str, str]) -> str:
        """SQL for a 64-bit hash of these expressions, each given with its type."""

    @abstractmethod
    def view(self, query: str) -> str:
        """Names a query, which runs again wherever it is used."""

    def native_view(self, query: str) -> str:
        """Like `view`, for a query that is already in the engine's own dialect."""
        return self.view(query)

    def keep_order(self) -> None:  # noqa: B027
        """From now on rows come in the order in which they are read, as they always do on Spark."""

    @abstractmethod
    def materialize(self, query: str) -> Rows: ...

    @abstractmethod
    def fetch(self, query: str) -> list[dict[str, Any]]:
        """For few rows, of numbers and text."""

    @abstractmethod
    def write_parquet(
        self, query: str, layout: Layout, field_ids: Mapping[str, int], *, is_sorted: bool = False
    ) -> Written:
        """The layout's columns, by its partitions. `is_sorted` orders each file by the key."""

    @abstractmethod
    def write_csv(self, query: str) -> Written:
        """As PostgreSQL's COPY reads it, with no header. The files are in the query's order."""

    @abstractmethod
    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Runs Python wherever the engine has cores."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _share_done(self) -> float | None:
        """Of the query that is running. It is asked from another thread."""
