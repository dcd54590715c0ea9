"""Finds the columns by which a model falls into groups that can each be computed alone.

A column of the result is *bound* to a column of a table if the result's rows with one value depend only on the table's
rows with that same value. A changed row can then alter only its own group. NULL is a value like any other here.
Whatever is not known to be bound is left out, which costs time but never makes a row wrong.

The functions take SQL that `qualified` has prepared, and that has no WITH clause.
"""

from collections.abc import Iterator, Mapping
from itertools import permutations

from sqlglot import exp

from athenafarm.project.sql.analysis import Schema

# A table's alias in one SELECT, and one of its columns.
Cell = tuple[str, str]
# Each place at which the SQL reads a table, by the `id` of its node, with the table's bound column.
Bound = dict[int, str]


class Groups:
    def __init__(self, tree: exp.Expr, inputs: Schema, columns: Mapping[str, str]) -> None:
        self.tree = tree
        self.reads = list(tree.find_all(exp.Table))
        names = {id(read): read.name for read in self.reads}
        # Values are looked up across tables, which is exact only within one type, and not for floating point.
        self._bound = {
            name: {read: own for read, own in _of_query(tree, index).items() if inputs[names[read]].get(own) == kind}
            for index, name in enumerate(_output_names(tree))
            if (kind := columns.get(name, "double")) != "double"
        }

    def columns_for(self, tables: list[str], key: list[str]) -> list[str]:
        """The result's columns that are bound wherever one of these tables is read. The key is enough, if it is."""
        reads = {id(read) for read in self.reads if read.name in tables}
        found = [name for name, bound in self._bound.items() if reads <= bound.keys()]
        return key if set(key) <= set(found) else found

    def links(self, read: exp.Table, columns: list[str]) -> dict[str, str]:
        """Of these columns of the result, each that is bound at this place, with the table's own column."""
        return {name: self._bound[name][id(read)] for name in columns if id(read) in self._bound[name]}

    def common_links(self, table: str, columns: list[str]) -> dict[str, str]:
        """Those that hold at every place where the table is read."""
        first, *others = (self.links(read, columns) for read in self.reads if read.name == table)
        return {name: own for name, own in first.items() if all(each.get(name) == own for each in others)}

    def obstacle(self, tables: list[str]) -> str:
        """Why a change in these tables recomputes everything."""
        if self.tree.find(exp.Limit):
            return "the SQL has a LIMIT"
        if any(map(_has_totals, self.tree.find_all(exp.Group))):
            return "the SQL adds totals to its groups"
        return f"no column of the result is one by which every use of {' and '.join(tables)} is grouped or joined"


def _output_names(query: exp.Expr) -> list[str]:
    return query.named_selects if isinstance(query, exp.Query) else []


def _has_totals(group: exp.Expr | None) -> bool:
    return bool(group and group.find(exp.Rollup, exp.Cube, exp.GroupingSets))


def _cell(node: exp.Expr) -> Cell | None:
    node = node.unnest()
    return (node.table, node.name) if isinstance(node, exp.Column) else None


def _of_query(query: exp.Expr, index: int) -> Bound:
    """What the query's column at this position is bound to."""
    # Joins on anything but a SELECT are joins in parentheses.
    has_nested_joins = query.args.get("joins") and not isinstance(query, exp.Select)
    if has_nested_joins or any(query.args.get(name) for name in ("limit", "offset", "pivots")):
        return {}
    if isinstance(query, exp.Subquery):
        return _of_query(query.this, index)
    if isinstance(query, exp.SetOperation):
        return _of_query(query.this, index) | _of_query(query.expression, index)
    if not isinstance(query, exp.Select) or query.is_star or _has_totals(query.args.get("group")):
        return {}
    # Beside GROUP BY, valid SQL can return a plain column only if it groups by that column.
    select, value = _Select(query), query.selects[index].unalias()
    origins = select.origins(value)
    for window in select.own(exp.Window):
        parts = window.args.get("partition_by") or []
        is_reference = window.args.get("alias") and not parts
        if not is_reference and not any(part == value or origins <= select.equal_to({_cell(part)}) for part in parts):
            return {}
    return select.bound(origins)


def _conjuncts(condition: exp.Expr | None) -> list[exp.Expr]:
    if not condition:
        return []
    condition = condition.unnest()
    return (
        _conjuncts(condition.this) + _conjuncts(condition.expression) if isinstance(condition, exp.And) else [condition]
    )


