"""Whether 3/4/2026 is in March or in April.

`landing.dateOrder` says so, or else the other dates in the same column of the same file do. No other file has a say,
so a night that reads only new files gives the same rows as a full load.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from athenafarm.engine.protocol import FILE_NUMBER, Engine
from athenafarm.formats.values import SPACE, TEXTS, TIMES
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import literal, quoted

MONTH, DAY, ONLY_DAY = "0?[1-9]|1[0-2]", r"0?[1-9]|[12]\d|3[01]", r"1[3-9]|2\d|3[01]"
ADVICE = 'Set `landing.dateOrder` in the config to "month-first" or "day-first", or export dates as 2026-12-31.'


class AmbiguousDateError(DataError):
    """Only `landing.dateOrder` can say whether the day or the month comes first."""


def _pattern(first: str, second: str) -> str:
    return literal(rf"^[{SPACE}]*({first})[-/]({second})[-/](\d{{4}})")


def _text(column: str) -> str:
    return f"CAST({quoted(column)} AS string)"


def _has_order(column: str) -> str:
    """The pattern is slow, so it sees only text that could match."""
    text = _text(column)
    return f"IF(contains({text}, '/') OR contains({text}, '-'), {text} RLIKE {_pattern(DAY, DAY)}, false)"


def _examples(engine: Engine, rows: object, columns: Sequence[str]) -> list[dict[str, Any]]:
    """For each file with such dates and each column: a date that shows each order, and one that needs an order."""
    examples = []
    for index, column in enumerate(columns):
        text, either = _text(column), _pattern(MONTH, MONTH)
        first, second = (f"CAST(regexp_extract({text}, {either}, {group}) AS int)" for group in (1, 2))
        examples += [
            f"min(IF({text} RLIKE {_pattern(MONTH, ONLY_DAY)}, {text}, NULL)) AS month_first_{index}",
            f"min(IF({text} RLIKE {_pattern(ONLY_DAY, MONTH)}, {text}, NULL)) AS day_first_{index}",
            f"min(IF({first} <> {second}, {text}, NULL)) AS ambiguous_{index}",
        ]
    return engine.fetch(f"""
        SELECT {FILE_NUMBER} AS file, {", ".join(examples)} FROM {rows}
        WHERE {" OR ".join(map(_has_order, columns))} GROUP BY 1 ORDER BY 1""")


def _is_day_first(found: Mapping[str, Any], index: int, place: str) -> bool:
    month_first, day_first, ambiguous = (found[f"{name}_{index}"] for name in ("month_first", "day_first", "ambiguous"))
    if month_first and day_first:
        raise DataError(
            say(
                "{file} holds both {value}, with the month first, and {value}, with the day first. Export it again in "
                "one order, which `landing.dateOrder` can name.",
                [place, month_first.strip(), day_first.strip()],
            )
        )
    if ambiguous and not (month_first or day_first):
        raise AmbiguousDateError(
            say(
                "{file} holds {value}, and no other date in that column shows whether the day or the month comes "
                "first. {words}",
                [place, ambiguous.strip(), ADVICE],
            )
        )
    return bool(day_first)


def _year_first(column: str, physical: str, is_day_first: str) -> str:
    """A date that does not fit the order stays as it is, and is then unreadable."""
    text = _text(column)
    turned = f"""IF({is_day_first},
        regexp_replace({text}, {_pattern(DAY, MONTH)}, '$3/$2/$1'),
        regexp_replace({text}, {_pattern(MONTH, DAY)}, '$3/$1/$2'))"""
    stored_as = "binary" if physical == "binary" else "string"
    return f"IF({_has_order(column)}, CAST({turned} AS {stored_as}), {quoted(column)}) AS {quoted(column)}"


def resolve(
    engine: Engine, rows: str, physical: Mapping[str, str], kinds: Mapping[str, str], paths: Sequence[str]
) -> str:
    """The delivered rows, with such dates as 2026/3/4. `paths` has each file's path at its number."""
    columns = [name for name, kind in kinds.items() if kind in TIMES and physical.get(name) in TEXTS]
    if not columns:
        return rows
    if order := engine.run.settings["landing"]["dateOrder"]:
        is_day_first = dict.fromkeys(columns, str(order == "day-first"))
    elif files := _examples(engine, rows, columns):
        is_day_first = {}
        for index, column in enumerate(columns):
            numbers = [each["file"] for each in files if _is_day_first(each, index, f"{paths[each['file']]}: {column}")]
            is_day_first[column] = f"{FILE_NUMBER} IN ({', '.join(map(str, numbers))})" if numbers else "false"
    else:
        return rows
    selected = (
        _year_first(name, kind, is_day_first[name]) if name in columns else quoted(name)
        for name, kind in physical.items()
    )
    return engine.view(f"SELECT {', '.join(selected)}, _row FROM {rows}")
