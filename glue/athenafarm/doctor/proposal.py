"""The config that would make a landing zone fit."""

import copy
from dataclasses import dataclass, field

from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json, overlaid


@dataclass
class Proposal:
    # The keys to add to the config.
    config: Json = field(default_factory=dict)
    # Those that a person must confirm, each with its reason.
    guesses: list[Json] = field(default_factory=list)

    def set_landing(self, key: str, value: object, guessed_because: str | None = None) -> None:
        self._set({"landing": {key: value}}, f"landing.{key}", guessed_because)

    def set_table(self, table: str, key: str, value: object, guessed_because: str | None = None) -> None:
        self._set({"contract": {"sap": {table: {key: value}}}}, f"contract.sap.{table}.{key}", guessed_because)

    def add(self, config: Json, guessed_because: str | None = None) -> bool:
        """Takes the config of one setting. Returns False if the proposal has it already."""
        if overlaid(self.config, config) == self.config:
            return False
        path: list[str] = []
        value = config
        while len(path) < (2 if "landing" in config else 4):
            [(key, value)] = value.items()
            path.append(key)
        self._set(config, ".".join(path), guessed_because or "The files suggest it, as the finding above says.")
        return True

    def _set(self, addition: Json, key: str, guessed_because: str | None) -> None:
        self.config = overlaid(self.config, addition)
        if guessed_because:
            self.guesses.append({"key": key, "reason": guessed_because})

    def applied_to(self, run: Run) -> Run:
        """The run as it would be with this config, and with warnings of its own."""
        trial = copy.copy(run)
        trial.settings = overlaid(run.settings, {"landing": self.config.get("landing", {})})
        trial.contract = overlaid(run.contract, self.config.get("contract", {}))
        trial.report = run.report | {"warnings": []}
        return trial
