"""The point in gold's past that --at or --since names: a run, a day or a time."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime

from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication, as_time
from athenafarm.iceberg.provenance import WHOLE
from athenafarm.project.catalog import gold_id
from athenafarm.project.loader import Project
from athenafarm.project.period import Calendar
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json

TIME = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(:\d\d)?(\.\d+)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?", re.I | re.A)
END_OF_TIME = "9999"
SPELLINGS = "Write a day as 2026-03-15, and a time as 2026-03-15T14:30 in UTC or as 2026-03-15T14:30-05:00."


def parse_time(text: str, is_start: bool = False) -> tuple[date, str] | None:
    """The day as it was written, and the last moment that counts. That of a day's start lies in the day before.

    A time covers all of its second, since the commands show a run's time to the second.
    """
    if not (found := TIME.fullmatch(text.strip())):
        return None
    day, minute, second, fraction, zone = found.groups()
    clock = f"{minute}{second or ':00'}{fraction or '.999'}" if minute else "23:59:59.999"
    try:
        written = date.fromisoformat(day)
        last = date.fromordinal(written.toordinal() - (is_start and not minute))
        return written, as_time(datetime.fromisoformat(f"{last}T{clock}{(zone or 'Z').upper().replace('UTC', 'Z')}"))
    except (ValueError, OverflowError):
        raise InputError(say("There is no day or time {setting!r}. {words}", [text, SPELLINGS])) from None


@dataclass(frozen=True)
class Moment:
    # The last publication by then, if there was one.
    past: Publication | None
    # These two are None if a run was named.
    day: date | None = None
    time: str | None = None

    @classmethod
    def named(cls, run: Run, text: str, is_start: bool = False) -> "Moment":
        journal = run.once(Journal)
        if parsed := parse_time(text, is_start):
            return cls(journal.known_at(parsed[1]), *parsed)
        if re.search(r"[/:,\s]|^\d+[.-]\d+[.-]\d+$", text):
            raise InputError(
                say("{setting!r} is no run, and as a day or time it is unclear. {words}", [text, SPELLINGS])
            )
        try:
            return cls(journal.find(text))
        except InputError as error:
            raise InputError(say("{message} {words}", [error.message, SPELLINGS])) from None

    @classmethod
    def at(cls, run: Run, request: Json) -> "Moment":
        """That of --at. Without it, and for a time to come, it is the present."""
        journal = run.once(Journal)
        moment = cls.named(run, request["at"]) if request.get("at") else cls(journal.last, run.as_of, END_OF_TIME)
        if not (moment.past or moment.is_present):
            first = say("The first run was at {day} UTC", [shown(journal.runs[0].at)]) if journal.runs else None
            raise InputError(
                say(
                    "Gold had no rows yet at {day} UTC. {cause}. Choose a later time.",
                    [shown(str(moment.time)), first or say("Run Main first")],
                )
            )
        return moment

    @property
    def is_present(self) -> bool:
        return bool(self.time and self.time >= as_time(datetime.now(UTC)))

    @property
    def earlier(self) -> Publication | None:
        """The publication to read in place of the present."""
        return None if self.is_present else self.past

    def describe(self) -> Json:
        past = self.past
        head = {"time": self.time, "isPresent": self.is_present}
        return head | {"runId": past and past.run_id, "publishedAt": past and past.at}

    def year(self, run: Run, model: str, request: Json) -> str:
        """The period that a question about an earlier moment is about: that of --as-of, or else that of its day.

        A run has no day, and a new period has no rows until its first night. Then it is the one that was built last.
        """
        assert self.past
        source = self.past.states[gold_id(run, model)].source
        if WHOLE in source["years"]:
            return WHOLE
        with Warehouse(Project(run, [])) as warehouse:
            if request.get("hasAsOf"):
                return Calendar(warehouse).on(run.as_of).name
            with suppress(DataError):
                if self.day and (name := Calendar(warehouse).on(self.day).name) in source["years"]:
                    return name
        return source["year"]


def shown(time: str) -> str:
    return time[:19].replace("T", " ")
