"""Collects a project's mistakes, so that one call names them all."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from athenafarm.runtime.errors import InputError
from athenafarm.runtime.message import say

PLACE = re.compile(r"(.*?):(\d+)(?::(\d+))?: ")
ONLY_ON_DUCKDB = "DuckDB is not known to give Spark's result"


def _place(line: str) -> tuple[bool, str, int, int]:
    """A mistake that has none comes last."""
    found = PLACE.match(line)
    return (False, found[1], int(found[2]), int(found[3] or 0)) if found else (True, "", 0, 0)


class Mistakes:
    def __init__(self) -> None:
        # One line each. Two tables may share a model, and so find the same mistake.
        self._lines: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._lines)

    @property
    def lines(self) -> list[str]:
        """By file and line. What is wrong on both engines gets no advice to use Spark."""
        wrong = {_place(each) for each in self._lines if ONLY_ON_DUCKDB not in each}
        kept = (each for each in self._lines if ONLY_ON_DUCKDB not in each or _place(each) not in wrong)
        return sorted(kept, key=_place)

    def add(self, *errors: InputError) -> None:
        self._lines |= dict.fromkeys(line for error in errors for line in str(error).split("\n"))

    @contextmanager
    def noting(self) -> Iterator[None]:
        """A mistake ends this block alone."""
        try:
            yield
        except InputError as error:
            self.add(error)

    def refuse(self) -> None:
        if self._lines:
            # They were found in the SQL's text, before any row was read.
            raise InputError(say("{words}", ["\n".join(self.lines)]))
