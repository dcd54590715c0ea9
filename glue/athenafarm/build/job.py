"""The job that builds models: it stages them all, lets the guards and checks judge, and then commits."""

from collections.abc import Sequence

from athenafarm.build.checks import check_id, enforce_checks, report_checks, run_check
from athenafarm.build.model import Build
from athenafarm.changes import guards
from athenafarm.changes.difference import publish
from athenafarm.changes.outside import announce_commit
from athenafarm.engine.choice import choose_engine
from athenafarm.iceberg.checkpoint import CHECKS, MODELS, Checkpoint, embed
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.project.declaration import declared
from athenafarm.project.loader import Project
from athenafarm.project.period import Calendar
from athenafarm.project.sql.memo import Memo
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.sources.files.undone import refuse_undone_rows


def transform(run: Run) -> None:
    """The job's name says which models it builds. That of the project's own models also runs the checks."""
    choose_engine(run)
    checkpoint = Checkpoint[ModelProvenance](run.job)
    names = [name for name, each in declared(run).items() if each.checkpoint == checkpoint]
    project, earlier = Project(run, names, with_checks=checkpoint == MODELS), checkpoint.load(run)
    refuse_undone_rows(run, earlier)
    with Warehouse(project) as warehouse:
        calendar = Calendar(warehouse)
        builds = [Build(warehouse, calendar, model) for model in project.models.values()]
        guards.enforce(run, (trip for each in builds for trip in each.trips))
        last = CHECKS.load(run) if project.checks else {}
        results = {
            check_id(each.name): run_check(warehouse, calendar, each, last.get(check_id(each.name)))
            for each in project.checks
        }
    run.once(Memo).save()
    if checkpoint == MODELS:
        # The results come first, so that the sync can never meet rows without the result that blocks them.
        CHECKS.save(run, results)
    _commit(run, checkpoint, builds)

    states = checkpoint.load(run)
    embed(run, {**states, **results})
    if any(each.has_period for each in project.models.values()) and calendar.current.warning:
        run.warn(calendar.current.warning)
    for table in sorted(earlier.keys() - states.keys()):
        run.warn(
            say(
                "{table} is no longer in the config's `models`. It keeps its rows, but is not updated any more.",
                [table],
            )
        )
    if checkpoint == MODELS:
        report_checks(run, project.checks, results)
        enforce_checks(run, results)


def _commit(run: Run, checkpoint: Checkpoint[ModelProvenance], builds: Sequence[Build]) -> None:
    for build in builds:
        for warning in build.warnings:
            run.warn(warning)
        for difference in (plan.difference for plan in build.plans if plan.difference.files):
            announce_commit(difference.target, [period] if (period := build.totals["period"]) is not None else [])
    reports = publish(run, checkpoint, [plan for each in builds for plan in each.plans])
    run.report["tables"] = {}
    for build in builds:
        name, totals = build.model.name, build.totals
        rejected = {"rejected": totals["rejected"]} if build.model.declaration.rejects else {}
        run.report["tables"][name] = reports[name] | {"rows": totals["rows"]} | rejected
        if build.reserve:
            build.reserve.keep()
        for output in build.outputs:
            if output.layout.is_rebuildable:
                output.target.table.drop_other_columns(output.layout)
        if build.has_new_rules and not build.outputs[0].layout.is_rebuildable:
            place = (
                f"`contract.gold.{name}.columns`" if build.model.declaration.kinds else build.model.select.query.file
            )
            build.outputs[0].target.warn_of_dropped_columns(build.model.layout, place)
