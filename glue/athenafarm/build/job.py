"""The job that builds models: it stages them, lets the guards and checks judge, and holds or publishes the result."""

from collections.abc import Sequence
from datetime import UTC, datetime

from athenafarm.build.checks import Result, check_id, enforce_checks, report_checks, run_check
from athenafarm.build.model import Build
from athenafarm.build.publishing import publish, settle
from athenafarm.changes import guards
from athenafarm.changes.held import NOTHING_HELD, Held, Share, all_held, note_forced
from athenafarm.changes.intent import finish_publishing
from athenafarm.changes.publication import as_time
from athenafarm.engine.choice import choose_engine
from athenafarm.iceberg.checkpoint import CHECKS, MODELS, Checkpoint, of_sources, of_transforms
from athenafarm.project.declaration import declared
from athenafarm.project.loader import Project
from athenafarm.project.period import Calendar
from athenafarm.project.sql.memo import Memo
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import GuardError
from athenafarm.runtime.job import Run, flag
from athenafarm.runtime.message import say
from athenafarm.runtime.threads import in_parallel
from athenafarm.sources.files.undone import refuse_undone_rows

STOPPED = say("Nothing was published, and `athenafarm sql --held` shows the rows.")


def transform(run: Run) -> None:
    """As a step of Main it holds the models that its name stands for. Alone it builds all, and publishes them."""
    choose_engine(run)
    if run.argument("hold", flag, "true or false"):
        finish_publishing(run)
        _build(run, [run.job], Held([each for each in Held.by(run).shares if each.job != run.job]))
        run.report["held"] = True
    else:
        settle(run)
        publish(run, _build(run, list(dict.fromkeys([*(each.job for each in of_transforms(run)), run.job]))))


def _build(run: Run, jobs: Sequence[str], others: Held = NOTHING_HELD) -> Held:
    """`others` has what the run's earlier steps hold. The job of the project's own models also runs the checks."""
    names = [name for name, each in declared(run).items() if each.checkpoint.job in jobs]
    project, earlier = Project(run, names, with_checks=MODELS.job in jobs), run.once(all_held)
    now, sources = as_time(datetime.now(UTC)), {table: at.snapshot for table, at in of_sources(run).items()}
    shares = {job: Share(job, run.id, now, checkpoints={job: {}}, sources=sources) for job in jobs}
    note_forced(run)
    refuse_undone_rows(run, {table: at for job in jobs for table, at in Checkpoint[object](job).load(run).items()})
    with Warehouse(project, others) as warehouse:
        calendar = Calendar(warehouse)
        models = (each for each in project.models.values() if each.name in names)
        builds = [Build(warehouse, calendar, each, earlier.get(each.declaration.checkpoint.job)) for each in models]
        try:
            guards.enforce(run, (trip for each in builds for trip in each.trips), STOPPED)
            if MODELS.job in jobs:
                shares[MODELS.job].checkpoints[CHECKS.job] = checked(warehouse, calendar, STOPPED)
        except GuardError:
            _hold(run, builds, shares, earlier, is_passed=False)
            raise
    _hold(run, builds, shares, earlier, is_passed=True)
    _report(run, builds, shares)
    return Held(list(shares.values()))


def checked(warehouse: Warehouse, calendar: Calendar, outcome: str) -> dict[str, Result]:
    """Raises GuardError if a check blocks. `outcome` says what that leaves."""
    run, checks = warehouse.run, warehouse.project.checks
    last = CHECKS.load(run) if checks else {}
    results = {
        check_id(each.name): run_check(warehouse, calendar, each, last.get(check_id(each.name))) for each in checks
    }
    if checks or run.job == MODELS.job:
        report_checks(run, checks, results)
    enforce_checks(run, results, outcome)
    return results


def _hold(
    run: Run, builds: Sequence[Build], shares: dict[str, Share], earlier: dict[str, Share], is_passed: bool
) -> None:
    """Also what has not passed, so that people can look at it."""
    in_parallel(Build.prepare, builds)
    for build in builds:
        build.hold(shares[build.model.declaration.checkpoint.job])
    run.once(Memo).save()
    for job, share in shares.items():
        share.is_passed, share.tripped = is_passed, sorted(run.tripped)
        share.outside_writes = {
            table: at for table, at in run.report.get("outsideWrites", {}).items() if table in share.shapes
        }
        share.save(run)
        if job in earlier:
            earlier[job].discard(but_for=share.prepared.values())


def warn_of_builds(run: Run, builds: Sequence[Build]) -> None:
    for build in builds:
        name, output = build.model.name, build.outputs[0]
        for warning in build.warnings:
            run.warn(warning)
        if build.has_new_rules and not output.layout.is_rebuildable:
            place = (
                f"`contract.gold.{name}.columns`" if build.model.declaration.kinds else build.model.select.query.file
            )
            output.target.warn_of_dropped_columns(build.model.layout, place)
    for warning in filter(None, {each.calendar.current.warning for each in builds if each.model.has_period}):
        run.warn(warning)


def _report(run: Run, builds: Sequence[Build], shares: dict[str, Share]) -> None:
    run.report["tables"] = {}
    for build in builds:
        name, totals, output = build.model.name, build.totals, build.outputs[0]
        rejected = {"rejected": totals["rejected"]} if build.model.declaration.rejects else {}
        state = shares[build.model.declaration.checkpoint.job].states[output.target.table.id]
        run.report["tables"][name] = build.plans[0].report(state) | {"rows": totals["rows"]} | rejected
    warn_of_builds(run, builds)
    for job, share in shares.items():
        for table in sorted(Checkpoint[object](job).load(run).keys() - share.states.keys()):
            run.warn(
                say(
                    "{table} is no longer in the config's `models`. It keeps its rows, but is not updated any more.",
                    [table],
                )
            )
