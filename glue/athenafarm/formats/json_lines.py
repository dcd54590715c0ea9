"""Splits JSON Lines, one object to a line, into rows of text. No number goes through a float."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal

from athenafarm.formats.parquet import column_name
from athenafarm.formats.text_rows import Lines
from athenafarm.runtime.message import say

NAME = re.compile(r"\.(json|jsonl|ndjson)(\.gz)?$", re.IGNORECASE)
START = re.compile(r'\s*\{\s*["}]')
# In a text, such a number could have a point between its thousands.
THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")


class Number(str):
    """A number, as the file spells it."""


def _object(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("an object has one key twice")
    return found


_DECODER = json.JSONDecoder(parse_int=Number, parse_float=Number, parse_constant=Number, object_pairs_hook=_object)


def _json(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{_json(key)}:{_json(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_json, value))}]"
    return value if isinstance(value, Number) else json.dumps(value, ensure_ascii=False)


def _text(value: object, is_amount: bool) -> str:
    if isinstance(value, Number):
        plain = f"{Decimal(value):f}" if re.search(r"[eE][-+]?\d\d?$", value) else value
        return "" if plain == "NaN" else plain + "0" * bool(is_amount and THREE_DECIMALS.fullmatch(plain))
    return value if isinstance(value, str) else "" if value is None else _json(value)


def _objects(lines: Lines) -> Iterator[dict[str, object]]:
    for line in filter(str.strip, lines):
        try:
            found = _DECODER.decode(line)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", error)
            raise lines.error(
                say(
                    "the line is no whole JSON object ({cause}). The file is cut off, or is not JSON Lines. Deliver it "
                    "again, with one object to a line.",
                    [cause],
                )
            ) from None
        if not isinstance(found, dict):
            raise lines.error(say("the line is no JSON object. Deliver the file with one object to a line."))
        row = {column_name(key): value for key, value in found.items()}
        if len(row) < len(found) or "" in row:
            raise lines.error(say("a key is blank, or two differ only in their letter case. Remove or rename one."))
        yield row


def names_of(lines: Lines, max_rows: int | None) -> list[str]:
    """The keys of all objects, since a writer may leave out those that have no value."""
    names: dict[str, object] = {}
    for count, row in enumerate(_objects(lines), start=1):
        names |= row
        if count == max_rows:
            break
    return list(names)


def read_rows(lines: Lines, names: Sequence[str], amounts: Collection[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the number of its line. `amounts` are the columns of integers and decimals."""
    for row in _objects(lines):
        yield lines.number, [_text(row.get(name), name in amounts) for name in names]
