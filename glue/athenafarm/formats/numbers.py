"""The ways to write an integer or a decimal, as patterns that mean the same to both engines.

They take the point for the decimal mark: decimal_mark.py swaps the points and commas of the other notation first.
"""

from athenafarm.runtime.sqltext import literal

_GAPS = " '\u2019\u00a0\u2009\u202f"
_CURRENCY = "(?:[$€£¥][ \u00a0\u202f]*)?"
_AFTER = "(?:[ \u00a0\u202f]*[$€£¥])?"
# In threes, or as in India: 12,34,567.
_GROUPED = rf"[1-9]\d{{0,2}}(?:(?:,\d{{3}})+|(?:[{_GAPS}]\d{{3}})+)|[1-9]\d?(?:,\d\d)+,\d{{3}}"
_DIGITS = rf"(?:(?:{_GROUPED})(?:\.\d*)?|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?0?\d\d?)?)"
_AMOUNT = f"{_CURRENCY}{_DIGITS}{_AFTER}"
# SAP writes a minus after the digits, and an accountant writes brackets around them.
WRITTEN = rf"^(?:(?:[-+] ?)?{_AMOUNT}|{_CURRENCY}-{_DIGITS}|{_AMOUNT} ?[-+]|{_CURRENCY}\( *{_AMOUNT} *\){_AFTER})$"
_NEGATIVE = r"^[^0-9]*[-(]|-$"
# What a cast can read. Nearly all values come like this.
PLAIN = r"^-?\d+(?:\.\d+)?$"
SCIENTIFIC = r"^-?\d+(?:\.\d+)?[eE][-+]?\d+$"
# A spreadsheet shows a number of twelve digits or more like this, and saves no more than it shows.
SHORTENED = r"^-?\d(?:\.\d{1,9})?E\+(?:1[1-9]|[2-9]\d)$"

_LOOK_ALIKES = "\u2212\u2013\uff0d\uff0e\uff0c" + "".join(map(chr, range(0xFF10, 0xFF1A)))


def in_ascii(text: str) -> str:
    """Typeset minus signs and full-width digits become the usual ones."""
    return f"translate({text}, '{_LOOK_ALIKES}', '---.,0123456789')"


def as_plain(text: str) -> str:
    """Digits with at most a minus, a point and an exponent. Text that is no number becomes empty."""
    digits = f"regexp_replace({text}, {literal('^[^0-9.]+|[^0-9]+$|[,' + _GAPS + ']')}, '')"
    return f"""CASE WHEN {text} RLIKE {literal(PLAIN)} THEN {text}
        WHEN {text} RLIKE {literal(WRITTEN)} THEN concat(IF({text} RLIKE {literal(_NEGATIVE)}, '-', ''), {digits})
        WHEN {text} IS NOT NULL THEN '' END"""
