"""What a job last consumed and wrote. It is saved last, so all that it names is complete."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Generic, TypedDict, TypeVar

from athenafarm.iceberg.provenance import (
    WHOLE,
    CheckProvenance,
    MirrorProvenance,
    ModelProvenance,
    RawProvenance,
    SyncProvenance,
)
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run, write_json
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json

FORMAT_VERSION = 3

Source = TypeVar("Source")


class LogEntry(TypedDict):
    """One difference in a table's change log: the revisions that it leads from and to, and its number of rows."""

    since: str
    revision: str
    rows: int


@dataclass(frozen=True)
class TableState(Generic[Source]):
    snapshot: str | None
    # Changes only when the rows do. Compaction makes a new snapshot, but keeps the revision.
    revision: str
    rows: int
    # What the rows were made from.
    source: Source
    inserted_ever: int = 0
    # The kept differences that lead to this revision, oldest first.
    changes: list[LogEntry] = field(default_factory=list)

    def changes_since(self, revision: str | None) -> list[LogEntry] | None:
        """The change log's entries after that revision, or None if some of them are no longer kept."""
        if revision == self.revision:
            return []
        starts = [change["since"] for change in self.changes]
        return self.changes[starts.index(revision) :] if revision in starts else None


def _migrated(state: Json, version: int) -> TableState[Any]:
    if version < 2:
        # The change log had other files, which are no longer read.
        state = state | {"changes": []}
    if version < 3 and "period" in (source := state["source"]):
        # A project's own models and checks named their inputs in another way, and no such model had periods.
        totals = {"period": None, "rows": state["rows"], "rejected": {}, "revision": state["revision"]}
        years = {"year": WHOLE, "years": {WHOLE: totals}} if "key" in source else {}
        state = state | {"source": source | {"inputs": {}} | years}
    return TableState(**state)


def as_json(states: Mapping[str, TableState[Any]]) -> Json:
    return {"version": FORMAT_VERSION, "tables": {table: asdict(state) for table, state in states.items()}}


def from_json(stored: Json, file: str) -> dict[str, TableState[Any]]:
    refuse_newer(stored, FORMAT_VERSION, file)
    return {table: _migrated(state, stored["version"]) for table, state in stored["tables"].items()}


def refuse_newer(stored: Json, version: int, file: str) -> None:
    if stored["version"] > version:
        raise DataError(
            say(
                "{file} was written by a newer athenafarm (format {count}). Upgrade this one.",
                [file, stored["version"]],
            )
        )


@dataclass(frozen=True)
class Checkpoint(Generic[Source]):
    job: str

    def load(self, run: Run) -> dict[str, TableState[Source]]:
        """By `database.table`. Without a readable checkpoint a job recomputes all, which is always right."""
        try:
            stored = json.loads(storage.read_if_present(self._path(run)) or "")
        except ValueError:
            return {}
        return from_json(stored, self._path(run))

    def published(self, run: Run, tables: Sequence[str]) -> dict[str, TableState[Source]]:
        states = self.load(run)
        if missing := [table for table in tables if table not in states]:
            raise DataError(
                say(
                    "{table} has never been loaded to the end. Run {job} first, or all of Main.", [missing[0], self.job]
                )
            )
        return states

    def save(self, run: Run, states: Mapping[str, TableState[Source]]) -> None:
        write_json(self._path(run), as_json(states))
        for table, state in states.items():
            folder = run.state_path("changes", table)
            present = {file.path[len(folder) + 1 :].partition("/")[0] for file in storage.walk(folder)}
            for revision in present - {change["revision"] for change in state.changes}:
                storage.remove_folder(f"{folder}/{revision}")

    def _path(self, run: Run) -> str:
        return run.state_path("checkpoints", f"{self.job}.json")


SAP_INGEST = Checkpoint[RawProvenance]("Ingest-SSS-Farmrecords")
REFERENCE_INGEST = Checkpoint[MirrorProvenance]("Ingest-PG-Reference-Tables")
TARGET_INGEST = Checkpoint[MirrorProvenance]("Ingest-PG-CDC-Targets")
MODELS = Checkpoint[ModelProvenance]("Transform-Models")
CHECKS = Checkpoint[CheckProvenance]("Transform-Models-Checks")
SYNC = Checkpoint[SyncProvenance]("Sync-Iceberg-To-RDS")


def of_model(run: Run, name: str) -> Checkpoint[ModelProvenance]:
    """Each shipped model has a job of its own, which is named after it."""
    return Checkpoint(f"Transform-{name.title().replace('_', '-')}") if name in run.shipped["models"] else MODELS


def of_transforms(run: Run) -> list[Checkpoint[ModelProvenance]]:
    """Those of the jobs that build the project's models and run its checks."""
    jobs = [of_model(run, name) for name in run.settings["models"]]
    return list(dict.fromkeys([*jobs, *([MODELS] if run.settings["checks"] else [])]))


def of_sources(run: Run) -> dict[str, TableState[Any]]:
    """Each raw and reference table, as it was last loaded."""
    return SAP_INGEST.load(run) | REFERENCE_INGEST.load(run)


def built(run: Run) -> dict[str, TableState[ModelProvenance]]:
    """The tables of all models."""
    return {
        table: state for job in dict.fromkeys([*of_transforms(run), MODELS]) for table, state in job.load(run).items()
    }


def all_stored(run: Run) -> list[Checkpoint[object]]:
    names = (file.path.rpartition("/")[2] for file in storage.walk(run.state_path("checkpoints")))
    return [Checkpoint(name.removesuffix(".json")) for name in names if name.endswith(".json")]
