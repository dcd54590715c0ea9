"""Runs the project's SQL against the warehouse, and tells what the next run would change. It commits nothing."""

from contextlib import ExitStack

from athenafarm.changes.stored import read_snapshot
from athenafarm.gold.definition import ProductModels
from athenafarm.gold.inputs import Inputs, Models, Relations
from athenafarm.gold.job import rules_of
from athenafarm.gold.outcomes import compute_outcomes
from athenafarm.gold.period import program_year
from athenafarm.gold.products import PERIOD, PRODUCTS, Product
from athenafarm.iceberg.layout import Layout
from athenafarm.models.build import all_rows
from athenafarm.models.checks import wrong_rows
from athenafarm.models.project import Model, Project
from athenafarm.models.running import groups_of
from athenafarm.models.warehouse import Warehouse
from athenafarm.operate.comparison import compare
from athenafarm.operate.plan_sources import show_new_sources, warn_of_targets
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json, load_contract
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.sync.own_definition import null_key_advice

NO_CHANGES: Json = {"inserted": 0, "updated": 0, "deleted": 0, "columns": {}}


class _PlannedRelations(Relations):
    def __init__(self, warehouse: Warehouse, inputs: Inputs) -> None:
        super().__init__(warehouse.engine, inputs)
        self._warehouse = warehouse

    def __getitem__(self, name: str) -> str:
        return self._warehouse.rows(name)


def plan(run: Run, request: Json) -> Json:
    # On AWS the job has the deployed project, so the one to be tried comes with the request.
    if given := request.get("project"):
        run.project_files, run.contract = given["files"], load_contract(given["contract"])
        run.settings = run.settings | {"models": given["models"], "checks": given["checks"]}
    mistakes, gold = Mistakes(), []
    for product in PRODUCTS.values():
        with mistakes.noting():
            gold.append(ProductModels(run, product))
            gold[-1].check()
    with mistakes.noting():
        project = Project(run)
    mistakes.refuse()
    with ExitStack() as stack:
        warehouse = Warehouse(run, stack)
        read = [*(each.sources for each in gold), *(each.inputs for each in [*project.models, *project.checks])]
        show_new_sources(warehouse, {name for tables in read for name in tables}, request["hasPostgres"])
        tables = [table for product in PRODUCTS.values() for table in _plan_gold(warehouse, product)]
        tables += [_plan_model(warehouse, model) for model in project.models]
        checks = {}
        for check in project.checks:
            rows, sample = wrong_rows(warehouse, check)
            checks[check.name] = {"level": check.level, "rows": rows, "sample": sample}
    if request["hasPostgres"]:
        warn_of_targets(run, project.models)
    return {"year": program_year(run.as_of), "tables": tables, "checks": checks, "warnings": run.report["warnings"]}


def _entry(warehouse: Warehouse, name: str, kind: str, has_same_rules: bool, layout: Layout) -> Json:
    held = warehouse.table(name).types
    return {
        "name": name,
        "kind": kind,
        "status": "unchanged" if has_same_rules else "changed" if held else "new",
        "addedColumns": {column: kind for column, kind in layout.columns.items() if column not in held},
        "retypedColumns": {column: kind for column, kind in layout.columns.items() if held.get(column, kind) != kind},
        "droppedColumns": [column for column in held if column not in layout.columns],
    }


def _changes(warehouse: Warehouse, name: str, layout: Layout, wanted: object, period: int | None = None) -> Json:
    engine, table = warehouse.engine, warehouse.table(name)
    engine.subject, engine.step = name, "comparing rows"
    stored = read_snapshot(engine, table, table.snapshot, layout, period)
    counts = compare(engine, stored, wanted, layout).counts()
    return {"rows": engine.count(wanted), **counts}


def _plan_gold(warehouse: Warehouse, product: Product) -> list[Json]:
    """A table whose rules are those of its last run is not computed. Its rejects are listed only if they may change."""
    run, engine, inputs = warehouse.run, warehouse.engine, Inputs(warehouse.run, product)
    models = Models(_PlannedRelations(warehouse, inputs), warehouse.period)
    graph, state = models.join_graph(), warehouse.state(product.name)
    unfollowed = graph.obstacle or "its join is not one by which a changed row leads to its farms"
    followed = {link.table for link in graph.links} - graph.unfollowed
    reads = [
        {"table": name, "by": ["farm_key"]} if name in followed else {"table": name, "by": [], "why": unfollowed}
        for name in inputs.definition.sources
    ]
    layouts = {product.name: product.layout(run.contract), product.rejects: product.rejects_layout}
    common = {"files": inputs.ejected, "isIncremental": all(each["by"] for each in reads), "inputs": reads}
    if state and state.source["rules"] == rules_of(inputs):
        rows = state.source["years"].get(str(program_year(run.as_of)), {}).get("rows", 0)
        entry = _entry(warehouse, product.name, "gold", True, layouts[product.name])
        return [entry | common | NO_CHANGES | {"rows": rows, "droppedColumns": []}]

    engine.subject, entries = product.name, []
    outcomes = compute_outcomes(models)
    for (name, layout), wanted in zip(layouts.items(), (outcomes.accepted, outcomes.rejects), strict=True):
        changes = _changes(warehouse, name, layout, wanted, warehouse.period)
        entries.append(_entry(warehouse, name, "gold", False, layout) | common | changes)
        columns = listed(layout.columns)
        other_years = f"SELECT {columns} FROM {warehouse.rows(name)} WHERE {PERIOD} <> {warehouse.period}"
        warehouse.show(name, engine.view(f"SELECT {columns} FROM {wanted} UNION ALL {other_years}"))
    return entries


def _plan_model(warehouse: Warehouse, model: Model) -> Json:
    name, layout = model.name, model.layout
    warehouse.add(name, layout)
    groups, state, reads = groups_of(warehouse, model), warehouse.state(name), []
    for table in model.inputs:
        columns = groups.columns_for([table], list(layout.key))
        reads.append({"table": table, "by": columns} | ({} if columns else {"why": groups.obstacle([table])}))
    wanted = all_rows(warehouse, model)
    warehouse.show(name, wanted.name)
    has_null = " OR ".join(f"{quoted(column)} IS NULL" for column in layout.key)
    if warehouse.run.settings["models"][name].get("syncTo") and warehouse.engine.count(wanted, has_null):
        warehouse.run.warn(f"The sync would stop. {null_key_advice(name, layout.key)}")
    return (
        _entry(warehouse, name, "model", bool(state and state.source["rules"] == model.rules), layout)
        | {"files": [model.query.file], "isIncremental": all(each["by"] for each in reads), "inputs": reads}
        | _changes(warehouse, name, layout, wanted)
    )
