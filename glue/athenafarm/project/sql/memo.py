"""Results that are slow to work out, kept from run to run under a fingerprint of all that they depend on."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar, cast

from athenafarm.runtime import storage
from athenafarm.runtime.job import Run, write_json
from athenafarm.runtime.resources import Json

Value = TypeVar("Value")


class Memo:
    """Each job writes a file of its own, and reads those of all. Get it through `run.once`."""

    def __init__(self, run: Run) -> None:
        self._path = run.state_path("translations", f"{run.job}.json")
        self._files: dict[str, Json] = {}
        self._used: Json = {}
        # On a laptop, the set-up has already translated the shipped SQL.
        folders = filter(None, [run.state_path("translations"), os.environ.get("ATHENAFARM_TRANSLATIONS")])
        for file in (file for folder in folders for file in storage.walk(folder)):
            with suppress(ValueError):
                self._files[file.path] = json.loads(storage.read_if_present(file.path) or "")

    def find(self, key: str) -> Json | None:
        for known in (self._used, *self._files.values()):
            if key in known:
                return cast(Json, self.keep(key, known[key]))
        return None

    def keep(self, key: str, value: Value) -> Value:
        self._used[key] = value
        return value

    def get(self, key: str, compute: Callable[[], Value]) -> Value:
        found = self.find(key)
        return self.keep(key, compute()) if found is None else cast(Value, found)

    def save(self) -> None:
        if self._used.keys() - self._files.get(self._path, {}).keys():
            write_json(self._path, self._used)
