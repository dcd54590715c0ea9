"""Checks the landing zone and PostgreSQL against the contract."""

from functools import partial
from pathlib import Path

from athenafarm.doctor.findings import Findings, as_warning, checked
from athenafarm.doctor.forecast import outside_writes
from athenafarm.doctor.landing_zone import LandingCheck
from athenafarm.doctor.postgres import check_postgres
from athenafarm.iceberg.table import Table
from athenafarm.project.loader import Project
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json


def _open_a_table(warehouse: str) -> Findings:
    """A copied or moved warehouse then raises what a run would raise. One table speaks for all."""
    if metadata := next(Path(warehouse).glob("*/*/metadata/*.metadata.json"), None):
        yield "ok", f"{Table(warehouse, *metadata.parts[-4:-2]).id} can be opened.", None


def _project(run: Run, has_warehouse: bool) -> tuple[Project | None, list[Json]]:
    projects: list[Project] = []

    def load() -> Findings:
        projects.append(project := Project(run))
        statements = [*(each.select for each in project.models.values()), *project.views.values(), *project.checks]
        if files := sorted({each.query.file for each in statements} & run.project_files.keys()):
            yield "ok", f"The SQL is valid in {', '.join(files)}.", None

    findings = checked("SQL", load)
    for project in projects if has_warehouse else ():
        with Warehouse(project) as warehouse:
            for name, model in project.models.items():
                findings += checked(name, partial(outside_writes, warehouse, model))
    return next(iter(projects), None), findings


def doctor(run: Run, request: Json) -> Json:
    findings: list[Json] = []
    answer: Json = {"findings": findings}
    # On a laptop the job runs in a warehouse of its own, so that it need not wait for a run.
    if warehouse := request.get("localWarehouse"):
        findings += checked("warehouse", lambda: _open_a_table(warehouse))
        if all(each["level"] == "ok" for each in findings):
            run = run.reading(storage.normalized(warehouse))
    project, of_project = _project(run, has_warehouse=all(each["level"] == "ok" for each in findings))
    findings += of_project
    if root := run.argument("landing_path"):
        check = LandingCheck(run, storage.normalized(root))
        findings += check.findings()
        if check.proposal.config:
            answer |= {"configChanges": check.proposal.config, "guesses": check.proposal.guesses}
    if not request.get("skipPostgres"):
        findings += check_postgres(run, project)
    # When the crontab starts the check, its warnings are all that anyone sees.
    for each in findings:
        if each["level"] != "ok":
            run.warn(as_warning(each))
    return answer
