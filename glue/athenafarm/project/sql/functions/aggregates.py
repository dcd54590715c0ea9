"""Aggregate and window functions. In a template, each call of one of DuckDB's own stands between << and >>."""

from athenafarm.project.sql.catalyst import Node, UnsupportedError
from athenafarm.project.sql.forms import Form, rewritten
from athenafarm.project.sql.functions.decimals import MOST, quotient, scaled, unscaled
from athenafarm.project.sql.functions.number_texts import fraction_as_decimal
from athenafarm.project.sql.functions.numbers import NAN, narrowed
from athenafarm.project.sql.templates import fill, steps

# So many digits leave room for ten billion rows.
SAFE_DIGITS = 28
SPREADS = {"StddevSamp": "stddev_samp", "StddevPop": "stddev_pop", "VarianceSamp": "var_samp", "VariancePop": "var_pop"}
# DuckDB fails where Spark goes on with infinity or NaN.
USUAL = "CASE WHEN abs({0}) < 1e150 THEN {0} END"
IS_UNUSUAL = "<<max(abs({}))>> >= 1e150"


def _unscaled_sum(node: Node) -> str:
    """The rare value that could overflow DuckDB's sum is added as a number of any length."""
    kind = node.args[0].type
    if kind.precision <= SAFE_DIGITS:
        return unscaled("<<sum($0)>>")
    limit = scaled(str(10**SAFE_DIGITS), kind)
    small = unscaled(f"<<sum(CASE WHEN abs($0) < {limit} THEN $0 END)>>")
    large = f"<<sum(CASE WHEN abs($0) >= {limit} THEN {unscaled('$0')}::VARCHAR::BIGNUM END)>>"
    total = f"({large} + coalesce({small}, 0)::VARCHAR::BIGNUM)::VARCHAR"
    return f"CASE WHEN {large} IS NULL THEN {small} ELSE TRY_CAST({total} AS HUGEINT) END"


def _average(node: Node) -> str:
    kind = node.args[0].type
    if kind.precision <= 11 and node.kind == "Average":
        # Spark's optimizer computes the average of a short decimal with doubles.
        return fraction_as_decimal(f"({_unscaled_sum(node)}::DOUBLE / <<count($0)>> / 1e{kind.scale})", node.type)
    total = f"TRY_CAST({_unscaled_sum(node)} AS DECIMAL({MOST},0))::HUGEINT"
    return quotient(total, "<<count($0)>>::HUGEINT", node.type.scale - kind.scale, node.type)


def _spread(node: Node) -> str:
    beyond = f"IF(isfinite(<<max(abs($0))>>), 'inf'::DOUBLE, {NAN})"
    least = 1 if node.kind.endswith("Samp") else 0
    usual = f"<<{SPREADS[node.kind]}({USUAL.format('$0')})>>"
    return f"CASE WHEN <<count($0)>> > {least} THEN IF({IS_UNUSUAL.format('$0')}, {beyond}, {usual}) END"


def _of_pairs(node: Node) -> str:
    name = {"Corr": "corr", "CovSample": "covar_samp", "CovPopulation": "covar_pop"}.get(node.kind)
    name = name or f"regr_{node.kind[4:]}"
    usual = f"<<{name}({USUAL.format('$0')}, {USUAL.format('$1')})>>"
    is_unusual = IS_UNUSUAL.format("CASE WHEN $0 + $1 IS NOT NULL THEN abs($0) + abs($1) END")
    return (
        f"CASE WHEN <<count($0 + $1)>> > {int(name != 'covar_pop')} AND {is_unusual} THEN {NAN} "
        f"ELSE nullif({usual}, {NAN}) END"
    )


def _percentile(node: Node) -> str:
    """Between two values it interpolates as Spark does, to the last digit."""
    if node.kind != "Median" and (node.args[2].constant("a frequency") != 1 or node.java.reverse()):
        raise UnsupportedError("a frequency or a descending order in a percentile", "Ask for 1 minus the percentage")
    low, high = "$l[floor($p)::BIGINT + 1]", "$l[ceil($p)::BIGINT + 1]"
    between = f"IF({low} = {high}, {low}, (ceil($p) - $p) * {low} + ($p - floor($p)) * {high})"
    values = "list_sort(list_filter(<<list($0)>>, lambda x: x IS NOT NULL))"
    values = f"list_transform({values}, lambda x: x{'::VARCHAR' * (node.args[0].type.family == 'decimal')}::DOUBLE)"
    if node.type.family == "array":
        each = f"list_transform($1, lambda share: {fill(between, p='(len($l) - 1) * share')})"
        return fill(f"CASE WHEN len($l) > 0 THEN {each} END", l=values)
    return steps(between, l=values, p=f"(len($l) - 1) * {'0.5::DOUBLE' if node.kind == 'Median' else '$1'}")


def _discrete(node: Node) -> str:
    values = f"list_sort({PRESENT}, '{'DESC' if node.java.reverse() else 'ASC'}')"
    return fill("$l[greatest(ceil(len($l) * $1), 1)::BIGINT]", l=values) + "::VARCHAR" * (
        node.args[0].type.family == "decimal"
    )


def _nulls(node: Node) -> str:
    return " IGNORE NULLS" if node.java.ignoreNulls() else ""


def _count(node: Node) -> str:
    if len(node.args) == 1:
        return "<<count($0)>>"
    return f"<<count(CASE WHEN {' AND '.join(f'${at} IS NOT NULL' for at in range(len(node.args)))} THEN row($*) END)>>"


def _offset(node: Node) -> str:
    return f"<<{node.kind}($0, $1, $2{_nulls(node)})>>"


