"""Answers `plan`. common/pipeline/plan.ts describes the request and the answer."""

from athenafarm.operate.changes import export_changes
from athenafarm.operate.facets import PLAIN
from athenafarm.operate.plan.rehearsal import Rehearsal
from athenafarm.operate.plan.tables import described
from athenafarm.project.loader import Project
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import WITHHELD, Run
from athenafarm.runtime.message import public
from athenafarm.runtime.resources import Json, load_contract, load_settings, shipped_project
from athenafarm.sync.destination import synced_models


def plan(run: Run, request: Json) -> Json:
    _take_inputs(run, request)
    rehearsal, has_postgres, file = Rehearsal(Project(run)), request["hasPostgres"], request.get("file")
    syncs = bool(has_postgres and request.get("sync", True) and synced_models(run))
    has_sources = rehearsal.ingest(has_postgres, syncs)
    with Warehouse(rehearsal.project, rehearsal.foreseen) as warehouse:
        if has_sources:
            rehearsal.build(warehouse)
        tables = [each for build in rehearsal.builds for each in described(build, needs_all_rows=bool(file))]
        if file:
            export_changes(run, file, {entry["name"]: found for entry, found in tables if found}, PLAIN)
    if syncs and rehearsal.is_complete:
        rehearsal.send()
    years = (int(each.calendar.current.name) for each in rehearsal.builds if each.model.has_period)
    return {
        "label": run.settings["period"]["label"],
        "year": next(years, None),
        "sources": rehearsal.sources,
        "tables": [entry for entry, _ in tables],
        "checks": rehearsal.checks,
        "sync": rehearsal.sync,
        "stops": rehearsal.stops,
        "isComplete": rehearsal.is_complete,
        "unseen": rehearsal.unseen,
        "warnings": (warnings := [*run.report.get("notes", ()), *run.report["warnings"]]),
        "publicWarnings": [public(each, WITHHELD.format("The run", "a warning")) for each in warnings],
    }


def _take_inputs(run: Run, request: Json) -> None:
    # On AWS the job has the deployed project, so the one to be tried comes with the request.
    if given := request.get("project"):
        tried, deployed = load_settings(given["settings"]), run.settings
        run.settings = deployed | {name: tried[name] for name in given["settings"]}
        # A deploy has put this file where the job finds it.
        run.settings["rds"] |= {"caBundle": deployed["rds"]["caBundle"]}
        run.project_files, run.shipped = given["files"], shipped_project(run.settings)
        run.contract = load_contract(given["contract"], run.shipped)
    # These are no arguments of the job, since `force` may name a check that is not deployed yet.
    run.forced = run.guards_named(request.get("force") or "false")
    run.full_load = bool(request.get("fullLoad"))
