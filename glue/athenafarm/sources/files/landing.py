"""Which files of the landing zone are a table's data, and in what order they were delivered.

lambda/delivery-layout.ts sorts files into tables too. The cases in glue/tests/landing_cases.json hold the two equal.
"""

import fnmatch
import re
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime

from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, SettingError
from athenafarm.runtime.folders import is_data
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.storage import File
from athenafarm.runtime.wording import config_line, some
from athenafarm.sources.files.delivery_time import named_times

MAX_FILES = 50_000
WARN_AT_FILES = 40_000
FEWER_FILES = (
    "Move all its files to an archive outside the landing zone, then have the whole table exported afresh "
    "(in DMS, reload the table): removing only the oldest files would lose rows, or bring deleted ones back."
)
USUAL_MARKER = "_SUCCESS"
# The times of a copied folder's files lie in no order, within about so many seconds.
COPY_SECONDS = 600
DMS_LOAD = re.compile(r"(^|/)(segment\d+_)?load[0-9][0-9a-f]*([-_.][^/]*)?$", re.IGNORECASE)
# With PreserveTransactions, DMS writes the changes of all tables into these files.
DMS_TRANSACTIONS = re.compile(r"(^|/)cdc_txn-\d+\.", re.IGNORECASE)


def is_load(name: str) -> bool:
    """Whether the file is part of DMS's first copy of a table, such as LOAD00000001.parquet."""
    return bool(DMS_LOAD.search(name))


@dataclass(frozen=True)
class Delivered:
    file: File
    # The path below the table's folder.
    name: str
    # The delivery time, if the path gives one.
    named_time: datetime | None
    # Higher for a later delivery time, then for a later modification; equal for a tie.
    rank: int
    # The rank that it would have if times of modification misled. See sources/files/file_order.py.
    suggested_rank: int

    @property
    def time(self) -> datetime:
        return self.named_time or datetime.fromtimestamp(self.file.modified, UTC)

    @property
    def day(self) -> date:
        return self.time.date()

    @property
    def is_load(self) -> bool:
        return is_load(self.name)


