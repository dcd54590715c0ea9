"""The record of one change of gold: which run made it, when, and in what state it left every table."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from io import BytesIO
from typing import Any, NotRequired, TypedDict, cast

from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run, write_json
from athenafarm.runtime.resources import Json

FORMAT_VERSION = 1
# This file holds the name of the newest publication, so that a night need not list them all.
NEWEST = "newest"
TIME_IN_NAME = "%Y%m%dT%H%M%S.%f"


class Shape(TypedDict):
    """A table as a reader found it. It may have kept columns that its model no longer gave."""

    columns: dict[str, str]
    fieldIds: dict[str, int]
    key: list[str]
    partition: str | None
    # The periods that were first loaded after the table itself: each one's column, its value, and the time.
    loads: list[tuple[str, int, str]]


class Correction(TypedDict):
    """Who corrected which rows of a closed period, and why."""

    user: str
    reason: str
    # The period's name, and the condition as it was typed.
    year: str
    where: str


class Record(TypedDict):
    """These keys are stored: never rename one. Tables go by `database.table`."""

    version: int
    # That of the package. A table's state has the fingerprint of its SQL.
    release: str | None
    # The states of all tables and checks, as a checkpoint stores them, also of those that the run did not reach.
    states: Json
    shapes: dict[str, Shape]
    # The snapshots of the raw and reference tables.
    sources: dict[str, str | None]
    # When each table was last made from the sources. A rollback restores these too.
    madeAt: dict[str, str]
    # The tables that the run found written by another program, each with the snapshot that it found.
    outsideWrites: dict[str, str | None]
    # For a rollback, the run that it restored.
    restored: str | None
    correction: NotRequired[Correction]
    # Those of the raw and reference tables. Release 0.1.0 recorded none.
    sourceRevisions: NotRequired[dict[str, str]]
    # No publication between the one at this time and this one found an outside write.
    lastOutsideWrite: NotRequired[str]


def shape_of(table: Table, layout: Layout) -> Shape:
    columns = {name: kind for name, kind in table.types.items() if "{" not in kind}  # No model has a nested column.
    ids = {name: table.columns[name] for name in columns}
    return Shape(columns=columns, fieldIds=ids, key=list(layout.key), partition=layout.partition, loads=[])


def layout_of(shape: Shape) -> Layout:
    return Layout(shape["columns"], shape["key"], shape["partition"], is_rebuildable=True).with_period


def stored_states(states: Mapping[str, TableState[Any]]) -> Json:
    """Of each change log only the last entry is kept, which says what the revision followed."""
    return checkpoint.as_json({table: replace(state, changes=state.changes[-1:]) for table, state in states.items()})


def as_time(moment: datetime) -> str:
    """Two such texts compare as their times do."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds")


def time_after(earlier: "Publication | None", moment: datetime) -> str:
    """The time orders the publications, so it must move on even if the clock does not."""
    least = datetime.fromisoformat(earlier.at) + timedelta(milliseconds=1) if earlier else moment
    return as_time(max(moment, least))


@dataclass(frozen=True, eq=False)
class Publication:
    """Its file's name gives the run and the time, so the file is read only when more is asked."""

    run_id: str
    at: str
    content: Record | str
    # False for a run that published nothing. It then has what the run before it left.
    reached_gold: bool = True

    @classmethod
    def stored_at(cls, path: str) -> "Publication":
        time, _, run_id = path.rpartition("/")[2].removesuffix(".json").partition("-")
        return cls(run_id, as_time(datetime.fromisoformat(f"{time}Z")), path)

    @property
    def file_name(self) -> str:
        return f"{datetime.fromisoformat(self.at):{TIME_IN_NAME}}-{self.run_id}.json"

    def save(self, run: Run) -> None:
        write_json(run.state_path("publications", self.file_name), dict(self.record))

    @cached_property
    def record(self) -> Record:
        if not isinstance(self.content, str):
            return self.content
        checkpoint.refuse_newer(stored := json.loads(storage.read(self.content)), FORMAT_VERSION, self.content)
        return cast(Record, stored)

    @cached_property
    def states(self) -> dict[str, TableState[ModelProvenance]]:
        return checkpoint.from_json(self.record["states"], f"The record of run {self.run_id}")

    @property
    def shapes(self) -> dict[str, Shape]:
        return self.record["shapes"]

    @property
    def sources(self) -> dict[str, str | None]:
        return self.record["sources"]

    @property
    def made_at(self) -> dict[str, str]:
        return self.record["madeAt"]

    @property
    def outside_writes(self) -> dict[str, str | None]:
        return self.record["outsideWrites"]

    @property
    def restored(self) -> str | None:
        return self.record["restored"]

    @property
    def correction(self) -> Correction | None:
        return self.record.get("correction")

    def model_source(self, table: str) -> ModelProvenance:
        """That of a table of rejects lists no periods, so its model's stands for it."""
        return self.states[table if "years" in self.states[table].source else table.removesuffix("_rejects")].source

    def revision(self, table: str) -> str | None:
        return (
            self.states[table].revision if table in self.states else self.record.get("sourceRevisions", {}).get(table)
        )


def mark_newest(run: Run, newest: Publication | None) -> None:
    storage.write(run.state_path("publications", NEWEST), BytesIO(newest.file_name.encode() if newest else b""))


def empty_record() -> Record:
    states = stored_states({})
    return Record(
        version=FORMAT_VERSION,
        release=None,
        states=states,
        shapes={},
        sources={},
        madeAt={},
        outsideWrites={},
        restored=None,
    )
