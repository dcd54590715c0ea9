"""Whether 25.000 is twenty-five or twenty-five thousand.

The other numbers in the same column of the same file say so, or else `landing.decimalMark` does. No other file has a
say, so a night that reads only new files gives the same rows as a full load.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from athenafarm.engine.protocol import FILE_NUMBER, Engine
from athenafarm.formats import numbers
from athenafarm.formats.values import SPACE, TEXTS, is_amount
from athenafarm.runtime.errors import SettingError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import literal, quoted
from athenafarm.sources.files.source import SourceTable

OTHER_MARK = {".": ",", ",": "."}


def _text(column: str) -> str:
    return numbers.in_ascii(f"trim(BOTH {literal(SPACE)} FROM replace(CAST({quoted(column)} AS string), chr(0), ''))")


def _swapped(column: str) -> str:
    return f"translate({_text(column)}, '.,', ',.')"


def _has_mark(column: str) -> str:
    """The patterns are slow, so they see only text that has a point or a comma."""
    return "(" + " OR ".join(f"contains(CAST({quoted(column)} AS string), '{mark}')" for mark in ".,\uff0e\uff0c") + ")"


def _fits(column: str) -> tuple[str, str]:
    """Whether the value is a number if the decimal mark is a point, and whether it is one if that is a comma."""
    written = literal(numbers.WRITTEN)
    return f"({_text(column)} RLIKE {written})", f"({_swapped(column)} RLIKE {written})"


def _examples(engine: Engine, rows: str, columns: Sequence[str]) -> list[dict[str, Any]]:
    """For each file and column: a number that shows each mark, and one that needs to be told."""
    judged, examples = [], []
    for index, column in enumerate(columns):
        point, comma = _fits(column)
        shows = f"IF({_has_mark(column)}, concat(IF({point}, '.', ''), IF({comma}, ',', '')), '')"
        judged += [f"{shows} AS shows_{index}", f"{quoted(column)} AS value_{index}"]
        examples += [
            f"min(IF(shows_{index} = '{marks}', CAST(value_{index} AS string), NULL)) AS {name}_{index}"
            for name, marks in (("point", "."), ("comma", ","), ("ambiguous", ".,"))
        ]
    return engine.fetch(f"""
        SELECT file, {", ".join(examples)}
        FROM (SELECT {FILE_NUMBER} AS file, {", ".join(judged)} FROM {rows}) AS judged GROUP BY 1 ORDER BY 1""")


def _shown(found: Mapping[str, Any], index: int) -> list[str]:
    return [mark for name, mark in (("point", "."), ("comma", ",")) if found[f"{name}_{index}"]]


def _undecided(found: Mapping[str, Any], index: int, place: str, kind: str, elsewhere: set[str]) -> SettingError:
    value = found[f"ambiguous_{index}"].strip()
    if len(elsewhere) == 1:
        [guess], reason = elsewhere, "Other numbers are written so."
    else:
        guess = "," if kind == "integer" and "." in value else "."
        reason = f'No number shows it, and {value} depends on it. The other choice is "{OTHER_MARK[guess]}".'
    others = (
        say(
            "both {value} and {value} are in that column too",
            [found[f"point_{index}"].strip(), found[f"comma_{index}"].strip()],
        )
        if _shown(found, index)
        else say("no other number in that column shows which")
    )
    return SettingError(
        say(
            "{file} holds {value}, whose mark may stand before decimals or between thousands, and {others}. Set "
            '`landing.decimalMark` in the config to the mark before decimals, "." or ",".',
            [place, value, others],
        ),
        {"landing": {"decimalMark": guess}},
        reason,
    )


def resolve(engine: Engine, rows: str, physical: Mapping[str, str], table: SourceTable, paths: Sequence[str]) -> str:
    """The delivered rows, with 1.234,5 as 1,234.5. `paths` has each file's path at its number."""
    columns = [name for name, kind in table.kinds.items() if is_amount(kind) and physical.get(name) in TEXTS]
    files = _examples(engine, rows, columns) if columns else []
    selected = {name: quoted(name) for name in physical}
    for index, column in enumerate(columns):
        with_comma = []
        for found in (each for each in files if each[f"ambiguous_{index}"]):
            shown = _shown(found, index)
            if not (mark := shown[0] if len(shown) == 1 else table.decimal_mark):
                elsewhere = {mark for each in files for other in range(len(columns)) for mark in _shown(each, other)}
                raise _undecided(found, index, f"{paths[found['file']]}: {column}", table.kinds[column], elsewhere)
            with_comma += [str(found["file"])] * (mark == ",")
        if with_comma or any(each[f"comma_{index}"] for each in files):
            point, comma = _fits(column)
            is_told = f"{FILE_NUMBER} IN ({', '.join(with_comma)})" if with_comma else "false"
            swapped = f"CAST({_swapped(column)} AS {'binary' if physical[column] == 'binary' else 'string'})"
            is_swapped = f"IF({_has_mark(column)}, {comma} AND ({is_told} OR NOT {point}), false)"
            selected[column] = f"IF({is_swapped}, {swapped}, {quoted(column)}) AS {quoted(column)}"
    if all(value == quoted(name) for name, value in selected.items()):
        return rows
    return engine.view(f"SELECT {', '.join(selected.values())}, _row FROM {rows}")
