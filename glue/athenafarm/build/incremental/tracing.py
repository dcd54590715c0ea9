"""Derives the join graph from the SQL, by asking each query which rows it needs to give the rows of one unit.

The question passes from the result down to the tables, and from each table sideways along its joins. A query must give
exactly the rows that meet all of its needs, and may give any others, so it is always safe to drop a need.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sqlglot import exp
from sqlglot.optimizer.scope import find_all_in_scope

from athenafarm.build.incremental.clauses import Cell, Clauses, aliases, cell, have_one_type
from athenafarm.build.incremental.joins import JoinGraph, Link
from athenafarm.build.incremental.linking import Linker, Need, Origin, TooManyUsesError, Use
from athenafarm.project.sql.analysis import Schema
from athenafarm.project.sql.parsing import cte_of

# The parts of each kind of node that are understood.
SORTING = ("with_", "order", "sort", "cluster", "distribute", "limit", "offset")
CLAUSES = ("expressions", "from_", "joins", "laterals", "where", "group", "having", "windows", "distinct")
UNDERSTOOD: dict[type[exp.Expr], set[str]] = {
    exp.Select: {*CLAUSES, *SORTING},
    exp.Join: {"this", "on", "side", "kind"},
    exp.Table: {"this", "alias"},
    exp.TableAlias: {"this"},
    exp.Subquery: {"this", "alias", *SORTING},
    **{kind: {"this", "expression", "distinct", *SORTING} for kind in (exp.Union, exp.Except, exp.Intersect)},
}
# What outer queries know of their columns: each equals a column of the unit, or of a table.
Known = Sequence[tuple[Cell, str | Origin]]


class Traced(NamedTuple):
    """A statement's tree, and the views that it reads."""

    tree: exp.Expr
    is_qualified: bool
    views: Mapping[str, "Traced"]


def join_graph(statements: Sequence[Traced], tables: Schema, columns: Sequence[str]) -> JoinGraph:
    """For the units that these columns of each statement's result make."""
    linker = Linker(tables, columns)
    try:
        for each in statements:
            _Tracer(linker, each).result([Need(exp.column(name), name) for name in columns])
    except TooManyUsesError as error:
        return JoinGraph(columns, [], dict.fromkeys(tables, str(error)))
    return linker.graph()


class _Tracer:
    """Each method returns the origins of the columns of what it reads. A need speaks of those columns."""

    def __init__(self, linker: Linker, statement: Traced) -> None:
        self._linker, self._statement = linker, statement
        # Why a table that is read now may go without a link.
        self._why = ""

    def result(self, needs: list[Need], why: str = "") -> dict[str, Origin]:
        self._why = why
        return self._query(self._statement.tree, needs)

    def _query(
        self, node: exp.Expr, needs: list[Need], names: Sequence[str] = (), outer: Known = ()
    ) -> dict[str, Origin]:
        """`names` stand in for those of the query's own columns."""
        why = self._why
        try:
            if not (self._statement.is_qualified and _is_understood(node)):
                self._why = why or "it is read in a form of SQL that is not traced"
                for table in node.find_all(exp.Table):
                    self._table(table, [])
                return {}
            if isinstance(node, exp.Table):
                return self._table(node, needs)
            if node.args.get("limit") or node.args.get("offset"):
                needs, self._why = [], "a LIMIT chooses among all of its rows"
            if isinstance(node, exp.Subquery):
                return self._query(node.this, needs, names, outer)
            names = names or node.named_selects  # type: ignore[attr-defined]
            if isinstance(node, exp.Select):
                return self._select(Clauses(node), needs, names, outer)
            # A union converts its columns to a common type, in which other values may be equal.
            values = zip(names, *(each.selects for each in _branches(node)), strict=False)
            kept = {name for name, *each in values if have_one_type(*(v for v in each if not v.is_type("null")))}
            needs = [need for need in needs if {each.name for each in need.formula.find_all(exp.Column)} <= kept]
            for side in (node.this, node.expression):
                self._query(side, needs, names, outer)
            return {}
        finally:
            self._why = why

    def _table(self, table: exp.Table, needs: list[Need]) -> dict[str, Origin]:
        if cte := cte_of(table):
            return self._query(cte.this, needs, cte.alias_column_names)
        if view := self._statement.views.get(table.name):
            return _Tracer(self._linker, view).result(needs, self._why)
        return self._linker.add(table.name, needs, self._why)

    def _select(self, clauses: Clauses, needs: list[Need], names: Sequence[str], outer: Known) -> dict[str, Origin]:
        select, pairs = clauses.select, zip(names, clauses.select.selects, strict=False)
        values = {name: clauses.simplified(each.unalias()) for name, each in pairs if names.count(name) == 1}
        if (group := select.args.get("group")) and group.find(exp.Rollup, exp.Cube, exp.GroupingSets):
            values, self._why = {}, "the SQL adds totals to its groups"
        # Beside GROUP BY, valid SQL returns only aggregates and what all rows of a group agree in.
        needs = [each for need in needs if (each := _in_terms_of(need, values))]
        windows = [[*map(clauses.simplified, each)] for each in _partitions(select)]
        shared = [need for need in needs if all(_is_decided_by(need, each) for each in windows)]
        if self._linker.strength(shared) or not self._linker.strength(needs):
            needs = shared
        origins = self._joined(clauses, needs, outer)
        # A window also needs the other rows of each row's partition.
        for parts in (each for each in windows if not all(_is_decided_by(need, each) for need in needs)):
            peers = [Need(each, found) for each in parts if (found := origins.get(cell(each))) and found.is_exact]
            self._linker.matches_null |= bool(peers)
            self._why = "a window spans rows that no column of it ties together"
            self._joined(clauses, [*shared, *peers], outer)
        return {
            name: found._replace(is_exact=found.is_exact and _unmasked(value) is value.unnest())
            for name, value in values.items()
            if (found := origins.get(cell(_unmasked(value))))
        }

    def _joined(self, clauses: Clauses, asked: list[Need], outer: Known) -> dict[Cell | None, Origin]:
        needs = [Need(each, None) for each in clauses.filters if _is_of_one_row(each)]
        for need in asked:
            if need.is_strict or not aliases(need.formula) & clauses.optional:
                needs.append(need)
            needs += [need._replace(formula=each) for each in clauses.halves(need.formula) if need.equals]
        needs += [_equal(own, to) for own, theirs in clauses.correlations() for each, to in outer if each == theirs]
        known: list[tuple[Cell, str | Origin]] = []
        for need in [*needs]:
            if isinstance(need.equals, str) and (start := cell(need.formula)):
                known += [(each, need.equals) for each in sorted(clauses.equal_to(start))]
                needs += [_equal(each, need.equals) for each in sorted(clauses.equal_to(start) - {start})]

        needs += self._partners(clauses)
        origins: dict[Cell | None, Origin] = {}
        waiting = dict(clauses.sources)
        while waiting:
            own = {alias: [need for need in needs if aliases(need.formula) == {alias}] for alias in waiting}
            alias = max(waiting, key=lambda each: self._linker.strength(own[each]))
            for name, origin in self._query(waiting.pop(alias), own[alias]).items():
                origins[alias, name] = origin._replace(is_exact=origin.is_exact and alias not in clauses.optional)
                known.append(((alias, name), origin))
                needs += [_equal(end, origin) for start, end in clauses.steps if start == (alias, name)]
        for query in clauses.subqueries():
            self._subquery(query, clauses, known)
        return origins

    def _partners(self, clauses: Clauses) -> Iterator[Need]:
        """A filter on a table also rules out the rows that would join to those that it removes."""
        for (alias, column), end in clauses.steps:
            source = clauses.sources.get(alias)
            if not (isinstance(source, exp.Table) and _is_understood(source)) or alias in clauses.optional:
                continue
            if not cte_of(source) and source.name not in self._statement.views:
                filters = [each for each in clauses.filters if aliases(each) == {alias}]
                if conditions := self._linker.conditions(source.name, filters):
                    yield _equal(end, Origin(Use(Link(source.name, (), conditions), is_partner=True), column))

    def _subquery(self, query: exp.Expr, clauses: Clauses, known: Known) -> None:
        test, needs = query.parent, []
        # NOT IN is left out, since one NULL in its subquery changes every row.
        is_in = isinstance(test, exp.In) and query.arg_key == "query" and any(test is each for each in clauses.where)
        if test and is_in and have_one_type(test.this, *(each.selects[0] for each in _branches(query))):
            needs = [_equal(("", "value"), to) for each, to in known if each == cell(test.this)]
        is_in_join = query.find_ancestor(exp.Join, exp.Select) is not clauses.select
        self._query(query, needs, ["value"], () if is_in_join else known)


