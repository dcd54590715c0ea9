"""Follows the names in a query to its tables' columns, with sqlglot alone, and so with no JVM.

It knows no types, and not all of Spark's rules. So it calls a column unknown only where no rule could resolve it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches

from sqlglot import exp

from athenafarm.project.sql.comments import comment_after
from athenafarm.project.sql.parsing import Query, cte_of
from athenafarm.runtime.errors import InputError

# Spark gives these words a meaning where sqlglot may see a column. The units come first in calls such as timestampadd.
KEYWORDS = {"all", "user", "grouping__id", "window", "session_window"}
UNITS = {
    "year",
    "quarter",
    "month",
    "week",
    "day",
    "dayofyear",
    "hour",
    "minute",
    "second",
    "millisecond",
    "microsecond",
}


@dataclass(frozen=True)
class Columns:
    # Each with its description, which may be empty.
    known: Mapping[str, str] = field(default_factory=dict)
    # Whether it may have others, as after an expression to which Spark gives a name of its own.
    is_open: bool = False

    def may_have(self, name: str) -> bool:
        return self.is_open or name in self.known

    def __or__(self, other: "Columns") -> "Columns":
        added = {name: text for name, text in other.known.items() if not self.known.get(name)}
        return Columns({**self.known, **added}, self.is_open or other.is_open)


ANY = Columns(is_open=True)
# What a FROM clause reads, each with the name by which the query calls it.
Sources = list[tuple[str, Columns]]


def _within(sources: Sources, table: str = "") -> Columns:
    found = Columns()
    for alias, columns in sources:
        found |= columns if table in ("", alias) else Columns()
    return found


def _description(column: exp.Column, sources: Sources, earlier: Columns) -> str:
    """`earlier` has what its SELECT has made before it, which it may name if no table has such a column."""
    known = _within(sources, column.table).known
    return known.get(column.name, "" if column.table else earlier.known.get(column.name, ""))


class Names:
    """A table that `tables` lacks may have any column."""

    def __init__(self, query: Query, tables: Mapping[str, Columns]) -> None:
        self._query, self._tables = query, tables
        # By each node's identity, since two nodes with the same text are equal.
        self._columns: dict[int, Columns] = {}

    @property
    def output(self) -> Columns:
        return self._columns_of(self._query.tree)

    def _columns_of(self, node: exp.Expr) -> Columns:
        if id(node) not in self._columns:
            alias = node.args.get("alias")
            renamed = [each.name for each in alias.columns] if isinstance(alias, exp.TableAlias) else []
            found = ANY if node.args.get("pivots") else self._unaliased(node)
            if renamed and not node.args.get("pivots"):
                is_aligned = not found.is_open and len(found.known) == len(renamed)
                texts = found.known.values() if is_aligned else [""] * len(renamed)
                found = Columns(dict(zip(renamed, texts, strict=True)))
            self._columns[id(node)] = found
        return self._columns[id(node)]

    def _unaliased(self, node: exp.Expr) -> Columns:
        while isinstance(node, exp.SetOperation):
            node = node.this
        if isinstance(node, exp.Table):
            return self._columns_of(cte) if (cte := cte_of(node)) else self._tables.get(node.name, ANY)
        if isinstance(node, exp.Select):
            sources, found = self._sources(node), Columns()
            for each in node.selects:
                found |= self._selected(each, sources, found)
            return found
        return _within(list(self._joined(node.this))) if isinstance(node, exp.Subquery | exp.CTE) else ANY

    def _selected(self, selected: exp.Expr, sources: Sources, earlier: Columns) -> Columns:
        if isinstance(selected, exp.Star):
            return _within(sources)
        value = selected.unalias().unnest()
        if isinstance(value, exp.Column) and value.is_star:
            # Otherwise it stands for the fields of a struct.
            return _within(sources, value.table) if value.table in dict(sources) and not value.db else ANY
        passed = _description(value, sources, earlier) if isinstance(value, exp.Column) else ""
        # Spark names a cast column as the column.
        named = selected.this if isinstance(selected, exp.Cast) else selected
        if not isinstance(named, exp.Alias | exp.Column):
            return ANY
        name = named.args["alias"] if isinstance(named, exp.Alias) else named.this
        return Columns({name.name: comment_after(self._query, name, is_cast=named is not selected) or passed})

    def _sources(self, select: exp.Select) -> Sources:
        first = select.args.get("from_")
        sources = [*(self._joined(first.this) if first else ()), *self._added_to(select)]
        is_pivoted = any(each.args.get("pivots") for each in (select, *select.args.get("joins", ())))
        return [*sources, ("", ANY)] if is_pivoted else sources

    def _joined(self, node: exp.Expr) -> Iterator[tuple[str, Columns]]:
        """The relation, and those that are joined to it inside the same brackets."""
        if isinstance(node, exp.Subquery) and not (node.alias or node.args.get("pivots")):
            yield from self._joined(node.this)
        else:
            yield node.alias_or_name, self._columns_of(node)
        if not isinstance(node, exp.Select):
            yield from self._added_to(node)

    def _added_to(self, node: exp.Expr) -> Iterator[tuple[str, Columns]]:
        for each in (*(join.this for join in node.args.get("joins") or ()), *(node.args.get("laterals") or ())):
            yield from self._joined(each)

    def _visible(self, column: exp.Expr) -> Sources:
        """Those of its own SELECT come first, and then those of each one around it."""
        visible: Sources = []
        node, is_in_subquery = column, False
        while parent := node.parent:
            clause = node.arg_key
            if isinstance(parent, exp.Lambda):
                visible.append(("", Columns({each.name: "" for each in parent.expressions})))
            elif isinstance(parent, exp.Pivot) or (
                isinstance(parent, exp.Subquery) and clause not in ("this", "joins")
            ):
                visible.append(("", ANY))
            elif clause in ("joins", "laterals") and not isinstance(parent, exp.Select):
                # The join stands in brackets, which may have an alias that hides its tables.
                visible += self._joined(parent)
            elif isinstance(parent, exp.SetOperation) and clause not in ("this", "expression", "with_"):
                # An ORDER BY after a union may still name the tables of its first part.
                visible += [each for part in parent.find_all(exp.Select) for each in self._sources(part)]
                visible.append(("", self._columns_of(parent)))
            elif isinstance(parent, exp.Select) and not (clause == "with_" or (clause == "from_" and is_in_subquery)):
                visible += [*self._sources(parent), ("", self._aliases(parent, node))]
            is_in_subquery = is_in_subquery or isinstance(parent, exp.Select)
            node = parent
        return visible

    def _aliases(self, select: exp.Select, clause: exp.Expr) -> Columns:
        """The SELECT's own columns that the clause may name."""
        if clause.arg_key == "expressions":
            named = (
                each
                for earlier in select.selects[: clause.index]
                for each in (earlier, *getattr(earlier, "aliases", ()))
            )
            return Columns({each.alias_or_name: "" for each in named if isinstance(each, exp.Alias | exp.Identifier)})
        return Columns() if clause.arg_key in ("from_", "joins", "where") else self._columns_of(select)

    def _is_keyword(self, column: exp.Column) -> bool:
        first, call = column.parts[0], column.parent
        if first.name in KEYWORDS or "start" not in first.meta:
            return True
        is_first_argument = self._query.text[: first.meta["start"]].rstrip().endswith("(")
        return first.name in UNITS and is_first_argument and not isinstance(call, exp.AggFunc)

    def unknown(self) -> Iterator[InputError]:
        for column in self._query.tree.find_all(exp.Column):
            if not self._is_keyword(column) and column.arg_key != "using":
                yield from self._unknown_column(column)
        for join in self._query.tree.find_all(exp.Join):
            for column in join.args.get("using") or ():
                if not (joined := _within(list(self._joined(join.this)))).may_have(column.name):
                    yield self._no_column(column, f"{join.this.alias_or_name}.{column.name}".lstrip("."), joined)
                elif sum(each.may_have(column.name) for _, each in self._visible(column)) < 2:
                    yield self._no_column(column, f"{column.name} before this join", Columns())

    def _unknown_column(self, column: exp.Column) -> Iterator[InputError]:
        visible, (first, *rest) = self._visible(column), (each.name for each in column.parts)
        # What follows a column's name is a field of it.
        if any(each.may_have(first) for _, each in visible):
            return
        if not rest:
            yield self._no_column(column, first, _within(visible))
        elif first not in dict(visible):
            tables = ", ".join(alias for alias in dict(visible) if alias) or "no table"
            cause = f"There is no column {first}.{rest[0]}, since nothing here is called {first}. FROM has {tables}."
            yield self._query.error(self._query.place_of(column), cause)
        elif rest[0] != "*" and not _within(visible, first).may_have(rest[0]):
            yield self._no_column(column, f"{first}.{rest[0]}", _within(visible, first))

    def _no_column(self, node: exp.Expr, name: str, among: Columns) -> InputError:
        close = get_close_matches(name.rpartition(".")[2], among.known, n=1)
        listed = f"The columns are {', '.join(among.known)}." if among.known else "Correct its name."
        fix = f"Did you mean {close[0]}?" if close else listed
        return self._query.error(self._query.place_of(node), f"There is no column {name}. {fix}")