def _same_type(left: exp.Expr, right: exp.Expr) -> bool:
    return bool(left.type) and left.type == right.type and not left.is_type("unknown", "double", "float")


def _equalities(condition: exp.Expr | None) -> Iterator[tuple[Cell, Cell]]:
    """Each pair of columns that the condition makes equal, in both directions."""
    for each in _conjuncts(condition):
        if isinstance(each, exp.EQ) and _same_type(each.left, each.right):
            left, right = _cell(each.left), _cell(each.right)
            yield from ((left, right), (right, left)) if left and right else ()


class _Select:
    """One SELECT's tables, and how a restriction to one value passes along its joins."""

    def __init__(self, node: exp.Select) -> None:
        self.node, self.joins = node, node.args.get("joins") or []
        first = [node.args["from_"].this] if node.args.get("from_") else []
        self.sources = {each.alias_or_name: each for each in [*first, *(join.this for join in self.joins)]}
        self.where = node.args["where"].this if node.args.get("where") else None
        # The tables whose columns an outer join may fill with NULL.
        self.optional: set[str] = set()
        self.steps = list(_equalities(self.where))
        earlier = {each.alias_or_name for each in first}
        for join in self.joins:
            name = join.this.alias_or_name
            side = "LEFT" if join.kind in ("SEMI", "ANTI") else join.side
            self.optional |= {"LEFT": {name}, "RIGHT": earlier, "FULL": {name, *earlier}}.get(side, set())
            # An outer join keeps every row of one side, so its condition restricts only the other.
            self.steps += [
                (start, end)
                for start, end in _equalities(join.args.get("on"))
                if not side
                or (side, start[0] == name, end[0] == name) in (("LEFT", False, True), ("RIGHT", True, False))
            ]
            earlier = earlier | {name}

    def own(self, *kinds: type[exp.Expr]) -> list[exp.Expr]:
        """Leaves out the nodes of subqueries."""
        return [each for each in self.node.find_all(*kinds) if each.parent_select is self.node]

    def equal_to(self, cells: set[Cell | None] | set[Cell]) -> set[Cell]:
        """The columns that, in each joined row, have the value of these or belong to a table that found no match."""
        found = {cell for cell in cells if cell and cell[0] in self.sources}
        while more := {end for start, end in self.steps if start in found and end[0] in self.sources} - found:
            found |= more
        return found

    def origins(self, value: exp.Expr) -> set[Cell]:
        """The columns whose value this is. A join's USING stands for the COALESCE of its columns."""
        cells = {_cell(each) for each in (value.iter_expressions() if isinstance(value, exp.Coalesce) else [value])}
        for cell in cells:
            if cell and cell[0] not in self.optional and cells <= self.equal_to({cell}):
                return {cell}
        if [join.side for join in self.joins if join.side in ("RIGHT", "FULL")] == ["FULL"] == [self.joins[0].side]:
            for left, right in _equalities(self.joins[0].args.get("on")):
                if cells == {left, right} and (left[0], right[0]) in permutations(list(self.sources)[:2]):
                    return {left, right}
        return set()

    def bound(self, cells: set[Cell]) -> Bound:
        found: Bound = {}
        equal = self.equal_to(cells)
        for alias, column in sorted(equal):
            source = self.sources[alias]
            renamed = source.alias_column_names
            if isinstance(source, exp.Table) and not (renamed or source.args.get("pivots") or source.args.get("joins")):
                found[id(source)] = column
            elif column in (names := renamed or _output_names(source)):
                found |= _of_query(source, names.index(column))
        return found | self._of_subqueries(equal)

    def _of_subqueries(self, equal: set[Cell]) -> Bound:
        found: Bound = {}
        # NOT IN is left out, since one NULL in its subquery changes every group.
        for each in _conjuncts(self.where):
            query = each.args.get("query") if isinstance(each, exp.In) else None
            if query and _cell(each.this) in equal and _same_type(each.this, query.selects[0]):
                found |= _of_query(query, 0)
        for node in self.own(exp.Select):
            if isinstance(node, exp.Select) and node.find_ancestor(exp.From, exp.Join, exp.Select) is self.node:
                inner = _Select(node)
                pairs = _equalities(inner.where)
                found |= inner.bound({own for own, outer in pairs if outer in equal and outer[0] not in inner.sources})
        return found
