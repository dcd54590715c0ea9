"""Finds a column that seems to say what happened to each row, though neither a known tool nor the config names it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from athenafarm.engine.meaning import by_meaning
from athenafarm.formats import values
from athenafarm.runtime.errors import SettingError
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal, quoted
from athenafarm.runtime.wording import config_line, tally
from athenafarm.sources.files.change_files import DELETION_WORDS, FLAGS_CLEAR, OPERATION_NAME, USUAL, ChangeRules
from athenafarm.sources.files.delivery import Delivery, Group

# A name that says nothing else. A business has operations too.
PLAIN_NAME = re.compile(r"(x_+)?(op|oper|operation|change|chng|cdc|dml|iud)_?(flag|type|code|mode|ind)?")
DELETED_NAME = re.compile(r"delet|(^|_)del_?(flag|ind|$)|^loe(vm|kz)")
# With these SAP itself marks a row, which is still in its table.
SAPS_OWN_FLAGS = ("loevm", "loekz", "delflag")
ORDER_NAME = re.compile(
    r"(change|cdc|log)_?(seq|n(umbe)?r|no$|counter)|^seq(uence)?(_?(n(umbe)?r|no))?$|(^|_)(lsn|scn)$"
)
WRITES = {*USUAL.inserts, *USUAL.updates} - {"", *FLAGS_CLEAR}
FLAGS_SET = {"X", "TRUE", "T", "Y", "YES", "1"}
MOST_CODES = 8


@dataclass(frozen=True)
class Suspect:
    # What was found, and the config that would explain it.
    error: SettingError
    # Whether a run would keep rows that seem to be deleted. If not, only `doctor` speaks of the column.
    stops: bool


def suspects(delivery: Delivery) -> list[Suspect]:
    """Those that stop a run come first."""
    table = delivery.table
    groups = [group for group in delivery.groups if table.changes.columns and not (group.operations or group.is_load)]
    # A column that stands beside a known operation column is part of the row.
    ordinary = {*table.kinds, *(name for group in delivery.groups if group.operations for name in group.physical)}
    spare = list(dict.fromkeys(name for group in groups for name in group.physical if name not in ordinary))
    misspelt = get_close_matches(table.changes.columns[0], spare, cutoff=0.8) if table.changes.is_named else []
    named = {name for name in spare if OPERATION_NAME.search(name) or DELETED_NAME.search(name) or name in misspelt}
    unnamed = [name for name in spare if name not in named]
    found = []
    for column in sorted(named.union(*(_holding_deletions(delivery, group, unnamed) for group in groups))):
        holders = [group for group in groups if column in group.physical]
        codes = _codes(delivery, holders, column)
        if (deletions := _deletions(column, set(codes) - {""}, table.changes, column in misspelt)) is not None:
            found.append(_suspect(delivery, holders[-1], column, codes, deletions, spare))
    return sorted(found, key=lambda each: not each.stops)


def _holding_deletions(delivery: Delivery, group: Group, columns: Sequence[str]) -> Iterator[str]:
    """There may be a hundred columns, so their values are compared as they are."""
    if texts := [name for name in columns if group.physical.get(name) in ("string", values.DELIMITED)]:
        words = ", ".join(
            literal(form) for word in ("D", "DELETE") for form in sorted({word, word.lower(), word.title()})
        )
        tests = (f"bool_or({quoted(name)} IN ({words})) AS c{index}" for index, name in enumerate(texts))
        [row] = delivery.engine.fetch(f"SELECT {', '.join(tests)} FROM {group.rows}")
        yield from (name for index, name in enumerate(texts) if row[f"c{index}"])


def _codes(delivery: Delivery, groups: Sequence[Group], column: str) -> Counter[str]:
    engine, counts = delivery.engine, Counter[str]()
    for group in groups:
        grouped = f"(SELECT {quoted(column)} AS code, count(*) AS n FROM {group.rows} GROUP BY 1) AS grouped"
        read = by_meaning(engine, grouped, {"code": values.reading("code", group.physical[column], {})}, ["n"])
        for row in engine.fetch(f"{read} ORDER BY n DESC LIMIT {4 * MOST_CODES}"):
            counts[row["code"] or ""] += row["n"]
    return counts


def _deletions(column: str, seen: set[str], changes: ChangeRules, is_misspelt: bool) -> list[str] | None:
    """The codes that seem to delete a row. None if the column seems to hold something else."""
    if DELETED_NAME.search(column):
        if flags := seen & (FLAGS_SET | DELETION_WORDS):
            return sorted(flags)
        # A column such as deleted_at holds a time, and is blank in the rows that remain.
        is_a_time = re.search(r"deleted_?(at|on|ts|time|date)", column) and any(code.strip("0-.:/ ") for code in seen)
        return ["*"] if is_a_time else None
    deletions = seen & {*DELETION_WORDS, *(changes.deletions or ())}
    if len(seen) > MOST_CODES:
        return None
    if OPERATION_NAME.search(column) or is_misspelt:
        is_plain = PLAIN_NAME.fullmatch(column) and all(len(code) == 1 for code in seen)
        if deletions or seen & {"L", "U"} or (seen & WRITES and seen <= WRITES | {"X"}) or (is_plain and seen):
            return sorted(deletions | seen & {"X"})
        return None
    # Under any other name, C and D are more often credit and debit, and I and D may be a status.
    writes = seen - deletions - {"C", "L", *(["I"] if "stat" in column else [])}
    return sorted(deletions) if deletions and writes and seen <= WRITES | deletions else None


def _suspect(
    delivery: Delivery, group: Group, column: str, codes: Counter[str], deletions: list[str], spare: Sequence[str]
) -> Suspect:
    name, has_words = delivery.table.name, any(len(code) > 1 for code in codes)
    changes: Json = {"column": column, "delete": deletions or ["DELETE" if has_words else "D"]}
    if order := [each for each in spare if ORDER_NAME.search(each)][:1]:
        changes["order"] = order
    config: Json = {"contract": {"sap": {name: {"changes": changes}}}}
    message = say(
        "{file}: {column} seems to mark deleted rows, which a run would keep. It holds {codes}. If so, set "
        "{setting}; if it means something else, set `contract.sap.{table}.changes` to false.",
        [delivery.paths[group.numbers[-1]], column, tally(codes), config_line(config), name],
    )
    # A code that nobody has explained may delete a row too.
    may_delete = deletions or (PLAIN_NAME.fullmatch(column) and set(codes) - {"", *WRITES})
    return Suspect(SettingError(message, config), bool(may_delete) and column not in SAPS_OWN_FLAGS)
