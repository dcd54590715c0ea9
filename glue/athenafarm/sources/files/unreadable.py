"""Counts the values that cannot be read, and decides whether they trip the guard `unreadable`."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from athenafarm.changes.guards import Trip
from athenafarm.engine.meaning import by_meaning, unreadable_flag
from athenafarm.engine.protocol import FILE_NUMBER, POSITION_BITS, Engine, Rows
from athenafarm.formats import values
from athenafarm.formats.look_alikes import refusal, refused_pattern
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, literal, quoted

# Unless a column decides which rows exist, more than this share of the new rows must be unreadable in it, and more
# than `guards.minRows`.
MOST_PERCENT = 10
# The checkpoint remembers this many forced values of a table, for when their rows come again in another file.
MOST_PASSED = 2_000

# What an unreadable value probably is, by the kind of its column and its shape.
HINTS = [
    (
        "stamp",
        r"(\d{5}|2958465)([.,]\d+)?",
        "That is how a spreadsheet counts days, so export the column again as dates",
    ),
    ("stamp", r"\d\d?[-./ ](\d\d?|[A-Za-z]{3})[-./ ]\d\d( .*)?", "Its year needs four digits"),
    ("stamp", r"\d\d?[-/]\d\d?[-/]\d{4}( .*)?", "It is no date in the order that `landing.dateOrder` or its file has"),
    ("text", ".*", "Its bytes are not UTF-8"),
]

# A relation of delivered values, and their physical types.
Group = tuple[object, Mapping[str, str]]


@dataclass(frozen=True)
class Unreadable:
    # Both by column. An example is a phrase such as "'41201' in row 7 of s3://bucket/ITEMS/a.csv".
    counts: dict[str, int]
    examples: dict[str, str]
    trips: list[Trip]
    # For the checkpoint, which is written only if the trips are forced.
    passed: list[str]


def find(
    engine: Engine,
    survey: object,
    groups: Sequence[Group],
    paths: Sequence[str],
    definition: Json,
    known: Collection[int] = (),
    passed: Sequence[str] = (),
) -> Unreadable:
    """`survey` has each row's `_row` and flags. `paths` has each file's path at its number.

    A row trips the guard only once. So it is spared if its file's number is `known` from an earlier run under the
    same rules, or if an earlier run has `passed` the same value with the same key.
    """
    kinds, codes = definition["columns"], engine.run.contract["codes"]
    checked = [name for name, kind in kinds.items() if values.reading(kind, "string", codes).unreadable]
    is_new = f"{FILE_NUMBER} NOT IN ({', '.join(map(str, known))})" if known else "true"
    tallies = [f"count_if({_flag(name)}) AS {quoted(name)}" for name in checked]
    [totals] = engine.fetch(f"SELECT {', '.join([*tallies, f'count_if({is_new}) AS _new'])} FROM {survey}")
    counts = {name: totals[name] for name in checked if totals[name]}
    if not counts:
        return Unreadable({}, {}, [], list(passed))

    faults = _faults(engine, survey, groups, definition["key"], list(counts))
    is_fresh = f"{is_new} AND digest NOT IN ({', '.join(map(literal, passed))})" if passed else is_new
    examples: dict[str, str] = {}
    trips, tripping = [], []
    for column in _summary(engine, faults, {name: kinds[name] for name in counts}, is_fresh):
        name = column["name"]
        path, row = paths[column["place"] >> POSITION_BITS], column["place"] % 2**POSITION_BITS + 1
        if column["is_refused"]:
            raise DataError(refusal(f"{path}, row {row:,}", name, column["value"]))
        examples[name] = say(
            "{value!r} in row {count:,} of {file}{words}",
            [column["value"][:60], row, path, _hint(kinds[name], column["value"])],
        )
        if why := _why_it_trips(engine, name, column["fresh"], totals["_new"], name in definition["latest"]):
            trips.append(Trip("unreadable", say("{why}. The first is {example}", [why, examples[name]])))
            tripping.append(name)
    return Unreadable(counts, examples, trips, _now_passed(engine, faults, tripping, passed))


def _flag(column: str) -> str:
    return quoted(unreadable_flag(column))


def _faults(engine: Engine, survey: object, groups: Sequence[Group], key: Sequence[str], columns: list[str]) -> Rows:
    """One row for each unreadable value: its place, its column's name, its text, and a digest that includes the key."""
    flags = [_flag(name) for name in columns]
    flagged = f"(SELECT _row, {', '.join(flags)} FROM {survey} WHERE {' OR '.join(flags)}) AS flagged"
    names = list(dict.fromkeys([*key, *columns]))
    texts = []
    for rows, physical in groups:
        readings = {name: values.Reading(values.trimmed(physical[name])) for name in names}
        chosen = f"(SELECT _row, {listed(names)}, {', '.join(flags)} FROM {rows} INNER JOIN {flagged} USING (_row))"
        texts.append(by_meaning(engine, f"{chosen} AS chosen", readings, ["_row", *flags]))
    value = " ".join(f"WHEN {literal(name)} THEN {quoted(name)}" for name in columns)
    is_flagged = " ".join(f"WHEN {literal(name)} THEN {_flag(name)}" for name in columns)
    return engine.materialize(f"""
        SELECT _row, _name AS name, coalesce(CASE _name {value} END, '') AS value,
            substr(md5(concat_ws(chr(1), _name, CASE _name {value} END, {listed(key)})), 1, 12) AS digest
        FROM ({" UNION ALL ".join(texts)}) AS texts
        CROSS JOIN (VALUES {", ".join(f"({literal(name)})" for name in columns)}) AS names (_name)
        WHERE CASE _name {is_flagged} END""")


