"""Collects a project's mistakes, so that one call names them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from athenafarm.runtime.errors import InputError


class Mistakes:
    def __init__(self) -> None:
        # One line each. Two tables may share a model, and so find the same mistake.
        self._lines: dict[str, None] = {}

    def __bool__(self) -> bool:
        return bool(self._lines)

    @property
    def lines(self) -> list[str]:
        return list(self._lines)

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
            raise InputError("\n".join(self._lines))