PRESENT = "coalesce(list_filter(<<list($0)>>, lambda x: x IS NOT NULL), [])"

AGGREGATES = [
    Form(
        "Count",
        "any",
        _count,
        "count(*); count($any); count(DISTINCT $any); count(DISTINCT $string, $small); "
        "count($int) FILTER (WHERE $boolean)",
    ),
    Form("CountIf", "boolean", "<<count(CASE WHEN $0 THEN 1 END)>>", "count_if($boolean)"),
    Form("Sum", "whole", narrowed("<<sum($0)>>::HUGEINT", "bigint"), "sum($whole); sum(DISTINCT $small)"),
    Form("Sum?", "whole", "TRY_CAST(<<sum($0)>> AS BIGINT)", "try_sum($int)"),
    Form("Sum Sum?", "fraction", "<<sum($0::DOUBLE)>>", "sum($amount); try_sum($amount); sum(float($money))"),
    Form(
        "Sum Sum?",
        "decimal",
        lambda node: scaled(_unscaled_sum(node), node.type),
        "try_sum($decimal); "
        "sum($decimal); sum($money); sum(abs($huge)); sum(DISTINCT $decimal); sum($money) FILTER (WHERE $boolean)",
    ),
    Form(
        "Average Average?",
        "whole|fraction",
        "<<sum($0::DOUBLE)>> / <<count($0)>>",
        "avg($int); avg(bigint($int)); mean($amount); avg(DISTINCT $small); try_avg($smallint); "
        "avg($tinyint); avg(float($money))",
    ),
    Form(
        "Average Average?",
        "decimal",
        _average,
        "try_avg($money); avg($decimal); avg($money); avg(CAST($money AS decimal(20,3))); avg(abs($tiny))",
    ),
    Form("Min Max", "ordered", lambda node: f"<<{node.kind}($0)>>", "min($ordered); max($ordered)"),
    Form(
        "MinBy MaxBy",
        "any ordered",
        lambda node: f"<<arg_{node.kind[:3]}_null($0, $1)>>",
        "min_by($any, $key); max_by($any, $key); max_by($string, struct($date, $key))",
    ),
    Form("BoolAnd", "boolean", "<<bool_and($0)>>", "bool_and($boolean); every($boolean)"),
    Form("BoolOr", "boolean", "<<bool_or($0)>>", "bool_or($boolean); any($boolean); some($boolean)"),
    Form(
        "BitAndAgg BitOrAgg BitXorAgg",
        "whole",
        lambda node: f"<<bit_{node.kind[3:-3]}($0)>>",
        "bit_and($whole); bit_or($whole); bit_xor($whole)",
    ),
    Form(
        " ".join(SPREADS),
        "double",
        _spread,
        "stddev($amount); stddev_samp($float); std($int); stddev_pop($money); variance($amount); "
        "var_samp($int); var_pop($amount)",
    ),
    Form(
        "Corr CovSample CovPopulation",
        "double double",
        _of_pairs,
        "corr($amount, $money); covar_samp($amount, $small); covar_pop($amount, $small)",
    ),
    Form("RegrCount", "", "<<count($0::DOUBLE + $1::DOUBLE)>>", "regr_count($int, $money)"),
    Form(
        "RegrSlope RegrIntercept",
        "double double",
        _of_pairs,
        "regr_slope($amount, $money); regr_intercept($amount, $small)",
    ),
    Form(
        "PercentileDisc",
        "number",
        _discrete,
        "percentile_disc(0.3) WITHIN GROUP (ORDER BY $number); percentile_disc(0) WITHIN GROUP (ORDER BY $int DESC)",
    ),
    Form(
        "Percentile Median",
        "number",
        _percentile,
        "percentile($number, 0.9); median($number); percentile($int, array(0.25, 0.75))",
    ),
    rewritten("PercentileCont", "percentile_cont(0.3) WITHIN GROUP (ORDER BY $money)"),
    Form(
        "CollectList",
        "any",
        PRESENT,
        "sort_array(collect_list($ordered)); size(array_agg($any)); sort_array(collect_list(DISTINCT $small))",
    ),
    Form(
        "CollectSet",
        "fraction",
        # To Spark each NaN is another value here.
        fill("list_filter($l, lambda x, i: isnan(x) OR list_position($l, x) = i)", l=PRESENT),
        "sort_array(collect_set($fraction))",
    ),
    Form(
        "CollectSet",
        "ordered",
        "coalesce(list_distinct(<<list($0)>>), [])",
        "sort_array(collect_set($string)); size(collect_set($ordered))",
    ),
]

WINDOWS = [
    Form("RowNumber", "", "<<row_number()>>", "row_number()"),
    Form("Rank", "", "<<rank()>>", "rank()"),
    Form("DenseRank", "", "<<dense_rank()>>", "dense_rank()"),
    Form("PercentRank", "", "<<percent_rank()>>", "percent_rank()"),
    Form("CumeDist", "", "<<cume_dist()>>", "cume_dist()"),
    Form("NTile", "", "<<ntile($0)>>", "ntile(4)"),
    Form(
        "Lag Lead",
        "any",
        _offset,
        "lag($any); lead($any); lag($int, 2, 0); lead($string, -1, 'x'); lag($int) IGNORE NULLS",
    ),
    Form(
        "NthValue",
        "any",
        lambda node: f"<<nth_value($0, $1{_nulls(node)})>>",
        "nth_value($any, 2); nth_value($int, 2) IGNORE NULLS",
    ),
    Form(
        "First Last",
        "any",
        lambda node: f"<<{node.kind}_value($0{_nulls(node)})>>",
        "first($any); last($any); first_value($int, true); last_value($string) IGNORE NULLS",
    ),
]
