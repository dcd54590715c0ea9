"""Brings the project's own tables up to date, and runs its checks."""

from contextlib import ExitStack
from dataclasses import asdict

from athenafarm.changes import guards
from athenafarm.changes.difference import publish
from athenafarm.changes.outside import announce_commit, is_written_outside, record_outside_write
from athenafarm.engine.choice import choose_engine
from athenafarm.iceberg.checkpoint import CHECKS, MODELS
from athenafarm.models.build import stage_model
from athenafarm.models.checks import check_id, enforce_checks, finding, run_check
from athenafarm.models.project import Project
from athenafarm.models.warehouse import Warehouse
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.sources.files.undone import refuse_undone_rows


def transform_models(run: Run) -> None:
    choose_engine(run)
    project, earlier, last_results = Project(run), MODELS.load(run), CHECKS.load(run)
    refuse_undone_rows(run, earlier)
    # Nothing is committed until all is staged, so a model that fails or trips a guard changes no table.
    with ExitStack() as stack:
        warehouse = Warehouse(run, stack)
        plans = [stage_model(warehouse, model) for model in project.models]
        differences = [plan.difference for plan in plans]
        for target in (each.target for each in differences if is_written_outside(each.target)):
            record_outside_write(target)
            run.warn(
                say("Something other than athenafarm wrote {table}. It is made again from its SQL.", [target.table.id])
            )
        guards.enforce(run, (guards.row_loss(run, d.target.table.name, d.deleted, d.rows_before) for d in differences))
        results = {
            check_id(check.name): run_check(warehouse, check, last_results.get(check_id(check.name)))
            for check in project.checks
        }
    project.translator.save()
    # The results come first, so that the sync can never meet rows without the result that blocks them.
    CHECKS.save(run, results)
    for difference in (each for each in differences if each.files):
        announce_commit(difference.target)
    run.report["tables"] = publish(run, MODELS, plans)
    for model in project.models:
        warehouse.table(model.name).drop_other_columns(model.layout)

    states = MODELS.load(run)
    for table in sorted(earlier.keys() - states.keys()):
        run.warn(
            say(
                "{table} is no longer in the config's `models`. It keeps its rows, but is not updated any more.",
                [table],
            )
        )
    # What a rollback to this run restores.
    run.report["checkpoint"] = {name: asdict(each[name]) for each in (states, results) for name in each}
    run.report["checks"] = {}
    for check in project.checks:
        result = results[check_id(check.name)]
        run.report["checks"][check.name] = {
            "level": check.level,
            "rows": result.rows,
            "sample": result.source["sample"],
        }
        if result.rows and check.level == "warn":
            run.warn(say("{finding}.", [finding(check.name, result.rows)]))
    enforce_checks(run, results)
