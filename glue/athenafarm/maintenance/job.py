"""Keeps every table small and quick to read: compacts it, expires old snapshots and removes orphan files."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from athenafarm.build.publishing import settle
from athenafarm.changes.compaction import compact, fits_driver, plan
from athenafarm.changes.held import all_held
from athenafarm.changes.retention import tag_needed_snapshots
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.catalog import LAYERS, table_names
from athenafarm.iceberg.table import MisplacedTableError, Table, retention
from athenafarm.maintenance.old_history import drop_old_history
from athenafarm.maintenance.on_spark import compact_on_spark
from athenafarm.maintenance.orphans import refuse_shared_files, remove_orphans
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, InputError, JobError, TransientError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.resources import Json

# A younger file may belong to a job that is still running.
LEAST_ORPHAN_HOURS = 24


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


def _compact(run: Run, table: Table) -> None:
    rewrites = plan(table)
    if not (rewrites or table.summary.get("total-equality-deletes")):
        return
    if fits_driver(table, rewrites):
        try:
            return compact(run, table, rewrites)
        except TransientError:
            raise
        except Exception as error:
            print(f"{table.id} goes to Spark: {root_cause(error)}", flush=True)
    compact_on_spark(run, table)


def maintain(run: Run) -> None:
    settings = run.settings["maintenance"]
    given_hours = run.argument("snapshot_retention_hours", _hours, "a number of hours, 0 or more")
    if settings["orphanAgeHours"] <= LEAST_ORPHAN_HOURS:
        raise InputError(say("maintenance.orphanAgeHours must be above {count}. Raise it.", [LEAST_ORPHAN_HOURS]))
    now = datetime.now(UTC)
    settle(run)
    drop_old_history(run, now)
    _remove_exports(run, now - timedelta(hours=1))
    # A deployment without Curate-Events has no such database, nor the right to look for one.
    layers = LAYERS if run.argument("curated_database") or not storage.is_s3(run.warehouse) else LAYERS[:-1]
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
    sizes = {table.id: _size(table, "Before") for table in tables}
    held = {table: each for share in all_held(run).values() for table, each in share.prepared.items()}

    def clean(table: Table) -> None:
        table.retention = retention(run.settings)
        table.record_retention()
        tag_needed_snapshots(run, table)
        hours = settings["snapshotRetentionHours"] if given_hours is None else given_hours
        keeps_history = table.id.startswith((f"{run.database('gold')}.", f"{run.database('curated')}."))
        min_snapshots = settings["goldMinSnapshots"] if keeps_history and given_hours is None else 1
        cutoff = int((datetime.now(UTC) - timedelta(hours=hours)).timestamp() * 1000)
        refuse_shared_files(table)
        if len(table.snapshots) > 1 and any(each["timestamp-ms"] < cutoff for each in table.snapshots.values()):
            table.java.expireSnapshots().expireOlderThan(cutoff).retainLast(min_snapshots).commit()
        waiting = [each.table for each in filter(None, [held.get(table.id)]) if each.is_intact()]
        remove_orphans(table, now - timedelta(hours=settings["orphanAgeHours"]), waiting)
        sizes[table.id] |= _size(table, "After")

    def for_each_table(step: Callable[[Table], None]) -> None:
        """A table that fails is left out of later steps, and stops no other."""

        def attempt(table: Table) -> None:
            try:
                step(table)
            except Exception as error:
                failures[table.id] = root_cause(error)

        run.progress.each_table(attempt, [table for table in tables if table.id not in failures])

    for_each_table(lambda table: _compact(run, table))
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
