"""The order in which models are built."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches

from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.parsing import Query


def note_unknown_tables(query: Query, known: Collection[str], mistakes: Mistakes) -> None:
    for name, place in query.tables.items():
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}?" if close else f"The tables are {', '.join(sorted(known))}."
            declare = "A model of your own needs an entry in the config's `models`."
            mistakes.add(query.error(place, f"There is no table {name}. {hint} {declare}"))


def in_order(queries: Mapping[str, Query], sources: Collection[str], mistakes: Mistakes) -> list[str]:
    """The queries' names, each after those that it reads. Notes an unknown table, and a cycle."""
    ordered: dict[str, None] = {}

    def visit(path: list[str]) -> None:
        query = queries[path[-1]]
        note_unknown_tables(query, [*sources, *queries], mistakes)
        for name, place in query.tables.items():
            if name in path:
                cycle = " reads ".join([path[-1], *path[path.index(name) :]])
                mistakes.add(query.error(place, f"The models form a cycle: {cycle}. Remove one of these references."))
            elif name in queries and name not in ordered:
                visit([*path, name])
        ordered[path[-1]] = None

    for name in queries:
        if name not in ordered:
            visit([name])
    return list(ordered)
