"""Follows some units of a model through its sources, join by join, and notes each row that leads nowhere."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property

from athenafarm.build.incremental.joins import Condition, JoinGraph, Link
from athenafarm.build.incremental.planner import Planner
from athenafarm.changes.versions import VERSIONS
from athenafarm.engine.protocol import Rows
from athenafarm.operate.records import among, records
from athenafarm.operate.why.sources import NOW, Sources
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, literal, quoted

ROWS_SHOWN = 50

# Each link's rows. A row has its table's columns, VERSIONS, and `dropped`, which says why it is not followed.
Found = dict[Link, list[Json]]
Values = tuple[object, ...]
# What a question asks of a link's rows, in words and in SQL.
Filters = Mapping[Link, tuple[str, str]]


def unmet(condition: Condition) -> str:
    return f"it does not meet {condition.sql}"


def _followed_values(rows: Iterable[Json], columns: Iterable[str]) -> set[Values]:
    return {tuple(row[name] for name in columns) for row in rows if not row["dropped"]}


def _joining(link: Link, rows: Iterable[Json], found: Found) -> list[Json]:
    """Those of the link's rows that join to a followed row of each table before it."""
    for other in {each.other for each in link.on}:
        pairs = link.columns_of(other)
        values = _followed_values(found[other], pairs.values())
        rows = [row for row in rows if (own := tuple(row[name] for name in pairs)) in values and None not in own]
    return list(rows)


class Trail:
    """It goes on past a row that is dropped, so that it can say whom that row would have led to."""

    def __init__(
        self, sources: Sources, graph: JoinGraph, filters: Filters, wording: Callable[[Condition], str] = unmet
    ) -> None:
        """The filters of the graph's roots choose the units."""
        self._sources, self._graph, self._filters = sources, graph, filters
        self._indexes: dict[tuple[Link, Values], dict[Values, list[Json]]] = {}
        self._reached: dict[Link, Rows] = {}
        for link in graph.links:
            sources.engine.step = f"following the joins through {link.table}"
            terms = [f"{quoted(own)} IN (SELECT {quoted(its)} FROM {self._reached[at]})" for own, at, its in link.on]
            is_reached = " AND ".join([*terms, filters.get(link, ("", "true"))[1]])
            causes = [f"IF(({each.sql}) IS NOT TRUE, {literal(wording(each))}, NULL)" for each in link.conditions]
            columns = listed(sources.layouts[link.table].columns)
            # A row that was written anew with the same values is still one row.
            self._reached[link] = sources.engine.materialize(f"""
                SELECT {columns}, bit_or({VERSIONS}) AS {VERSIONS},
                    min(coalesce({", ".join([*causes, "CAST(NULL AS string)"])})) AS _dropped
                FROM {sources[link.table]}
                WHERE {is_reached if all(self._reached[each.other].count for each in link.on) else "false"}
                GROUP BY {columns}""")

    @cached_property
    def needed(self) -> dict[str, str]:
        """For each table, a relation of all its rows on which these units may depend, in all versions."""
        sources, queries = self._sources, defaultdict(list)
        for link, rows in self._reached.items():
            if link.table not in self._graph.unfollowed:
                queries[link.table].append(
                    f"SELECT {listed([*sources.layouts[link.table].columns, VERSIONS])} FROM {rows}"
                )
        narrowed = {name: sources.engine.view(" UNION ".join(each)) for name, each in queries.items()}
        return {name: narrowed.get(name) or sources[name] for name in sources.layouts}

    @cached_property
    def found(self) -> Found:
        found: Found = {}
        for link, rows in self._reached.items():
            columns = {**self._sources.layouts[link.table].columns, "_dropped": "string", VERSIONS: "string"}
            found[link] = records(self._sources.engine, columns, rows) if rows.count else []
            for row in found[link]:
                row |= {"dropped": row.pop("_dropped"), VERSIONS: int(row[VERSIONS])}
        return found

    def rows_with(self, link: Link, columns: Iterable[str], values: Values) -> list[Json]:
        """Looks them up by an index, since a unit may have many thousands of ended links."""
        names = tuple(columns)
        if (link, names) not in self._indexes:
            index = self._indexes[link, names] = defaultdict(list)
            for row in self.found[link]:
                index[tuple(row[name] for name in names)].append(row)
        return self._indexes[link, names].get(values, [])

    def path(self, versions: int, is_kept: Callable[[Link, Json], bool] = lambda *_: True) -> Found:
        """The rows that the joins reach in those versions, given as bits. It stops at a row that is dropped."""
        path: Found = {}
        for link, rows in self.found.items():
            if link.on:
                pairs = link.columns_of(link.parent)
                parents = sorted(_followed_values(path[link.parent], pairs.values()), key=str)
                rows = [row for values in parents for row in self.rows_with(link, pairs, values)]
            path[link] = _joining(link, (row for row in rows if row[VERSIONS] & versions and is_kept(link, row)), path)
        return path

    def steps(self) -> list[Json]:
        steps = []
        for link, found in self.path(1 << NOW).items():
            rows = [{name: value for name, value in row.items() if name != VERSIONS} for row in found]
            rows.sort(key=lambda row: (bool(row["dropped"]), str(row)))
            words = self._filters.get(link, ("",))[0]
            terms = [*(f"{own} = {other.table}.{theirs}" for own, other, theirs in link.on), words]
            steps.append(
                {"table": link.table, "on": ", ".join(filter(None, terms)), "rows": rows[:ROWS_SHOWN]}
                | {"found": len(rows), "followed": sum(not row["dropped"] for row in rows)}
            )
        return steps


def needed_by(sources: Sources, period: int, rows: Sequence[Json]) -> dict[str, str]:
    """For each table, a relation that has all that these rows of the model depend on."""
    planner = Planner(sources.warehouse, sources.model, period)
    graph = planner.graph(sources.layouts)
    # A ranking's units are those of rows that the model does not return.
    if planner.ranking or graph.matches_null or not rows[0].keys() >= set(graph.columns):
        return {name: sources[name] for name in sources.layouts}
    kinds, filters = sources.model.layout.only(graph.columns).columns, {}
    for root in (link for link in graph.links if link.unit):
        values = {name: f"CAST({sql} AS {kinds[name]})" for name, sql in zip(graph.columns, root.unit, strict=True)}
        filters[root] = "", among(kinds, rows, values)
    return Trail(sources, graph, filters).needed
