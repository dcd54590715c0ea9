"""Runs the project's SQL against the warehouse, and tells what the next run would change. It commits nothing."""

from athenafarm.build.checks import wrong_rows
from athenafarm.build.incremental.planner import costs
from athenafarm.build.model import Build
from athenafarm.build.output import Output
from athenafarm.changes import guards
from athenafarm.operate.comparison import compare
from athenafarm.operate.plan_sources import show_new_sources, warn_of_targets
from athenafarm.project.loader import Project
from athenafarm.project.period import Calendar
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json, load_contract, load_settings, shipped_project
from athenafarm.runtime.sqltext import quoted

NO_CHANGES: Json = {"inserted": 0, "updated": 0, "deleted": 0, "columns": {}}


def plan(run: Run, request: Json) -> Json:
    # On AWS the job has the deployed project, so the one to be tried comes with the request.
    if given := request.get("project"):
        tried = load_settings({name: given[name] for name in ("farm", "period", "models", "checks") if name in given})
        run.settings = run.settings | {name: tried[name] for name in ("farm", "period", "models", "checks")}
        run.project_files, run.shipped = given["files"], shipped_project(run.settings)
        run.contract = load_contract(given["contract"], run.shipped)
    project = Project(run)
    with Warehouse(project) as warehouse:
        read = [each.inputs for each in [*project.models.values(), *project.checks, *project.views.values()]]  # type: ignore[attr-defined]
        show_new_sources(warehouse, {name for tables in read for name in tables}, request["hasPostgres"])
        calendar = Calendar(warehouse)
        builds = [Build(warehouse, calendar, model) for model in project.models.values()]
        tables = [entry for each in builds for entry in _entries(each)]
        checks = {}
        for check in project.checks:
            rows, sample = wrong_rows(warehouse, calendar, check)
            checks[check.name] = {"level": check.level, "rows": rows, "sample": sample}
        if trips := [trip for each in builds for trip in each.trips if trip]:
            force = {trip.guard for trip in trips}
            run.warn(say("The run would stop. {finding} {fix}", [guards.describe(trips), guards.advice(trips, force)]))
        warn_of_targets(warehouse, request["hasPostgres"])
        year = int(calendar.current.name) if project.period else None
    period = {"label": run.settings["period"]["label"], "year": year}
    return period | {"tables": tables, "checks": checks, "warnings": run.report["warnings"]}


def _entries(build: Build) -> list[Json]:
    """A model's rejects are listed only if its definition has changed."""
    model, reads = build.model, costs(build.warehouse, build.model, build.period or 0)
    common = {
        "kind": "gold" if model.declaration.is_shipped else "model",
        "files": [file for file in model.files if file in build.warehouse.run.project_files],
        "isIncremental": all(each["by"] for each in reads),
        "inputs": reads,
    }
    sizes = [build.totals["rows"], sum(build.totals["rejected"].values())]
    return [
        common
        | _columns(output, build.has_new_rules)
        | {"rows": rows}
        | _changes(build, output, plan.difference.changes)
        for output, plan, rows in zip(
            build.outputs if build.has_new_rules else build.outputs[:1], build.plans, sizes, strict=False
        )
    ]


def _columns(output: Output, has_new_rules: bool) -> Json:
    held, columns = output.target.table.types, output.layout.columns
    return {
        "name": output.name,
        "status": "unchanged" if not has_new_rules else "changed" if held else "new",
        "addedColumns": {name: kind for name, kind in columns.items() if name not in held},
        "retypedColumns": {name: kind for name, kind in columns.items() if held.get(name, kind) != kind},
        "droppedColumns": [name for name in held if name not in columns and has_new_rules],
    }


def _changes(build: Build, output: Output, counts: dict[str, int]) -> Json:
    """Only a comparison shows which columns an update changes."""
    if not counts["updated"]:
        return NO_CHANGES | counts
    engine, layout = build.warehouse.engine, output.layout
    engine.subject, engine.step = output.name, "comparing rows"
    in_period = f"{quoted(layout.partition)} = {build.period}" if layout.partition else "true"
    wanted = engine.view(f"SELECT * FROM {build.warehouse.rows(output.name)} WHERE {in_period}")
    return compare(engine, output.target.read(engine, layout, build.period), wanted, layout).counts()
