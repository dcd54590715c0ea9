"""Finds the files that trip the guard `unreadable` as a whole, however few their unreadable values are."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from athenafarm.changes.guards import Trip
from athenafarm.engine.meaning import unreadable_flag
from athenafarm.engine.protocol import FILE_NUMBER, POSITION_BITS, Rows
from athenafarm.formats.values import TIMES, is_amount
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.wording import counted
from athenafarm.sources.files.delivery import Delivery
from athenafarm.sources.files.unreadable import Unreadable

# Fewer unreadable values than this are slips, and say nothing of how their file is written.
FEWEST_VALUES = 3
FILES_NAMED = 3

# A file's number, what is wrong with it, and a digest by which the checkpoint remembers that this was forced.
Suspect = tuple[int, str, str]


def with_suspects(
    found: Unreadable, delivery: Delivery, index: Rows, known: Collection[int], passed: Sequence[str]
) -> Unreadable:
    """`index` has each row's `_row` and flags. A file that is `known`, or was `passed` by force, is spared."""
    checks = _cut_off, _in_another_notation, _with_worded_numbers
    suspects = [each for check in checks for each in check(found, delivery, index)]
    if not (fresh := [each for each in suspects if each[0] not in known and each[2] not in passed]):
        return found
    findings = [
        say("{file} {finding}", [delivery.files[number].file.path, finding])
        for number, finding, _ in fresh[:FILES_NAMED]
    ]
    findings += [say("There are {count}", [counted(len(fresh) - FILES_NAMED, "more such case")])] * (
        len(fresh) > FILES_NAMED
    )
    trips = [*found.trips, Trip("unreadable", joined(". ", findings))]
    return replace(found, trips=trips, passed=[*(digest for *_, digest in fresh), *found.passed])


def _cut_off(found: Unreadable, delivery: Delivery, index: Rows) -> Iterator[Suspect]:
    """Many whole files lack their last line end too, so the last field must also look wrong."""
    ends = {
        (number << POSITION_BITS) + footer.rows - 1: (delivery.table.our_names(footer.order)[end.column], end)
        for number, footer in enumerate(delivery.footers)
        if (end := footer.open_end)
    }
    unreadable = set()
    for name in found.counts.keys() & {name for name, _ in ends.values()}:
        places = ", ".join(str(place) for place, (column, _) in ends.items() if column == name)
        query = f"SELECT _row AS place FROM {index} WHERE {quoted(unreadable_flag(name))} AND _row IN ({places})"
        unreadable |= {row["place"] for row in delivery.engine.fetch(query)}
    for place, (name, end) in ends.items():
        if place in unreadable or end.is_short:
            fault = "unreadable" if place in unreadable else "shorter than in all other rows"
            finding = say(
                "seems to be cut off: its last row has no line end, and its {column} is {words}", [name, fault]
            )
            yield place >> POSITION_BITS, finding, fingerprint(end.line)


def _in_another_notation(found: Unreadable, delivery: Delivery, index: Rows) -> Iterator[Suspect]:
    """Such as days as a spreadsheet counts them, or fractions in an integer column."""
    for name, count in found.counts.items():
        kind = delivery.table.kinds[name]
        if count < FEWEST_VALUES or not (kind in TIMES or is_amount(kind)):
            continue
        for row in delivery.engine.fetch(f"""
            SELECT {FILE_NUMBER} AS file, count_if({quoted(unreadable_flag(name))}) AS faults
            FROM {index} WHERE NOT _is_other_client GROUP BY 1 ORDER BY 1"""):
            number, faults = row["file"], row["faults"] or 0
            rows, each = delivery.footers[number].rows, delivery.files[number]
            if faults >= FEWEST_VALUES and faults * 2 > rows:
                finding = say(
                    "has an unreadable {column} in {count:,} of its {count:,} rows. One is {example}",
                    [name, faults, rows, found.examples[name]],
                )
                yield number, finding, fingerprint(each.name, each.file.size, name)


def _with_worded_numbers(found: Unreadable, delivery: Delivery, index: Rows) -> Iterator[Suspect]:
    """Unlike n/a, a value such as 12 kg holds a number, which NULL would lose."""
    for name in (name for name in found.counts if is_amount(delivery.table.kinds[name])):
        flagged = f"SELECT _row FROM {index} WHERE {quoted(unreadable_flag(name))} AND NOT _is_other_client"
        texts = (
            f"SELECT {FILE_NUMBER} AS file, CAST({quoted(name)} AS string) AS text FROM {group.rows} "
            f"LEFT SEMI JOIN ({flagged}) AS flagged USING (_row)"
            for group in delivery.groups
        )
        for row in delivery.engine.fetch(f"""
            SELECT file, min(text) AS text, count(*) AS n FROM ({" UNION ALL ".join(texts)}) AS texts
            WHERE text RLIKE '[0-9]' AND text RLIKE '[A-Za-z%]' AND NOT startswith(text, '#') GROUP BY 1 ORDER BY 1"""):
            finding = say("holds {value!r} in {column}, and NULL would lose the number in it", [row["text"][:60], name])
            yield row["file"], finding, fingerprint(name, row["text"], row["n"])
