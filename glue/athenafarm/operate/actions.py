"""Runs the command named by --action, and puts its answer into the report.

common/pipeline/answers.ts has the type of each --request and of each answer.
"""

from collections.abc import Callable

from athenafarm.doctor.examination import doctor
from athenafarm.engine.choice import choose_engine
from athenafarm.operate.plan import plan
from athenafarm.operate.rollback import list_restorable, roll_back
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run, json_object
from athenafarm.runtime.resources import Json

ACTIONS: dict[str, Callable[[Run, Json], Json]] = {
    "doctor": doctor,
    "plan": plan,
    "restorable": list_restorable,
    "rollback": roll_back,
}


class Request(dict[str, object]):
    """A missing key is the caller's mistake, so it raises InputError."""

    def __missing__(self, key: str) -> object:
        raise InputError(f'--request lacks "{key}". Add it.')


def operate(run: Run) -> None:
    action = run.required("action")
    if action not in ACTIONS:
        raise InputError(f"--action is {action!r}, but must be one of {', '.join(ACTIONS)}.")
    request = run.argument("request", json_object, "a JSON object") or {}
    if action != "sql":  # Users write `sql` in Spark's own dialect.
        choose_engine(run)
    run.report["answer"] = ACTIONS[action](run, Request(request))
