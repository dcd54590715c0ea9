"""Dates and times as Spark writes and reads them: by default, by a pattern, and in a time zone."""

import re
from collections.abc import Collection
from functools import cache

from athenafarm.engine.protocol import TIME_ZONES
from athenafarm.project.sql.catalyst import Node, UnsupportedError, scala_object
from athenafarm.project.sql.templates import fill, steps, text
from athenafarm.runtime.jvm import java_class

OFFSET = r"(?:UTC|GMT|UT)?([+-])(\d\d?)(?::?(\d\d?))?"
TOKEN = re.compile(r"'(?:[^']|'')*'|([a-zA-Z])\1*|.", re.DOTALL)
BLANK = r"[\x00-\x20\x7f]*"
MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
YEAR = "IF(year($v) > 9999, '+', IF(year($v) < 0, '-', '')) || printf('%04d', abs(year($v)))"
NUMBERS = {
    **{"M": "month($v)", "L": "month($v)", "d": "day($v)", "Q": "quarter($v)", "q": "quarter($v)"},
    **{"H": "hour($v)", "h": "(hour($v) + 11) % 12 + 1", "K": "hour($v) % 12", "k": "(hour($v) + 23) % 24 + 1"},
    **{"m": "minute($v)", "s": "second($v)", "D": "dayofyear($v)"},
}
# What each letter of a pattern writes. Times are in UTC.
WRITES = {
    **{letter * size: f"printf('%0{size}d', {value})" for letter, value in NUMBERS.items() for size in (1, 2)},
    **{"S" * size: f"rpad(strftime($v, '%f'), {size}, '0')" for size in range(1, 10)},
    **dict.fromkeys(("E", "EE", "EEE"), "strftime($v, '%a')"),
    **dict.fromkeys(("MMM", "LLL"), "strftime($v, '%b')"),
    **dict.fromkeys(("MMMM", "LLLL"), "strftime($v, '%B')"),
    **dict.fromkeys(("X", "XX", "XXX"), "'Z'"),
    **{
        "y": "year($v)::VARCHAR",
        "yy": "printf('%02d', abs(year($v)) % 100)",
        "yyyy": YEAR,
        "QQQ": "'Q' || quarter($v)",
    },
    **{"DDD": "printf('%03d', dayofyear($v))", "EEEE": "strftime($v, '%A')", "a": "strftime($v, '%p')"},
    **{"Z": "'+0000'", "xxx": "'+00:00'", "z": "'UTC'"},
}
# What each reads: the field, and its text.
READS = {
    **{letter * 2: (letter, r"\d\d") for letter in "MdHhms"},
    **{letter: (letter, r"\d+") for letter in "MdHhmsD"},
    **{"S" * size: ("S", rf"\d{{1,{size}}}") for size in range(1, 10)},
    **{"yyyy": ("y", r"\d{4}|\+\d{5}"), "y": ("y", r"\d{1,5}"), "yy": ("yy", r"\d\d"), "DDD": ("D", r"\d{3}")},
    **{"MMM": ("name", "|".join(each[:3] for each in MONTHS)), "MMMM": ("name", "|".join(MONTHS)), "a": ("a", "[ap]m")},
    **{"XXX": ("X", r"Z|[+-]\d\d:\d\d"), "XX": ("X", r"Z|[+-]\d{4}"), "X": ("X", r"Z|[+-]\d\d(?:\d\d)?")},
    "Z": ("X", r"[+-]\d{4}"),
}


def _tokens(node: Node, known: Collection[str]) -> list[tuple[str, str]]:
    """Each is either some letters, or text that stands for itself."""
    found = [each[0] for each in TOKEN.finditer(node.constant("a pattern"))]
    if wrong := [each for each in found if each not in known and re.fullmatch(r"[a-zA-Z]+|['\[\]{}#]", each)]:
        fix = f"Use the letters {', '.join(sorted(each for each in known if each[:2] != 'SS'))}"
        raise UnsupportedError(f"{' and '.join(dict.fromkeys(wrong))} in a pattern of times", fix)
    return [
        (each, "") if each in known else ("", each[1:-1].replace("''", "'") or "'" if each[0] == "'" else each)
        for each in found
    ]


