"""What the farm adds to the Operate job's actions."""

from collections.abc import Callable

from athenafarm.farm.offices import Offices
from athenafarm.farm.subject import Subject
from athenafarm.operate.actions import Action
from athenafarm.operate.changes import changes
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.rejects import rejects
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json


def _by_office(action: Callable[[Run, Json, Facets], Json]) -> Action:
    def answer(run: Run, request: Json) -> Json:
        subject = Subject.of(run, request)
        return action(run, request, Offices(subject) if run.settings["farm"] else PLAIN)

    return answer


ADDITIONS = {"changes": _by_office(changes), "rejects": _by_office(rejects)}
