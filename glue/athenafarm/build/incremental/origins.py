"""Traces a value in a SELECT back to the row of a source table that it comes from."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sqlglot import exp

# These look beyond one row, or might.
NOT_OF_ONE_ROW = (exp.Query, exp.AggFunc, exp.Window, exp.Anonymous, exp.UDTF, exp.Explode)


class Condition(NamedTuple):
    sql: str
    columns: tuple[str, ...]


@dataclass(eq=False)
class Use:
    """One place at which the SQL reads a table."""

    table: str
    conditions: list[Condition] = field(default_factory=list)
    # Each has a column of this table, and the use and column that it must equal.
    equalities: list[tuple[str, "Use", str]] = field(default_factory=list)


@dataclass(frozen=True)
class Origin:
    """A value that follows from one row of a table."""

    use: Use
    # How it follows, in terms of the table's columns.
    formula: exp.Expr
    # The table's column that the value equals, unless it is NULL.
    column: str | None
    # Whether a filter on the value can be pushed down to the table with no change to the result.
    can_filter: bool = True


Columns = dict[str, Origin | None]


class Scope:
    """The relations of one SELECT, by their aliases."""

    def __init__(self) -> None:
        self.sources: dict[str, Columns] = {}
        # USING makes one column of two. This has the alias of the one that is meant, or "?" for a mix of both.
        self.merged: dict[str, str] = {}

    def column(self, name: str, table: str = "") -> Origin | None:
        table = table or self.merged.get(name, "*")
        found = [columns[name] for alias, columns in self.sources.items() if table in ("*", alias) and name in columns]
        return found[0] if len(found) == 1 else None

    def origin(self, value: exp.Expr) -> Origin | None:
        if isinstance(value, exp.Column):
            return None if value.db else self.column(value.name, value.table)
        origins = [origin for each in value.find_all(exp.Column) if (origin := self.origin(each))]
        uses = {origin.use for origin in origins}
        if len(origins) != len(list(value.find_all(exp.Column))) or len(uses) != 1 or value.find(*NOT_OF_ONE_ROW):
            return None

        def of_the_table(node: exp.Expr) -> exp.Expr:
            if not (isinstance(node, exp.Column) and (origin := self.origin(node))):
                return node
            return origin.formula.copy() if isinstance(origin.formula, exp.Column) else exp.paren(origin.formula)

        is_masked = isinstance(value, exp.If) and isinstance(value.args.get("false"), exp.Null)
        unmasked = self.origin(value.args["true"]) if is_masked else None
        can_filter = all(origin.can_filter for origin in origins)
        return Origin(uses.pop(), value.transform(of_the_table), unmasked.column if unmasked else None, can_filter)

    def equal_pairs(self, condition: exp.Expr | None) -> list[tuple[Origin | None, Origin | None]]:
        """The two sides of each equality that the condition demands, both ways round."""
        equalities = (term for term in terms(condition) if isinstance(term, exp.EQ))
        pairs = [(self.origin(term.this), self.origin(term.expression)) for term in equalities]
        return [*pairs, *((right, left) for left, right in pairs)]

    def fill_with_nulls(self, aliases: list[str]) -> None:
        """On the optional side of an outer join, a filter would not remove a row but empty it."""
        for alias in aliases:
            self.sources[alias] = {name: unfilterable(origin) for name, origin in self.sources[alias].items()}


def unfilterable(origin: Origin | None) -> Origin | None:
    return origin and replace(origin, can_filter=False)


def terms(condition: exp.Expr | None) -> list[exp.Expr]:
    if isinstance(condition, exp.Where | exp.Paren):
        return terms(condition.this)
    if isinstance(condition, exp.And):
        return [*terms(condition.this), *terms(condition.expression)]
    return [condition] if condition else []
