"""Every step leaves out what its table already holds. So reading a file twice, as after a crash, changes nothing."""

from collections.abc import Sequence
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from athenafarm.curate.merge import merge
from athenafarm.curate.rules import ENVELOPE, read_event
from athenafarm.engine import spark_files
from athenafarm.engine.frames import counted, first_of, materialize
from athenafarm.engine.spark_session import spark_of, sql_name
from athenafarm.formats import parquet
from athenafarm.iceberg.checkpoint import Checkpoint, TableState
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import CurateProvenance
from athenafarm.iceberg.table import Table
from athenafarm.runtime import folders, storage
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run, names
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import literal, quoted
from athenafarm.runtime.storage import File

PROPERTIES = {
    "write.distribution-mode": "hash",
    "write.target-file-size-bytes": str(256 * 2**20),
    "commit.manifest.target-size-bytes": str(8 * 2**20),
    "commit.manifest.min-count-to-merge": "50",
    "history.expire.max-snapshot-age-ms": str(7 * 24 * 3_600_000),
    "history.expire.min-snapshots-to-keep": "50",
}
EVENTS = Layout(ENVELOPE, ["idempotency_key"], "period_reference", daily_by="publish_time", properties=PROPERTIES)
FAULT = ("message_id", "idempotency_key", "reason", "raw_record", "source_file")
ERRORS = Layout(dict.fromkeys(FAULT, "string") | {"found_at": "timestamp"}, ["source_file"], properties=PROPERTIES)
# The first copy of every message, also of one whose event has since been superseded.
MESSAGES = Layout({"message_id": "string", "digest": "bigint"}, ["message_id"])

ARRIVAL = ("ingestion_ts NULLS LAST", "source_file", "block", "place")


def curate(run: Run) -> None:
    source = storage.normalized(run.required("SOURCE_PATH"))
    required = run.argument("REQUIRED_FIELDS", names, "names with commas between") or []
    if not storage.exists(source):
        raise DataError(f"There is no folder {source}. Check --SOURCE_PATH.")
    tables = [Table(run.warehouse, run.database("curated"), name) for name in ("events", "errors", "messages")]
    events, errors, messages = tables
    checkpoint = Checkpoint[CurateProvenance](run.job)
    states = checkpoint.load(run)
    is_trusted = not run.full_load and all(table.is_at(states.get(table.id)) for table in tables)
    known = states[events.id].source["files"] if is_trusted else {}
    present = {
        file: file.etag or f"{file.size} {file.modified}"
        for file in folders.data_files(source).values()
        if file.size and not file.path.startswith(f"{run.warehouse}/{run.database('curated')}/")
    }
    new = [file for file, version in present.items() if known.get(file.path) != version]
    for table, layout in zip(tables, (EVENTS, ERRORS, MESSAGES), strict=True):
        table.ensure(layout)

    records = written = rejected = duplicates = 0
    if new:
        with spark_files.naming_damage(new):
            observed, seen = counted(_read(run, new, required), {"valid": "reason IS NULL"})
            read, records = materialize(run, observed)
        rejected = _add_errors(run, errors, read.where("reason IS NOT NULL"))
        written = _add_events(run, events, _first_copies(run, messages, read.where("reason IS NULL")))
        duplicates = seen.get["valid"] - written
    if new or not is_trusted:
        elsewhere = {path: version for path, version in known.items() if not path.startswith(f"{source}/")}
        files = elsewhere | {file.path: version for file, version in present.items()}
        states = {table.id: _state(run, table, files if table is events else {}) for table in tables}
        checkpoint.save(run, states)

    totals = {"rows": states[events.id].rows, "errors": states[errors.id].rows}
    run.report |= totals | {"files_read": len(new), "records_read": records}
    run.report |= {"written": written, "duplicates_dropped": duplicates, "new_errors": rejected}
    run.note(f"{totals['rows']:,} rows, {totals['errors']:,} errors")
    run.note(
        f"New files: {len(new):,}, records: {records:,}, rows written: {written:,}, "
        f"duplicates dropped: {duplicates:,}, new errors: {rejected:,}"
    )
    if rejected:
        run.warn(f"{rejected:,} of {records:,} records broke a rule. {errors.id} has each, with its reason.")


def _rows(run: Run, table: Table) -> DataFrame:
    table.refresh()
    return spark_of(run).table(sql_name(table))


