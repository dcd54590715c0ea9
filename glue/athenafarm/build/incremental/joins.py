"""Derives from the models' SQL how each source table is joined to a farm.

A link describes one table's join. It may match more rows than the SQL does, but never fewer, so it is safe to leave
out a condition or a join that is not understood. A change in a table without a link recomputes everything.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlglot import exp

from athenafarm.build.incremental.lineage import Reader, column_named
from athenafarm.build.incremental.origins import Condition, Origin, Use
from athenafarm.build.incremental.trees import as_sql


class Equality(NamedTuple):
    column: str
    # The column equals `other_column` of this link, which is nearer to the farms.
    other: "Link"
    other_column: str


@dataclass(frozen=True)
class Link:
    """A row belongs to a farm if it meets the conditions and joins, by `on`, to rows that belong to that farm."""

    table: str
    # The equalities with the parent link come first. The link of the farms' table has none.
    on: tuple[Equality, ...] = ()
    conditions: tuple[Condition, ...] = ()

    @property
    def parent(self) -> "Link":
        return self.on[0].other

    def columns_of(self, other: "Link") -> dict[str, str]:
        """This table's columns, each with the one of `other` that it equals."""
        return {each.column: each.other_column for each in self.on if each.other == other}


class JoinGraph(NamedTuple):
    # Each link comes after those that it joins to.
    links: list[Link]
    unfollowed: set[str]
    # SQL for a farm's `farm_key`, over the columns of the farms' table.
    unit: str = ""
    # If there are no links: why one farm cannot be computed without the others.
    obstacle: str = ""


def join_graph(
    models: Mapping[str, exp.Expr],
    model: str,
    candidates: str,
    unit: str,
    tables: Mapping[str, Mapping[str, str]],
    keys: Mapping[str, Sequence[str]],
) -> JoinGraph:
    """`tables` has the columns of each stored table, with their types, and `keys` the key of each."""
    reader = Reader(models, tables, kept=candidates)
    origin = reader.read(models[model], {}).get(unit)
    obstacle = _obstacle(reader, unit, origin, origin if candidates == model else reader.kept_columns.get(unit), keys)
    if obstacle or not origin:
        return JoinGraph([], {use.table for use in reader.uses}, obstacle=obstacle)
    linker = _Linker(origin.use)
    while use := next((use for use in reader.uses if linker.can_link(use)), None):
        linker.link(use)
    unfollowed = {use.table for use in reader.uses if use not in linker.links}
    return JoinGraph(list(dict.fromkeys(linker.links.values())), unfollowed, as_sql(origin.formula))


def _obstacle(
    reader: Reader, unit: str, origin: Origin | None, of_candidates: Origin | None, keys: Mapping[str, Sequence[str]]
) -> str:
    if not (origin and of_candidates and origin.use is of_candidates.use and origin.formula == of_candidates.formula):
        return f"{unit} cannot be traced to a row of one table"
    root = origin.use
    if sum(use.table == root.table for use in reader.uses) > 1:
        return f"the SQL reads {root.table} more than once, so one {unit} may depend on another"
    if not reader.is_plain(origin):
        return f"{unit} is made with more than CONCAT, COALESCE and IF of texts"
    for group in (group for uses, group in reader.groupings if root in uses):
        agreeing = {each.formula for each in group if each and each.use is root}
        if origin.formula not in agreeing and not agreeing.issuperset(map(column_named, keys[root.table])):
            return f"a window, GROUP BY, LIMIT or outer join may combine several values of {unit}"
    return ""


class _Linker:
    def __init__(self, farms: Use) -> None:
        self.links = {farms: Link(farms.table, (), tuple(farms.conditions))}
        # Two uses may have equal links and yet stand for different rows, so these go by the use.
        self._parents: dict[Use, Use] = {}
        self._equalities: dict[Use, list[tuple[str, Use, str]]] = {farms: []}

    def can_link(self, use: Use) -> bool:
        return use not in self.links and any(other in self.links for _, other, _ in use.equalities)

    def link(self, use: Use) -> None:
        order = list(dict.fromkeys(self.links.values()))
        found = [each for each in use.equalities if each[1] in self.links]
        parent = max((other for _, other, _ in found), key=lambda other: order.index(self.links[other]))
        # If the parent is joined to the same column, this table can be joined to the parent's copy of it.
        passed_on = {(other, theirs): (parent, column) for column, other, theirs in self._equalities[parent]}
        found = [(column, *passed_on.get((other, theirs), (other, theirs))) for column, other, theirs in found]
        # Equalities with the parent and with its parent are taken to hold for the same rows.
        nearest = {self.links[each]: each for each in (parent, self._parents.get(parent, parent))}
        found = [each for each in found if nearest.get(self.links[each[1]], each[1]) is each[1]]
        found.sort(key=lambda each: -order.index(self.links[each[1]]))
        self._parents[use], self._equalities[use] = parent, found
        on = tuple(Equality(column, self.links[other], theirs) for column, other, theirs in found)
        self.links[use] = Link(use.table, on, tuple(use.conditions))
