"""Text that stands where a number belongs. Read as text it would silently match nothing, so its file is refused."""

import re

from athenafarm.runtime.message import say

_GAP = "[, '\u2019\u00a0\u202f]"
_THOUSANDS = rf"\d{{1,3}}(({_GAP}\d{{3}})+([.,]\d+)?|(\.\d{{3}}){{2,}}(,\d+)?|\.\d{{3}},\d+)"
# 1.000 is left out, since it is also the id 1 with a fraction.
_ONE_POINT = r"\d{1,3}\.([1-9]\d\d|0[1-9]\d|00[1-9])"
_EXPONENT = r"\d(([.,]\d+)?[Ee]\+|[.,]\d+[Ee])\d+"
_FULL_WIDTH = "[0-9]*[\uff10-\uff19].*"

# A number as a spreadsheet shows it: 1,475 or 1.475 or 1475,00 or 1.23E+17.
FORMATTED = rf"^ *-?({_THOUSANDS}|{_ONE_POINT}|\d+,0+|{_EXPONENT}|{_FULL_WIDTH}) *$"
# A whole number with an exponent that still shows every digit, such as 1.475E+03. It is read, and not refused.
_ALL_DIGITS = "|".join(rf"\.\d{{{count}}}0{{0,9}}[Ee]\+?0?{count}" for count in range(1, 19))
EXACT_EXPONENT = rf"^ *\d({_ALL_DIGITS}|(\.0{{1,9}})?[Ee]\+00?) *$"
# A stamp or a GUID whose last digits a spreadsheet has dropped.
ROUNDED = r"^ *\d([.,]\d{1,12})?[Ee]\+\d\d+ *$"
# The label of a row of totals, as reports and spreadsheets write it.
_LABEL = "(?i:(sub-?)?totals?|(zwischen|gesamt)?(summe|ergebnis)|gesamt|sum|result|count)"
TOTAL = rf"^[ *]*(\*|(.* )?{_LABEL}([ :].*)?)[ *]*$"

# By the kind of a column.
REFUSED = {
    "id": (FORMATTED, TOTAL),
    "number": (FORMATTED,),
    "stamp": (ROUNDED,),
    "date": (ROUNDED,),
    "guid": (ROUNDED,),
}


def refused_pattern(kind: str) -> str | None:
    """It means the same to Python, Arrow, DuckDB and Spark."""
    return "|".join(f"(?:{pattern})" for pattern in REFUSED.get(kind.partition(":")[0], ())) or None


def refusal(place: str, column: str, value: str) -> str:
    if re.match(TOTAL, value):
        return say(
            "{file}: {column} holds {value!r}, so the row is a total. Export the table without totals.",
            [place, column, value.strip()],
        )
    return say(
        "{file}: {column} holds {value}, a number that a spreadsheet has reformatted. Export it again, with that "
        "column as text.",
        [place, column, value.strip()],
    )