def formatted(value: str, pattern: Node) -> str:
    parts = (WRITES[letters] if letters else text(plain) for letters, plain in _tokens(pattern, WRITES))
    return fill(f"CASE WHEN $v IS NOT NULL THEN concat('', {', '.join(parts)}) END", v=value)


def _offset(zone: str) -> str:
    """NULL for text that is no offset."""
    minutes = "TRY_CAST($o.h AS INT) * 60 + coalesce(TRY_CAST($o.m AS INT), 0)"
    valid = f"{minutes} <= 18 * 60 AND coalesce(TRY_CAST($o.m AS INT), 0) < 60"
    size = f"CASE WHEN {valid} THEN to_minutes(IF($o.s = '-', -1, 1) * ({minutes})) END"
    return fill(size, o=f"regexp_extract({zone}, '^{OFFSET}$', ['s', 'h', 'm'])")


def _moment(day: str, hour: str, minute: str, second: str, fraction: str) -> str:
    clock = f"to_seconds(({hour}) * 3600 + {minute} * 60 + {second}) + to_microseconds(rpad({fraction}, 6, '0')::INT)"
    return f"CASE WHEN {hour} < 24 AND {minute} < 60 AND {second} < 60 THEN {day} + {clock} END"


def parsed(value: str, pattern: Node) -> str:
    """A timestamp, or NULL if the text does not follow the pattern or names no real time."""
    tokens = _tokens(pattern, READS)
    fields = [READS[letters][0] for letters, _ in tokens if letters]
    clashes = ({"y", "yy"}, {"M", "name"}, {"H", "h"}, {"H", "a"}, {"D", "d"}, {"D", "M"}, {"D", "name"})
    if not fields or len(set(fields)) < len(fields) or any(each <= set(fields) for each in clashes):
        raise UnsupportedError("a pattern that has no field, or one twice", "Name each field once")
    shape = "".join(f"({READS[letters][1]})" if letters else re.escape(plain) for letters, plain in tokens)

    def number(field: str, default: int) -> str:
        return f"$p.f{fields.index(field)}::INT" if field in fields else str(default)

    found = {field: f"$p.f{at}" for at, field in enumerate(fields)}
    year = f"2000 + {number('yy', 0)}" if "yy" in found else number("y", 1970)
    names = str([each[:3] for each in MONTHS])
    month = f"list_position({names}, lower({found['name']}[:3]))" if "name" in found else number("M", 1)
    day = f"make_date({year}, {month}, {number('d', 1)})"
    if "D" in found:
        day = fill(f"CASE WHEN year($d) = {year} THEN $d END", d=f"{day} + ({number('D', 1)} - 1)")
    hour = f"IF({number('h', 0)} BETWEEN 1 AND 12, {number('h', 0)} % 12, 24)" if "h" in found else number("H", 0)
    if "a" in found:
        hour += f" + IF(lower({found['a']}) = 'pm', 12, 0)"
    moment = _moment(day, hour, number("m", 0), number("s", 0), found.get("S", "''"))
    if "X" in found:
        moment += " - " + _offset(f"replace(upper({found['X']}), 'Z', '+0')")
    groups = f"regexp_extract($v, {text(f'(?i)^{shape}$')}, {[f'f{at}' for at in range(len(fields))]})"
    return fill(fill(f"CASE WHEN $p.f0 <> '' THEN TRY({moment}) END", p=groups), v=value)


def date_as_text(value: str) -> str:
    return fill(f"{YEAR} || printf('-%02d-%02d', month($v), day($v))", v=value)


def timestamp_as_text(value: str) -> str:
    return fill(f"{YEAR} || rtrim(rtrim(strftime($v, '-%m-%d %H:%M:%S.%f'), '0'), '.')", v=value)


DAY = "make_date($p.y::INT, coalesce(nullif($p.m, '')::INT, 1), coalesce(nullif($p.d, '')::INT, 1))"


