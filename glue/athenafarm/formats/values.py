"""Reads a value by its meaning, whatever its physical type. The rules are in docs/files.md.

Each rule is Spark SQL. Where its translation would be inexact or slow, DuckDB's own definition stands beside it, and a
property test holds the two equal.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from athenafarm.formats import numbers, stamps
from athenafarm.formats.look_alikes import EXACT_EXPONENT, refused_pattern
from athenafarm.runtime.sqltext import literal

# Raise it when a value can get another meaning. Then the raw tables and the mirrors are compared whole, once.
RULES_VERSION = 4

# Stands for the column in a rule.
COLUMN = "\0"

# The physical type of a text file's field, which may hold text or a number. The others are Spark's types.
DELIMITED = "delimited"
TEXTS = ("string", "binary", DELIMITED)
INSTANTS = ("date", "timestamp")
SPACE = " \t\r\n\u00a0"
LOST_DIGITS = "has lost digits"
# Stands for bytes that are no UTF-8. Unicode reserves it for such use, so no real text is this.
NO_TEXT = "'\uffff'"
# DuckDB cannot hold such bytes in a string. It gets a copy of their file, with this mark and their hex digits.
BAD_BYTES = "\ufffe"


@dataclass(frozen=True)
class Rule:
    sql: str
    duckdb: str | None = None


@dataclass(frozen=True)
class Reading:
    """Steps, each on the result of the one before."""

    steps: list[Rule]
    # A condition on what the last step sees.
    unreadable: Rule | None = None


def _matches(pattern: str) -> str:
    return f"{COLUMN} RLIKE {literal(pattern)}"


AS_TEXT = Rule(f"CAST({COLUMN} AS string)")


def _from_bytes(otherwise: str) -> Rule:
    data = f"CAST({COLUMN} AS binary)"
    return Rule(
        f"IF(CAST(decode({data}, 'UTF-8') AS binary) <> {data}, {otherwise}, {AS_TEXT.sql})",
        duckdb=f"IF(encode(decode({COLUMN}, 'ignore')) <> {COLUMN}, {otherwise}, decode({COLUMN}, 'ignore'))",
    )


# Bytes that are no UTF-8, such as those of a GUID, become hex digits.
FROM_BYTES = _from_bytes(f"hex({COLUMN})")
# As Java writes it: with an exponent, if it is below 0.001 or at least ten million.
FROM_FRACTION = Rule(
    AS_TEXT.sql,
    duckdb=rf"""CASE
        WHEN isinf({COLUMN}) THEN replace({COLUMN}::VARCHAR, 'inf', 'Infinity')
        WHEN abs({COLUMN}) >= 0.001 AND abs({COLUMN}) < 1e7 THEN {COLUMN}::VARCHAR
        ELSE regexp_replace(
            regexp_replace(replace(split_part({COLUMN}::VARCHAR, 'e', 1), '.', '') || '0', '^(-?)0*(\d)', '\1\2.'),
            '(\.\d+?)0*$', '\1E') || coalesce(TRY_CAST(split_part({COLUMN}::VARCHAR, 'e', 2) AS INTEGER),
                IF(abs({COLUMN}) < 1, -4, strpos(abs({COLUMN})::VARCHAR, '.') - 2)) END""",
)
# Exports pad text with zero bytes too.
_UNPADDED = f"nullif(trim(TRAILING concat(' ', chr(0)) FROM trim({COLUMN})), '')"
TRIM_SPACES = Rule(
    f"CASE WHEN endswith(trim({COLUMN}), chr(0)) THEN {_UNPADDED} WHEN trim({COLUMN}) <> '' THEN trim({COLUMN}) END",
    duckdb=f"""CASE WHEN {COLUMN} = '' OR starts_with({COLUMN}, ' ') OR ends_with({COLUMN}, ' ')
        OR ends_with({COLUMN}, chr(0)) THEN nullif(rtrim(ltrim({COLUMN}, ' '), ' ' || chr(0)), '') ELSE {COLUMN} END""",
)


def _from_string(marked: str, invalid: str) -> Rule:
    """Trims in the same step, since a wide table has a hundred such columns. Spark lets a string hold any bytes."""
    data = f"CAST({COLUMN} AS binary)"
    return Rule(
        f"""CASE WHEN startswith({COLUMN}, '{BAD_BYTES}') THEN {marked}
            WHEN CAST(decode({data}, 'UTF-8') AS binary) <> {data} THEN {invalid} ELSE {TRIM_SPACES.sql} END""",
        duckdb=f"IF(starts_with({COLUMN}, '{BAD_BYTES}'), {marked}, {TRIM_SPACES.duckdb})",
    )


# Both by physical type, and both trim spaces.
AS_HEX_IF_BAD = {
    "binary": [FROM_BYTES, TRIM_SPACES],
    "string": [_from_string(f"substr({COLUMN}, 2)", f"hex({COLUMN})")],
    DELIMITED: [TRIM_SPACES],
}
ONLY_UTF8 = {"binary": [_from_bytes(NO_TEXT), TRIM_SPACES], "string": [_from_string(NO_TEXT, NO_TEXT)]}
# This trim is slow, so only a value that needs it goes through it. PostgreSQL would refuse a zero byte anywhere.
_IS_PADDED = " OR ".join(f"{end}swith({COLUMN}, {literal(space)})" for end in ("start", "end") for space in SPACE[1:])
TRIM_ALL = Rule(f"""IF({_IS_PADDED} OR contains({COLUMN}, chr(0)),
    nullif(trim(BOTH {literal(SPACE)} FROM replace({COLUMN}, chr(0), '')), ''), {COLUMN})""")
UPPER_CASE = Rule(f"upper({COLUMN})", duckdb=f"upper(replace({COLUMN}, 'ß', 'SS'))")

_NUMBER = f"CAST(CAST({COLUMN} AS bigint) AS string)"
# The cast is many times as fast as a pattern, and covers nearly all ids. The others are marked for the next step.
PLAIN_ID = Rule(
    f"IF(trim(LEADING '0' FROM {COLUMN}) = {_NUMBER}, {_NUMBER}, concat('?', {COLUMN}))",
    duckdb=f"IF(regexp_full_match({COLUMN}, '[0-9]{{1,18}}'), {COLUMN}::BIGINT::VARCHAR, '?' || {COLUMN})",
)
_IS_MARKED, _UNMARKED = f"startswith({COLUMN}, '?')", f"substr({COLUMN}, 2)"
# People write '0012 or ="0012" to make a spreadsheet keep the zeros.
_DIGITS = literal("""^(?:'?0*([0-9]+?)(?:[.]0+)?|="0*([0-9]+?)")$""")
_IS_EXACT = f"{_UNMARKED} RLIKE {literal(EXACT_EXPONENT)}"
OTHER_ID = Rule(f"""IF({_IS_MARKED}, IF({_IS_EXACT},
    CAST(CAST({_UNMARKED} AS decimal(20, 0)) AS string), regexp_replace({_UNMARKED}, {_DIGITS}, '$1$2')), {COLUMN})""")
_IS_NO_TEXT = f"{_UNMARKED} = {NO_TEXT}"
ID_OR_NULL = Rule(f"IF({_IS_MARKED} AND {_IS_NO_TEXT}, NULL, {OTHER_ID.sql})")
_IS_REFUSED = f"{_UNMARKED} RLIKE {literal(refused_pattern('id'))} AND NOT {_IS_EXACT}"
IS_NO_ID = Rule(f"IF({_IS_MARKED}, {_IS_NO_TEXT} OR {_IS_REFUSED}, false)")

_UNDASHED = f"replace({COLUMN}, '-', '')"
_HEX = "([0-9A-Fa-f]{8})-?([0-9A-Fa-f]{4})-?([0-9A-Fa-f]{4})-?([0-9A-Fa-f]{4})-?([0-9A-Fa-f]{12})"
# As Windows, SQL, PostgreSQL and OData wrap the digits. The replacement is empty for any other text.
_WRAPPED = rf"(?s)^(?:(?:[{{]|0[xX]|\\x|(?:guid|binary|[xX])\x27){_HEX}[}}\x27]?|.*)$"
_BASE64 = "^[-_+/0-9A-Za-z]{21}[AQgw]==$"
_STANDARD_BASE64 = f"translate({COLUMN}, '-_', '+/')"
# Gives '' for text that is no GUID.
GUID_DIGITS = Rule(
    f"""CASE WHEN octet_length({_UNDASHED}) = 32 AND unhex({_UNDASHED}) IS NOT NULL THEN upper({_UNDASHED})
        WHEN {_matches(_BASE64)} THEN hex(unbase64({_STANDARD_BASE64}))
        ELSE upper(regexp_replace({COLUMN}, {literal(_WRAPPED)}, '$1$2$3$4$5')) END""",
    duckdb=rf"""coalesce(
        CASE WHEN strlen({COLUMN}) = 32 THEN hex(TRY(unhex({COLUMN})))
            WHEN NOT starts_with({COLUMN}, '{{') THEN hex(TRY_CAST({COLUMN} AS UUID)::BLOB) END,
        CASE WHEN regexp_matches({COLUMN}, '{_BASE64}') THEN hex(from_base64({_STANDARD_BASE64}))
            ELSE upper(regexp_replace({COLUMN}, '{_WRAPPED}', '\1\2\3\4\5')) END)""",
)

# A number has lost its leading zeros. With five digits it is a spreadsheet's count of days, unless it is in year 1.
# With six or twelve its year has two digits, and with thirteen it may count the milliseconds since 1970.
_WHOLE_PART = f"regexp_extract({COLUMN}, '^[0-9]+', 0)"
PAD_STAMP = Rule(f"""IF(
    length({COLUMN}) NOT IN (8, 14) AND {_matches(r"^(1[0-9]{4}|[0-9]{7,11}|[3-9][0-9]{12}|[0-9]{14})([.]0+)?$")},
    lpad({_WHOLE_PART}, IF(length({_WHOLE_PART}) > 8, 14, 8), '0'), {COLUMN})""")
STAMP_AS_ISO = Rule(stamps.as_iso(COLUMN))
PARSE_STAMP = Rule(stamps.parse_in_spark(COLUMN), duckdb=stamps.parse_in_duckdb(COLUMN))
_FIRST, _LAST = "TIMESTAMP '0001-01-01'", "TIMESTAMP '9999-12-31 23:59:59.999999'"
# The first and the last day mean "always" and "open" in any zone, although UTC is then up to 14 hours from that day.
_IN_RANGE = f"{COLUMN} BETWEEN {_FIRST} - INTERVAL 14 HOURS AND {_LAST} + INTERVAL 14 HOURS"
WITHIN_RANGE = Rule(f"""CASE WHEN {COLUMN} >= {_FIRST} AND {COLUMN} < TIMESTAMP '9999-12-30 10:00:00' THEN {COLUMN}
    WHEN NOT ({_IN_RANGE}) THEN NULL
    WHEN {COLUMN} < {_FIRST} THEN {_FIRST}
    WHEN {COLUMN} < TIMESTAMP '9999-12-30 23:59:59' THEN TIMESTAMP '9999-12-31 00:00:00'
    WHEN {COLUMN} > {_LAST} THEN TIMESTAMP '9999-12-31 23:59:59' ELSE {COLUMN} END""")
TIMES = ("stamp", "date")
# A day is the one that is written, whatever zone follows its time.
WITHOUT_ZONE = Rule(f"regexp_replace({COLUMN}, {literal(stamps.ZONE_AT_END)}, '$1')")
# SAP marks a flag with X, and some of its fields say no with a dash.
TRUTHS = {"true": ("TRUE", "T", "YES", "Y", "1", "X"), "false": ("FALSE", "F", "NO", "N", "0", "-")}
# Such a double may stand for any of several ids, so its file is refused.
HAS_LOST_DIGITS = Rule(f"NOT isnan({COLUMN}) AND abs({COLUMN}) > {2**53}")


def is_amount(kind: str) -> bool:
    return kind.partition("(")[0] in ("integer", "decimal", "double")


def spark_type(kind: str) -> str:
    if kind in ("date", "double", "boolean") or kind.startswith("decimal("):
        return kind
    return {"stamp": "timestamp", "integer": "bigint", "decimal": "decimal(38,18)"}.get(kind, "string")


def carried(physical: str) -> list[Rule]:
    """For a column that we only carry, as text. There are a hundred, so only plain spaces are trimmed."""
    if physical in TEXTS:
        return AS_HEX_IF_BAD[physical]
    if physical.startswith("decimal") and (scale := int(physical[:-1].partition(",")[2])):
        whole = f"WHEN {COLUMN} = floor({COLUMN}) THEN CAST(floor({COLUMN}) AS string)"
        in_duckdb = rf"CASE {whole} ELSE regexp_replace({COLUMN}::VARCHAR, '^(-?)[.]', '\10.') END"
        return [Rule(f"CASE {whole} ELSE replace(format_number({COLUMN}, {scale}), ',', '') END", in_duckdb)]
    if physical in ("float", "double"):
        is_whole = f"abs({COLUMN}) <= {2**53} AND {COLUMN} = floor({COLUMN})"
        cases = f"CASE WHEN isnan({COLUMN}) THEN NULL WHEN {is_whole} THEN {_NUMBER} ELSE"
        return [Rule(f"{cases} {FROM_FRACTION.sql} END", duckdb=f"{cases} {FROM_FRACTION.duckdb} END")]
    return [AS_TEXT]


def trimmed(physical: str) -> list[Rule]:
    return [*carried(physical), TRIM_ALL] if physical in TEXTS else carried(physical)


def _utf8(physical: str) -> list[Rule]:
    """Trimmed text, or NO_TEXT for bytes that are no UTF-8. As hex digits they could pass for a number."""
    return [*ONLY_UTF8[physical], TRIM_ALL] if physical in ONLY_UTF8 else trimmed(physical)


def _id(physical: str, last: Rule) -> list[Rule]:
    """A column of bytes may hold ids that were never text, so those become hex digits."""
    text = trimmed(physical) if physical == "binary" else _utf8(physical)
    return [*text, PLAIN_ID, last] if physical in TEXTS else text


def _text(steps: list[Rule]) -> Reading:
    return Reading([*steps, Rule(f"nullif({COLUMN}, {NO_TEXT})")], Rule(f"{COLUMN} = {NO_TEXT}"))


def _guid(physical: str) -> Reading:
    steps = [*trimmed(physical), GUID_DIGITS, Rule(f"nullif({COLUMN}, '')")]
    if physical == "binary":
        hexed = f"CASE WHEN octet_length({COLUMN}) = 16 THEN hex({COLUMN}) ELSE"
        steps[0] = Rule(f"{hexed} {FROM_BYTES.sql} END", duckdb=f"{hexed} {FROM_BYTES.duckdb} END")
    return Reading(steps, unreadable=Rule(f"{COLUMN} = ''"))


def _stamp(physical: str) -> Reading:
    if physical in INSTANTS:
        steps = [Rule(f"CAST({COLUMN} AS timestamp)")]
    else:
        padding = [] if physical in ("string", "binary") else [PAD_STAMP]
        steps = [*_utf8(physical), *padding, STAMP_AS_ISO, PARSE_STAMP]
    return Reading([*steps, WITHIN_RANGE], Rule(f"NOT ({_IN_RANGE})"))


def _date(physical: str) -> Reading:
    stamp = _stamp(physical)
    steps = [part for each in stamp.steps[:-1] for part in ([WITHOUT_ZONE, each] if each is STAMP_AS_ISO else [each])]
    return Reading([*steps, Rule(f"CAST({WITHIN_RANGE.sql} AS date)")], stamp.unreadable)


def _boolean(physical: str) -> Reading:
    cases = " ".join(f"WHEN {COLUMN} IN {words} THEN {truth}" for truth, words in TRUTHS.items())
    unknown = Rule(f"{COLUMN} NOT IN {TRUTHS['true'] + TRUTHS['false']}")
    return Reading([*_utf8(physical), UPPER_CASE, Rule(f"CASE {cases} END")], unknown)


def _double(physical: str) -> Reading:
    """Its exponent may be longer than that of any decimal. A number that a spreadsheet has shortened is unreadable."""
    plain = Rule(f"IF({_matches(numbers.SCIENTIFIC)}, {COLUMN}, {numbers.as_plain(COLUMN)})")
    value = f"try_cast({COLUMN} AS double)"
    is_readable = f"coalesce(abs({value}) < CAST('inf' AS double) AND NOT {_matches(numbers.SHORTENED)}, false)"
    steps = [*_utf8(physical), Rule(numbers.in_ascii(COLUMN)), plain, Rule(f"IF({is_readable}, {value}, NULL)")]
    return Reading(steps, Rule(f"{COLUMN} IS NOT NULL AND NOT {is_readable}"))


def _amount(kind: str, physical: str) -> Reading:
    """A fraction in an integer column is unreadable, and so is a number whose last digits are lost."""
    number = f"try_cast({COLUMN} AS {spark_type('decimal' if kind == 'integer' else kind)})"
    value = number if kind != "integer" else f"try_cast({number} AS bigint)"
    is_rounded = _matches("E" if kind == "integer" and physical not in TEXTS else numbers.SHORTENED)
    is_exact = f"coalesce({value} = {number} AND NOT {is_rounded}, false)"
    steps = [*_utf8(physical), Rule(numbers.in_ascii(COLUMN)), Rule(numbers.as_plain(COLUMN))]
    return Reading([*steps, Rule(f"IF({is_exact}, {value}, NULL)")], Rule(f"{COLUMN} IS NOT NULL AND NOT {is_exact}"))


def reading(kind: str, physical: str, codes: Mapping[str, Mapping[str, object]]) -> Reading:
    match kind.split(":"):
        case ["id"]:
            return Reading(_id(physical, ID_OR_NULL), IS_NO_ID if physical in TEXTS else Rule("false"))
        case ["number", width]:
            # An unreadable number stays as it came, so that SQL can tell it from NULL and people can see it.
            fits = _matches(f"^[0-9]{{1,{width}}}$")
            padded = Rule(f"IF({fits}, lpad({COLUMN}, {width}, '0'), {COLUMN})")
            return Reading([*_id(physical, OTHER_ID), padded], Rule(f"NOT {fits}"))
        case ["guid"]:
            return _guid(physical)
        case ["stamp"]:
            return _stamp(physical)
        case ["code", table]:
            unknown = Rule(f"{COLUMN} NOT IN ({', '.join(map(literal, codes[table]))})")
            return Reading([*trimmed(physical), UPPER_CASE, Rule(COLUMN)], unknown)
        case ["code"]:
            return _text([*_utf8(physical), UPPER_CASE])
        case ["text"]:
            return _text(_utf8(physical))
        case ["double"]:
            return _double(physical)
        case _ if is_amount(kind):
            return _amount(kind, physical)
        case ["date"]:
            return _date(physical)
        case ["boolean"]:
            return _boolean(physical)
        case _:
            return Reading([])
