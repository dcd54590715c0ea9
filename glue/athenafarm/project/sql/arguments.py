"""What Spark's analyzer lets through, but is wrong on both engines: mostly a constant that a function cannot use."""

import re
from collections.abc import Callable, Iterator
from difflib import get_close_matches

from athenafarm.project.sql.analysis import Analysis
from athenafarm.project.sql.catalyst import STAND_IN, Node, items, scala_object
from athenafarm.project.sql.functions.texts import FORMAT_PART
from athenafarm.project.sql.functions.time_texts import TOKEN, special_day
from athenafarm.project.sql.unsafe import REASONS, relative_day
from athenafarm.runtime.jvm import JavaObject, java_class

LETTERS = {
    "Y": "Write yyyy for the year, or extract(YEAROFWEEK FROM x) for the year of the week.",
    "wW": "Use weekofyear(x) for the week.",
    "uec": "Use dayofweek(x), or E for the day's name.",
    "A": "Write a for AM or PM.",
}


def _fails(call: Callable[..., object], *args: object) -> bool:
    try:
        call(*args)
    except Exception:  # The JVM's exception has another class once Spark runs.
        return True
    return False


def _time_pattern(pattern: str, *, is_read: bool) -> str | None:
    formatter = scala_object("util.TimestampFormatter")

    def is_wrong(part: str) -> bool:
        return _fails(formatter.apply, part, java_class("java.time.ZoneOffset").UTC, is_read)

    if not is_wrong(pattern):
        return None
    wrong = list(dict.fromkeys(each[0] for each in TOKEN.finditer(pattern) if each[1] and is_wrong(each[0])))
    usual = "See docs/functions.md for the letters, and put other text between single quotes."
    fixes = [next((fix for letters, fix in LETTERS.items() if each[0] in letters), usual) for each in wrong]
    cause = f"Spark SQL cannot {'read' if is_read else 'write'} {' or '.join(wrong) or repr(pattern)}"
    return f"{cause} in a pattern of times. {' '.join(dict.fromkeys(fixes)) or usual}"


def _zone(name: str) -> str | None:
    if not _fails(scala_object("util.DateTimeUtils").getZoneId, name):
        return None
    close = get_close_matches(name, list(java_class("java.time.ZoneId").getAvailableZoneIds().toArray()), n=1)
    fix = f"Did you mean {close[0]}?" if close else "Name one such as America/Chicago."
    return f"There is no time zone {name!r}. {fix}"


def _expression(pattern: str) -> str | None:
    if not _fails(java_class("java.util.regex.Pattern").compile, pattern):
        return None
    return rf"{pattern!r} is no regular expression. Write \\ before a sign that stands for itself, as in '\\('."


# By the names of Spark's classes: which arguments are judged, and by what.
JUDGES: dict[str, tuple[tuple[int, ...], Callable[[str], str | None]]] = {
    "DateFormatClass FromUnixTime": ((1,), lambda each: _time_pattern(each, is_read=False)),
    "ParseToDate ParseToTimestamp GetTimestamp UnixTimestamp ToUnixTimestamp": (
        (1,),
        lambda each: _time_pattern(each, is_read=True),
    ),
    "FromUTCTimestamp ToUTCTimestamp": ((1,), _zone),
    "ConvertTimezone": ((0, 1), _zone),
    "MakeTimestamp": ((6,), _zone),
    "RLike RegExpExtract RegExpExtractAll RegExpReplace RegExpCount RegExpSubStr StringSplit": ((1,), _expression),
}
JUDGE_OF = {kind: judge for kinds, judge in JUDGES.items() for kind in kinds.split()}


def _format(node: Node) -> Iterator[str]:
    parts = [each for each in FORMAT_PART.findall(node.args[0].text or "") if re.match("%(?![%n])", each)]
    for part, value in zip(parts, node.args[1:], strict=False):
        if re.search("[$<]", part):
            return
        if part[-1] in "feg" and value.type.family not in ("float", "double", "void"):
            yield f"Spark SQL cannot write {value.type.name} with {part}. CAST it to double, or use format_number."


def _of_expression(node: Node, around: list[JavaObject]) -> Iterator[tuple[list[JavaObject], str]]:
    around = [node.java, *around]
    places, judge = JUDGE_OF.get(node.kind, ((), str))
    for value in (each.text for at, each in enumerate(node.args) if at in places):
        if value is not None and (message := judge(value)):
            yield around, message
    if node.kind in ("Cast", "Cast?", "ParseToDate", "ParseToTimestamp") and len(node.args) == 1:
        if special_day(node) not in (None, "epoch"):
            yield [node.args[0].java, *around], relative_day(str(node.args[0].text))
    elif node.kind == "FormatString":
        yield from ((around, each) for each in _format(node))
    elif node.kind == "CurrentUser":
        # Spark takes `user` for this call too, unless a column has that name.
        yield around, f"CURRENT_USER {REASONS['current_user']}"
    for each in node.args:
        yield from _of_expression(each, around)


def _of_plan(plan: JavaObject) -> Iterator[tuple[list[JavaObject], str]]:
    if plan.nodeName() == "SubqueryAlias" and plan.alias().startswith(STAND_IN):
        return
    for each in items(plan.expressions()):
        yield from _of_expression(Node(each), [plan])
    for each in [*items(plan.children()), *items(plan.subqueries())]:
        yield from _of_plan(each)


def wrong_arguments(analysis: Analysis) -> list[tuple[int, str]]:
    """Each with its place."""
    return [(analysis.place(around), message) for around, message in _of_plan(analysis.plan)]
