"""A snapshot of a table as a relation."""

from dataclasses import dataclass

from athenafarm.engine.protocol import POSITION_BITS, Engine
from athenafarm.iceberg.commit import DELETE_FIELD_IDS, DELETES
from athenafarm.iceberg.files import DataFile, data_files
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.runtime.sqltext import inline_table, quoted


@dataclass(frozen=True)
class Stored:
    """A relation of the rows that are not deleted, each with `_row`, its place among `files`. `str` gives its name."""

    name: str
    files: list[DataFile]

    def __str__(self) -> str:
        return self.name


def file_numbers(files: list[DataFile]) -> str:
    return inline_table(enumerate(file.path for file in files), "files (number, file_path)")


def read_snapshot(
    engine: Engine, table: Table, snapshot: str | None, layout: Layout, partition: int | None = None
) -> Stored:
    """The layout's columns, of all rows or of one partition's. A column that the table lacks is NULL."""
    files, where = data_files(table, snapshot), "true"
    if partition is not None and layout.partition and files:
        spec = table.spec(layout).get("spec-id")
        files = [file for file in files if file.spec_id != spec or partition in file.partition.values()]
        where = f"{quoted(layout.partition)} = {partition}"
    return read_files(engine, table, files, layout, where)


def read_files(engine: Engine, table: Table, files: list[DataFile], layout: Layout, where: str = "true") -> Stored:
    if not files:
        nulls = (
            f"CAST(NULL AS {kind}) AS {quoted(name)}" for name, kind in {**layout.columns, "_row": "bigint"}.items()
        )
        return Stored(engine.view(f"SELECT {', '.join(nulls)} WHERE false"), [])
    rows = engine.read_stored([file.path for file in files], layout, table.field_ids(layout))
    if delete_paths := sorted({path for file in files for path in file.delete_paths}):
        deleted = engine.materialize(f"""
            SELECT shiftleft(CAST(files.number AS bigint), {POSITION_BITS}) + deletes.pos AS _row
            FROM {engine.read_stored(delete_paths, DELETES, DELETE_FIELD_IDS)} AS deletes
            INNER JOIN {file_numbers(files)} ON deletes.file_path = files.file_path""")
        return Stored(engine.view(f"SELECT * FROM {rows} LEFT ANTI JOIN {deleted} USING (_row) WHERE {where}"), files)
    return Stored(rows if where == "true" else engine.view(f"SELECT * FROM {rows} WHERE {where}"), files)
