"""Reads a value by its meaning, whatever its physical type. The rules are in docs/data-rules.md.

Each rule is Spark SQL. Where its translation would be inexact or slow, DuckDB's own definition stands beside it, and a
property test holds the two equal.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from athenafarm.runtime.sqltext import literal

# Raise it when a value can get another meaning. Then the raw tables and the mirrors are compared whole, once.
RULES_VERSION = 2

# Stands for the column in a rule.
COLUMN = "\0"

# The physical type of a text file's field, which may hold text or a number. The others are Spark's types.
DELIMITED = "delimited"
TEXTS = ("string", "binary", DELIMITED)
INSTANTS = ("date", "timestamp")
SPACE = " \t\r\n\u00a0"
LOST_DIGITS = "has lost digits"

DAY, HOUR, SIXTY = r"(\d{4}-\d\d-\d\d)", r"(?:[01]\d|2[0-3])", r"[0-5]\d"
ZONE = rf"(Z|[+-](?:(?:0\d|1[0-7])(?::?{SIXTY})?|18(?::?00)?)|)"
# Each way to write a stamp, and how to rewrite it in ISO 8601 for the engine's cast.
STAMP_FORMS = {
    rf"^(\d{{4}})(\d\d)(\d\d)T?({HOUR})({SIXTY})({SIXTY})(?:\.0+)?{ZONE}$": "$1-$2-$3 $4:$5:$6$7",
    r"^(\d{4})(\d\d)(\d\d)(?:\.0+)?$": "$1-$2-$3",
    r"^(\d{4})[-.](\d\d)[-.](\d\d)$": "$1-$2-$3",
    r"^(\d\d)\.(\d\d)\.(\d{4})$": "$3-$2-$1",
    rf"^{DAY}[T ]({HOUR}:{SIXTY}:{SIXTY}) ?{ZONE}$": "$1 $2$3",
    rf"^{DAY}[T ]({HOUR}:{SIXTY}:{SIXTY})[.,](\d{{1,6}})\d* ?{ZONE}$": "$1 $2.$3$4",
    rf"^{DAY}[T ]({HOUR}:{SIXTY}) ?{ZONE}$": "$1 $2:00$3",
}
# Stands for text that is no stamp: it is out of range, so it ends as NULL and is counted.
NO_STAMP = "TIMESTAMP '0000-01-01'"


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
# Bytes that are no UTF-8, such as those of a GUID, become hex digits.
FROM_BYTES = Rule(
    f"IF(CAST(decode({COLUMN}, 'UTF-8') AS binary) = {COLUMN}, {AS_TEXT.sql}, hex({COLUMN}))",
    duckdb=f"IF(encode(decode({COLUMN}, 'ignore')) = {COLUMN}, decode({COLUMN}, 'ignore'), hex({COLUMN}))",
)
# As Java writes it: with an exponent, if it is below 0.001 or at least ten million.
FROM_FRACTION = Rule(
    AS_TEXT.sql,
    duckdb=rf"""CASE
        WHEN isinf({COLUMN}) THEN replace({COLUMN}::VARCHAR, 'inf', 'Infinity')
        WHEN abs({COLUMN}) >= 0.001 AND abs({COLUMN}) < 1e7 THEN {COLUMN}::VARCHAR
        ELSE regexp_replace(
            regexp_replace(replace(split_part({COLUMN}::VARCHAR, 'e', 1), '.', '') || '0', '^(-?)0*(\d)', '\1\2.'),
            '(\.\d+?)0*$', '\1E') || split_part(printf('%.7e', {COLUMN}), 'e', 2)::INTEGER END""",
)
TRIM_SPACES = Rule(
    f"IF(trim({COLUMN}) = '', NULL, trim({COLUMN}))",
    duckdb=f"""CASE WHEN {COLUMN} = '' OR starts_with({COLUMN}, ' ') OR ends_with({COLUMN}, ' ')
        THEN nullif(trim({COLUMN}, ' '), '') ELSE {COLUMN} END""",
)
# This trim is slow, so only a value that needs it goes through it.
_IS_PADDED = " OR ".join(f"{end}swith({COLUMN}, {literal(space)})" for end in ("start", "end") for space in SPACE[1:])
TRIM_ALL = Rule(f"IF({_IS_PADDED}, nullif(trim(BOTH {literal(SPACE)} FROM {COLUMN}), ''), {COLUMN})")
UPPER_CASE = Rule(f"upper({COLUMN})", duckdb=f"upper(replace({COLUMN}, 'ß', 'SS'))")

_NUMBER = f"CAST(CAST({COLUMN} AS bigint) AS string)"
_BY_PATTERN = f"regexp_replace({COLUMN}, '^0*([0-9]+?)(?:[.]0+)?$', '$1')"
# The cast is many times as fast as the pattern, and covers nearly all ids.
ID_BY_VALUE = Rule(
    f"IF(trim(LEADING '0' FROM {COLUMN}) = {_NUMBER}, {_NUMBER}, {_BY_PATTERN})",
    duckdb=rf"""IF(regexp_full_match({COLUMN}, '[0-9]{{1,18}}'), {COLUMN}::BIGINT::VARCHAR,
        regexp_replace({COLUMN}, '^0*([0-9]+?)(?:[.]0+)?$', '\1'))""",
)

_UNDASHED = f"replace({COLUMN}, '-', '')"
# Gives '' for text that is no GUID.
GUID_DIGITS = Rule(
    f"""CASE WHEN octet_length({_UNDASHED}) = 32 AND unhex({_UNDASHED}) IS NOT NULL THEN upper({_UNDASHED})
        WHEN {COLUMN} IS NOT NULL THEN '' END""",
    duckdb=f"""CASE WHEN strlen({COLUMN}) = 32 THEN coalesce(hex(TRY(unhex({COLUMN}))), '')
        WHEN starts_with({COLUMN}, '{{') THEN ''
        WHEN {COLUMN} IS NOT NULL THEN coalesce(hex(TRY_CAST({COLUMN} AS UUID)::BLOB), '') END""",
)

_FORMS = " ".join(
    f"WHEN {_matches(pattern)} THEN regexp_replace({COLUMN}, {literal(pattern)}, '{rewritten}')"
    for pattern, rewritten in STAMP_FORMS.items()
)
# SAP's own forms come first and need no pattern, which would take several times as long.
STAMP_AS_ISO = Rule(f"""CASE
    WHEN {COLUMN} IS NULL OR {COLUMN} IN ('0', '00000000', '00000000000000') THEN NULL
    WHEN length({COLUMN}) = 14 AND CAST({COLUMN} AS bigint) >= 10000000000000 AND {_NUMBER} = {COLUMN} THEN {COLUMN}
    WHEN {_matches("^0[-0.: TZ]*$")} THEN NULL {_FORMS} ELSE '' END""")
PARSE_STAMP = Rule(
    f"""CASE WHEN {COLUMN} IS NOT NULL THEN coalesce(CAST(IF(length({COLUMN}) = 14, concat(
        substr({COLUMN}, 1, 4), '-', substr({COLUMN}, 5, 2), '-', substr({COLUMN}, 7, 2), ' ',
        substr({COLUMN}, 9, 2), ':', substr({COLUMN}, 11, 2), ':', substr({COLUMN}, 13, 2)
    ), {COLUMN}) AS timestamp), {NO_STAMP}) END""",
    duckdb=f"""CASE WHEN {COLUMN} IS NOT NULL THEN coalesce(CASE
        WHEN strlen({COLUMN}) = 14 THEN try_strptime({COLUMN}, '%Y%m%d%H%M%S')
        WHEN strlen({COLUMN}) < 20 THEN TRY_CAST({COLUMN} AS TIMESTAMP)
        ELSE make_timestamp(epoch_us(TRY_CAST({COLUMN} AS TIMESTAMPTZ))) END, {NO_STAMP}) END""",
)
FROM_EPOCH_DAYS = Rule(f"date_from_unix_date({COLUMN})", duckdb=f"DATE '1970-01-01' + {COLUMN}")
# Such a double may stand for any of several ids, so its file is refused.
HAS_LOST_DIGITS = Rule(f"NOT isnan({COLUMN}) AND abs({COLUMN}) > {2**53}")


def spark_type(kind: str) -> str:
    return {"stamp": "timestamp", "integer": "bigint", "date": "date", "decimal": "decimal(38,18)"}.get(kind, "string")


def carried(physical: str) -> list[Rule]:
    """For a column that we only carry, as text. There are a hundred, so only plain spaces are trimmed."""
    if physical in TEXTS:
        return [FROM_BYTES, TRIM_SPACES] if physical == "binary" else [TRIM_SPACES]
    if physical.startswith("decimal") and (scale := int(physical[:-1].partition(",")[2])):
        whole = f"WHEN {COLUMN} = floor({COLUMN}) THEN CAST(floor({COLUMN}) AS string)"
        in_duckdb = rf"CASE {whole} ELSE regexp_replace({COLUMN}::VARCHAR, '^(-?)[.]', '\10.') END"
        return [Rule(f"CASE {whole} ELSE replace(format_number({COLUMN}, {scale}), ',', '') END", in_duckdb)]
    if physical in ("float", "double"):
        is_whole = f"abs({COLUMN}) <= {2**53} AND {COLUMN} = floor({COLUMN})"
        cases = f"CASE WHEN isnan({COLUMN}) THEN NULL WHEN {is_whole} THEN {_NUMBER} ELSE"
        return [Rule(f"{cases} {FROM_FRACTION.sql} END", duckdb=f"{cases} {FROM_FRACTION.duckdb} END")]
    return [AS_TEXT]


def _text(physical: str) -> list[Rule]:
    return [*carried(physical), TRIM_ALL] if physical in TEXTS else carried(physical)


def _id(physical: str) -> list[Rule]:
    return [*_text(physical), ID_BY_VALUE] if physical in TEXTS else _text(physical)


def _guid(physical: str) -> Reading:
    steps = [*_text(physical), GUID_DIGITS, Rule(f"nullif({COLUMN}, '')")]
    if physical == "binary":
        hexed = f"CASE WHEN octet_length({COLUMN}) = 16 THEN hex({COLUMN}) ELSE"
        steps[0] = Rule(f"{hexed} {FROM_BYTES.sql} END", duckdb=f"{hexed} {FROM_BYTES.duckdb} END")
    return Reading(steps, unreadable=Rule(f"{COLUMN} = ''"))


def _stamp(physical: str) -> Reading:
    if physical in INSTANTS:
        steps = [Rule(f"CAST({COLUMN} AS timestamp)")]
    else:
        # A number has lost its leading zeros.
        is_short = f"length({COLUMN}) < 14 AND {_matches('^[0-9]+$')}"
        padded = Rule(f"IF({is_short}, lpad({COLUMN}, IF(length({COLUMN}) > 8, 14, 8), '0'), {COLUMN})")
        steps = [*_text(physical), *([] if physical in ("string", "binary") else [padded]), STAMP_AS_ISO, PARSE_STAMP]
    in_range = f"{COLUMN} BETWEEN TIMESTAMP '0001-01-01' AND TIMESTAMP '9999-12-31 23:59:59.999999'"
    return Reading([*steps, Rule(f"IF({in_range}, {COLUMN}, NULL)")], Rule(f"NOT ({in_range})"))


def reading(kind: str, physical: str, codes: Mapping[str, Mapping[str, object]]) -> Reading:
    match kind.split(":"):
        case ["id"]:
            return Reading(_id(physical))
        case ["number", width]:
            # An unreadable number stays as it came, so that SQL can tell it from NULL and people can see it.
            fits = _matches(f"^[0-9]{{1,{width}}}$")
            padded = Rule(f"IF({fits}, lpad({COLUMN}, {width}, '0'), {COLUMN})")
            return Reading([*_id(physical), padded], Rule(f"NOT {fits}"))
        case ["guid"]:
            return _guid(physical)
        case ["stamp"]:
            return _stamp(physical)
        case ["code", table]:
            unknown = Rule(f"{COLUMN} NOT IN ({', '.join(map(literal, codes[table]))})")
            return Reading([*_text(physical), UPPER_CASE, Rule(COLUMN)], unknown)
        case ["code"]:
            return Reading([*_text(physical), UPPER_CASE])
        case ["text"]:
            return Reading(_text(physical))
        case ["date"]:
            return Reading([FROM_EPOCH_DAYS])
        case _:
            return Reading([])
