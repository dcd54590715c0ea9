"""A test's values. Each comes as the text that was typed, so only its column's type decides what it means."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal

from athenafarm.engine.protocol import Engine
from athenafarm.runtime.sqltext import literal, quoted

# By column. Values that are equal have the same text, and None is NULL.
Row = dict[str, str | None]

BITS = {"tinyint": 8, "smallint": 16, "int": 32, "bigint": 64}
# The last digits of a floating-point result depend on the order in which an engine adds the rows.
TOLERANCES = {"double": 1e-14, "float": 1e-6}
NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?"
DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
TIME = r"([ T][0-9]{2}:[0-9]{2}(:[0-9]{2}(\.[0-9]{1,6})?)?(Z|[-+][0-9]{2}(:[0-9]{2})?)?)?"
FORMS = {
    **dict.fromkeys(TOLERANCES, "a number such as -1234.5"),
    **{kind: f"a whole number from {-(2 ** (bits - 1))} to {2 ** (bits - 1) - 1}" for kind, bits in BITS.items()},
    "boolean": "true or false",
    "date": "a day such as 2026-10-31",
    **dict.fromkeys(("timestamp", "timestamp_ntz"), "a time such as 2026-10-31 23:59:59"),
    "binary": "pairs of hexadecimal digits",
}


def _digits(kind: str) -> tuple[int, int]:
    """Those that a decimal has before its point, and after it."""
    precision, scale = map(int, re.findall(r"\d+", kind))
    return precision - scale, scale


def form_of(kind: str) -> str | None:
    """What to write for a value of that type. None for a type that a test cannot write, such as an array."""
    if kind.startswith("decimal"):
        return "a number with at most {} digits before the point and {} after it".format(*_digits(kind))
    return "text" if _is_text(kind) else FORMS.get(kind)


def _is_text(kind: str) -> bool:
    return bool(re.match(r"string|(var)?char\(", kind))


def _number(kind: str, text: str) -> str | None:
    whole, _, fraction = f"{Decimal(text):f}".partition(".")
    fraction = fraction.rstrip("0")
    if kind in BITS:
        return (
            str(int(whole)) if not fraction and -(2 ** (BITS[kind] - 1)) <= int(whole) < 2 ** (BITS[kind] - 1) else None
        )
    before, after = _digits(kind)
    if len(whole.lstrip("-0")) > before or len(fraction) > after:
        return None
    return f"{whole}.{fraction}" if fraction else str(int(whole))


def normalized(kind: str, text: str) -> str | None:
    """The one text of the value. None if the type has no such value: nothing is rounded or cut to fit."""
    with suppress(ValueError, OverflowError):
        if kind in TOLERANCES and re.fullmatch(rf"{NUMBER}|(?i:nan|-?inf(inity)?)", text):
            return repr(float(text)).replace("inf", "Infinity").replace("nan", "NaN")
        if (kind in BITS or kind.startswith("decimal")) and re.fullmatch(NUMBER, text):
            return _number(kind, text)
        if kind == "boolean" and text.lower() in ("true", "false"):
            return text.lower()
        if kind == "date" and re.fullmatch(DAY, text):
            return str(date.fromisoformat(text))
        if kind.startswith("timestamp") and re.fullmatch(DAY + TIME, text):
            time = datetime.fromisoformat(text)
            return str(time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time)
        if kind == "binary":
            return bytes.fromhex(text).hex().upper()
    return text if _is_text(kind) else None


def is_same(kind: str, one: str | None, other: str | None) -> bool:
    if one == other or kind not in TOLERANCES or one is None or other is None:
        return one == other
    return math.isclose(float(one), float(other), rel_tol=TOLERANCES[kind])


def _text(value: str | None) -> str:
    return "NULL" if value is None else literal(value)


def _typed(kind: str, text: str) -> str:
    return f"unhex({text})" if kind == "binary" else "NULL" if kind == "void" else f"CAST({text} AS {kind})"


def relation_of(engine: Engine, columns: Mapping[str, str], rows: Sequence[Row]) -> str:
    """A column that a row leaves out is NULL."""
    used = [name for name in columns if any(row.get(name) is not None for row in rows)]
    texts = {name: f"c{index}" for index, name in enumerate(used)}
    values = ", ".join(f"{_typed(kind, texts.get(name, 'NULL'))} AS {quoted(name)}" for name, kind in columns.items())
    # VALUES needs a row and a column, so it has a row 0 and a column of the rows' numbers.
    cells = ([str(at), *(_text(row.get(name)) for name in used)] for at, row in enumerate([{}, *rows]))
    listed, names = ", ".join(f"({', '.join(each)})" for each in cells), ", ".join(["n", *texts.values()])
    return engine.view(f"SELECT {values} FROM (VALUES {listed}) AS given ({names}) WHERE given.n > 0")


def rows_of(engine: Engine, columns: Mapping[str, str], relation: str) -> list[Row]:
    texts = (
        f"{f'hex({quoted(name)})' if kind == 'binary' else f'CAST({quoted(name)} AS string)'} AS c{index}"
        for index, (name, kind) in enumerate(columns.items())
    )
    return [
        {
            name: text and (normalized(kind, text) or text)
            for (name, kind), text in zip(columns.items(), row.values(), strict=True)
        }
        for row in engine.fetch(f"SELECT {', '.join(texts)} FROM {relation}")
    ]
