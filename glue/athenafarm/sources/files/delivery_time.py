"""When a file was delivered, as its path tells it."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from urllib.parse import unquote

from athenafarm.formats.stamps import MONTH, MONTHS
from athenafarm.runtime.errors import SettingError
from athenafarm.runtime.message import say
from athenafarm.runtime.wording import config_line

FIRST_YEAR = 1970
# A date further ahead than this is a number that only looks like one. It is measured from the file's modification and
# never from today, so that a file keeps its rank.
FURTHEST_AHEAD = timedelta(days=2 * 365)
# Archives and build tools reset the time of modification, so no file counts as older than this for that measure.
EARLIEST_MODIFICATION = datetime(2027, 1, 1, tzinfo=UTC)

RANDOM_ID = re.compile(
    r"""
    [0-9a-f]{8} (?:[-_][0-9a-f]{4}){3} [-_][0-9a-f]{12}        # A UUID.
    | (?<=part-\d{5}-) [0-9a-f]{8} -(?!\d{4})[0-9a-f]{4}\b     # The start of one, in a name of Spark's.
    | \btid-\d+                                                # A transaction of Databricks.
    | (?<![0-9a-z]) [a-f]*\d+[a-f][0-9a-f]+ (?![0-9a-z])       # Hex digits, with letters among the figures.
    """,
    re.VERBOSE | re.ASCII,
)
# Hive writes `year=2026/month=1/day=5/hour=3`, which then reads like `2026/01/05/03`.
PARTITION = re.compile(
    r"(?<=/)\w*?(?:month|mm|day|dd|hour|hr|hh|minute|min)=(\d\d?)(?=/)|(?<=/)[mdh]=(\d\d?)(?=/)", re.ASCII
)
DATES = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?<!\d)(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?<!\d)(?P<year>(?:19|20)\d\d)[-_./](?P<month>\d\d)[-_./](?P<day>\d\d)",
        r"(?<!\d)(?P<year>\d{4})/(?P<month>\d\d?)/(?P<day>\d\d?)(?=/)",
        r"(?<!\d)(?P<year>(?:19|20)\d\d)[-.](?P<month>\d\d?)[-.](?P<day>\d\d?)(?!\d)",
        r"(?<!\d)(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d{4})",
    )
]
# These are written again with the year first, before anything else.
NAMED_MONTHS = [
    re.compile(pattern.format(rf"(?P<month>{MONTH.lower()})", r"(?P<year>(?:19|20)\d\d)"), re.ASCII)
    for pattern in (
        r"(?<!\d)(?P<day>\d\d?)[-_. ]?{}[-_., ]{{0,2}}{}(?!\d)",
        r"(?<![a-z]){}[-_. ]?(?P<day>\d\d?)[-_., ]{{1,2}}{}(?!\d)",
        r"(?<!\d){1}[-_. ]?{0}[-_. ]?(?P<day>\d\d?)(?!\d)",
    )
]
# The day or the month comes first. A path that has a date with its year first is not searched for these.
YEAR_LAST = re.compile(r"(?<!\d)(?:(\d\d?)([-_./ ])(\d\d?)\2|(\d\d)(\d\d))((?:19|20)\d\d)(?!\d)", re.ASCII)
HOUR, MINUTE, SECOND = r"(?P<hour>[01]\d|2[0-3])", r"(?P<minute>[0-5]\d)", r"(?P<second>[0-5]\d)"
FRACTION = r"(?:(?:[.,]|[-_](?=\d{3}(?!\d))|(?=(?:\d\d\d?|\d{6}|\d{9})(?!\d)))(?P<fraction>\d+))?"
HALF_DAY = r"(?:[-_ ]?(?P<half>[ap])m(?![a-z]))?"
OFFSET = r"(?:(?P<sign>\+|-(?=\d\d:))(?P<hours>[01]\d):?(?P<minutes>[0-5]\d)(?!\d))?"
# What may follow a date, the most exact first. A short number in a file's name is more often a counter than a time.
TIMES = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"[-_. ]{{0,3}}t?{HOUR}(?P<gap>[-_.:]?){MINUTE}(?P=gap){SECOND}{FRACTION}(?!\d){HALF_DAY}{OFFSET}",
        rf"[-_. ]{{0,3}}{HOUR}h{MINUTE}m{SECOND}(?!\d)",
        rf"[-_. ]{{0,3}}t?{HOUR}[-_.:h]?{MINUTE}(?!\d){HALF_DAY}{OFFSET}",
        rf"/(?:\w+=)?{HOUR}[-_.:/]?{MINUTE}[-_.:/]?{SECOND}{FRACTION}z?(?=[./]|$)",
        rf"/(?:\w+=)?{HOUR}[-_.:/]?{MINUTE}/",
        rf"[-_ /]{HOUR}/",
        rf"t{HOUR}(?!\d)",
        rf"{HOUR}(?=[_./])",
    )
]


def named_times(folder: str, files: Sequence[tuple[str, float]], date_order: str | None) -> list[datetime | None]:
    """For each name and time of modification, the last date in the path with the time of day after it.

    As in a column, the other names or else `landing.dateOrder` say whether 03-04-2026 is in March or in April.
    """
    readings = [_readings(name, modified) for name, modified in files]
    month_first, day_first = ([each[order] or each[1 - order] for each in readings] for order in (0, 1))
    shows_month, shows_day = (any(each[order] and not each[1 - order] for each in readings) for order in (0, 1))
    if shows_month != shows_day or date_order:
        return day_first if (shows_day if shows_month != shows_day else date_order == "day-first") else month_first
    dated = [index for index, time in enumerate(month_first) if time]
    if sorted(dated, key=lambda index: str(month_first[index])) == sorted(
        dated, key=lambda index: str(day_first[index])
    ):
        return month_first
    name = next(name for (name, _), each in zip(files, readings, strict=True) if all(each) and each[0] != each[1])
    config = {"landing": {"dateOrder": "month-first"}}
    raise SettingError(
        say(
            "{file}/{file} has a date in its name, and the table's other names do not show whether the day or the "
            'month comes first. That decides which file is the latest. Set {setting}, or "day-first" there.',
            [folder, name, config_line(config)],
        ),
        config,
    )


def _readings(name: str, modified: float) -> tuple[datetime | None, datetime | None]:
    """With the month first, and with the day first. They are the same for a path that allows only one meaning."""
    latest = max(datetime.fromtimestamp(modified, UTC), EARLIEST_MODIFICATION) + FURTHEST_AHEAD
    path = unquote(name).lower()
    for pattern in NAMED_MONTHS:
        path = pattern.sub(_with_month_number, path)
    path = RANDOM_ID.sub("#", path)
    if "=" in path:
        path = PARTITION.sub(lambda match: (match[1] or match[2]).zfill(2), path)
    # Most names hold the date, and searching them alone is quicker.
    for part in (path.rpartition("/")[2], path):
        if dated := _last_date(part, latest):
            return dated, dated
        month_first, day_first = (_last_date(_year_first(part, is_day_first), latest) for is_day_first in (False, True))
        if month_first or day_first:
            # With dots the day comes first, wherever it can.
            return (
                (day_first, day_first)
                if day_first and re.search(r"\d\.\d\d?\.\d{4}", part)
                else (month_first, day_first)
            )
    return None, None


def _with_month_number(date: re.Match[str]) -> str:
    return f"_{date['year']}-{MONTHS.index(date['month'][:3].upper()) + 1:02}-{int(date['day']):02}"


def _year_first(path: str, is_day_first: bool) -> str:
    def turned(date: re.Match[str]) -> str:
        first, second = int(date[1] or date[4]), int(date[3] or date[5])
        return f"{date[6]}-{second:02}-{first:02}" if is_day_first else f"{date[6]}-{first:02}-{second:02}"

    return YEAR_LAST.sub(turned, path)


def _last_date(path: str, latest: datetime) -> datetime | None:
    found, end = None, 0
    for date in sorted((match for pattern in DATES for match in pattern.finditer(path)), key=re.Match.start):
        try:
            day = datetime(int(date["year"]), int(date["month"]), int(date["day"]), tzinfo=UTC)
        except ValueError:
            continue
        # After 20261201, the digits 20100512 are ten past eight, while 20261224 is a second date.
        is_part_of_a_time = found and date.start() < end and (date.end() < end or abs(day.year - found.year) > 1)
        if is_part_of_a_time or day.year < FIRST_YEAR or day > latest:
            continue
        if time := next(filter(None, (pattern.match(path, date.end()) for pattern in TIMES)), None):
            found, end = day + _time_of_day(time), time.end()
        elif not path[date.end() : date.end() + 1].isdigit():
            found, end = day, date.end()
    return found


def _time_of_day(time: re.Match[str]) -> timedelta:
    parts = time.groupdict()
    hour, minute = int(parts["hour"]), int(parts.get("minute") or 0)
    if parts.get("half"):
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if sign := parts.get("sign"):
        hour, minute = hour - int(sign + parts["hours"]), minute - int(sign + parts["minutes"])
    return timedelta(
        hours=hour, minutes=minute, seconds=float(f"{parts.get('second') or 0}.{parts.get('fraction') or 0}")
    )
