"""Reads a value by its meaning, whatever its physical type. The rules are in docs/data-rules.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

from pyspark.sql import DataFrame

from athenafarm.resources import Json, fingerprint, read_text
from athenafarm.sqltext import literal, quoted

# A Spark type, or this for a field of a text file, which may be text or a number.
DELIMITED = "delimited"
# Spark reads these as a bare count.
NANOSECONDS = "nanoseconds"
FROM_NANOSECONDS = "timestamp_micros(({0} - pmod({0}, 1000)) DIV 1000)"

WHOLE = ("tinyint", "smallint", "int", "bigint")
INSTANTS = ("date", "timestamp", "timestamp_ntz", NANOSECONDS)
SPACE = " \t\r\n\u00a0"
LOST_DIGITS = "has lost digits"

ZONE = r"(Z|[+-]\d\d(?::?\d\d)?|)"
# Each way to write a stamp, and how to rewrite it for Spark's cast.
STAMP_FORMS = {
    rf"^(\d{{4}})(\d\d)(\d\d)T?(\d\d)(\d\d)(\d\d)(?:\.0+)?{ZONE}$": "$1-$2-$3 $4:$5:$6$7",
    r"^(\d{4})(\d\d)(\d\d)(?:\.0+)?$": "$1-$2-$3",
    r"^(\d{4})[-.](\d\d)[-.](\d\d)$": "$1-$2-$3",
    r"^(\d\d)\.(\d\d)\.(\d{4})$": "$3-$2-$1",
    rf"^(\d{{4}}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d) ?{ZONE}$": "$1 $2$3",
    rf"^(\d{{4}}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)[.,](\d+) ?{ZONE}$": "$1 $2.$3$4",
    rf"^(\d{{4}}-\d\d-\d\d)[T ](\d\d:\d\d) ?{ZONE}$": "$1 $2:00$3",
}

# The value at hand, in the steps below.
IT = "\0"

# SAP's own forms, known and rewritten with no pattern, which would take several times as long.
USUAL_STAMPS = {
    f"{IT} IS NULL OR trim(LEADING '0' FROM {IT}) = ''": "NULL",
    f"octet_length({IT}) = 14 AND CAST({IT} AS bigint) >= 1e13": f"""concat(
        substr({IT}, 1, 4), '-', substr({IT}, 5, 2), '-', substr({IT}, 7, 2), ' ',
        substr({IT}, 9, 2), ':', substr({IT}, 11, 2), ':', substr({IT}, 13, 2))""",
}


@dataclass(frozen=True)
class Reading:
    """SQL steps, each on the result of the one before. `unreadable` sees what the last step sees."""

    steps: list[str]
    unreadable: str | None = None


def spark_type(kind: str) -> str:
    return {"stamp": "timestamp", "integer": "bigint", "date": "date", "decimal": "decimal(38,18)"}.get(kind, "string")


def rules_of(*definitions: object) -> str:
    """Any edit of this file counts as a change of the rules, which is always safe."""
    return fingerprint(read_text("values.py"), *definitions)


def _matches(pattern: str) -> str:
    return f"{IT} RLIKE {literal(pattern)}"


def _text(physical: str, too_big: str | None = None) -> list[str]:
    text = f"CAST({IT} AS string)"
    if physical in WHOLE:
        return [text]
    if physical.startswith("decimal"):
        return [f"IF({IT} = floor({IT}), CAST(floor({IT}) AS string), {text})"]
    if physical in ("float", "double"):
        inexact = f"raise_error({literal(too_big)})" if too_big else text
        whole = f"WHEN {IT} = floor({IT}) THEN CAST(floor({IT}) AS string)"
        return [f"CASE WHEN isnan({IT}) THEN NULL WHEN abs({IT}) > {2**53} THEN {inexact} {whole} ELSE {text} END"]
    if physical in (*INSTANTS, "boolean"):
        return [*_instant(physical), text] if physical == NANOSECONDS else [text]
    # btrim is slow, so only a value that needs it goes through it.
    is_padded = " OR ".join(f"{end}swith({IT}, {literal(space)})" for end in ("start", "end") for space in SPACE[1:])
    return [f"trim({text})", f"IF({IT} = '' OR {is_padded}, nullif(btrim({IT}, {literal(SPACE)}), ''), {IT})"]


def _id(name: str, physical: str) -> list[str]:
    steps = _text(physical, too_big=f"{name} is a double above 2^53 and {LOST_DIGITS}")
    if physical in ("string", "binary", DELIMITED):
        by_value = f"regexp_replace({IT}, '^0*([0-9]+?)(?:[.]0+)?$', '$1')"
        # The cast is many times as fast as the pattern, and covers nearly all ids.
        number = f"CAST(CAST({IT} AS bigint) AS string)"
        steps.append(f"IF(trim(LEADING '0' FROM {IT}) = {number}, {number}, {by_value})")
    return steps


def _guid(physical: str) -> Reading:
    steps = _text(physical)
    if physical == "binary":
        steps.insert(0, f"IF(length({IT}) = 16, hex({IT}), CAST({IT} AS string))")
    is_guid = f"(octet_length({IT}) = 32 AND unhex({IT}) IS NOT NULL)"
    steps += [f"upper(replace({IT}, '-'))", f"IF({is_guid}, {IT}, NULL)"]
    return Reading(steps, unreadable=f"{IT} IS NOT NULL AND NOT {is_guid}")


def _instant(physical: str) -> list[str]:
    if physical == NANOSECONDS:
        return [FROM_NANOSECONDS.format(IT)]
    return [f"CAST({IT} AS timestamp)"]


def _stamp(physical: str) -> Reading:
    # Stands for text that is no stamp: it is out of range, so it ends as NULL and is counted.
    never = "TIMESTAMP '0000-01-01'"
    if physical in INSTANTS:
        steps = _instant(physical)
    else:
        steps = _text(physical)
        if physical not in ("string", "binary"):
            is_short = f"octet_length({IT}) < 14 AND {_matches('^[0-9]+$')}"
            steps.append(f"IF({is_short}, lpad({IT}, IF(length({IT}) > 8, 14, 8), '0'), {IT})")
        forms = " ".join(
            f"WHEN {_matches(pattern)} THEN regexp_replace({IT}, {literal(pattern)}, '{rewritten}')"
            for pattern, rewritten in STAMP_FORMS.items()
        )
        usual = " ".join(f"WHEN {shape} THEN {rewritten}" for shape, rewritten in USUAL_STAMPS.items())
        steps.append(f"CASE {usual} WHEN {_matches('^0[-0.: TZ]*$')} THEN NULL {forms} ELSE '' END")
        steps.append(f"IF({IT} IS NULL, NULL, coalesce(CAST({IT} AS timestamp), {never}))")
    in_range = f"{IT} BETWEEN TIMESTAMP '0001-01-01' AND TIMESTAMP '9999-12-31 23:59:59.999999'"
    return Reading([*steps, f"IF({in_range}, {IT}, NULL)"], f"NOT ({in_range})")


def carried(name: str, physical: str) -> str:
    """A column that we only carry, as text. There are a hundred, and plain trim is many times as fast as btrim."""
    if physical in ("string", "binary", DELIMITED):
        text = f"trim(CAST({IT} AS string))"
        return f"IF({text} = '', NULL, {text})".replace(IT, quoted(name))
    return reduce(lambda value, step: step.replace(IT, value), _text(physical), quoted(name))


def _reading(name: str, kind: str, physical: str, codes: Json) -> Reading:
    match kind.split(":"):
        case ["id"]:
            return Reading(_id(name, physical))
        case ["number", width]:
            # An unreadable number stays as it came, so that SQL can tell it from NULL and people can see it.
            fits = _matches(f"^[0-9]{{1,{width}}}$")
            return Reading([*_id(name, physical), f"IF({fits}, lpad({IT}, {width}, '0'), {IT})"], f"NOT {fits}")
        case ["guid"]:
            return _guid(physical)
        case ["stamp"]:
            return _stamp(physical)
        case ["code", *table]:
            unknown = f"upper({IT}) NOT IN ({', '.join(map(literal, codes[table[0]]))})" if table else None
            return Reading([*_text(physical), f"upper({IT})"], unknown)
        case ["text"]:
            return Reading(_text(physical))
        case _:
            return Reading([IT])


def unreadable_flag(column: str) -> str:
    return f"_unreadable_{column}"


def by_meaning(frame: DataFrame, physical: Mapping[str, str], kinds: Mapping[str, str], codes: Json) -> DataFrame:
    """Converts the columns in `kinds`, and adds a flag for each that can be unreadable. Others pass through."""
    readings = {name: _reading(name, kind, physical[name], codes) for name, kind in kinds.items()}
    names = frame.columns
    # One projection per step, or Spark would repeat a step's work wherever the next one names it.
    for left in range(max(len(reading.steps) for reading in readings.values()), 0, -1):
        steps = {name: reading.steps[-left] for name, reading in readings.items() if len(reading.steps) >= left}
        columns = [f"{steps.get(name, IT)} AS {IT}".replace(IT, quoted(name)) for name in names]
        flags = [
            f"{reading.unreadable.replace(IT, quoted(name))} AS {quoted(unreadable_flag(name))}"
            for name, reading in readings.items()
            if left == 1 and reading.unreadable
        ]
        frame = frame.selectExpr(*columns, *flags)
    return frame


def ascending(column: str, kind: str) -> str:
    """An ORDER BY term. Ids that are digits compare by value, and come before other ids."""
    by_text = f"{quoted(column)} NULLS LAST"
    if kind != "id":
        return by_text
    return f"IF({quoted(column)} RLIKE '^[0-9]+$', length({quoted(column)}), NULL) NULLS LAST, {by_text}"
