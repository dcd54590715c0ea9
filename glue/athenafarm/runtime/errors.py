"""Failures that a person can act on. Each message names the place, the cause and the fix.

The synth's Python has no botocore and no Py4J, so they are imported only where an error of theirs is read.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from athenafarm.runtime.conventions import DISK_IS_FULL
from athenafarm.runtime.disk import tells_of_full_disk
from athenafarm.runtime.message import HIDDEN, Message, say

if TYPE_CHECKING:
    from py4j.protocol import Py4JJavaError


class JobError(Exception):
    """A job failed. Unless a subclass says why, the fault is one that we did not foresee."""

    # The report has this as the error's kind. FailureKind in common/pipeline/report.ts lists them all.
    kind = "internal"

    @property
    def message(self) -> str:
        """Unlike `str(error)`, this keeps a Message's public form."""
        return self.args[0] if self.args and isinstance(self.args[0], str) else str(self)


class InputError(JobError):
    """An argument or a setting is wrong."""

    kind = "input"


class DataError(JobError):
    """Someone must correct a file, a table or a right before the job can succeed."""

    kind = "data"


class SettingError(DataError):
    """The data is ambiguous, and a setting can say what it means.

    `doctor` proposes `config`, the likely one, and gives `reason` to whoever must confirm that guess.
    """

    def __init__(self, message: str, config: Mapping[str, Any], reason: str | None = None) -> None:
        super().__init__(message)
        self.config, self.reason = dict(config), reason


class TransientError(JobError):
    """The same run may succeed later."""

    kind = "transient"


class GuardError(JobError):
    """Guards stopped a suspicious change. `force` has their names, with which the user can let it through."""

    kind = "guard"

    def __init__(self, message: str, force: Sequence[str]) -> None:
        super().__init__(message)
        self.force = list(force)


class JobFailedError(Exception):
    """What leaves a job. Glue makes its text the execution's error, so that is the public form of `failure`."""

    def __init__(self, text: str, failure: JobError) -> None:
        super().__init__(text)
        self.failure = failure


def is_java(error: "Py4JJavaError", *classes: str) -> bool:
    return error.java_exception.getClass().getSimpleName() in classes


def root_cause(error: BaseException) -> Message:
    """Returns the first line of the innermost exception's message, without Spark's stack traces.

    A library may quote the value that it failed on. The operating system and AWS never see a row.
    """
    from botocore.exceptions import BotoCoreError, ClientError

    line = _first_line(error)
    if isinstance(error, JobError) and isinstance(error.message, Message):
        return Message.of(line, error.message.public.partition("\n")[0])
    is_public = isinstance(error, BotoCoreError | ClientError) or (isinstance(error, OSError) and error.errno)
    return Message.of(line, line if is_public else f"{type(error).__name__} {HIDDEN}")


def _first_line(error: BaseException) -> str:
    from py4j.protocol import Py4JJavaError

    if not isinstance(error, Py4JJavaError):
        return str(error).strip().partition("\n")[0] or type(error).__name__
    cause = error.java_exception
    while cause.getCause() is not None:
        cause = cause.getCause()
    return str(cause.getMessage() or cause.toString()).strip().partition("\n")[0]


def explained(error: BaseException) -> JobError:
    """Turns any exception into a JobError."""
    if isinstance(error, JobError):
        return error
    cause = root_cause(error)
    if tells_of_full_disk(cause):
        return TransientError(say("{words}", [DISK_IS_FULL]))
    return JobError(say("{cause} (the job's log has the stack trace). Running again is safe.", [cause]))
