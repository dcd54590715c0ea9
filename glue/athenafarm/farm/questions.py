"""What the farm adds to the Operate job's actions."""

from collections.abc import Callable

from athenafarm.farm.offices import Offices
from athenafarm.farm.subject import Subject
from athenafarm.farm.timeline import timeline
from athenafarm.farm.why.answer import why
from athenafarm.operate.actions import Action
from athenafarm.operate.changes import changes
from athenafarm.operate.correct import correct
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.preview import preview_rollback
from athenafarm.operate.rejects import rejects
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json


def _by_office(action: Callable[[Run, Json, Facets], Json]) -> Action:
    def answer(run: Run, request: Json) -> Json:
        subject = Subject.of(run, request)
        table = str(request.get("table") or "").lower().removesuffix("_rejects")
        is_own = action is rejects and table not in ("", *run.shipped["models"]) and not subject.state
        return action(run, request, Offices(subject) if run.settings["farm"] and not is_own else PLAIN)

    return answer


ADDITIONS = {
    "changes": _by_office(changes),
    "correct": _by_office(correct),
    "history": timeline,
    "rejects": _by_office(rejects),
    "rollback-preview": _by_office(preview_rollback),
    "why": why,
}
