"""Doubts about the order of a table's files. A copy gives each file a new time of modification, in no order."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import Any

from athenafarm.changes.guards import Trip
from athenafarm.formats.stamps import MONTH, MONTHS
from athenafarm.runtime.message import say
from athenafarm.runtime.storage import File
from athenafarm.runtime.wording import counted, some
from athenafarm.sources.files.arrivals import Arrivals
from athenafarm.sources.files.landing import COPY_SECONDS, Delivered

GUARD = "delivery_order"
BASE_NAME = re.compile(r"(?<![a-z])(base(line)?|full|init(ial)?)(?![a-z])")
LATER_NAME = re.compile(r"(?<![a-z])(delta|changes?|incr?(emental)?|updates?|fix|corr(ection|ected)?|v(?=\d))(?![a-z])")
MONTH_NAME = re.compile(rf"(?<![a-z]){MONTH.lower()}(?![a-z])")
SHORT_DATE = re.compile(r"(?<!\d)(?:(\d\d?)[-._](\d\d?)[-._](\d\d)|(\d\d)(\d\d)(\d\d))(?!\d)")
# The places of the year, the month and the day in such a date.
DATE_ORDERS = ((0, 1, 2), (2, 1, 0), (2, 0, 1))
# A copy writes neighbouring files within this time.
MOMENT_SECONDS = 60
SUNDAY = 6
MOST_EXCLUSIONS = 20


def with_suggested_ranks(files: Sequence[Delivered], earlier: Mapping[str, int]) -> list[Delivered]:
    """The order that all else suggests. `earlier` has the last run's rank of each file that has not changed since."""
    ranks = {each.name: each.rank for each in files}

    def groups(group_of: Callable[[Delivered], Hashable]) -> list[list[Delivered]]:
        """A file whose group is None is in none."""
        found = defaultdict(list)
        for each in files:
            found[group_of(each)].append(each)
        return [members for group, members in found.items() if group is not None and len(members) > 1]

    def reorder(members: list[Delivered], *orders: Sequence[Any]) -> None:
        """Each order has a sort key for each file. The files trade ranks, unless they are in one of the orders."""
        held = [ranks[each.name] for each in members]
        sortings = [sorted(zip(keys, held, (each.name for each in members), strict=True)) for keys in orders]
        if sortings and not any([rank for _, rank, _ in each] == sorted(held) for each in sortings):
            ranks.update(zip((name for *_, name in sortings[0]), sorted(held), strict=True))

    for members in groups(lambda each: each.name in earlier or None):
        reorder(members, [earlier[each.name] for each in members])
    times = Counter(each.named_time for each in files)
    for members in groups(lambda each: (each.named_time, _root(each.name)) if times[each.named_time] > 1 else None):
        reorder(members, *_orders_by_name(members))
    for members in groups(lambda each: _repeated_hour(each.named_time)):
        modified = [each.file.modified for each in members]
        is_a_copy = max(modified) - min(modified) < MOMENT_SECONDS
        reorder(members, [each.name not in earlier for each in members] if is_a_copy else modified)
    # An undated file that is small beside the dated ones is a correction, and rightly counts from the day it came.
    largest_dated = max((each.file.size for each in files if each.named_time), default=None)
    for each in files:
        is_large = largest_dated is not None and each.file.size * 2 >= largest_dated
        if not each.named_time and (is_large or BASE_NAME.search(each.name.lower())):
            ranks[each.name] -= len(files)
    return [replace(each, suggested_rank=ranks[each.name]) for each in files]


def _root(name: str) -> str:
    """What is left of a name without the numbers and words that may tell its place among others."""
    return re.sub("[^a-z]", "", MONTH_NAME.sub("", LATER_NAME.sub("", BASE_NAME.sub("", name.lower()))))


def _orders_by_name(files: Sequence[Delivered]) -> list[list[Any]]:
    """A date with a two-digit year can be read in several ways, of which each gives an order."""
    names = [each.name.lower() for each in files]
    stages = [bool(LATER_NAME.search(name)) - bool(BASE_NAME.search(name)) for name in names]
    numbers = [[int(digits) for digits in re.findall("[0-9]+", name)] for name in names]
    if all(months := [MONTH_NAME.search(name) for name in names]):
        years = [max(each, default=0) for each in numbers]
        return [
            [
                (year, MONTHS.index(month[1].upper()), each)
                for year, month, each in zip(years, filter(None, months), numbers, strict=True)
            ]
        ]
    orders: list[list[Any]] = []
    if not files[0].named_time and all(matches := [SHORT_DATE.search(name) for name in names]):
        dates = [[int(part) for part in date.groups() if part] for date in filter(None, matches)]
        for year, month, day in DATE_ORDERS:
            if all(1 <= date[month] <= 12 and 1 <= date[day] <= 31 for date in dates):
                orders.append(
                    [(date[year], date[month], date[day], each) for date, each in zip(dates, numbers, strict=True)]
                )
    return orders or [list(zip(stages, numbers, strict=True))]


