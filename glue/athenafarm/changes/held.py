"""What the transforms have built, and no reader sees yet. A run publishes it once all of it has passed."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from athenafarm.changes.publication import Shape
from athenafarm.changes.unit_notes import UnitNotes
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.prepared import Prepared
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run, write_json
from athenafarm.runtime.resources import Json, release


@dataclass
class Share:
    """The tables of one transform, by `database.table`."""

    job: str
    run_id: str
    # When it was made from the sources.
    made_at: str
    # Whether it has passed its guards and checks.
    is_passed: bool = False
    # The guards and checks that have tripped, forced or not.
    tripped: list[str] = field(default_factory=list)
    # By the name of each checkpoint, all that it will say.
    checkpoints: dict[str, dict[str, TableState[Any]]] = field(default_factory=dict)
    # The snapshot that each source table had, since a later run may load it again before any transform.
    sources: dict[str, str | None] = field(default_factory=dict)
    # The next version of each table that changes.
    prepared: dict[str, Prepared] = field(default_factory=dict)
    shapes: dict[str, Shape] = field(default_factory=dict)
    # What the history gives as the cause of each table's changes.
    causes: dict[str, str] = field(default_factory=dict)
    # The source rows behind each table's changes, where those are known.
    notes: dict[str, UnitNotes] = field(default_factory=dict)
    outside_writes: dict[str, str | None] = field(default_factory=dict)
    # By each model's name, what lets another run take up its work. See build/resuming.py.
    work: dict[str, Json] = field(default_factory=dict)

    @property
    def states(self) -> dict[str, TableState[Any]]:
        return {table: state for states in self.checkpoints.values() for table, state in states.items()}

    def save(self, run: Run) -> None:
        checkpoints = {job: checkpoint.as_json(states) for job, states in self.checkpoints.items()}
        prepared = {table: vars(each) for table, each in self.prepared.items()}
        stored = vars(self) | {"checkpoints": checkpoints, "prepared": prepared}
        write_json(run.state_path("held", f"{self.job}.json"), {"release": release(), "share": stored}, indent=None)

    def discard(self, but_for: Iterable[Prepared] = ()) -> None:
        kept = list(but_for)
        for each in (each for each in self.prepared.values() if each not in kept):
            each.discard()


def all_held(run: Run) -> dict[str, Share]:
    """By job. What another release has held is passed over, since it can be built again. Use `run.once`."""
    shares = {}
    for file in (file for file in storage.walk(run.state_path("held")) if file.path.endswith(".json")):
        if (stored := json.loads(storage.read(file.path)))["release"] == release():
            share = stored["share"]
            checkpoints = {job: checkpoint.from_json(each, file.path) for job, each in share["checkpoints"].items()}
            prepared = {table: Prepared(**each) for table, each in share["prepared"].items()}
            shares[share["job"]] = Share(**share | {"checkpoints": checkpoints, "prepared": prepared})
    return shares


def note_forced(run: Run) -> None:
    """Nothing is published until all has passed, so a job that stops must name what other steps were forced past."""
    run.tripped |= run.forced & {guard for share in run.once(all_held).values() for guard in share.tripped}


@dataclass(frozen=True)
class Held:
    """The shares of one run. Whoever is given this reads them in place of what is published."""

    shares: list[Share] = field(default_factory=list)

    @classmethod
    def by(cls, run: Run) -> "Held":
        """What the run's transforms have passed so far."""
        return cls([each for each in run.once(all_held).values() if each.run_id == run.id and each.is_passed])

    @classmethod
    def latest(cls, run: Run) -> "Held":
        """What the last run that was stopped had built, passed or not."""
        shares = sorted(run.once(all_held).values(), key=lambda each: each.made_at)
        return cls([each for each in shares if each.run_id == shares[-1].run_id])

    def has(self, stored: checkpoint.Checkpoint[Any]) -> bool:
        return any(stored.job in each.checkpoints for each in self.shares)

    def load(self, run: Run, stored: checkpoint.Checkpoint[Any]) -> dict[str, TableState[Any]]:
        held = [each.checkpoints[stored.job] for each in self.shares if stored.job in each.checkpoints]
        return held[0] if held else stored.load(run)

    def table(self, run: Run, database: str, name: str) -> Table:
        prepared = next(filter(None, (each.prepared.get(f"{database}.{name}") for each in self.shares)), None)
        return prepared.table if prepared else Table(run.warehouse, database, name)


NOTHING_HELD = Held()
