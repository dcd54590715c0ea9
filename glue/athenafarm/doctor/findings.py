"""What the checks find. One fault does not hide the next."""

from collections.abc import Callable, Iterator

from athenafarm.runtime.errors import InputError, JobError, explained
from athenafarm.runtime.resources import Json

# A level (ok, warning or failure), what was found, and the fix.
Finding = tuple[str, str, str | None]
Findings = Iterator[Finding]


def with_fix(level: str, message: str) -> Finding:
    """Our errors and warnings end with their fix."""
    cause, _, fix = message.rpartition(". ")
    return (level, f"{cause}.", fix) if cause else (level, fix, "Correct that, and check again.")


def checked(subject: str, examine: Callable[[], Findings]) -> list[Json]:
    """The findings as the answer holds them. An error ends this check alone, and is its last finding."""
    found: list[Finding] = []
    try:
        found += examine()
    except (JobError, OSError) as error:
        # An InputError has a line for each mistake.
        lines = str(error).split("\n") if isinstance(error, InputError) else [str(explained(error))]
        found += (with_fix("failure", line) for line in lines)
    return [{"subject": subject, "level": level, "found": text, "fix": fix} for level, text, fix in found]
