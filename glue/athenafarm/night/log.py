"""Jobs that share a process share its log, so each line says whose it is. `logs` picks a job's lines by that label."""

import io
import sys
from contextlib import suppress
from contextvars import ContextVar
from threading import Lock, local
from typing import TextIO

_label = ContextVar("label", default="")
_installing = Lock()


class _Labelled(io.TextIOBase):
    def __init__(self, log: TextIO) -> None:
        self._log = log
        self._thread = local()

    def write(self, text: str) -> int:
        whole = text
        if label := _label.get():
            # Only whole lines are written, so that two jobs that fail together do not mix within a line.
            *lines, self._thread.unfinished = (getattr(self._thread, "unfinished", "") + text).split("\n")
            whole = "".join(f"[{label}] {line}\n" for line in lines)
        # On a full disk the log loses these lines. Whoever is logging an error must still be able to report it.
        with suppress(OSError):
            self._log.write(whole)
            self._log.flush()
        return len(text)


def log_as(job: str) -> None:
    """From now on, each line that this thread prints starts with "[job] "."""
    _label.set(job)
    with _installing:
        for name in ("stdout", "stderr"):
            if not isinstance(stream := getattr(sys, name), _Labelled):
                setattr(sys, name, _Labelled(stream))
