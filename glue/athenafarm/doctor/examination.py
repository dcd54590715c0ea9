"""Checks the landing zone and PostgreSQL against the contract."""

from functools import partial
from pathlib import Path

from athenafarm.doctor.findings import Findings, checked
from athenafarm.doctor.forecast import outside_writes
from athenafarm.doctor.landing_zone import LandingCheck
from athenafarm.doctor.postgres import check_postgres
from athenafarm.gold.definition import ProductModels
from athenafarm.gold.products import PRODUCTS, Product
from athenafarm.iceberg.table import Table
from athenafarm.models.project import Project
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import SHIPPED_CONTRACT, Json


def _open_a_table(warehouse: str) -> Findings:
    """A copied or moved warehouse then raises what a run would raise. One table speaks for all."""
    if metadata := next(Path(warehouse).glob("*/*/metadata/*.metadata.json"), None):
        yield "ok", f"{Table(warehouse, *metadata.parts[-4:-2]).id} can be opened.", None


def _models(run: Run, product: Product) -> Findings:
    models = ProductModels(run, product)
    models.check()
    if models.ejected:
        yield "ok", f"With {', '.join(models.ejected)}, its models give every column.", None


def _own_sql(run: Run) -> Findings:
    project = Project(run)
    if files := [each.query.file for each in [*project.models, *project.checks]]:
        yield "ok", f"The SQL is valid in {', '.join(files)}.", None


def doctor(run: Run, request: Json) -> Json:
    findings: list[Json] = []
    answer: Json = {"findings": findings}
    # On a laptop the job runs in a warehouse of its own, so that it need not wait for a run.
    if warehouse := request.get("localWarehouse"):
        findings += checked("warehouse", lambda: _open_a_table(warehouse))
        if all(each["level"] == "ok" for each in findings):
            run = run.reading(storage.normalized(warehouse))
    if all(each["level"] == "ok" for each in findings):
        for product in PRODUCTS.values():
            findings += checked(product.name, partial(outside_writes, run, product))
    if run.project_files or run.contract["gold"] != SHIPPED_CONTRACT["gold"]:
        for product in PRODUCTS.values():
            findings += checked(product.name, partial(_models, run, product))
    findings += checked("own SQL", partial(_own_sql, run))
    if root := run.argument("landing_path"):
        check = LandingCheck(run, storage.normalized(root))
        findings += check.findings()
        if check.proposal.config:
            answer |= {"configChanges": check.proposal.config, "guesses": check.proposal.guesses}
    if not request.get("skipPostgres"):
        findings += check_postgres(run)
    # When the crontab starts the check, its warnings are all that anyone sees.
    for each in findings:
        if each["level"] != "ok":
            run.warn(f"{each['subject']}: {each['found']} {each['fix']}")
    return answer
