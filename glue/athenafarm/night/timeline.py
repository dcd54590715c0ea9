"""When each step began and ended. Step Functions sees only the one Glue run, so this tells of the steps inside it."""

import time
import traceback

from athenafarm.runtime import progress
from athenafarm.runtime.conventions import TIMELINE_FILE
from athenafarm.runtime.job import Run, write_json
from athenafarm.runtime.resources import Json

FORMAT_VERSION = 1


class Timeline:
    """Its events are those of common/pipeline/progress.ts. They are public, so they hold no key or value of a row."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._events: list[Json] = []

    def add(self, *events: Json) -> None:
        self._events += [event | {"at": round(time.time() * 1000)} for event in events]
        for event in events:
            progress.tell(self._run.attempt, event)
        path = self._run.state_path("reports", self._run.id, TIMELINE_FILE)
        try:
            write_json(path, {"version": FORMAT_VERSION, "events": self._events})
        except Exception:
            # The steps need no timeline, and their own errors explain a full disk or a missing right better.
            traceback.print_exc()
