"""SQL that would make a night differ from a full load, one engine from the other, or that reaches outside."""

import re
from collections.abc import Iterator, Sequence

from sqlglot import exp
from sqlglot.tokenizer_core import Token, TokenType

ONLY_THE_WAREHOUSE = "SQL reads only the warehouse's tables, by their plain names: no file, URL or table function."
DIFFERS = "so a night would differ from a full load."
CLOCK = f"depends on when it runs, {DIFFERS} Use :period, or a date from the data."
ROW_ORDER = f"depends on the order in which rows are read, {DIFFERS}"
ORDER_THEM = "Order the rows by a key."

# Each group of functions, and what is wrong with them.
FUNCTIONS = {
    "current_date curdate current_timestamp current_time localtimestamp now": CLOCK,
    "rand randn random uuid shuffle monotonically_increasing_id spark_partition_id": (
        f"gives another value each time, {DIFFERS} Derive the value from the row's own columns."
    ),
    "current_user session_user current_database current_schema current_catalog current_timezone version "
    "input_file_name input_file_block_start input_file_block_length typeof": (
        f"depends on where it runs, {DIFFERS} Write the value itself."
    ),
    "mode": f"picks any one of equally frequent values, {DIFFERS} Count the values, and rank them.",
    "hash xxhash64": "gives other values on DuckDB than on Spark. Use md5.",
    "approx_count_distinct approx_percentile percentile_approx": (
        f"only estimates, {DIFFERS} Use count(DISTINCT ...) or percentile."
    ),
    "reflect java_method identifier": f"calls other code by its name. {ONLY_THE_WAREHOUSE}",
}
REASONS = {name: reason for names, reason in FUNCTIONS.items() for name in names.split()}
NEED_NO_PARENTHESES = ("current_date", "current_timestamp", "current_time", "current_user")
# Spark reads each of these as a date. Its parser leaves no trace of one after DATE or TIMESTAMP, or in VALUES.
RELATIVE_DAY = re.compile(r"(?i)\s*(now|today|tomorrow|yesterday)\b")
IGNORE_ORDER = (exp.ArraySort, exp.ArraySize, exp.ArrayContains, exp.ArrayMax, exp.ArrayMin)


def relative_day(text: str) -> str:
    return f"The date {text!r} {CLOCK}"


def unsafe_calls(tokens: Sequence[Token]) -> Iterator[tuple[int, str]]:
    """By the tokens, since the parser gives some functions other names."""
    for index, token in enumerate(tokens):
        name, after = token.text.lower(), [each.token_type for each in tokens[index + 1 : index + 3]]
        if token.token_type == TokenType.STRING:
            continue
        if name in REASONS and (after[:1] == [TokenType.L_PAREN] or name in NEED_NO_PARENTHESES):
            yield token.start, f"{name.upper()} {REASONS[name]}"
        if name == "unix_timestamp" and after == [TokenType.L_PAREN, TokenType.R_PAREN]:
            yield token.start, f"UNIX_TIMESTAMP() {CLOCK}"


def unsafe_nodes(tree: exp.Expr) -> Iterator[tuple[exp.Expr, str]]:
    for node in tree.walk():
        if isinstance(node, exp.QueryTransform | exp.Version | exp.HistoricalData):
            yield node, f"Scripts and earlier versions of a table are out of reach. {ONLY_THE_WAREHOUSE}"
        elif isinstance(node, exp.TableSample):
            yield node, f"TABLESAMPLE picks rows by chance, {DIFFERS} Filter by a column."
        elif isinstance(node, exp.Literal) and RELATIVE_DAY.match(node.name) and _is_read_as_day(node):
            yield node, relative_day(node.name)
        elif isinstance(node, exp.Limit | exp.Offset) and not _is_ordered_or_exists(node.parent):
            yield node, f"{node.key.upper()} without ORDER BY {ROW_ORDER} {ORDER_THEM}"
        elif isinstance(node, exp.First | exp.Last | exp.AnyValue | exp.FirstValue | exp.LastValue):
            if not _has_ordered_window(node):
                yield node, f"{node.sql_name()} {ROW_ORDER} Use min, max or min_by, or a window with ORDER BY."
        elif isinstance(node, exp.ArrayAgg | exp.ArrayUniqueAgg) and not _is_sorted(node):
            yield node, f"A collected list {ROW_ORDER} Put sort_array(...) around it."


def _is_read_as_day(text: exp.Literal) -> bool:
    parent = text.parent
    is_cast = isinstance(parent, exp.Cast) and parent.to.is_type(*exp.DataType.TEMPORAL_TYPES)
    return is_cast or isinstance(parent, exp.TsOrDsToDate)


def _is_ordered_or_exists(query: exp.Expr | None) -> bool:
    return bool(query and (query.args.get("order") or isinstance(query.parent, exp.Exists)))


def _around(call: exp.Expr) -> exp.Expr | None:
    """What takes the call's result."""
    parent = call.parent
    while isinstance(parent, exp.IgnoreNulls | exp.RespectNulls | exp.Filter | exp.ArrayDistinct):
        parent = parent.parent
    return parent


def _has_ordered_window(call: exp.Expr) -> bool:
    window = _around(call)
    return isinstance(window, exp.Window) and bool(window.args.get("order") or window.args.get("alias"))


def _is_sorted(call: exp.Expr) -> bool:
    taker = _around(call)
    return isinstance(taker.parent if isinstance(taker, exp.Window) else taker, IGNORE_ORDER)
