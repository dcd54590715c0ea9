"""Merges the small files and the delete files that each commit adds to a table. It changes no row."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate

from athenafarm.changes.stored import file_numbers, read_files
from athenafarm.engine.choice import open_exact_duckdb
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.commit import DELETE_FIELD_IDS, DELETES, Rewritten, replace_files
from athenafarm.iceberg.files import DataFile, Entry, data_files, partitions_of
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.runtime.errors import root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say

# A week's changes reach every large file, but leave only a few of its rows deleted. Below this share of a partition,
# it is cheaper for the nightly runs to skip those rows than to rewrite the files.
MAX_DELETED_SHARE = 0.1
# That takes as long as a first load, so a night leaves it to Maintenance for longer.
MAX_DELETED_SHARE_AT_NIGHT = 0.25
# A job compacts a table itself once this many commits have left small files in one of its partitions.
MOST_COMMITS = 16
# A file is merged with others if it is smaller than this share of its table. That size is kept within these bounds.
SMALL_FILE_SHARE = 0.05
SMALL_FILE_BYTES = (2**17, 2**25)
# The driver rewrites no more than this of one table.
MOST_BYTES = 2**30


@dataclass(frozen=True)
class Rewrite:
    """Of one partition: some of its data files become one, and all of its delete files another."""

    data: list[Entry]
    deletes: list[Entry]
    # The data files that stay.
    kept: list[Entry]


def small_file_bytes(table: Table) -> int:
    least, most = SMALL_FILE_BYTES
    return min(max(int(table.summary["total-files-size"] * SMALL_FILE_SHARE), least), most)


def plan(table: Table, deleted_share: float = MAX_DELETED_SHARE) -> list[Rewrite]:
    rewrites = []
    for data, deletes in partitions_of(table):
        is_hollow = sum(each.rows for each in deletes) > deleted_share * sum(each.rows for each in data)
        small = [each for each in data if each.size < small_file_bytes(table)]
        chosen = data if is_hollow else small if len(small) > 1 else []
        if chosen or is_hollow or len(deletes) > 1:
            paths = {each.path for each in chosen}
            rewrites.append(Rewrite(chosen, deletes, [each for each in data if each.path not in paths]))
    return rewrites


def _is_plain(table: Table) -> bool:
    """Another program may have written what only Spark reads."""
    entries = (each for partition in partitions_of(table) for files in partition for each in files)
    is_parquet = all(each.file["file_format"].upper() == "PARQUET" for each in entries)
    return is_parquet and table.has_plain_columns and not table.summary["total-equality-deletes"]


def fits_driver(table: Table, rewrites: Iterable[Rewrite]) -> bool:
    return _is_plain(table) and sum(file.size for each in rewrites for file in each.data) <= MOST_BYTES


def _rewritten(engine: Engine, table: Table, files: dict[str, DataFile], rewrite: Rewrite) -> Rewritten:
    layout, data, deletes = Layout(table.types, table.order), [], []
    if rewrite.data:
        rows = read_files(engine, table, [files[each.path] for each in rewrite.data], layout)
        data = engine.write_parquet(f"SELECT * FROM {rows}", layout, table.columns, is_sorted=bool(layout.key)).files
    if rewrite.deletes and rewrite.kept:
        listed = engine.read_stored([each.path for each in rewrite.deletes], DELETES, DELETE_FIELD_IDS)
        kept = file_numbers([files[each.path] for each in rewrite.kept])
        positions = f"SELECT DISTINCT file_path, pos FROM {listed} LEFT SEMI JOIN {kept} USING (file_path)"
        deletes = engine.write_parquet(positions, DELETES, DELETE_FIELD_IDS, is_sorted=True).files
    return Rewritten([*rewrite.data, *rewrite.deletes], [path for path, _ in data], [path for path, _ in deletes])


def compact(run: Run, table: Table, rewrites: list[Rewrite]) -> None:
    """In one snapshot. It uses DuckDB on either engine, since Spark would write several files again."""
    files = {each.path: each for each in data_files(table, table.snapshot)}
    with open_exact_duckdb(run, table.name) as engine:
        engine.step = "compacting"
        replace_files(table, [_rewritten(engine, table, files, each) for each in rewrites])


def _is_crowded(table: Table) -> bool:
    if table.summary.get("total-data-files", 0) + table.summary.get("total-delete-files", 0) < MOST_COMMITS:
        return False
    small = small_file_bytes(table)
    added = ([*deletes, *(each for each in data if each.size < small)] for data, deletes in partitions_of(table))
    return any(len({each.sequence_number for each in files}) >= MOST_COMMITS for files in added)


def _smallest_first(rewrites: list[Rewrite]) -> list[Rewrite]:
    """Each with only as many data files as the driver takes."""
    limited = []
    for each in rewrites:
        files = sorted(each.data, key=lambda file: file.size)
        count = sum(total <= MOST_BYTES // len(rewrites) for total in accumulate(file.size for file in files))
        limited.append(replace(each, data=files[:count], kept=[*each.kept, *files[count:]]))
    return limited


def _compact_if_crowded(run: Run, committed: Table) -> None:
    """The job's own work is done, so a failure here must not fail it."""
    try:
        if _is_crowded(committed) and _is_plain(table := Table(run.warehouse, committed.database, committed.name)):
            rewrites = plan(table, MAX_DELETED_SHARE_AT_NIGHT)
            if rewrites := rewrites if fits_driver(table, rewrites) else _smallest_first(plan(table, 1)):
                compact(run, table, rewrites)
    except Exception as error:
        run.warn(
            say(
                "The small files of {table} were not merged: {cause}. No row was changed. Run Maintenance.",
                [committed.id, root_cause(error)],
            )
        )


def compact_afterwards(run: Run, committed: Iterable[Table]) -> None:
    """Without this each night would be slower than the last, until Maintenance runs."""
    run.afterwards |= {table.id: partial(_compact_if_crowded, run, table) for table in committed}
