"""Chooses the units by which a night's changes are followed through a model."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

from sqlglot import exp

from athenafarm.build.incremental.joins import JoinGraph, Link
from athenafarm.build.incremental.ranking import Ranking, ranking_of
from athenafarm.build.incremental.touched import Touched
from athenafarm.build.incremental.tracing import Traced, join_graph
from athenafarm.build.incremental.units import Units, possible_units
from athenafarm.changes.log import FullComparisonError
from athenafarm.project.sql.analysis import Schema
from athenafarm.project.sql.memo import Memo
from athenafarm.project.sql.portable import code_version
from athenafarm.project.sql.qualified import bound, qualified
from athenafarm.project.statement import Model, Statement
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.resources import Json, fingerprint

NOT_JOINED = "no chain of joins by = leads from each use of it to a column of the result"

_analyses: dict[str, Json] = {}


class Planner:
    """Tracing the SQL is slow, so its result is kept from run to run."""

    def __init__(self, warehouse: Warehouse, model: Model, period: int, may_rank: bool = True) -> None:
        self._warehouse, self._model, self._period = warehouse, model, period
        # If there is one, the units are those of the rows before the LIMIT.
        self.ranking = ranking = ranking_of(warehouse.run, model) if may_rank else None
        self._types = ranking.columns if ranking else possible_units(model)
        key = fingerprint(code_version(), code_version(__package__), model.rules, period, bool(ranking))
        found = _analyses[key] = warehouse.run.once(Memo).get(key, lambda: _analyses.get(key) or self._analysis())
        self._graphs, self._read = list(map(JoinGraph.from_json, found["graphs"])), found["read"]

    def _analysis(self) -> Json:
        @cache
        def trace(statement: Statement) -> Traced:
            portable = statement.portable
            trees.append(tree := qualified(bound(portable.query.tree, portable.codes, self._period), portable.inputs))
            views = {name: trace(view) for name, view in statement.views.items()}
            return Traced(tree or portable.query.tree, bool(tree), views)

        model = self._model
        trees: list[exp.Expr | None] = []
        traced = [trace(each) for each in ([self.ranking.unlimited] if self.ranking else model.statements)]
        graphs = possible_graphs(traced, model.inputs, list(self._types), model.layout.key)
        nodes = [node for tree in trees if tree for node in tree.find_all(exp.Identifier, exp.Star)]
        has_star = any(isinstance(each, exp.Star) and not isinstance(each.parent, exp.Count) for each in nodes)
        columns, named = {name for each in model.inputs.values() for name in each}, {each.name for each in nodes}
        return {"graphs": [each.to_json() for each in graphs], "read": sorted(columns if has_star else columns & named)}

    def graph(self, tables: Collection[str]) -> JoinGraph:
        """Of those that follow most of these tables, the one whose units are likely to be smallest."""
        places, key = self._warehouse.places, set(self._model.layout.key)

        def merit(graph: JoinGraph) -> tuple[object, ...]:
            states = ((each, self._warehouse.state(each.table)) for each in graph.links if each.unit)
            sizes = [(set(places[root.table].layout.key) <= set(root.unit), at.rows) for root, at in states if at]
            followed = len(set(tables) - graph.unfollowed.keys())
            is_key = key <= set(graph.columns)
            return (
                followed,
                not graph.matches_null,
                is_key,
                max(sizes, default=()),
                len(graph.columns) * (-1 if is_key else 1),
            )

        return max(self._graphs, key=merit)

    def followed_ranking(self) -> Ranking | None:
        """None if no night could use a reserve."""
        is_followed = any(self._model.inputs.keys() - each.unfollowed.keys() for each in self._graphs)
        return self.ranking if is_followed else None

    def touched_units(self, changed: Mapping[str, str | None]) -> Units:
        """`changed` has each changed input, with its last revision. Raises FullComparisonError if it must."""
        graph = self.graph(changed)
        for name in sorted(changed.keys() & graph.unfollowed.keys()):
            raise FullComparisonError(f"{name} changed, and {graph.unfollowed[name] or NOT_JOINED}")
        touched = Touched(self._warehouse, graph, changed, self._read)
        # A reject is stored under the run's period, whichever one its row names.
        units = touched.units(self._types, self._model.layout.partition if self._model.declaration.rejects else None)
        units.inputs.update(touched.needed_by(units, self._read, may_be_coarse=not self._model.declaration.unit))
        return units

    def cost(self, table: str) -> Json:
        graph = self.graph([table])
        if table in graph.unfollowed:
            return {"table": table, "by": [], "why": graph.unfollowed[table] or NOT_JOINED}
        through = dict.fromkeys(name for link in graph.links if link.table == table for name in _way_from(link))
        return {"table": table, "by": graph.columns, "through": list(through), "isRanked": bool(self.ranking)}


def _way_from(link: Link) -> list[str]:
    return [link.parent.table, *_way_from(link.parent)] if link.on else []


def possible_graphs(
    statements: Sequence[Traced], tables: Schema, columns: Sequence[str], key: Sequence[str]
) -> list[JoinGraph]:
    """One for each column, and one for each set of columns that come from the same tables, since those split finer."""
    graphs: dict[tuple[str, ...], JoinGraph] = {(name,): join_graph(statements, tables, [name]) for name in columns}
    roots = {name: {each.table for each in graphs[name,].links if each.unit} for name in columns}
    for own in filter(None, roots.values()):
        together = [name for name in columns if roots[name] >= own]
        names = tuple(key if key and set(key) <= set(together) else together)
        graphs[names] = graphs.get(names) or join_graph(statements, tables, names)
    return [each for each in graphs.values() if each.links] or [join_graph(statements, tables, columns[:1])]


def joins_of(warehouse: Warehouse, model: Model, period: int) -> JoinGraph:
    """The graph that follows most of the inputs, to the model's own rows."""
    return Planner(warehouse, model, period, may_rank=False).graph(model.inputs)


def costs(warehouse: Warehouse, model: Model, period: int) -> list[Json]:
    """For each input: `by` which columns and `through` which tables a change is followed, or `why` it is not."""
    return list(map(Planner(warehouse, model, period).cost, model.inputs))
