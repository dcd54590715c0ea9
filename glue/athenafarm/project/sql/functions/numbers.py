"""Arithmetic on whole numbers and fractions. An overflow wraps around, and a division by zero gives NULL."""

from athenafarm.project.sql.catalyst import Node, UnsupportedError
from athenafarm.project.sql.forms import Form, rewritten
from athenafarm.project.sql.functions.decimals import MOST, decimal, rounded, wrapped
from athenafarm.project.sql.functions.number_texts import fraction_as_decimal
from athenafarm.project.sql.templates import fill

BITS = {"tinyint": 8, "smallint": 16, "int": 32, "bigint": 64}
NAN = "'nan'::DOUBLE"
SIGNS = {"Add": "+", "Subtract": "-", "Multiply": "*"}


def narrowed(value: str, family: str) -> str:
    """`value` is a HUGEINT."""
    return fill(f"coalesce(TRY_CAST($v AS {family}), ({wrapped('$v', BITS[family])})::{family})", v=value)


def cut(value: str, family: str) -> str:
    """A fraction as an int or a bigint. One that is too large becomes the largest there is."""
    most = 2 ** (BITS[family] - 1)
    beyond = f"CASE WHEN isnan($v) THEN 0 WHEN $v > 0 THEN {most - 1} WHEN $v < 0 THEN {-most} END"
    return fill(f"coalesce(TRY_CAST(trunc($v::DOUBLE) AS {family}), ({beyond})::{family})", v=value)


def _whole(node: Node) -> str:
    exact = f"$0::HUGEINT {SIGNS[node.kind.rstrip('?')]} $1"
    return f"TRY_CAST({exact} AS $T)" if node.kind.endswith("?") else narrowed(exact, node.type.family)


def _round_whole(node: Node) -> str:
    places, wide = node.args[1].constant("a number of places"), decimal(MOST, 0)
    result = rounded("$0::DECIMAL(38,0)", wide, places, node.kind, wide)
    return "$0" if places >= 0 else narrowed(f"{result}::HUGEINT", node.type.family)


def _printed_digits(value: str, places: int, mode: str) -> str:
    """Spark rounds the digits that it would print, so 2.675 becomes 2.68."""
    if not -18 <= places <= 20:
        raise UnsupportedError(f"rounding to {places} places", "Round to fewer digits")
    result = decimal(MOST, max(places, 0))
    if mode == "Round" and places >= 0:
        digits = fraction_as_decimal(value, result)
    else:
        wide = decimal(MOST, min(max(places, 0) + 17, 22))
        digits = rounded(fraction_as_decimal(value, wide), wide, places, mode, result)
    return digits


def _round_fraction(node: Node) -> str:
    digits = _printed_digits("$0::DOUBLE", node.args[1].constant("a number of places"), node.kind)
    return f"coalesce({digits}::VARCHAR::$T, $0)"


def _finite(name: str) -> Form:
    return Form(name.title(), "double", f"CASE WHEN isinf($0) THEN {NAN} ELSE {name}($0) END", f"{name}($double)")


def _shift(node: Node) -> str:
    bits = BITS[node.type.family]
    power = f"(1::HUGEINT << ($1 & {bits - 1}))"
    return narrowed(f"$0 * {power}", node.type.family) if node.kind == "ShiftLeft" else f"$0 >> ($1 & {bits - 1})"


# The sides are scaled down, so that their squares cannot overflow.
HYPOT = fill(
    "CASE WHEN $0 + $1 IS NULL THEN NULL WHEN isinf($0) OR isinf($1) THEN 'inf'::DOUBLE WHEN $m = 0 THEN 0 "
    "ELSE $m * sqrt(pow($0 / $m, 2) + pow($1 / $m, 2)) END",
    m="greatest(abs($0), abs($1))",
)

