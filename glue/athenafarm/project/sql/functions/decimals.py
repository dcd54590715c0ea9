"""Decimals of up to 38 digits, exact and rounded half up. A result that does not fit its type is NULL.

DuckDB's own decimals serve while no step can overflow. Beyond that the work is done on the unscaled value, which is the
digits as a whole number of 128 bits.
"""

from athenafarm.project.sql.catalyst import Node, Type, UnsupportedError
from athenafarm.project.sql.forms import Form
from athenafarm.project.sql.templates import duckdb_type, fill, steps

MOST = 38
HALF = 19
SIGN = "sign($0)::HUGEINT * sign($1)"


def decimal(precision: int, scale: int) -> Type:
    return Type(f"decimal({precision},{scale})")


def _ten(power: int, kind: str = "UHUGEINT") -> str:
    return f"CAST('{10**power}' AS {kind})"


def unscaled(value: str) -> str:
    return f"replace({value}::VARCHAR, '.', '')::HUGEINT"


def _size(value: str) -> str:
    return f"abs({unscaled(value)})::UHUGEINT"


def scaled(digits: str, kind: Type) -> str:
    unit = f" * CAST('0.{1:0{kind.scale}}' AS DECIMAL({kind.scale},{kind.scale}))" if kind.scale else ""
    return f"CAST(TRY_CAST({digits} AS DECIMAL({kind.precision},0)){unit} AS {duckdb_type(kind)})"


def resized(value: str, source: Type, target: Type) -> str:
    whole, cast = target.precision - target.scale, f"CAST($v AS {duckdb_type(target)})"
    if source.precision - source.scale + (source.scale > target.scale) <= whole:
        return fill(cast, v=value)
    # The largest value that is not rounded up to one digit more.
    fraction = ("9" * target.scale + "4" + "9" * MOST)[: source.scale]
    limit = f"CAST('0{'9' * whole}.{fraction}' AS {duckdb_type(source)})"
    return fill(f"CASE WHEN abs($v) <= {limit} THEN {cast} END", v=value)


def _add(node: Node) -> str:
    left, right, result = node.args[0].type, node.args[1].type, node.type
    sign, scale = "+" if node.kind.startswith("Add") else "-", max(left.scale, right.scale)
    digits = max(left.precision - left.scale, right.precision - right.scale) + 1 + scale
    wide = decimal(min(digits, MOST), scale)
    exact = f"CAST($0 AS {duckdb_type(wide)}) {sign} CAST($1 AS {duckdb_type(wide)})"
    if digits <= MOST:
        return exact

    def split(value: str, kind: Type) -> tuple[str, str]:
        """The digits that the result keeps, and those that it drops."""
        if kind.scale <= result.scale:
            return f"{value} * {_ten(result.scale - kind.scale, 'HUGEINT')}", "0"
        cut = _ten(kind.scale - result.scale, "HUGEINT")
        return f"{value} // {cut}", f"{value} % {cut} * {_ten(scale - kind.scale, 'HUGEINT')}"

    (a, a_rest), (b, b_rest), unit = split("$a", left), split("$b", right), _ten(scale - result.scale, "HUGEINT")
    total = fill(
        f"$kept + $rest // {unit} + CASE WHEN 2 * abs($rest % {unit}) > {unit} OR 2 * abs($rest % {unit}) = {unit} "
        f"AND sign($kept + $rest // {unit}) <> -sign($rest) THEN sign($rest) ELSE 0 END",
        kept=f"{a} + {b}",
        rest=f"{a_rest} + {b_rest}",
    )
    large = scaled(f"TRY({fill(total, a=unscaled('$0'), b=sign + unscaled('$1'))})", result)
    small = " AND ".join(f"abs(${at}::DOUBLE) < 4e{MOST - scale - 1}" for at in (0, 1))
    return f"CASE WHEN {small} THEN {resized(exact, wide, result)} ELSE {large} END"


