"""Finds the tables that lie in other folders than the config expects, by the folders' names and by their columns."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from athenafarm.doctor import names
from athenafarm.formats.header import header_of
from athenafarm.runtime.resources import Json
from athenafarm.runtime.storage import File
from athenafarm.runtime.threads import in_parallel
from athenafarm.sources.files.delivery_time import RANDOM_ID

MAX_FOLDERS = 2_000
# A folder with another name needs this share of a table's columns to be taken for it.
LEAST_SHARE = 0.6
FILES_TRIED = 3


@dataclass(frozen=True)
class Folder:
    # Below the landing zone, without the folders of partitions.
    path: str
    files: int
    columns: list[str]


@dataclass(frozen=True)
class Match:
    path: str
    # Whether the folder is named after the table. Otherwise only its columns suggest it.
    is_named: bool
    # The other folders that could be this table.
    rivals: list[str]


def _is_partition(part: str) -> bool:
    """Such as 2026, dt=20261224, 2026-12-24T01 or the id of one export."""
    return "=" in part or not re.search(r"[a-su-y]|(?<!\d)[tz]", RANDOM_ID.sub("", part.lower()))


def _without_partitions(path: str) -> str:
    parts = path.split("/")[:-1]
    while len(parts) > 1 and _is_partition(parts[-1]):
        parts.pop()
    return "/".join(parts)


def describe(files: Sequence[tuple[str, File]]) -> list[Folder]:
    """The folders that hold these files, each with the columns of its largest readable file."""
    by_folder: dict[str, list[File]] = defaultdict(list)
    for path, file in files:
        by_folder[_without_partitions(path)].append(file)

    def folder(path: str) -> Folder:
        largest = sorted(by_folder[path], key=lambda file: -file.size)[:FILES_TRIED]
        return Folder(path, len(by_folder[path]), next(filter(None, map(header_of, largest)), []))

    return in_parallel(folder, sorted(by_folder)[:MAX_FOLDERS], threads=16)


def _is_named(path: str, table: str) -> bool:
    return any(names.contains(part, table) for part in path.split("/"))


def _fit(folder: Folder, table: str, definition: Json) -> tuple[float, int]:
    """How well it fits, from 0 to 2, and how many of the table's columns it has."""
    ours = set(definition["columns"]) - {"client"}
    present = ours & {name.strip().lower() for name in folder.columns}
    spare = [name for name in folder.columns if name.strip().lower() not in ours]
    count = len(present) + len(names.likely_renames(spare, ours - present, definition))
    return count / len(ours) + _is_named(folder.path, table), count


def match_tables(folders: Sequence[Folder], missing: Mapping[str, Json]) -> dict[str, Match]:
    """For each missing table that seems to be there, its folder."""
    table_of: dict[str, str] = {}
    fits: dict[str, tuple[float, int]] = {}
    for folder in filter(lambda each: each.path, folders):
        fit, table = max((_fit(folder, table, definition), table) for table, definition in missing.items())
        if fit[0] >= LEAST_SHARE:
            table_of[folder.path], fits[folder.path] = table, fit
    matches = {}
    for table in missing:
        groups = defaultdict(list)
        for path in (path for path in table_of if table_of[path] == table):
            groups[_highest_own(path, folders, table_of)].append(path)
        if groups:
            ranked = sorted(groups, key=lambda top: (-max(fits[path][0] for path in groups[top]), len(top)))
            best, *rivals = (_with_later_deliveries(posixpath.commonpath(groups[top]), top, table) for top in ranked)
            matches[table] = Match(best, _is_named(best, table), rivals)
    return matches


def _with_later_deliveries(path: str, top: str, table: str) -> str:
    """They will lie beside CRM_ITEMS/full or links/export_20261224, so the folder above is the table's."""
    while path != top:
        above, name = posixpath.split(path)
        if not (_is_named(above, table) or re.search(r"\d{4}", name)):
            break
        path = above
    return path


def _highest_own(path: str, folders: Sequence[Folder], table_of: Mapping[str, str]) -> str:
    """The highest folder that holds this table alone, such as ITEMS above ITEMS/full and ITEMS/delta."""
    table = table_of[path]
    while above := posixpath.dirname(path):
        within = (each.path for each in folders if f"{each.path}/".startswith(f"{above}/"))
        if any(table_of.get(each) != table for each in within):
            break
        path = above
    return path
