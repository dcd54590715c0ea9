"""A stop that one setting passes."""

from athenafarm.runtime.errors import DataError


class MissingSettingError(DataError):
    """`doctor` proposes `guess` for the setting `landing.KEY`, and gives `reason` to whoever must confirm it."""

    def __init__(self, message: str, key: str, guess: object, reason: str) -> None:
        super().__init__(message)
        self.key, self.guess, self.reason = key, guess, reason
