"""CAST and TRY_CAST, and the conversions that Spark makes without being told. A value that cannot be read is NULL."""

from collections.abc import Callable

from athenafarm.project.sql.catalyst import Node, Type, UnsupportedError
from athenafarm.project.sql.forms import PLAIN, WHOLE, Form, fits
from athenafarm.project.sql.functions import number_texts, time_texts
from athenafarm.project.sql.functions.decimals import decimal, resized, unscaled
from athenafarm.project.sql.functions.numbers import BITS, cut, narrowed
from athenafarm.project.sql.functions.texts import FROM_UTF8, join
from athenafarm.project.sql.functions.time_texts import BLANK
from athenafarm.project.sql.functions.times import MICROSECONDS, SECOND, since_1970
from athenafarm.project.sql.templates import duckdb_type, fill, struct

# A template of $v, from the type that a value has and the one that it gets.
Conversion = str | Callable[[Type, Type], str]
DIGITS = dict(zip(WHOLE, (3, 5, 10, 19), strict=True))
INTERVAL_UNITS = MICROSECONDS | {"MONTH": 1, "YEAR": 12}
WORD = f"lower(regexp_extract($v, '^{BLANK}(\\w+){BLANK}$', 1))"


def _whole_part(source: Type) -> str:
    return f"{unscaled('$v')} // CAST('{10**source.scale}' AS HUGEINT)"


def _unit(interval: Type) -> int:
    """As a number, an interval counts its last field."""
    return INTERVAL_UNITS[interval.name.split()[-1].upper()]


def _interval_as_text(source: Type, _: Type) -> str:
    """Of the two kinds that a difference of dates or of timestamps has."""
    days = f"'INTERVAL ''' || IF($v < 0, '-', '') || abs($v) // {MICROSECONDS['DAY']}"
    clock = "rtrim(rtrim(strftime(make_timestamp(abs($v)), ' %H:%M:%S.%f'), '0'), '.')"
    if source.name not in ("interval day", "interval day to second"):
        raise UnsupportedError(f"a conversion from {source.name} to string", "CAST it to bigint first")
    return f"{days} || ''' DAY'" if source.name == "interval day" else f"{days} || {clock} || ''' DAY TO SECOND'"


def _cut(_: Type, target: Type) -> str:
    return (
        cut("$v", target.family)
        if BITS[target.family] > 16
        else narrowed(f"{cut('$v', 'int')}::HUGEINT", target.family)
    )


# By the types that it takes and gives. The first that fits counts.
CONVERSIONS: dict[tuple[str, str], Conversion] = {
    ("whole", "whole"): lambda source, target: (
        "$v" if BITS[source.family] <= BITS[target.family] else narrowed("$v::HUGEINT", target.family)
    ),
    ("whole|fraction|boolean", "double"): "$v",
    ("boolean", "whole|float"): "$v",
    ("whole", "float"): "$v",
    ("double", "float"): "coalesce(TRY_CAST($v AS FLOAT), ($v * 'inf'::DOUBLE)::FLOAT)",
    ("fraction", "whole"): _cut,
    ("decimal", "whole"): lambda source, target: narrowed(_whole_part(source), target.family),
    ("decimal", "fraction"): lambda source, target: (
        "$v" if source.precision <= 15 and target.family == "double" else "$v::VARCHAR"
    ),
    ("whole", "decimal"): lambda source, target: resized(
        "$v::DECIMAL(19,0)", decimal(DIGITS[source.family], 0), target
    ),
    ("boolean", "decimal"): lambda _, target: resized("$v::INT::DECIMAL(1,0)", decimal(1, 0), target),
    ("decimal", "decimal"): lambda source, target: resized("$v", source, target),
    ("fraction", "decimal"): lambda _, target: number_texts.fraction_as_decimal("$v", target),
    ("number", "boolean"): "$v <> 0",
    ("string", "whole"): lambda _, target: (
        rf"TRY_CAST(regexp_replace(regexp_extract($v, '^{BLANK}([+-]?(?:\d+\.?|\.)\d*){BLANK}$', 1), "
        rf"'^([+-]?)(?:(\d+)\.?|\.)\d*', '\10\2') AS {target.family})"
    ),
    ("string", "fraction"): lambda _, target: number_texts.text_as_fraction("$v", target.family),
    ("string", "decimal"): lambda _, target: number_texts.text_as_decimal("$v", target),
    ("string", "boolean"): fill(
        "CASE WHEN $w IN ('t', 'true', 'y', 'yes', '1') THEN true WHEN $w IN ('f', 'false', 'n', 'no', '0') "
        "THEN false END",
        w=WORD,
    ),
    ("string", "binary"): "encode($v)",
    ("string", "date"): time_texts.text_as_date("$v"),
    ("string", "timestamp"): lambda _, target: time_texts.text_as_timestamp("$v", has_zone=target.name == "timestamp"),
    ("whole|boolean", "string"): "$v",
    ("fraction", "string"): number_texts.fraction_as_text("$v"),
    ("decimal", "string"): lambda source, _: number_texts.decimal_as_text("$v", source),
    ("binary", "string"): FROM_UTF8.replace("$0", "$v"),
    ("date", "string"): time_texts.date_as_text("$v"),
    ("timestamp", "string"): time_texts.timestamp_as_text("$v"),
    ("date", "timestamp"): "TRY_CAST($v AS TIMESTAMP)",
    ("timestamp", "date"): "$v",
    ("date", "number|boolean"): "CASE WHEN false THEN $v IS NULL END::INT",
    ("timestamp", "whole"): lambda _, target: narrowed(f"({since_1970('$v', SECOND)})::HUGEINT", target.family),
    ("timestamp", "double"): f"epoch_us($v) / {SECOND}",
    ("whole", "timestamp"): f"TRY(make_timestamp($v::BIGINT * {SECOND}))",
    ("double", "timestamp"): f"CASE WHEN isfinite($v) THEN TRY(make_timestamp({cut('$v * 1e6', 'bigint')})) END",
    ("daytime|yearmonth", "int|bigint"): lambda source, _: f"$v // {_unit(source)}",
    ("daytime", "string"): _interval_as_text,
    ("daytime", "daytime"): lambda _, target: "$v" if target.name.endswith("second") else f"$v - $v % {_unit(target)}",
    ("yearmonth", "yearmonth"): lambda _, target: f"$v - $v % {_unit(target)}",
}
# Where TRY_CAST differs: it gives NULL for what does not fit, and takes no fraction in text.
STRICT: dict[tuple[str, str], Conversion] = {
    ("whole", "whole"): lambda _, target: f"TRY_CAST($v AS {target.family})",
    ("fraction", "whole"): lambda _, target: (
        f"IF($v = {2**63}::DOUBLE, TRY_CAST({2**63 - 1} AS {target.family}), TRY_CAST(trunc($v::DOUBLE) AS "
        f"{target.family}))"
    ),
    ("decimal", "whole"): lambda source, target: (
        f"TRY_CAST({_whole_part(source) if target.family == 'bigint' else 'trunc($v::VARCHAR::DOUBLE)'} AS "
        f"{target.family})"
    ),
    ("decimal", "string"): number_texts.plain_decimal("$v"),
    ("timestamp", "whole"): lambda _, target: f"TRY_CAST({since_1970('$v', SECOND)} AS {target.family})",
    ("string", "whole"): lambda _, target: (
        rf"TRY_CAST(regexp_extract($v, '^{BLANK}([+-]?\d+){BLANK}$', 1) AS {target.family})"
    ),
}


