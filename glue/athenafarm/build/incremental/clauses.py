"""The FROM and WHERE of one qualified SELECT, and how a restriction of one table passes along its joins."""

from collections.abc import Iterator

from sqlglot import exp

# A table's alias in one SELECT, and one of its columns.
Cell = tuple[str, str]


def cell(node: exp.Expr) -> Cell | None:
    node = node.unnest()
    return (node.table, node.name) if isinstance(node, exp.Column) else None


def aliases(formula: exp.Expr) -> set[str]:
    return {each.table for each in formula.find_all(exp.Column)}


def have_one_type(*values: exp.Expr) -> bool:
    """Between two types, equality is not transitive: '07' = 7 and 7 = '7'. Nor is it exact for floating point."""
    return all(
        each.type and each.type == values[0].type and not each.is_type("unknown", "double", "float") for each in values
    )


def _terms(condition: exp.Expr | None) -> list[exp.Expr]:
    if isinstance(condition, exp.Where | exp.Paren):
        return _terms(condition.this)
    if isinstance(condition, exp.And):
        return [*_terms(condition.this), *_terms(condition.expression)]
    return [condition] if condition else []


def _equalities(terms: list[exp.Expr]) -> Iterator[tuple[Cell, Cell]]:
    """Each pair of columns that the terms make equal, in both directions."""
    for each in terms:
        if isinstance(each, exp.EQ) and have_one_type(each.left, each.right):
            left, right = cell(each.left), cell(each.right)
            yield from ((left, right), (right, left)) if left and right else ()


class Clauses:
    def __init__(self, select: exp.Select) -> None:
        self.select, self._joins = select, select.args.get("joins") or []
        first = [select.args["from_"].this] if select.args.get("from_") else []
        self.sources = {each.alias_or_name: each for each in [*first, *(join.this for join in self._joins)]}
        self.where = _terms(select.args.get("where"))
        # The tables whose columns an outer join may fill with NULL.
        self.optional: set[str] = set()
        # In a joined row, the second column of each pair has the value of the first, or its table found no match.
        self.steps = list(_equalities(self.where))
        of_all, of_joined, earlier = [*self.where], [], {each.alias_or_name for each in first}
        for join in self._joins:
            name, terms = join.this.alias_or_name, _terms(join.args.get("on"))
            side = "LEFT" if join.kind in ("SEMI", "ANTI") else join.side
            self.optional |= {"LEFT": {name}, "RIGHT": earlier, "FULL": {name, *earlier}}.get(side, set())
            # An outer join keeps every row of one side, so its condition restricts only the other.
            self.steps += [
                (start, end)
                for start, end in _equalities(terms)
                if not side
                or (side, start[0] == name, end[0] == name) in (("LEFT", False, True), ("RIGHT", True, False))
            ]
            of_all += [] if side else terms
            of_joined += [each for each in terms if side == "LEFT" and aliases(each) == {name}]
            earlier = earlier | {name}
        # On the optional side of an outer join, any other filter would not remove a row but empty it.
        self.filters = [*(each for each in of_all if not aliases(each) & self.optional), *of_joined]

    def correlations(self) -> Iterator[tuple[Cell, Cell]]:
        """Each column that WHERE makes equal to one of an outer query, with that one."""
        if self.select.find(exp.Lateral, exp.Values, exp.Pivot):  # Their columns may have been taken for outer ones.
            return iter(())
        inner = {each.name for each in self.select.find_all(exp.TableAlias)}
        return ((own, outer) for own, outer in _equalities(self.where) if outer[0] not in inner)

    def subqueries(self) -> list[exp.Expr]:
        """All that reads a table, other than the sources."""
        done = {id(each) for each in (*self.sources.values(), self.select.args.get("with_"))}

        def reads(node: exp.Expr) -> bool:
            return node is not self.select and isinstance(node, exp.Query | exp.Table)

        nodes = self.select.walk(prune=lambda each: id(each) in done or reads(each))
        return [each for each in nodes if reads(each) and id(each) not in done]

    def equal_to(self, start: Cell) -> set[Cell]:
        found = {start}
        while more := {end for each, end in self.steps if each in found and end[0] in self.sources} - found:
            found |= more
        return found

    def simplified(self, value: exp.Expr) -> exp.Expr:
        """A join's USING stands for the COALESCE of its columns, which is often just one of them."""
        parts = list(value.iter_expressions()) if isinstance(value, exp.Coalesce) else []
        cells = set(map(cell, parts))
        return next((each for each in parts if (own := cell(each)) and cells <= self.equal_to(own)), value)

    def halves(self, value: exp.Expr) -> list[exp.Expr]:
        """The two columns, if the value is the COALESCE of those by which a full join matches its rows."""
        sides = [join.side for join in self._joins]
        if not isinstance(value, exp.Coalesce) or sides[:1] != ["FULL"] or {"FULL", "RIGHT"} & set(sides[1:]):
            return []
        parts: list[exp.Expr] = list(value.iter_expressions())
        is_matched = any([*map(cell, parts)] == [*each] for each in _equalities(_terms(self._joins[0].args.get("on"))))
        return parts if is_matched and len(aliases(value)) == 2 else []