def _multiply(node: Node) -> str:
    left, right, result = node.args[0].type, node.args[1].type, node.type
    if left.precision + right.precision < MOST:
        return f"CAST($0 AS DECIMAL({result.precision},{left.scale})) * $1"
    dropped, half, whole = left.scale + right.scale - result.scale, _ten(HALF), _ten(MOST)
    # Long multiplication in base 10^19 gives the product as high * 10^38 + low.
    if dropped > MOST:
        kept = f"($high + {_ten(dropped - MOST)} // 2) // {_ten(dropped - MOST)}"
    else:
        kept = f"$high * {_ten(MOST - dropped)} + ($low + {_ten(dropped)} // 2) // {_ten(dropped)}"
    kept = fill(
        kept,
        high=f"($a // {half}) * ($b // {half}) + $middle // {half}",
        low=f"$middle % {half} * {half} + ($a % {half}) * ($b % {half}) % {half}",
    )
    middle = (
        f"($a // {half}) * ($b % {half}) + ($a % {half}) * ($b // {half}) + ($a % {half}) * ($b % {half}) // {half}"
    )
    short = f"($a * $b + {_ten(min(dropped, MOST))} // 2) // {_ten(min(dropped, MOST))}" if dropped <= MOST else "0"
    size = f"CASE WHEN $a::DOUBLE * $b::DOUBLE < {whole} THEN {short} ELSE TRY({fill(kept, middle=middle)}) END"
    return scaled(f"{SIGN} * TRY_CAST({fill(size, a=_size('$0'), b=_size('$1'))} AS HUGEINT)", result)


def _long_division(shift: int) -> str:
    """The quotient q and the remainder r of $a * 10^shift by $b. Ten times r may overflow, but three times r cannot."""
    thrice = "3 * (3 * s.r % $b)"
    digit = f"3 * (3 * s.r // $b) + {thrice} // $b + ({thrice} % $b + s.r) // $b"
    step = f"{{q: CASE WHEN s.q < {_ten(MOST - 1)} THEN s.q * 10 + {digit} END, r: ({thrice} % $b + s.r) % $b}}"
    long = f"list_reduce(range({shift})::UHUGEINT[], lambda s, i: {step}, {{q: $a // $b, r: $a % $b}})"
    if shift > MOST:
        return long
    short = f"{{q: $a * {_ten(shift)} // $b, r: $a * {_ten(shift)} % $b}}"
    return f"CASE WHEN $a < {_ten(MOST - shift)} THEN {short} ELSE {long} END"


def quotient(dividend: str, divisor: str, shift: int, result: Type) -> str:
    """Of two unscaled values. The dividend first gets `shift` more digits."""
    size = fill("$d.q + ($d.r >= $b - $d.r)::UHUGEINT", d=_long_division(shift))
    size = fill(size, a="abs($x)::UHUGEINT", b="abs($y)::UHUGEINT")
    signed = f"CASE WHEN $y <> 0 THEN sign($x)::HUGEINT * sign($y) * TRY_CAST({size} AS HUGEINT) END"
    return scaled(fill(signed, x=dividend, y=divisor), result)


def _divide(node: Node) -> str:
    shift = node.type.scale - node.args[0].type.scale + node.args[1].type.scale
    return quotient(unscaled("$0"), unscaled("$1"), shift, node.type)


def _whole_division(node: Node, part: str) -> str:
    """The unscaled quotient q or remainder r, with no sign."""
    shift = node.args[1].type.scale - node.args[0].type.scale
    if shift >= 0:
        found = f"({_long_division(shift)}).{part}"
    else:
        wider = f"TRY($b * {_ten(-shift)})"
        found = f"coalesce($a // {wider}, 0)" if part == "q" else f"coalesce($a % {wider}, $a)"
    return f"CASE WHEN $1 <> 0 AND $0 IS NOT NULL THEN {fill(found, a=_size('$0'), b=_size('$1'))}::HUGEINT END"


def _remainder(node: Node) -> str:
    return scaled(f"sign($0) * {_whole_division(node, 'r')}", node.type)


