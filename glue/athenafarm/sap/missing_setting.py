"""A stop that one setting passes."""

from athenafarm.runtime.errors import SettingError


class MissingSettingError(SettingError):
    """`doctor` proposes `guess` for the setting `landing.KEY`, and gives `reason` to whoever must confirm it."""

    def __init__(self, message: str, key: str, guess: object, reason: str) -> None:
        super().__init__(message, {"landing": {key: guess}}, reason)
        self.key, self.guess = key, guess
