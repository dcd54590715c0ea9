"""Merges new events into their tables.

Every step leaves out what its table already holds. So reading a file twice, as happens after a crash, changes nothing.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from athenafarm.engine.frames import first_of, materialize
from athenafarm.engine.spark_session import spark_of, sql_name
from athenafarm.formats.parquet import MAX_COLUMNS
from athenafarm.iceberg.checkpoint import Checkpoint, TableState
from athenafarm.iceberg.draft import ensure
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import CurateProvenance
from athenafarm.iceberg.table import Table, retention
from athenafarm.runtime import folders, storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run, names
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import literal, quoted
from athenafarm.tools.curate.merge import merge
from athenafarm.tools.curate.reading import POSITION, read_events
from athenafarm.tools.curate.rules import ENVELOPE

PROPERTIES = {
    "write.distribution-mode": "hash",
    "write.target-file-size-bytes": str(256 * 2**20),
    "commit.manifest.target-size-bytes": str(8 * 2**20),
    "commit.manifest.min-count-to-merge": "50",
}
EVENTS = Layout(ENVELOPE, ["idempotency_key"], "period_reference", daily_by="publish_time", properties=PROPERTIES)
ERROR_COLUMNS = ("message_id", "idempotency_key", "reason", "raw_record", "source_file")
ERRORS = Layout(
    dict.fromkeys(ERROR_COLUMNS, "string") | {"found_at": "timestamp"}, ["source_file"], properties=PROPERTIES
)
# This table remembers the first copy of every message, even after a later event has replaced it in `events`.
MESSAGES = Layout({"message_id": "string", "digest": "bigint"}, ["message_id"])

ARRIVAL_ORDER = ("ingestion_ts NULLS LAST", "source_file", *POSITION)


def curate(run: Run) -> None:
    source = storage.normalized(run.required("SOURCE_PATH"))
    required = run.argument("REQUIRED_FIELDS", names, "names with commas between") or []
    if not storage.exists(source):
        raise DataError(say("There is no folder {file}. Check --SOURCE_PATH.", [source]))
    tables = [Table(run.warehouse, run.database("curated"), name) for name in ("events", "errors", "messages")]
    events, errors, messages = tables
    checkpoint = Checkpoint[CurateProvenance](run.job)
    states = checkpoint.load(run)
    is_incremental = not run.full_load and all(table.is_at(states.get(table.id)) for table in tables)
    already_read = states[events.id].source["files"] if is_incremental else {}
    versions = {
        file: file.etag or f"{file.size} {file.modified}"
        for file in folders.data_files(source).values()
        if file.size and not file.path.startswith(f"{run.warehouse}/{run.database('curated')}/")
    }
    new_files = [file for file, version in versions.items() if already_read.get(file.path) != version]
    for table, layout in zip(tables, (EVENTS, ERRORS, MESSAGES), strict=True):
        table.retention = retention(run.settings)
        ensure(table, layout)
        if new_files:
            table.record_retention()

    total = written = new_errors = duplicates = 0
    if new_files:
        records, total, valid = read_events(run, new_files, required)
        new_errors = _add_errors(run, errors, records.where("reason IS NOT NULL"))
        written = _add_events(run, events, _first_copies(run, messages, records.where("reason IS NULL")))
        duplicates = valid - written
    if new_files or not is_incremental:
        other_sources = {path: version for path, version in already_read.items() if not path.startswith(f"{source}/")}
        files = other_sources | {file.path: version for file, version in versions.items()}
        states = {table.id: _checkpoint_state(run, table, files if table is events else {}) for table in tables}
        checkpoint.save(run, states)

    sizes = {"rows": states[events.id].rows, "errors": states[errors.id].rows}
    run.report |= sizes | {"files_read": len(new_files), "records_read": total}
    run.report |= {"written": written, "duplicates_dropped": duplicates, "new_errors": new_errors}
    run.note(say("{count:,} rows, {count:,} errors", [sizes["rows"], sizes["errors"]]))
    run.note(
        say(
            "New files: {count:,}, records: {count:,}, rows written: {count:,}, duplicates dropped: {count:,}, new "
            "errors: {count:,}",
            [len(new_files), total, written, duplicates, new_errors],
        )
    )
    if new_errors:
        run.warn(
            say(
                "{count:,} of {count:,} records broke a rule. {table} has each, with its reason.",
                [new_errors, total, errors.id],
            )
        )


def _stored_rows(run: Run, table: Table) -> DataFrame:
    table.refresh()
    return spark_of(run).table(sql_name(table))


def _checkpoint_state(run: Run, table: Table, files: dict[str, str]) -> TableState[CurateProvenance]:
    rows = _stored_rows(run, table).count()
    return TableState(table.snapshot, fingerprint(table.snapshot), rows, source={"files": files})


def _add_errors(run: Run, errors: Table, faulty: DataFrame) -> int:
    stored = _stored_rows(run, errors).select(*ERROR_COLUMNS)
    new, count = materialize(run, faulty.select(*ERROR_COLUMNS).exceptAll(stored))
    if count:
        new.withColumn("found_at", F.current_timestamp()).writeTo(sql_name(errors)).append()
    return count


def _first_copies(run: Run, messages: Table, valid: DataFrame) -> DataFrame:
    """Returns the first copy of each message, and adds the new messages to their table."""
    stored = _stored_rows(run, messages).withColumnRenamed("digest", "stored_digest")
    # A copy that equals the stored one passes again, since a crash may have kept it out of `events`.
    candidates = valid.join(stored, "message_id", "left").where("stored_digest IS NULL OR stored_digest = digest")
    first_copies, _ = materialize(run, first_of(candidates, ["message_id"], ARRIVAL_ORDER))
    new = first_copies.where("stored_digest IS NULL").select(*MESSAGES.columns)
    if not new.isEmpty():
        new.writeTo(sql_name(messages)).append()
    return first_copies


def _add_columns(run: Run, events: Table, records: DataFrame) -> None:
    """Gives the table a text column for each payload field that it has not seen before."""
    columns = list(events.columns)
    unknown = records.selectExpr("explode(map_keys(fields)) AS name").where(~F.col("name").isin(columns)).distinct()
    added = [row.name for row in unknown.orderBy("name").take(MAX_COLUMNS)]
    room = max(0, MAX_COLUMNS - len(columns))
    if len(added) > room:
        run.warn(
            say(
                "{table} is at its limit of {count:,} columns. Further fields stay in `payload`.",
                [events.id, MAX_COLUMNS],
            )
        )
    if added[:room]:
        ensure(events, Layout(dict.fromkeys(added[:room], "string"), EVENTS.key))


def _add_events(run: Run, events: Table, records: DataFrame) -> int:
    _add_columns(run, events, records)
    stored = _stored_rows(run, events).selectExpr("idempotency_key", "publish_time AS stored_time")
    latest = first_of(records, EVENTS.key, ["publish_time DESC", *ARRIVAL_ORDER]).join(
        stored, "idempotency_key", "left"
    )
    fields = [f"fields[{literal(name)}] AS {quoted(name)}" for name in events.columns if name not in ENVELOPE]
    newer = latest.where("stored_time IS NULL OR publish_time > stored_time").selectExpr(
        *ENVELOPE, *fields, "IF(stored_time IS NULL, 'insert', 'update') AS _op"
    )
    staged, count = materialize(run, newer)
    if count and events.snapshot:
        merge(events, EVENTS.key, staged)
    elif count:
        staged.drop("_op").writeTo(sql_name(events)).append()
    return count