def special_day(cast: Node) -> str | None:
    """The word, if it is a cast of a constant such as 'today' or 'epoch' to a time. In a column those are no dates."""
    if cast.type.family not in ("date", "timestamp") or (value := cast.args[0].text) is None:
        return None
    times = scala_object("util.DateTimeUtils")
    is_special = times.convertSpecialDate(value, java_class("java.time.ZoneOffset").UTC).isDefined()
    return re.findall("[a-z]+", value.lower())[0] if is_special else None


def text_as_date(value: str) -> str:
    shape = rf"(?s)^{BLANK}([+-]?\d{{4,7}})(?:-(\d\d?)(?:-(\d\d?)(?:[ T].*)?)?)?{BLANK}$"
    return steps(f"CASE WHEN $p.y <> '' THEN TRY({DAY}) END", p=f"regexp_extract({value}, '{shape}', ['y', 'm', 'd'])")


def text_as_timestamp(value: str, *, has_zone: bool = True) -> str:
    """A time with no day is on the day of the run, as in Spark."""
    clock = r"(\d\d?)(?::(\d\d?)(?::(\d\d?)(?:\.(\d*))? *([^\d\s.:].*?)?)?)?"
    shape = rf"^{BLANK}([+-]?\d{{4,6}})(?:-(\d\d?)(?:-(\d\d?)(?:[ T]{clock})?)?)?{BLANK}$"
    hour, minute, second = (f"('0' || $p.{each})::INT" for each in "his")
    local = f"TRY({_moment(DAY, hour, minute, second, '$p.f')})"
    # TRY does not catch the failure on an unknown zone.
    is_zone = f"regexp_matches($p.z, '^{OFFSET}$') OR list_contains({TIME_ZONES}, $p.z)"
    if has_zone:
        local = fill(
            f"CASE WHEN $p.z IN ('', 'Z') THEN $l WHEN {is_zone} THEN TRY({to_utc('$l', '$p.z')}) END", l=local
        )
        value = rf"regexp_replace({value}, '^(?:T(\d)|\s*(\d\d?:))', current_date::VARCHAR || ' \1\2')"
    else:
        local = f"CASE WHEN $p.z IN ('', 'Z') OR {is_zone} THEN {local} END"
    groups = f"regexp_extract({value}, '{shape}', ['y', 'm', 'd', 'h', 'i', 's', 'f', 'z'])"
    return fill(f"CASE WHEN $p.y <> '' THEN {local} END", p=groups)


@cache
def _is_zone(name: str) -> bool:
    zones = java_class("java.time.ZoneId")
    return bool(re.fullmatch(f"Z|{OFFSET}", name) or name in zones.SHORT_IDS or name in zones.getAvailableZoneIds())


def zone(node: Node, at: int) -> str:
    """The placeholder of the argument that names a zone."""
    if node.args[at].kind == "Literal" and not _is_zone(name := node.args[at].constant("a time zone")):
        raise UnsupportedError(f"the time zone {name!r}", "Name a zone such as America/Chicago")
    return f"replace(${at}, 'Z', IF(${at} = 'Z', 'UTC', 'Z'))"


def _local(moment: str) -> str:
    return f"timezone($z, make_timestamptz(epoch_us({moment})))"


def from_utc(value: str, name: str) -> str:
    return fill(
        f"CASE WHEN regexp_matches($z, '^{OFFSET}$') THEN $t + {_offset('$z')} ELSE {_local('$t')} END", t=value, z=name
    )


def to_utc(value: str, name: str) -> str:
    """When clocks go back an hour comes twice. Spark takes the first, and DuckDB the second."""
    eve = "$t - INTERVAL 1 DAY"
    first = f"make_timestamp(epoch_us($t) - epoch_us({_local(eve)}) + epoch_us({eve}))"
    named = fill(f"IF({_local('$f')} = $t, $f, make_timestamp(epoch_us(timezone($z, $t))))", f=first)
    return fill(
        f"CASE WHEN regexp_matches($z, '^{OFFSET}$') THEN $t - {_offset('$z')} ELSE {named} END", t=value, z=name
    )
