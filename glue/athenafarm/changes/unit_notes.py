"""A file with what the history will say of the source rows behind each unit's changes."""

from collections.abc import Mapping
from typing import TypedDict

from athenafarm.changes.history import SOURCES
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.runtime import storage


class UnitNotes(TypedDict):
    # The columns that tell the units apart, each with its type. The files also have SOURCES.
    columns: dict[str, str]
    paths: list[str]


def _form(columns: Mapping[str, str]) -> tuple[Layout, dict[str, int]]:
    layout = Layout({**columns, SOURCES: "string"}, [])
    return layout, {name: number for number, name in enumerate(layout.columns, start=1)}


def write_notes(engine: Engine, rows: object, columns: Mapping[str, str]) -> UnitNotes:
    written = engine.write_parquet(f"SELECT * FROM {rows}", *_form(columns))
    return UnitNotes(columns=dict(columns), paths=[path for path, _ in written.files])


def keep_notes(notes: UnitNotes, folder: str) -> UnitNotes:
    """Moves the files out of the job's scratch folder, unless a stopped run has done so."""
    paths = [f"{folder}/{number}.parquet" for number in range(len(notes["paths"]))]
    for path, kept in zip(notes["paths"], paths, strict=True):
        if path != kept:
            storage.move(path, kept)
    return UnitNotes(columns=notes["columns"], paths=paths)


def read_notes(engine: Engine, notes: UnitNotes) -> str | None:
    """None if a run was killed while it cleared them away."""
    paths = notes["paths"]
    is_whole = paths and set(paths) <= {file.path for file in storage.walk(paths[0].rpartition("/")[0])}
    return engine.read_stored(paths, *_form(notes["columns"])) if is_whole else None
