"""A model's join graph: how the rows of each table that it reads belong to its units.

A link describes one table's join. It may match more rows than the SQL does, but never fewer, so it is safe to leave
out a condition or a join that is not understood. A change in a table without a link recomputes everything.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from athenafarm.runtime.resources import Json


class Condition(NamedTuple):
    sql: str
    columns: tuple[str, ...]


class Equality(NamedTuple):
    column: str
    # The column equals `other_column` of this link, which is nearer to a root.
    other: "Link"
    other_column: str


@dataclass(frozen=True)
class Link:
    """A row belongs to a unit if it meets the conditions and joins, by `on`, to rows that belong to that unit."""

    table: str
    # The equalities with the parent link come first. A root has none.
    on: tuple[Equality, ...] = ()
    conditions: tuple[Condition, ...] = ()
    # A root's rows tell their own unit. This has SQL for each of the graph's `columns`, over the table's columns.
    unit: tuple[str, ...] = ()
    # A root's rows count only if they also join to these. Such a link is no part of the graph, and has only conditions.
    partners: tuple[Equality, ...] = ()

    @property
    def parent(self) -> "Link":
        return self.on[0].other

    def columns_of(self, other: "Link") -> dict[str, str]:
        """This table's columns, each with the one of `other` that it equals."""
        return {each.column: each.other_column for each in self.on if each.other == other}


class JoinGraph(NamedTuple):
    # The columns of the result in which the rows of a unit agree.
    columns: Sequence[str]
    # Each link comes after those that it joins to.
    links: list[Link]
    # The tables that are also read in a way that no link describes, each with the reason.
    unfollowed: dict[str, str]
    # Whether NULL joins to NULL, as it does among the rows of a window.
    matches_null: bool = False

    def to_json(self) -> Json:
        def flat(link: Link) -> list[object]:
            on = [(own, self.links.index(other), theirs) for own, other, theirs in link.on]
            partners = [(own, flat(other), theirs) for own, other, theirs in link.partners]
            return [link.table, on, link.conditions, link.unit, partners]

        return self._asdict() | {"links": list(map(flat, self.links))}

    @classmethod
    def from_json(cls, stored: Json) -> "JoinGraph":
        def link(flat: list[Any]) -> Link:
            table, on, conditions, unit, partners = flat
            return Link(
                table,
                tuple(Equality(own, links[other], theirs) for own, other, theirs in on),
                tuple(Condition(sql, tuple(columns)) for sql, columns in conditions),
                tuple(unit),
                tuple(Equality(own, link(other), theirs) for own, other, theirs in partners),
            )

        links: list[Link] = []
        for each in stored["links"]:
            links.append(link(each))
        return cls(stored["columns"], links, stored["unfollowed"], stored["matches_null"])
