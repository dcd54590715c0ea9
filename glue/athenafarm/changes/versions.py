"""Several snapshots of a table as one relation. They share most of their files, and each file is read once."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from athenafarm.changes.stored import file_numbers, read_snapshot
from athenafarm.engine.protocol import FILE_NUMBER, POSITION_BITS, Engine
from athenafarm.iceberg.commit import DELETE_FIELD_IDS, DELETES
from athenafarm.iceberg.files import DataFile, data_files
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.runtime.sqltext import listed
from athenafarm.runtime.threads import in_parallel

# Bit n of this column is set if the row is in the nth of the snapshots.
VERSIONS = "_versions"


def in_version(index: int) -> str:
    return f"({VERSIONS} & {1 << index}) <> 0"


def _by_file(masks: Sequence[int]) -> str:
    """SQL for the mask of a row's file."""
    if len(set(masks)) == 1:
        return f"CAST({masks[0]} AS bigint)"
    numbers = defaultdict(list)
    for number, mask in enumerate(masks):
        numbers[mask].append(str(number))
    cases = " ".join(f"WHEN {FILE_NUMBER} IN ({', '.join(each)}) THEN {mask}" for mask, each in numbers.items())
    return f"CAST(CASE {cases} END AS bigint)"


def read_versions(
    engine: Engine,
    table: Table,
    snapshots: Sequence[str | None],
    layout: Layout,
    *,
    only_differing: bool = False,
    field_ids: Mapping[str, int] | None = None,
) -> str:
    """The layout's columns and VERSIONS. `only_differing` leaves out what all the snapshots have in common."""
    distinct = list(dict.fromkeys(snapshots))
    listings = dict(zip(distinct, in_parallel(lambda each: data_files(table, each), distinct), strict=True))
    files: dict[str, DataFile] = {}
    masks: dict[str, int] = defaultdict(int)
    deletes: dict[str, set[frozenset[str]]] = defaultdict(set)
    for index, snapshot in enumerate(snapshots):
        for file in listings[snapshot]:
            files[file.path] = file
            deletes[file.path].add(frozenset(file.delete_paths))
            for path in (file.path, *file.delete_paths):
                masks[path] |= 1 << index
    everywhere, conditions = (1 << len(snapshots)) - 1, [f"{VERSIONS} <> 0"]
    chosen = list(files.values())
    if only_differing:
        chosen = [file for file in chosen if masks[file.path] != everywhere or len(deletes[file.path]) > 1]
        conditions.append(f"{VERSIONS} <> {everywhere}")
    columns = listed(layout.columns)
    if not chosen:
        return engine.view(f"SELECT {columns}, _row AS {VERSIONS} FROM {read_snapshot(engine, table, None, layout)}")

    rows = engine.read_stored([file.path for file in chosen], layout, field_ids or table.field_ids(layout))
    versions = _by_file([masks[file.path] for file in chosen])
    if delete_paths := sorted({path for file in chosen for paths in deletes[file.path] for path in paths}):
        deleted = engine.materialize(f"""
            SELECT
                shiftleft(CAST(files.number AS bigint), {POSITION_BITS}) + deletes.pos AS _place,
                bit_or({_by_file([masks[path] for path in delete_paths])}) AS _deleted_in
            FROM {engine.read_stored(delete_paths, DELETES, DELETE_FIELD_IDS)} AS deletes
            INNER JOIN {file_numbers(chosen)} ON deletes.file_path = files.file_path
            GROUP BY 1""")
        rows += f" LEFT JOIN {deleted} ON _row = _place"
        versions += " & ~coalesce(_deleted_in, 0)"
    return engine.view(f"""
        SELECT * FROM (SELECT {columns}, {versions} AS {VERSIONS} FROM {rows}) AS versions
        WHERE {" AND ".join(conditions)}""")
