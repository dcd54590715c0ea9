"""Compacts a table through Iceberg's procedures for Spark, if it is too large or too foreign for the driver."""

from athenafarm.changes.compaction import MAX_DELETED_SHARE, small_file_bytes
from athenafarm.engine.spark_session import spark_of, sql_name
from athenafarm.iceberg.catalog import CATALOG
from athenafarm.iceberg.table import Table
from athenafarm.runtime.job import Run
from athenafarm.runtime.sqltext import literal


def _call(run: Run, table: Table, procedure: str, *arguments: str) -> None:
    named = ", ".join([f"table => {literal(sql_name(table))}", *arguments])
    spark_of(run).sql(f"CALL {CATALOG}.system.{procedure}({named})")
    table.refresh()


def compact_on_spark(run: Run, table: Table) -> None:
    before, summary = table.snapshot, table.summary
    options = {"min-input-files": 2, "min-file-size-bytes": small_file_bytes(table)}
    if (
        summary["total-equality-deletes"]
        or summary["total-position-deletes"] > summary["total-records"] * MAX_DELETED_SHARE
    ):
        options["delete-file-threshold"] = 1
    listed = ", ".join(f"'{name}', '{value}'" for name, value in options.items())
    strategy = f"strategy => '{'sort' if table.order else 'binpack'}'"
    _call(run, table, "rewrite_data_files", strategy, f"options => map({listed})")
    deletes = table.summary["total-delete-files"]
    # This merges the delete files, and drops their entries for data files that have just been rewritten.
    if deletes and (table.snapshot != before or deletes > table.summary["total-data-files"]):
        _call(run, table, "rewrite_position_delete_files", "options => map('rewrite-all', 'true')")
    if table.java.currentSnapshot().dataManifests(table.java.io()).size() > 1:
        _call(run, table, "rewrite_manifests")