def converted(value: str, source: Type, target: Type, *, is_strict: bool = False) -> str:
    def part(inner: str, at: int) -> str:
        return converted(inner, source.parts[at], target.parts[at], is_strict=is_strict)

    if (
        source.name == target.name
        or source.family == "void"
        or (source.family == target.family in ("string", "timestamp"))
    ):
        template = "$v"
    elif source.family == target.family == "array":
        template = f"list_transform($v, lambda x: {part('x', 0)})"
    elif source.family == target.family == "struct":
        fields = [part(f"$v.f{at}", at) for at in range(len(source.parts))]
        template = f"CASE WHEN $v IS NOT NULL THEN {struct(fields)} END"
    elif source.family == target.family == "map" and source.parts[0].name in ("void", target.parts[0].name):
        template = f"map(map_keys($v), list_transform(map_values($v), lambda x: {part('x', 1)}))"
    elif (source.family, target.family) == ("array", "string"):
        shown = f"list_transform($v, lambda x: coalesce({converted('x', source.parts[0], target)}, 'null'))"
        template = f"'[' || {join(shown, repr(', '))} || ']'"
    else:
        known = [*(STRICT.items() if is_strict else ()), *CONVERSIONS.items()]
        found = next((each for (a, b), each in known if fits(source, a) and fits(target, b)), None)
        if not found:
            raise UnsupportedError(
                f"a conversion from {source.name} to {target.name}", "Convert it by way of another type"
            )
        template = found if isinstance(found, str) else found(source, target)
    return fill(f"CAST({template} AS {duckdb_type(target)})", v=value)


def _cast(node: Node) -> str:
    # The other such words are refused on both engines.
    if time_texts.special_day(node) == "epoch":
        return "DATE '1970-01-01'"
    return converted("$0", node.args[0].type, node.type, is_strict=node.kind == "Cast?")


def _examples(name: str, conversions: dict[tuple[str, str], Conversion]) -> str:
    """One for each pair of types. Few numbers are a time, so those come from a narrower column."""
    sizes = {"decimal": ["decimal(38,18)", "decimal(5,2)", "decimal(38,0)", "decimal(3,3)"]}
    sources = {"decimal": ["$decimal", "$money", "$huge", "$tiny"]}
    in_range = {"bigint": ["bigint($int)"], "double": ["$int / 8"]}
    return "; ".join(
        f"{name}({value} AS {kind})"
        for takes, gives in conversions
        for source in PLAIN
        if fits(Type(source), takes)
        for target in PLAIN
        if (source != target or source == "decimal") and fits(Type(target), gives)
        for value in (in_range if target == "timestamp" else sources).get(source, [f"${source}"])
        for kind in sizes.get(target, [target])
    )


FORMS = [
    Form(
        "Cast",
        "",
        _cast,
        _examples("CAST", CONVERSIONS) + "; CAST($daytime AS bigint); CAST($date - $date AS int); "
        "CAST($daytime AS string); CAST($date - $date AS string); "
        "CAST($yearmonth AS int); CAST($daytime AS interval hour); CAST($yearmonth AS interval year); "
        "CAST($strings AS array<int>); CAST($ints AS string); CAST($struct AS struct<a: string, b: date>); "
        "CAST($map AS map<string, string>); CAST(NULL AS date); CAST($string AS timestamp_ntz); "
        "CAST($int AS varchar(3)); int($string); bigint($string); double($string); string($double); date($string); "
        "timestamp($string); boolean($string); decimal($string)",
    ),
    Form(
        "Cast?",
        "",
        _cast,
        _examples("TRY_CAST", STRICT) + "; TRY_CAST($string AS double); TRY_CAST($string AS decimal(9,2)); "
        "TRY_CAST($string AS date); TRY_CAST($string AS timestamp); TRY_CAST($string AS boolean); "
        "TRY_CAST($number AS decimal(5,1)); TRY_CAST($plain AS string)",
    ),
]