def _summary(engine: Engine, faults: Rows, kinds: Mapping[str, str], is_fresh: str) -> list[dict[str, Any]]:
    """For each column, its count of fresh faults and one example: a refused value, else a fresh one, else any."""
    patterns = {name: pattern for name, kind in kinds.items() if (pattern := refused_pattern(kind))}
    is_refused = " OR ".join(f"(name = {literal(n)} AND value RLIKE {literal(p)})" for n, p in patterns.items())
    return engine.fetch(f"""
        WITH judged AS (
            SELECT _row, name, value, {is_refused or "false"} AS is_refused, {is_fresh} AS is_fresh FROM {faults}
        ),
        ranked AS (
            SELECT _row AS place, name, value, is_refused,
                sum(IF(is_fresh, 1, 0)) OVER (PARTITION BY name) AS fresh,
                row_number() OVER (PARTITION BY name ORDER BY is_refused DESC, is_fresh DESC, _row) AS rank
            FROM judged
        )
        SELECT place, name, value, is_refused, fresh FROM ranked WHERE rank = 1 ORDER BY name""")


def _hint(kind: str, value: str) -> str:
    kind = "stamp" if kind in values.TIMES else kind
    hints = (hint for of_kind, shape, hint in HINTS if of_kind == kind and re.fullmatch(shape, value, re.DOTALL))
    return next((f". {hint}" for hint in hints), "")


def _why_it_trips(engine: Engine, column: str, faults: int, new_rows: int, is_decisive: bool) -> str | None:
    finding = say(
        "{table} has an unreadable {column} in {count:,} of its {count:,} new rows",
        [engine.subject, column, faults, new_rows],
    )
    if faults and is_decisive:
        return say("{finding}, and {column} decides which rows exist", [finding, column])
    if faults > engine.run.settings["guards"]["minRows"] and faults * 100 > MOST_PERCENT * new_rows:
        return say("{finding} ({count:.1%}; the limit is {count}%)", [finding, faults / new_rows, MOST_PERCENT])
    return None


def _now_passed(engine: Engine, faults: Rows, columns: Sequence[str], passed: Sequence[str]) -> list[str]:
    if not columns:
        return list(passed)
    found = engine.fetch(f"""
        SELECT DISTINCT digest FROM {faults} WHERE name IN ({", ".join(map(literal, columns))})
        ORDER BY digest LIMIT {MOST_PASSED}""")
    return list(dict.fromkeys([*(row["digest"] for row in found), *passed]))[:MOST_PASSED]
