"""Tells which formulas of a model may be taken out of it and run as they are, to find the units that a night touches.

They then pass by the translation of users' SQL, so only what the shipped models use is trusted.
"""

import re
from collections.abc import Mapping

from sqlglot import exp

COMPARISONS = (exp.EQ, exp.NEQ, exp.GT, exp.GTE, exp.LT, exp.LTE, exp.In, exp.Between)
DIGITS = r"\^\[0-9](\+|\{\d+})\$"


def plain_type(node: exp.Expr, columns: Mapping[str, str]) -> str | None:
    """The formula's type, or None if the engines might differ on it. `columns` has the types of its table."""
    if isinstance(node, exp.Column):
        return (
            kind if (kind := columns.get(node.name)) in ("string", "bigint", "date", "timestamp", "boolean") else None
        )
    if isinstance(node, exp.Literal):
        if node.is_string:
            return "string"
        return "bigint" if re.fullmatch(r"\d{1,18}", node.name) else None
    if isinstance(node, exp.Cast | exp.TsOrDsToDate):
        is_day = node.this.is_string and re.fullmatch(r"\d{4}-\d\d-\d\d", node.this.name)
        is_to_date = node.to.is_type("date") if isinstance(node, exp.Cast) else not node.args.get("format")
        return "date" if is_to_date and (is_day or plain_type(node.this, columns) in ("date", "timestamp")) else None
    parts = [plain_type(each, columns) for each in node.iter_expressions() if not isinstance(each, exp.Null)]
    if isinstance(node, exp.If) and parts[:1] == ["boolean"]:
        parts = parts[1:]
    # Spark converts between two types where DuckDB may not.
    if len(set(parts)) != 1 or not (kind := parts[0]):
        return None
    if isinstance(node, exp.Paren | exp.Coalesce | exp.If | exp.Nullif | exp.And | exp.Or | exp.Not):
        return kind
    if isinstance(node, exp.Concat | exp.DPipe) and kind == "string":
        return kind
    is_digits = isinstance(node, exp.RegexpLike) and kind == "string" and re.fullmatch(DIGITS, node.expression.name)
    return "boolean" if is_digits or isinstance(node, (*COMPARISONS, exp.Is)) else None