FORMS = [
    Form(
        "Add Subtract Multiply Add? Subtract? Multiply?",
        "whole whole",
        _whole,
        "$whole + $whole; $whole - $whole; $whole * $whole; $int + $bigint",
    ),
    Form(
        "Add Subtract Multiply Add? Subtract? Multiply?",
        "fraction fraction",
        lambda node: f"$0 {SIGNS[node.kind.rstrip('?')]} $1",
        "$fraction + $fraction; $fraction - $fraction; $fraction * $fraction; $string + 1; $double * $decimal",
    ),
    rewritten(
        "TryAdd TrySubtract TryMultiply TryDivide",
        "try_add($number, $number); try_subtract($number, $number); try_multiply($number, $number); "
        "try_divide($number, $number)",
    ),
    Form("Divide", "double double", "$0 / nullif($1, 0)", "$number / $number"),
    Form("IntegralDivide", "bigint bigint", narrowed("$0::HUGEINT // nullif($1, 0)", "bigint"), "$whole DIV $whole"),
    Form("Remainder", "whole whole", "$0 % CASE $1 WHEN 0 THEN NULL WHEN -1 THEN 1 ELSE $1 END", "$whole % $whole"),
    Form("Remainder", "fraction fraction", "$0 % nullif($1, 0)", "$fraction % $fraction; mod($double, 2)"),
    Form(
        "Pmod",
        "whole whole",
        lambda node: fill(
            f"CASE WHEN $r < 0 THEN {narrowed('$r + $1', 'bigint' if node.type.family == 'bigint' else 'int')} % $1 "
            "ELSE $r END",
            r="$0::HUGEINT % nullif($1, 0)",
        ),
        "pmod($whole, $whole)",
    ),
    Form(
        "Pmod",
        "fraction fraction",
        fill("CASE WHEN $r < 0 THEN ($r + $1) % $1 ELSE $r END", r="$0 % nullif($1, 0)"),
        "pmod($fraction, $fraction)",
    ),
    Form("UnaryMinus", "whole", "coalesce(TRY(-$0), $0)", "-$whole"),
    Form("UnaryMinus", "fraction|decimal", "-$0", "-$fraction; negative($decimal)"),
    Form("UnaryPositive", "number", "$0", "positive($number)"),
    Form("Abs", "whole", "coalesce(TRY(abs($0)), $0)", "abs($whole)"),
    Form("Abs", "fraction|decimal", "abs($0)", "abs($fraction); abs($decimal)"),
    Form("Signum", "double", "CASE WHEN isnan($0) OR $0 = 0 THEN $0 ELSE sign($0) END", "sign($number); signum($int)"),
    Form("Ceil Floor", "bigint", "$0", "ceil($bigint); floor($bigint)"),
    Form("Ceil Floor", "double", lambda node: cut(f"{node.kind}($0)", "bigint"), "ceil($fraction); floor($fraction)"),
    Form("Round BRound", "whole", _round_whole, "round($whole); round($whole, -1); bround($whole, -1)"),
    Form(
        "Round BRound",
        "fraction",
        _round_fraction,
        "round($fraction); round($fraction, 2); round($double, 6); round($double, -1); bround($double, 2)",
    ),
    Form("Rint", "double", "CASE WHEN abs($0) < 1e16 THEN round_even($0, 0) ELSE $0 END", "rint($double)"),
    Form("Sqrt", "double", f"CASE WHEN $0 < 0 THEN {NAN} ELSE sqrt($0) END", "sqrt($number)"),
    Form("Cbrt", "double", "cbrt($0)", "cbrt($double)"),
    Form("Exp", "double", "exp($0)", "exp($double)"),
    Form(
        "Pow",
        "double double",
        f"CASE WHEN abs($0) = 1 AND NOT isfinite($1) THEN {NAN} WHEN $0 = 0 AND $1 < 0 THEN 1 / pow($0, -$1) "
        "ELSE pow($0, $1) END",
        "pow($double, $double); power($int, 2)",
    ),
    Form("Log", "double", "ln(CASE WHEN $0 > 0 THEN $0 END)", "ln($double)"),
    Form("Log10", "double", "log10(CASE WHEN $0 > 0 THEN $0 END)", "log10($double)"),
    Form("Log2", "double", "ln(CASE WHEN $0 > 0 THEN $0 END) / ln(2)", "log2($double)"),
    Form(
        "Log1p",
        "double",
        "CASE WHEN 1 + $0 = 1 OR $0 >= 'inf'::DOUBLE THEN $0 WHEN $0 > -1 THEN ln(1 + $0) * ($0 / (1 + $0 - 1)) END",
        "log1p($double)",
    ),
    Form(
        "Logarithm",
        "double double",
        "CASE WHEN $0 > 0 AND $1 > 0 THEN ln($1) / ln($0) END",
        "log($double, $double); log($double)",
    ),
    *map(_finite, ("sin", "cos", "tan")),
    Form(
        "Asin Acos",
        "double",
        lambda node: f"CASE WHEN abs($0) > 1 THEN {NAN} ELSE {node.kind}($0) END",
        "asin($double); acos($double)",
    ),
    Form(
        "Atan Sinh Cosh Tanh",
        "double",
        lambda node: f"{node.kind}($0)",
        "atan($double); sinh($double); cosh($double); tanh($double)",
    ),
    Form("Cot", "double", f"CASE WHEN isinf($0) THEN {NAN} ELSE 1 / tan($0) END", "cot($double)"),
    Form("Hypot", "double double", HYPOT, "hypot($double, $double)"),
    Form("Expm1", "double", "IF(abs($0) < 1, 2 * exp($0 / 2) * sinh($0 / 2), exp($0) - 1)", "expm1($double)"),
    Form("Atan2", "double double", "atan2($0 + 0, $1 + 0)", "atan2($money, $money)"),
    Form("ToDegrees", "double", "$0 * (180 / pi())", "degrees($double)"),
    Form("ToRadians", "double", "$0 * (pi() / 180)", "radians($double)"),
    Form("Pi", "", "pi()", "pi()"),
    Form("EulerNumber", "", "exp(1)", "e()"),
    Form("Factorial", "int", "CASE WHEN $0 BETWEEN 0 AND 20 THEN factorial($0) END", "factorial($int)"),
    Form("IsNaN", "fraction", "coalesce(isnan($0), false)", "isnan($fraction)"),
    Form("NaNvl", "fraction fraction", "CASE WHEN isnan($0) THEN $1 ELSE $0 END", "nanvl($fraction, $fraction)"),
    Form(
        "WidthBucket",
        "double double double bigint",
        f"""CASE WHEN $3 > 0 AND $3 < {2**63 - 1} AND NOT isnan($0) AND isfinite($1) AND isfinite($2) AND $1 <> $2 THEN
            CASE WHEN IF($1 < $2, $0 < $1, $0 > $1) THEN 0 WHEN IF($1 < $2, $0 >= $2, $0 <= $2) THEN $3 + 1
            ELSE TRY({cut("$3 * ($0 - $1) / ($2 - $1)", "bigint")} + 1) END END""",
        "width_bucket($double, 0, 100, 10); width_bucket($money, $money, $money, $small)",
    ),
    Form("BitwiseAnd", "whole whole", "$0 & $1", "$whole & $whole"),
    Form("BitwiseOr", "whole whole", "$0 | $1", "$whole | $whole"),
    Form("BitwiseXor", "whole whole", "xor($0, $1)", "$whole ^ $whole"),
    Form("BitwiseCount", "whole", "bit_count($0::BIGINT)", "bit_count($whole)"),
    Form("BitwiseNot", "whole", "~$0", "~$whole"),
    Form(
        "ShiftLeft ShiftRight",
        "int|bigint",
        _shift,
        "shiftleft($int, $int); shiftleft($bigint, $int); shiftright($int, $int); shiftright($bigint, $int)",
    ),
]