def _repeated_hour(time: datetime | None) -> datetime | None:
    """Where clocks go back, it is early on the Sunday around 1 November or 1 April. A local time then comes twice."""
    if not time or time.weekday() != SUNDAY or not 1 <= time.hour <= 3:
        return None
    is_the_day = (time.month == 10 and time.day >= 25) or (time.month in (4, 11) and time.day <= 7)
    return time.replace(minute=0, second=0, microsecond=0) if is_the_day else None


def doubted_winners(table: str, doubts: Sequence[tuple[Delivered, Delivered, int]]) -> Iterator[Trip]:
    """Each doubt is a file, another that would win in the suggested order, and the keys for which they differ."""
    for winner, other, keys in doubts[:1]:
        if _repeated_hour(winner.named_time) and _repeated_hour(winner.named_time) == _repeated_hour(other.named_time):
            cause = "was written first, and both names lie in the hour that local time repeats"
            fix = "Name both by their time in UTC (in DMS, leave DatePartitionTimezone unset)"
        else:
            cause = "comes later only by its time of modification, which a copy changes"
            fix = "Put each file's date into its name, as in _20261224_013005"
        more = f" The same goes for {counted(len(doubts) - 1, 'more pair')} of files." if len(doubts) > 1 else ""
        yield Trip(
            GUARD,
            say(
                "in {table}, {file} would overrule {file} for {count}, but it {words}.{words} {words}",
                [table, winner.name, other.name, counted(keys, "key"), cause, more, fix],
            ),
        )


def changes_before_reload(table: str, folder: str, arrivals: Arrivals, judged: Collection[File]) -> Iterator[Trip]:
    """LOAD files come first in a log, so the changes from before a reload would overrule it.

    `judged` has the files that an earlier run has accepted together.
    """
    loads = [each for each in arrivals.files if each.is_load]
    if not loads:
        return
    # DMS writes a table's changes only once its load has ended.
    loaded_at = max(each.file.modified for each in loads)
    stale = [each for each in arrivals.files if not each.is_load and each.file.modified < loaded_at - COPY_SECONDS]
    if all(each.file in judged for each in [*loads, *stale]):
        return
    was_replaced = arrivals.has_lost_a_load or not any(each.is_load for each in arrivals.known)
    if was_replaced and any(each.is_load for each in arrivals.added):
        older = {each.file for each in [*stale, *arrivals.known]}
        stale = [each for each in arrivals.files if each.file in older and not each.is_load]
    if stale:
        yield Trip(
            GUARD,
            say(
                "{table} seems to have been reloaded, but older changes would overrule its LOAD files: {file}. Move "
                "the files from before the reload out of {file}, or list them in `landing.exclude`",
                [table, some([each.name for each in stale], 3), folder],
            ),
            _exclusion(folder, stale, arrivals.files),
        )


def _exclusion(folder: str, unwanted: Sequence[Delivered], files: Sequence[Delivered]) -> list[str]:
    """Many files get one entry for each day or month in their names, if that matches no other file."""
    names, kept = sorted(each.name for each in unwanted), {each.name for each in set(files) - set(unwanted)}
    entries = names
    for length in (8, 6):
        prefixes = sorted({match[0] for name in names if (match := re.match(rf".*?\d{{{length}}}", name))})
        is_exact = not any(name.startswith(tuple(prefixes)) for name in kept)
        if len(entries) > MOST_EXCLUSIONS and is_exact and all(name.startswith(tuple(prefixes)) for name in names):
            entries = [f"{prefix}*" for prefix in prefixes]
    return [f"{folder}/{entry}" for entry in entries]


def is_in_suggested_order(files: Sequence[Delivered]) -> bool:
    ordered = sorted(files, key=lambda each: (each.rank, each.suggested_rank))
    return all(
        (one.rank < other.rank) == (one.suggested_rank < other.suggested_rank) for one, other in pairwise(ordered)
    )
