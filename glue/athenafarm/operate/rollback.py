"""Lists the runs that can be restored, and puts gold back to what one of them left."""

from athenafarm.build.rollback import restorations, restore_models
from athenafarm.changes.history import History
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication
from athenafarm.engine.choice import open_engine
from athenafarm.operate.exact import after_rollback, enforce_guard, plan_undoing, restore_postgres
from athenafarm.project.catalog import gold_id
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.wording import some
from athenafarm.sources.files.undone import FILES_NAMED, remember_undone


def _obstacle(run: Run, past: Publication, histories: dict[str, History]) -> str | None:
    """`histories` spares the opening of a table for each run."""
    planned = restorations(run, past)
    if not (past.reached_gold and planned and all(gold_id(run, name) in past.states for name in run.shipped["models"])):
        return say("Run {run} did not leave all of gold's tables", [past.run_id])
    if not all(histories.setdefault(name, History(run, name)).has(past) for each in planned for name in each.names):
        return say("Gold's history does not reach back to run {run}: it has expired", [past.run_id])
    return None


def describe_run(run: Run, past: Publication) -> Json:
    sources = {each.name: each.source for each in restorations(run, past)}
    totals = {name: source["years"][source["year"]] for name, source in sources.items()}
    return {
        "runId": past.run_id,
        "startedAt": past.at,
        "isCorrection": bool(past.record.get("correction")),
        "year": min((int(source["year"]) for source in sources.values() if source["year"]), default=None),
        "tables": {name: {"rows": each["rows"], "rejected": each["rejected"]} for name, each in totals.items()},
    }


def list_restorable(run: Run, _: Json) -> Json:
    journal, tables = run.once(Journal), dict[str, History]()
    runs = (past for past in reversed(journal.runs) if not _obstacle(run, past, tables))
    return {"runs": [describe_run(run, past) for past in runs]}


def find_restorable(run: Run, journal: Journal, wanted: str) -> Publication:
    past = journal.find(wanted)
    if obstacle := _obstacle(run, past, {}):
        raise InputError(
            say(
                "{cause}. Nothing was changed. `athenafarm rollback` without a run lists those that can be restored.",
                [obstacle],
            )
        )
    return past


def _restore_gold(run: Run, journal: Journal, past: Publication) -> None:
    next_run = "publishes what the sources then hold"
    if undone := remember_undone(run, journal, past):
        next_run = (
            f"stops at the guard rolled_back, since this undoes {some(undone, FILES_NAMED)}. "
            "Correct or remove each bad file, or name it in `landing.exclude`"
        )
    run.warn(say("Gold is back at run {run}. The next run of Main {words}.", [past.run_id, next_run]))
    restore_models(run, past)
    run.report["restored"] = past.run_id


def roll_back(run: Run, request: Json) -> Json:
    journal = run.once(Journal)
    past = find_restorable(run, journal, request["run"])
    if not request.get("exact"):
        _restore_gold(run, journal, past)
        return describe_run(run, past)
    with open_engine(run, "PostgreSQL") as engine:
        # PostgreSQL's part is worked out first, so that a refusal leaves gold as it is.
        found = list(after_rollback(engine, journal, past))
        tables = [table for table, _ in found]
        plans = [plan for table, rows in found for plan in plan_undoing(engine, journal, past, table, rows)]
        enforce_guard(run, plans)
        _restore_gold(run, journal, past)
        # An exact rollback of this rollback needs to know what PostgreSQL held before it.
        mirrors = {each.name: journal.present.get(each.mirror.id) for each in tables}
        run.report["mirrors"] = {name: state.snapshot for name, state in mirrors.items() if state}
        return describe_run(run, past) | {"postgres": restore_postgres(run, tables, plans)}