def _state(run: Run, table: Table, files: dict[str, str]) -> TableState[CurateProvenance]:
    rows = _rows(run, table).count()
    return TableState(table.snapshot, fingerprint(table.snapshot), rows, source={"files": files})


def _read(run: Run, files: Sequence[File], required: Sequence[str]) -> DataFrame:
    footers = [
        parquet.read_footer(file) for file in files if file.path.endswith(".parquet") or parquet.is_parquet(file)
    ]
    frames = []
    for frame in spark_files.read_as_stored(spark_of(run), footers):
        kinds = dict(frame.drop("_path", "_row").dtypes)
        # Some writers do not mark their text as such.
        values = [
            F.expr(f"string({quoted(name)})" if kind == "binary" else quoted(name)).alias(name)
            for name, kind in kinds.items()
        ]
        frames.append(frame.select(F.to_json(F.struct(*values), spark_files.EXACT_JSON), "_path", F.lit(0), "_row"))
    if texts := sorted({file.path for file in files} - {footer.path for footer in footers}):
        lines = spark_of(run).read.options(__globPaths__="false", recursiveFileLookup="true").text(texts)
        placed = lines.selectExpr("value", "_metadata.file_path", "_metadata.file_block_start")
        frames.append(placed.withColumn("place", F.monotonically_increasing_id()).where(r"value RLIKE '\\S'"))
    raw = reduce(DataFrame.union, frames).toDF("raw_record", "source_file", "block", "place")

    kinds = ENVELOPE | {"publish_time": "bigint", "fields": "map<string,string>", "reason": "string"}
    parse = F.udf(lambda record: read_event(bytes(record), required), Layout(kinds, []).ddl)
    parsed = raw.withColumn("event", parse(F.col("raw_record").cast("binary"))).select(*raw.columns, "event.*")
    return parsed.withColumns(
        {
            "publish_time": F.timestamp_micros("publish_time"),
            "digest": F.xxhash64("raw_record"),
            "raw_record": F.expr("IF(reason IS NULL, NULL, decode(binary(raw_record), 'UTF-8'))"),
        }
    )


def _add_errors(run: Run, errors: Table, faulty: DataFrame) -> int:
    new, count = materialize(run, faulty.select(*FAULT).exceptAll(_rows(run, errors).select(*FAULT)))
    if count:
        new.withColumn("found_at", F.current_timestamp()).writeTo(sql_name(errors)).append()
    return count


def _first_copies(run: Run, messages: Table, valid: DataFrame) -> DataFrame:
    seen = _rows(run, messages).withColumnRenamed("digest", "seen")
    candidates = valid.join(seen, "message_id", "left").where("seen IS NULL OR seen = digest")
    first, _ = materialize(run, first_of(candidates, ["message_id"], ARRIVAL))
    unseen = first.where("seen IS NULL").select(*MESSAGES.columns)
    if not unseen.isEmpty():
        unseen.writeTo(sql_name(messages)).append()
    return first


def _add_events(run: Run, events: Table, first: DataFrame) -> int:
    held_columns = list(events.columns)
    found = first.selectExpr("explode(map_keys(fields)) AS name").where(~F.col("name").isin(held_columns)).distinct()
    added = [row.name for row in found.orderBy("name").take(parquet.MAX_COLUMNS)]
    room = max(0, parquet.MAX_COLUMNS - len(held_columns))
    if len(added) > room:
        run.warn(f"{events.id} is at its limit of {parquet.MAX_COLUMNS:,} columns. Further fields stay in `payload`.")
    if added[:room]:
        events.ensure(Layout(dict.fromkeys(added[:room], "string"), EVENTS.key))

    held = _rows(run, events).selectExpr("idempotency_key", "publish_time AS held_time")
    latest = first_of(first, EVENTS.key, ["publish_time DESC", *ARRIVAL]).join(held, "idempotency_key", "left")
    fields = [f"fields[{literal(name)}] AS {quoted(name)}" for name in events.columns if name not in ENVELOPE]
    newer = latest.where("held_time IS NULL OR publish_time > held_time").selectExpr(
        *ENVELOPE, *fields, "IF(held_time IS NULL, 'insert', 'update') AS _op"
    )
    staged, count = materialize(run, newer)
    if count and events.snapshot:
        merge(events, EVENTS.key, staged)
    elif count:
        staged.drop("_op").writeTo(sql_name(events)).append()
    return count