def _pmod(node: Node) -> str:
    divisor = f"TRY({unscaled('$1')} * {_ten(node.type.scale - node.args[1].type.scale, 'HUGEINT')})"
    positive = f"CASE WHEN $r < 0 AND $1 > 0 THEN $r + {divisor} ELSE $r END"
    return scaled(steps(positive, r=f"sign($0) * {_whole_division(node, 'r')}"), node.type)


def wrapped(value: str, bits: int) -> str:
    """A whole number of a wider type, cut to its lowest bits as Java does."""
    return f"((({value}) & {2**bits - 1}) + {2 ** (bits - 1)} & {2**bits - 1}) - {2 ** (bits - 1)}"


def rounded(value: str, source: Type, places: int, mode: str, result: Type) -> str:
    """`mode` is the name of Spark's class: Round, BRound, RoundCeil or RoundFloor."""
    dropped = source.scale - places
    if dropped <= 0 or (mode == "Round" and places >= 0):
        return resized(value, source, result)
    if dropped > MOST or places < -MOST:
        raise UnsupportedError(f"rounding to {places} places", "Round to fewer digits")
    unit = _ten(dropped, "HUGEINT")
    rest = f"abs($u % {unit})"
    away = {
        "Round": f"{rest} >= {unit} // 2",
        "BRound": f"{rest} > {unit} // 2 OR {rest} = {unit} // 2 AND $u // {unit} % 2 <> 0",
        "RoundCeil": f"$u % {unit} > 0",
        "RoundFloor": f"$u % {unit} < 0",
    }[mode]
    digits = f"($u // {unit} + CASE WHEN {away} THEN sign($u) ELSE 0 END) * {_ten(max(0, -places), 'HUGEINT')}"
    return scaled(fill(digits, u=unscaled(value)), result)


def _round(node: Node) -> str:
    return rounded("$0", node.args[0].type, node.args[1].constant("a number of places"), node.kind, node.type)


def _each_pair(*spellings: str) -> str:
    """Which way a result is computed depends on the sizes of both sides."""
    pairs = "decimal decimal, decimal money, money decimal, money money, decimal bigint, int money, huge decimal, "
    pairs += "decimal huge, huge huge, tiny tiny, tiny huge, huge tiny, tiny decimal"
    return "; ".join(each.format(*(f"${x}" for x in pair.split())) for each in spellings for pair in pairs.split(","))


FORMS = [
    Form("Add Subtract Add? Subtract?", "decimal decimal", _add, _each_pair("{} + {}", "{} - {}")),
    Form("Multiply Multiply?", "decimal decimal", _multiply, _each_pair("{} * {}") + "; $decimal * 0.4047"),
    Form("Divide", "decimal decimal", _divide, _each_pair("{} / {}")),
    Form("Remainder", "decimal decimal", _remainder, _each_pair("{} % {}")),
    Form("Pmod", "decimal decimal", _pmod, "pmod($decimal, $money); pmod($money, $decimal); pmod($money, 7)"),
    Form(
        "IntegralDivide",
        "decimal decimal",
        lambda node: wrapped(f"{SIGN} * {_whole_division(node, 'q')}", 64),
        "$money DIV $money; $decimal DIV 7; $money DIV 0.125",
    ),
    Form(
        "Round BRound RoundCeil RoundFloor",
        "decimal",
        _round,
        "round($decimal); round($decimal, 2); round($money, 1); round($money, 4); round($money, -2); round($tiny, 3); "
        "bround($decimal, 2); bround($money); bround($money, -1); ceil($decimal, 1); floor($money, -1); "
        "floor($int, -2)",
    ),
    Form(
        "Ceil Floor",
        "decimal",
        lambda node: rounded("$0", node.args[0].type, 0, f"Round{node.kind}", node.type),
        "ceil($decimal); floor($decimal); ceiling($money); floor($tiny); floor($huge)",
    ),
]
