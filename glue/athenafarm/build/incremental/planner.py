"""Chooses how to follow a night's changes through a model."""

from collections.abc import Mapping

from sqlglot import exp

from athenafarm.build.incremental.groups import Groups
from athenafarm.build.incremental.joins import JoinGraph, join_graph
from athenafarm.build.incremental.touched import Touched
from athenafarm.build.incremental.trees import bound, written_out
from athenafarm.build.incremental.units import Units, possible_units
from athenafarm.changes.log import FullComparisonError
from athenafarm.project.sql.qualified import qualified
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted


def joins_of(warehouse: Warehouse, model: Model, period: int) -> JoinGraph:
    """For a model that declares its unit."""
    trees, run = {}, warehouse.run
    for part in (part for each in model.statements for part in each.parts):
        tree = bound(part.query.tree, run.contract["codes"], period)
        trees[part.name] = qualified(tree, part.portable.inputs) if part.query.file in run.project_files else tree
    keys = {name: warehouse.places[name].layout.key for name in model.inputs}
    unit, candidates = str(model.declaration.unit), model.statements[-1].name
    return join_graph(trees, model.name, candidates, unit, model.inputs, keys)


def _groups_of(warehouse: Warehouse, model: Model) -> Groups:
    def bind_period(node: exp.Expr) -> exp.Expr:
        # A bare number in GROUP BY would mean a column's position.
        is_period = isinstance(node, exp.Placeholder) and node.name == "period"
        return exp.cast(exp.convert(0), "bigint") if is_period else node

    tree = bound(written_out(model.select).transform(bind_period), warehouse.run.contract["codes"], 0)
    columns = model.layout.only([] if model.candidates else possible_units(model)).columns
    return Groups(qualified(tree, model.inputs), model.inputs, columns)


def touched_units(warehouse: Warehouse, model: Model, period: int, changed: Mapping[str, str | None]) -> Units:
    """`changed` has each changed input, with its revision at the last run. Raises FullComparisonError if it must."""
    engine = warehouse.engine
    if model.declaration.unit:
        return Touched(warehouse, model, joins_of(warehouse, model, period), changed).units()
    groups = _groups_of(warehouse, model)
    if not (columns := groups.columns_for(list(changed), list(model.layout.key))):
        raise FullComparisonError(groups.obstacle(list(changed)))
    changes = {name: warehouse.changes(name, since) for name, since in changed.items()}
    selects = [
        f"SELECT {', '.join(f'{quoted(own)} AS {quoted(name)}' for name, own in groups.links(read, columns).items())} "
        f"FROM {changes[read.name]}"
        for read in groups.reads
        if read.name in changed
    ]
    touched = engine.materialize(f"SELECT DISTINCT * FROM ({' UNION ALL '.join(selects)}) AS changed")
    inputs = {}
    for table in model.inputs:
        if links := groups.common_links(table, columns):
            same = " AND ".join(f"own.{quoted(own)} <=> touched.{quoted(name)}" for name, own in links.items())
            rows = f"{warehouse.rows(table)} AS own LEFT SEMI JOIN {touched} AS touched ON {same}"
            inputs[table] = engine.view(f"SELECT own.* FROM {rows}")
    return Units(engine, columns, touched, inputs)


def costs(warehouse: Warehouse, model: Model, period: int) -> list[Json]:
    """For each input: `by` which columns its change is followed, or else `why` it recomputes all."""
    if model.declaration.unit:
        graph = joins_of(warehouse, model, period)
        followed = {link.table for link in graph.links} - graph.unfollowed
        why = graph.obstacle or f"its join is not one by which a changed row leads to its {model.declaration.unit}"
        found = {name: [model.declaration.unit] if name in followed else why for name in model.inputs}
    else:
        groups, key = _groups_of(warehouse, model), list(model.layout.key)
        found = {name: groups.columns_for([name], key) or groups.obstacle([name]) for name in model.inputs}
    return [
        {"table": name} | ({"by": [], "why": by} if isinstance(by, str) else {"by": by}) for name, by in found.items()
    ]
