"""Puts names and values into Spark SQL so that they stay names and values."""

from collections.abc import Iterable


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def listed(names: Iterable[str], prefix: str = "") -> str:
    return ", ".join(prefix + quoted(name) for name in names)


def literal(value: object) -> str:
    if isinstance(value, int):
        return str(value)
    return "'" + str(value).replace("\\", "\\\\").replace("'", "\\'") + "'"


def equal(names: Iterable[str], left: str, right: str, operator: str = "=") -> str:
    """A join's condition. With the operator `<=>`, NULL equals NULL."""
    return " AND ".join(f"{left}.{quoted(name)} {operator} {right}.{quoted(name)}" for name in names)


def inline_table(rows: Iterable[Iterable[object]], alias: str) -> str:
    """`alias` names the columns too, as in `files (path, size)`."""
    values = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
    return f"(VALUES {values}) AS {alias}"
