"""What the checks find. One fault does not hide the next."""

from collections.abc import Callable, Iterator

from athenafarm.runtime.errors import InputError, JobError, explained
from athenafarm.runtime.message import HIDDEN, Message, public, say
from athenafarm.runtime.resources import Json

# A level (ok, warning or failure), what was found, and the fix.
Finding = tuple[str, str, str | None]
Findings = Iterator[Finding]


def with_fix(level: str, message: str) -> Finding:
    """Our errors and warnings end with their fix."""
    cause, _, fix = message.rpartition(". ")
    if not cause:
        return level, message, say("Correct that, and check again.")
    # A hidden value may hold the last full stop, so the public form is cut at its own.
    shown_cause, stop, shown_fix = public(message).rpartition(". ")
    if not stop:
        return level, Message.of(f"{cause}.", shown_fix), fix
    return level, Message.of(f"{cause}.", f"{shown_cause}."), Message.of(fix, shown_fix)


def _lines(message: str) -> list[str]:
    whole, shown = message.split("\n"), public(message).split("\n")
    return list(map(Message.of, whole, shown)) if len(whole) == len(shown) else whole


def as_warning(finding: Json) -> Message:
    """A finding whose text has no public form still says what it is about, and how to see it."""
    subject, level, found, fix = (finding[key] for key in ("subject", "level", "found", "fix"))
    shown = [public(found), public(fix)]
    if HIDDEN in shown:
        shown[1] = "`athenafarm doctor` shows it whole."
    if shown[0] == HIDDEN:
        shown[0] = f"The check found a {level}."
    return Message.of(f"{subject}: {found} {fix}", f"{subject}: {' '.join(shown)}")


def checked(subject: str, examine: Callable[[], Findings]) -> list[Json]:
    """The findings as the answer holds them. An error ends this check alone, and is its last finding."""
    found: list[Finding] = []
    try:
        found += examine()
    except (JobError, OSError) as error:
        # An InputError has a line for each mistake.
        lines = _lines(error.message) if isinstance(error, InputError) else [explained(error).message]
        found += (with_fix("failure", line) for line in lines)
    return [{"subject": subject, "level": level, "found": text, "fix": fix} for level, text, fix in found]