def _is_understood(node: exp.Expr) -> bool:
    parts = [node, *(node.args.get("joins") or []), *filter(None, [node.args.get("alias")])]
    if any({key for key, value in each.args.items() if value} - UNDERSTOOD.get(type(each), set()) for each in parts):
        return False
    if isinstance(node, exp.Select):
        # These may stand for several columns, so the positions of the others are not known.
        unnamed = (each for each in node.selects if each.alias.startswith("_col_"))
        is_spread = any(each.find(exp.Explode, exp.UDTF, exp.Inline, exp.Anonymous) for each in unnamed)
        return not (node.is_star or is_spread or any(isinstance(each, exp.Aliases) for each in node.selects))
    return type(node) in UNDERSTOOD and not (node.args.get("order") and node.args["order"].find(exp.Query))


def _branches(query: exp.Expr) -> list[exp.Query]:
    query = query.unnest()
    if isinstance(query, exp.SetOperation):
        return [*_branches(query.this), *_branches(query.expression)]
    return [query if isinstance(query, exp.Select) else exp.select("*")]


def _equal(column: Cell, to: str | Origin) -> Need:
    return Need(exp.column(column[1], column[0]), to, is_strict=True)


def _is_of_one_row(formula: exp.Expr) -> bool:
    return not formula.find(exp.Query, exp.AggFunc, exp.Window)


def _unmasked(value: exp.Expr) -> exp.Expr:
    """`IF(condition, column, NULL)` equals its column, unless it is NULL."""
    value = value.unnest()
    is_masked = isinstance(value, exp.If) and isinstance(value.args.get("false"), exp.Null)
    return _unmasked(value.args["true"]) if is_masked else value


def _in_terms_of(need: Need, values: Mapping[str, exp.Expr]) -> Need | None:
    def put_in(node: exp.Expr) -> exp.Expr:
        if not isinstance(node, exp.Column):
            return node
        return values[node.name].copy() if cell(values[node.name]) else exp.paren(values[node.name])

    if not all(each.name in values for each in need.formula.find_all(exp.Column)):
        return None
    formula = need.formula.transform(put_in).unnest()
    if isinstance(need.equals, Origin):
        formula = _unmasked(formula) if need.is_strict else formula
    return need._replace(formula=formula) if _is_of_one_row(formula) else None


def _partitions(select: exp.Select) -> Iterator[list[exp.Expr]]:
    for window in find_all_in_scope(select, exp.Window):
        # A window that only names another has that one's partitions.
        if (parts := window.args.get("partition_by") or []) or not window.args.get("alias"):
            yield parts


def _is_decided_by(need: Need, parts: list[exp.Expr]) -> bool:
    return need.formula in parts or set(map(cell, need.formula.find_all(exp.Column))) <= set(map(cell, parts))
