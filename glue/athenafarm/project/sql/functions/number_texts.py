"""Numbers as Java writes and reads them."""

from athenafarm.formats.values import COLUMN, FROM_FRACTION
from athenafarm.project.sql.catalyst import Type
from athenafarm.project.sql.functions.decimals import MOST, scaled
from athenafarm.project.sql.templates import duckdb_type, fill, steps

BLANK = r"[\x00-\x20]*"
DIGITS = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


# From here on a fraction has gaps between whole numbers. Up to 2^63, Java then prints more digits than it needs.
BITS = "IF(typeof($v) = 'FLOAT', 24, 53)"
IS_LONG = f"abs($v) >= 2 ** {BITS} AND abs($v) < 2 ** 63"
LONG_DIGITS = steps(
    "(($n + $unit // 2) // $unit * $unit)::VARCHAR",
    n="abs($v)::HUGEINT",
    unit=f"(10 ** floor(greatest(length(bin($n)) - {BITS} - 2, 0) * log10(2)))::HUGEINT",
)


def printed(value: str) -> str:
    """The digits that Java prints for a fraction, in DuckDB's notation."""
    return fill(f"CASE WHEN {IS_LONG} THEN IF($v < 0, '-', '') || {LONG_DIGITS} ELSE $v::VARCHAR END", v=value)


def fraction_as_text(value: str) -> str:
    # DuckDB prints some floats with more digits than tell them from their neighbours.
    tries = ", ".join(f"printf('%.{digits}g', $v)::DOUBLE" for digits in range(6, 10))
    shortest = f"IF(typeof($v) = 'FLOAT', list_filter([{tries}], lambda x: TRY_CAST(x AS FLOAT) = $v)[1], $v)"
    usual = fill(str(FROM_FRACTION.duckdb).replace(COLUMN, "$u"), u=shortest)
    long = fill(r"regexp_replace($d || '0', '^(.)(.+?)0*$', '\1.\2E') || (length($d) - 1)", d=LONG_DIGITS)
    return fill(
        f"""CASE WHEN isnan($v) THEN 'NaN' WHEN $v = 0 THEN $v::VARCHAR
        WHEN {IS_LONG} THEN IF($v < 0, '-', '') || {long} ELSE {usual} END""",
        v=value,
    )


def plain_decimal(value: str) -> str:
    return rf"regexp_replace({value}::VARCHAR, '^(-?)[.]', '\10.')"


def decimal_as_text(value: str, kind: Type) -> str:
    """One below a millionth has an exponent, so a zero with 18 decimals is 0E-18."""
    if kind.scale <= 6:
        return plain_decimal(value)
    small = fill(
        rf"IF($v < 0, '-', '') || regexp_replace($d, '^(.)(.)', '\1.\2') || 'E' || (length($d) - {kind.scale + 1})",
        d="replace(abs($v)::VARCHAR, '.', '')::HUGEINT::VARCHAR",
    )
    is_small = f"abs($v) < CAST('0.000001' AS {duckdb_type(kind)})"
    return fill(f"CASE WHEN {is_small} THEN {small} ELSE {plain_decimal('$v')} END", v=value)


def text_as_fraction(value: str, family: str) -> str:
    word = f"lower(regexp_extract($v, '^{BLANK}([+-]?[a-zA-Z]+){BLANK}$', 1))"
    return fill(
        f"""coalesce(TRY_CAST(regexp_extract($v, '^{BLANK}({DIGITS})[dDfF]?{BLANK}$', 1) AS {family}),
        CAST(list_filter([{word}], lambda x: regexp_full_match(x, '[+-]?inf(inity)?|nan'))[1] AS {family}))""",
        v=value,
    )


def text_as_decimal(value: str, kind: Type) -> str:
    """DuckDB's own cast serves for plain digits that cannot overflow. Other text is rounded digit by digit."""
    parts = rf"regexp_extract($v, '^{BLANK}([+-]?)(\d*)\.?(\d*)(?:[eE]([+-]?\d+))?{BLANK}$', ['s', 'w', 'f', 'e'])"
    # $n counts the digits that are kept, without leading zeros.
    kept = "('0' || rpad($d, $n::INT, '0'))::HUGEINT + (substr($d, $n + 1, 1) >= '5')::INT"
    size = fill(
        f"CASE WHEN $d = '' OR $n < 0 THEN 0 WHEN $n <= {MOST} THEN {kept} END",
        d="ltrim($p.w || $p.f, '0')",
        n=f"length(ltrim($p.w || $p.f, '0')) - length($p.f) + coalesce(TRY_CAST($p.e AS INT), 0) + {kind.scale}",
    )
    exact = scaled(steps(f"CASE WHEN $p.w || $p.f <> '' THEN IF($p.s = '-', -1, 1) * {size} END", p=parts), kind)
    if (whole := kind.precision - kind.scale - 1) < 1:
        return fill(exact, v=value)
    is_plain = rf"regexp_full_match($v, '-?\d{{1,{whole}}}(\.\d{{1,30}})?')"
    return fill(f"CASE WHEN {is_plain} THEN TRY_CAST($v AS {duckdb_type(kind)}) ELSE {exact} END", v=value)


def fraction_as_decimal(value: str, kind: Type) -> str:
    return text_as_decimal(printed(f"{value}::DOUBLE"), kind)