def in_delivery_order(folder: str, files: Sequence[tuple[str, File]], date_order: str | None) -> list[Delivered]:
    times = named_times(folder, [(name, file.modified) for name, file in files], date_order)
    # A file with no date counts from the start of the day of its modification.
    moments = [
        (named.timestamp() if named else file.modified // 86_400 * 86_400, file.modified)
        for named, (_, file) in zip(times, files, strict=True)
    ]
    ranks = {moment: rank for rank, moment in enumerate(sorted(set(moments)))}
    delivered = (
        Delivered(file, name, named, ranks[moment], ranks[moment])
        for (name, file), named, moment in zip(files, times, moments, strict=True)
    )
    return sorted(delivered, key=lambda each: (each.rank, each.name))


def in_log_order(files: Sequence[Delivered]) -> list[Delivered]:
    """The order of a log of changes: DMS's LOAD files come first, and no two files share a rank."""
    suggested = sorted(files, key=lambda each: (not each.is_load, each.suggested_rank, each.name))
    ranks = {each.name: rank for rank, each in enumerate(suggested)}
    ordered = sorted(files, key=lambda each: (not each.is_load, each.rank, each.name))
    return [replace(each, rank=rank, suggested_rank=ranks[each.name]) for rank, each in enumerate(ordered)]


def folder_of(table: str, definition: Json) -> str:
    return _below_root(definition.get("folder") or table.upper())


def _below_root(path: str) -> str:
    return "/".join(part for part in path.split("/") if part not in ("", "."))


def _folders_above(path: str) -> Iterator[str]:
    """From the file's own folder up to the landing zone itself, which is the empty text."""
    while path:
        yield (path := path.rpartition("/")[0])


def _exclusion(entry: str) -> re.Pattern[str]:
    """Matches the path itself and all below it. Only `*` is special."""
    pattern = re.sub(r"[?\[]", r"[\g<0>]", _below_root(entry).lower())
    return re.compile(f"{fnmatch.translate(pattern)}|{fnmatch.translate(f'{pattern}/*')}")


@dataclass
class Listing:
    """What the landing zone holds at one moment."""

    root: str
    # The config's `landing`.
    settings: Json
    folders: dict[str, str]
    # Each table's data files, by their paths below its folder.
    tables: dict[str, list[tuple[str, File]]]
    # Data files in no table's folder, by their paths below the landing zone.
    others: list[tuple[str, File]] = field(default_factory=list)
    # The time of each table's newest marker.
    marked_at: dict[str, float] = field(default_factory=dict)
    unmatched_exclusions: list[str] = field(default_factory=list)
    is_empty: bool = True

    @staticmethod
    def of(root: str, definitions: Mapping[str, Json], settings: Json) -> "Listing":
        folders = {table: folder_of(table, definition) for table, definition in definitions.items()}
        listing = Listing(root, settings, folders, {table: [] for table in folders})
        tables_in: dict[str, list[str]] = defaultdict(list)
        for table, folder in folders.items():
            tables_in[folder.lower()].append(table)
        exclusions, matched = {entry: _exclusion(entry) for entry in settings["exclude"]}, set()
        for file in storage.walk(root):
            listing.is_empty = False
            path = file.path[len(root) + 1 :]
            if excluded_by := [entry for entry, pattern in exclusions.items() if pattern.match(path.lower())]:
                matched.update(excluded_by)
                continue
            # Where one table's folder lies inside another's, a file belongs to the inner one.
            home = next((folder for folder in _folders_above(path) if folder.lower() in tables_in), None)
            owners = [] if home is None else tables_in[home.lower()]
            if listing._is_marker(path.rpartition("/")[2]):
                listing._mark(path, file, owners)
            elif home is None:
                listing.others += [(path, file)] if is_data(path) else []
            elif is_data(name := path[len(home) :].lstrip("/")):
                for table in owners:
                    listing.tables[table].append((name, file))
        listing.unmatched_exclusions = [entry for entry in exclusions if entry not in matched]
        return listing

    @property
    def needs_markers(self) -> bool:
        """Unless the config names a marker, only a table that has the usual one is waited for."""
        return bool(self.settings["marker"])

    def _is_marker(self, name: str) -> bool:
        marker = self.settings["marker"]
        return name.upper() == USUAL_MARKER if marker is None else bool(name == marker)

    def _mark(self, path: str, marker: File, owners: Collection[str]) -> None:
        """A marker speaks for the table in whose folder it lies, and for all tables whose folders lie below it."""
        above = path.rpartition("/")[0].lower()
        for table, folder in self.folders.items():
            if table in owners or above in _folders_above(folder.lower()):
                self.marked_at[table] = max(self.marked_at.get(table, 0), marker.modified)

    def _newest(self, table: str) -> float:
        return max((file.modified for _, file in self.tables[table]), default=0)

    def unmarked(self) -> list[str]:
        """The tables whose marker is older than their data, or is needed and missing."""
        if not self.needs_markers:
            return [table for table, time in self.marked_at.items() if self._newest(table) > time + COPY_SECONDS]
        return [
            table
            for table, files in self.tables.items()
            if not files or self._newest(table) > self.marked_at.get(table, 0)
        ]

    def delivered(self, table: str) -> list[Delivered]:
        if len(self.tables[table]) > MAX_FILES:
            raise DataError(
                say("{file} holds more than {count:,} files. {words}", [self._place(table), MAX_FILES, FEWER_FILES])
            )
        return in_delivery_order(self._place(table), self.tables[table], self.settings["dateOrder"])

    def all_delivered(self) -> dict[str, list[Delivered]]:
        """Each table's files in the order of delivery."""
        self.refuse_transaction_files()
        missing = [table for table, files in self.tables.items() if not files]
        lacks = say("The landing zone has no data for {table}", [", ".join(missing)])
        if self.is_empty:
            raise DataError(say("{finding}: {file} is missing or empty. Check the path.", [lacks, self.root]))
        if missing:
            elsewhere = " If they lie in another folder, `athenafarm doctor` prints the config for it."
            raise DataError(
                say(
                    "{finding}: the folder {file} is missing or empty. Deliver the files and run again.{words}",
                    [lacks, self._place(missing[0]), elsewhere if self.others else ""],
                )
            )
        return {table: self.delivered(table) for table in self.tables}

    def refuse_transaction_files(self) -> None:
        for path, file in (each for files in [self.others, *self.tables.values()] for each in files):
            if DMS_TRANSACTIONS.search(path):
                config = {"landing": {"exclude": [*self.settings["exclude"], "*CDC_TXN-*"]}}
                raise SettingError(
                    say(
                        "{file} holds the changes of several tables, which no table would get. On DMS's S3 endpoint, "
                        "set PreserveTransactions to false and clear CdcPath, and then reload the tables. If the "
                        "changes are not of our tables, set {setting}.",
                        [file.path, config_line(config)],
                    ),
                    config,
                )

    def warnings(self) -> Iterator[tuple[str, str]]:
        """Each is what was found, and what to do about it."""
        for entry in self.unmatched_exclusions:
            yield (
                say('"{setting}" in `landing.exclude` matches no file in {file}.', [entry, self.root]),
                say("Write its path below the landing zone, or remove the entry."),
            )
        for table, files in self.tables.items():
            if WARN_AT_FILES <= len(files) <= MAX_FILES:
                place = self._place(table)
                yield (
                    say(
                        "{file} holds {count:,} files, and a run refuses more than {count:,}.",
                        [place, len(files), MAX_FILES],
                    ),
                    say("{words}", [FEWER_FILES]),
                )
        hours = {table: (time.time() - self._newest(table)) / 3600 for table, files in self.tables.items() if files}
        if stale := [table for table in hours if hours[table] > self.settings["staleAfterHours"]]:
            least = min(hours[table] for table in stale)
            yield (
                say(
                    "No new delivery of {table} has reached {file} for {count:,.0f} hours.",
                    [some(stale, 9), self.root, least],
                ),
                say("Check SAP's export."),
            )

    def _place(self, table: str) -> str:
        return f"{self.root}/{self.folders[table]}"
