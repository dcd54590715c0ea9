"""Runs the command named by --action, and puts its answer into the report.

common/pipeline/answers.ts has the type of each --request and of each answer.
"""

from collections.abc import Callable, Mapping

from athenafarm.build.publishing import settle
from athenafarm.changes.intent import finish_publishing
from athenafarm.doctor.examination import doctor
from athenafarm.engine.choice import choose_engine
from athenafarm.operate.changes import changes
from athenafarm.operate.correct import correct
from athenafarm.operate.dictionary import dictionary
from athenafarm.operate.diff import diff
from athenafarm.operate.plan.answer import plan
from athenafarm.operate.preview import preview_rollback
from athenafarm.operate.query.answer import query
from athenafarm.operate.rejects import rejects
from athenafarm.operate.rollback import list_restorable, roll_back
from athenafarm.operate.testing.action import run_tests
from athenafarm.operate.timeline import timeline
from athenafarm.operate.why.answer import why
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run, json_object
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json

Action = Callable[[Run, Json], Json]
ACTIONS: dict[str, Action] = {
    "changes": changes,
    "correct": correct,
    "diff": diff,
    "docs": dictionary,
    "doctor": doctor,
    "history": timeline,
    "plan": plan,
    "rejects": rejects,
    "restorable": list_restorable,
    "rollback": roll_back,
    "rollback-preview": preview_rollback,
    "sql": query,
    "test": run_tests,
    "why": why,
}


class Request(dict[str, object]):
    """A missing key is the caller's mistake, so it raises InputError."""

    def __missing__(self, key: str) -> object:
        raise InputError(say('--request lacks "{setting}". Add it.', [key]))


def operate(run: Run, additions: Mapping[str, Action] | None = None) -> None:
    """`additions` has the shipped project's own form of some actions."""
    action = run.required("action")
    if action not in ACTIONS:
        raise InputError(say("--action is {setting!r}, but must be one of {words}.", [action, ", ".join(ACTIONS)]))
    request = run.argument("request", json_object, "a JSON object") or {}
    choose_engine(run)
    # These two examine a project before its first run, and so must not upgrade the warehouse.
    (finish_publishing if action in ("doctor", "plan") else settle)(run)
    run.report["answer"] = (additions or {}).get(action, ACTIONS[action])(run, Request(request))
