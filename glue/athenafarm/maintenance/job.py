"""Keeps every table small and quick to read: compacts it, expires old snapshots and removes orphan files."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from athenafarm.build.publishing import settle
from athenafarm.changes.retention import tag_needed_snapshots
from athenafarm.engine.spark_session import spark_of
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.catalog import table_names
from athenafarm.iceberg.table import MisplacedTableError, Table, retention
from athenafarm.maintenance.compaction import call_procedure, compact
from athenafarm.maintenance.old_history import drop_old_history
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, JobError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.resources import Json

LAYERS = ("raw", "ref", "cdc", "gold")


def _hours(text: str) -> float | None:
    if text == "default":
        return None
    if not 0 <= float(text) < 1e6:
        raise ValueError(text)
    return float(text)


def _remove_exports(run: Run, before: datetime) -> None:
    """A command removes its own CSV file, unless it is killed or lacks the right."""
    for file in list(storage.walk(run.state_path("reports"))):
        if file.path.endswith(".csv") and file.modified < before.timestamp():
            storage.remove(file.path)


def maintain(run: Run) -> None:
    settings = run.settings["maintenance"]
    given_hours = run.argument("snapshot_retention_hours", _hours, "a number of hours, 0 or more")
    now = datetime.now(UTC)
    settle(run)
    drop_old_history(run, now)
    _remove_exports(run, now - timedelta(hours=1))
    # A deployment without Curate-Events has no such database, nor the right to look for one.
    layers = (*LAYERS, "curated") if run.argument("curated_database") or not storage.is_s3(run.warehouse) else LAYERS
    failures: dict[str, str] = {}
    tables: list[Table] = []
    for database in map(run.database, layers):
        for name in table_names(run.warehouse, database):
            try:
                tables.append(Table(run.warehouse, database, name))
            except MisplacedTableError:
                raise
            except DataError as error:
                failures[f"{database}.{name}"] = error.message
    spark, sizes = spark_of(run), {table.id: _size(table, "Before") for table in tables}

    def clean(table: Table) -> None:
        table.retention = retention(run.settings)
        table.record_retention()
        tag_needed_snapshots(run, table)
        hours = settings["snapshotRetentionHours"] if given_hours is None else given_hours
        keeps_history = table.id.startswith((f"{run.database('gold')}.", f"{run.database('curated')}."))
        min_snapshots = settings["goldMinSnapshots"] if keeps_history and given_hours is None else 1
        cutoff = datetime.now(UTC) - timedelta(hours=hours)
        table.java.expireSnapshots().expireOlderThan(int(cutoff.timestamp() * 1000)).retainLast(min_snapshots).commit()
        # An orphan is a file that no snapshot lists. Only old ones go, since a job may still be writing a new one.
        orphaned = f"TIMESTAMP '{now - timedelta(hours=settings['orphanAgeHours']):%Y-%m-%d %H:%M:%S}'"
        call_procedure(
            spark,
            table,
            "remove_orphan_files",
            f"older_than => {orphaned}",
            f"prefix_listing => {storage.is_s3(run.warehouse)}",
        )
        sizes[table.id] |= _size(table, "After")

    def for_each_table(step: Callable[[Table], None]) -> None:
        """A table that fails is left out of later steps, and stops no other."""

        def attempt(table: Table) -> None:
            try:
                step(table)
            except Exception as error:
                failures[table.id] = root_cause(error)

        run.progress.each_table(attempt, [table for table in tables if table.id not in failures])

    for_each_table(lambda table: compact(spark, table))
    # The checkpoints move first, because expiry would remove the snapshots that they name.
    _move_checkpoints(run, {table.id: table for table in tables if table.id not in failures})
    for_each_table(clean)
    run.report["maintenance"] = {table: size for table, size in sorted(sizes.items()) if table not in failures}
    if failures:
        causes = joined("; ", (say("{table}: {cause}", [table, cause]) for table, cause in sorted(failures.items())))
        raise JobError(
            say("Maintenance failed for {causes}. The other tables are done, and no row was changed.", [causes])
        )


def _size(table: Table, when: str) -> Json:
    summary = table.summary
    files = summary.get("total-data-files", 0) + summary.get("total-delete-files", 0)
    return {f"files{when}": files, f"bytes{when}": summary.get("total-files-size", 0)}


def _move_checkpoints(run: Run, tables: dict[str, Table]) -> None:
    for job in checkpoint.all_stored(run):
        states = job.load(run)
        moved = states | {
            name: replace(state, snapshot=tables[name].snapshot)
            for name, state in states.items()
            if name in tables and tables[name].is_at(state)
        }
        if moved != states:
            job.save(run, moved)
