"""Quotes names and values for Spark SQL, so that no text from a user is ever run as code."""

from collections.abc import Iterable, Mapping


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def listed(names: Iterable[str], prefix: str = "") -> str:
    return ", ".join(prefix + quoted(name) for name in names)


def grouping(names: Iterable[str]) -> str:
    """For GROUP BY and PARTITION BY, and first in their SELECT. With no name, all rows form one group."""
    return listed(names) or "1"


def literal(value: object) -> str:
    if isinstance(value, int):
        return str(value)
    return "'" + str(value).replace("\\", "\\\\").replace("'", "\\'") + "'"


def equal(names: Iterable[str], left: str, right: str, operator: str = "=") -> str:
    """Returns the condition of a join on these columns. With the operator `<=>`, NULL equals NULL."""
    return " AND ".join(f"{left}.{quoted(name)} {operator} {right}.{quoted(name)}" for name in names) or "true"


def converted(value: str, held: str | None, kind: str) -> str:
    """SQL for a value of the type `held` as one of another type, or for NULL if that has no such value."""
    return value if held == kind else f"TRY_CAST(CAST({value} AS string) AS {kind})"


def conformed(columns: Mapping[str, str], held: Mapping[str, str]) -> str:
    """A select list of these columns with these types, from a relation that has the columns `held`."""
    return ", ".join(
        f"{converted(quoted(name) if name in held else 'NULL', held.get(name), kind)} AS {quoted(name)}"
        for name, kind in columns.items()
    )


def inline_table(rows: Iterable[Iterable[object]], alias: str) -> str:
    """Returns the rows as a relation. `alias` names its columns too, as in `files (path, size)`."""
    values = ", ".join(f"({', '.join(map(literal, row))})" for row in rows)
    return f"(VALUES {values}) AS {alias}"
