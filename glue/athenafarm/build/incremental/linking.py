"""Turns what the SQL needs of a table, at each place that reads it, into a link."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlglot import exp
from sqlglot.dialects.spark import Spark

from athenafarm.build.incremental.joins import Condition, Equality, JoinGraph, Link
from athenafarm.build.incremental.plain import plain_type
from athenafarm.project.sql.analysis import Schema

# Each use is a search of its table. Their number may double with each view or window.
MAX_USES = 100


class TooManyUsesError(Exception):
    pass


@dataclass(eq=False)
class Use:
    """One place at which the SQL reads a table. Two uses may have equal links, and yet stand for different rows."""

    link: Link
    # As in the link: a column of this table, and the use and column that it equals.
    on: list[tuple[str, "Use", str]] = field(default_factory=list)
    # Then it is read only to rule out rows of a root.
    is_partner: bool = False


class Origin(NamedTuple):
    """Says that a value is a column of a table's row."""

    use: Use
    column: str
    # If not, the value may also be NULL where that column is not.
    is_exact: bool = True


class Need(NamedTuple):
    """Only those rows matter whose formula equals a column of the unit, or an origin; or with None, is true."""

    formula: exp.Expr
    equals: str | Origin | None
    # Whether NULL equals nothing.
    is_strict: bool = False


class Linker:
    def __init__(self, tables: Schema, columns: Sequence[str]) -> None:
        self._tables, self._columns = tables, columns
        self._links: dict[Link, int] = {}
        self._unfollowed: dict[str, str] = {}
        self._uses, self.matches_null = 0, False

    def graph(self) -> JoinGraph:
        return JoinGraph(self._columns, list(self._links), self._unfollowed, self.matches_null)

    def strength(self, needs: list[Need]) -> int:
        """2 if the needs could make a root, 1 if another link, and else 0."""
        is_root = self._columns and {each.equals for each in needs} >= set(self._columns)
        return 2 if is_root else any(isinstance(to, Origin) and not to.use.is_partner for _, to, _ in needs)

    def conditions(self, table: str, filters: list[exp.Expr]) -> tuple[Condition, ...]:
        plain = (each for each in filters if plain_type(each, self._tables[table]) == "boolean")
        return tuple(Condition(_sql(each), tuple(name.name for name in each.find_all(exp.Column))) for each in plain)

    def add(self, table: str, needs: list[Need], why: str) -> dict[str, Origin]:
        """Returns the origins of the table's columns, or nothing if it gets no link."""
        self._uses, types = self._uses + 1, self._tables[table]
        if self._uses > MAX_USES:
            raise TooManyUsesError(f"the SQL reads tables at more than {MAX_USES} places")
        unit: dict[str, str] = {}
        conditions, on = self.conditions(table, [each.formula for each in needs if not each.equals]), []
        for formula, equals, _ in needs:
            kind = types.get(formula.name) if isinstance(formula, exp.Column) else plain_type(formula, types)
            if isinstance(equals, str) and kind not in (None, "double"):
                unit.setdefault(equals, _sql(formula))
            elif isinstance(equals, Origin) and isinstance(formula, exp.Column) and kind != "double":
                on += [(formula.name, *equals[:2])] * (kind == self._tables[equals.use.link.table][equals.column])
        partners = tuple(Equality(own, other.link, theirs) for own, other, theirs in on if other.is_partner)
        on = [each for each in on if not each[1].is_partner]
        if unit and len(unit) == len(self._columns):
            use = Use(Link(table, (), conditions, tuple(unit[name] for name in self._columns), partners))
        elif on:
            on = self._nearest_first(on)
            equalities = tuple(Equality(own, other.link, theirs) for own, other, theirs in on)
            use = Use(Link(table, equalities, conditions), on)
        else:
            self._unfollowed.setdefault(table, why)
            return {}
        self._links.setdefault(use.link, len(self._links))
        return {name: Origin(use, name) for name in types}

    def _nearest_first(self, on: list[tuple[str, Use, str]]) -> list[tuple[str, Use, str]]:
        parent = max((other for _, other, _ in on), key=lambda other: self._links[other.link])
        # If the parent is joined to the same column, this table can be joined to the parent's copy of it.
        passed_on = {(other, theirs): (parent, column) for column, other, theirs in parent.on}
        on = [(column, *passed_on.get((other, theirs), (other, theirs))) for column, other, theirs in on]
        # Equalities with the parent and with its parent are taken to hold for the same rows.
        nearest = {each.link: each for each in (parent, *(other for _, other, _ in parent.on[:1]))}
        on = [each for each in dict.fromkeys(on) if nearest.get(each[1].link, each[1]) is each[1]]
        return sorted(on, key=lambda each: -self._links[each[1].link])


def _sql(formula: exp.Expr) -> str:
    def bare(node: exp.Expr) -> exp.Expr:
        is_column = isinstance(node, exp.Column)
        return (
            exp.column(node.name, quoted=node.name.upper() in Spark.Tokenizer.KEYWORDS or None) if is_column else node
        )

    return formula.transform(bare).sql(dialect=Spark, comments=False)
