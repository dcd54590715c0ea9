"""Derives from the models' SQL how each source table is joined to a farm.

A link describes one table's join. It may match more rows than the SQL does, but never fewer, so it is safe to leave
out a condition or a join that is not understood. A change in a table without a link recomputes everything.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sqlglot import exp

from athenafarm.gold.lineage import Reader, column_named
from athenafarm.gold.models import as_sql
from athenafarm.gold.origins import Condition, Origin, Use
from athenafarm.gold.products import FARMS, Product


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
    farm_key: str = ""
    # If there are no links: why one farm cannot be computed without the others.
    obstacle: str = ""


def join_graph(
    models: Mapping[str, exp.Expr],
    product: Product,
    tables: Mapping[str, Mapping[str, str]],
    key_of_farms: Sequence[str],
) -> JoinGraph:
    """`tables` has the columns of each source table, with their types."""
    reader = Reader(models, tables, kept=product.candidates)
    farm_key = reader.read(models[product.outcomes], {}).get("farm_key")
    obstacle = _obstacle(reader, product, farm_key, key_of_farms)
    if obstacle or not farm_key:
        return JoinGraph([], {use.table for use in reader.uses}, obstacle=obstacle)
    linker = _Linker(farm_key.use)
    while use := next((use for use in reader.uses if linker.can_link(use)), None):
        linker.link(use)
    unfollowed = {use.table for use in reader.uses if use not in linker.links}
    return JoinGraph(list(dict.fromkeys(linker.links.values())), unfollowed, as_sql(farm_key.formula))


def _obstacle(reader: Reader, product: Product, farm_key: Origin | None, key_of_farms: Sequence[str]) -> str:
    if sum(use.table == FARMS for use in reader.uses) > 1:
        return f"the models read {FARMS} more than once, so one farm may depend on another"
    of_candidates = reader.kept_columns.get("farm_key")
    if not (farm_key and of_candidates and farm_key.use.table == FARMS and farm_key.use is of_candidates.use):
        return f"farm_key cannot be traced from {product.outcomes} through {product.candidates} to a row of {FARMS}"
    if farm_key.formula != of_candidates.formula:
        return f"{product.outcomes} changes the farm_key of {product.candidates}"
    if not reader.is_plain(farm_key):
        return "farm_key is made with more than CONCAT, COALESCE and IF of texts"
    for group in reader.farm_groups:
        agreeing = {origin.formula for origin in group if origin and origin.use is farm_key.use}
        if farm_key.formula not in agreeing and not agreeing.issuperset(map(column_named, key_of_farms)):
            return "a window, GROUP BY, LIMIT or outer join in the models may combine several farms"
    return ""


class _Linker:
    def __init__(self, farms: Use) -> None:
        self.links = {farms: Link(FARMS, (), tuple(farms.conditions))}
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
