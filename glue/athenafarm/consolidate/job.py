"""Turns a day's many small Parquet files into a few, with the latest row of each key."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import reduce

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameWriter
from pyspark.sql import functions as F

from athenafarm.engine import spark_files
from athenafarm.engine.frames import counted, first_of
from athenafarm.engine.spark_session import spark_of
from athenafarm.formats import parquet
from athenafarm.formats.parquet import Footer
from athenafarm.runtime import folders, storage
from athenafarm.runtime.errors import DataError, InputError, root_cause
from athenafarm.runtime.job import Run, flag, names, positive
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.storage import File
from athenafarm.runtime.threads import in_parallel

CODECS = ("snappy", "gzip", "zstd", "lz4", "uncompressed", "none")
TURN = "athenafarm_file"


@dataclass(frozen=True)
class Request:
    day: date
    source: str
    output: str
    key: list[str]
    # The first of these columns that a row has tells how recent it is.
    order: list[str]
    file_count: int
    codec: str
    is_dry: bool

    def folder(self, below: str = "") -> str:
        return f"{self.output}/{below}{self.day:year=%Y/month=%m/day=%d}"


def consolidate(run: Run) -> None:
    started = time.monotonic()
    request = _request(run)
    sequence = run.argument("EXECUTION_SEQUENCE", positive, "1 or more") or 1
    total = run.argument("TOTAL_EXECUTIONS", positive, "1 or more") or 4
    files = [file for file in folders.data_files(request.source).values() if file.size]
    footers = [footer for footer in in_parallel(parquet.read_footer, files) if footer.rows]
    figures = {"records_processed": 0, "duplicates_removed": 0, "null_keys": 0, "rows": 0, "output_files": 0}
    if footers:
        with spark_files.naming_damage(footers):
            figures = _consolidate(run, request, footers)
        run.note(f"{figures['records_processed']:,} records of {request.day} became {figures['rows']:,} rows")
        run.note("A dry run: nothing was written." if request.is_dry else f"They are in {request.folder()}")
    else:
        run.warn(f"No data found for {request.day} in {request.source}. Nothing was written or removed.")
    run.report |= figures | {"day": str(request.day), "dry_run": request.is_dry, "execution": f"{sequence}/{total}"}
    metrics = [f"{name}={figures[name]}" for name in ("records_processed", "duplicates_removed", "output_files")]
    run.note(f"METRICS: {', '.join(metrics)}, duration_seconds={time.monotonic() - started:.2f}")


def _request(run: Run) -> Request:
    now = run.argument("EXECUTION_TIME", datetime.fromisoformat, "a time such as 2025-11-03T06:00:00Z")
    now = (now if now.tzinfo else now.replace(tzinfo=UTC)).astimezone(UTC) if now else datetime.now(UTC)
    day = run.choice("PARTITION_DATE", date.fromisoformat, "a day such as 2025-11-02") or now.date() - timedelta(days=1)
    source = storage.normalized(run.argument("SOURCE_PATH") or _location_in_catalog(run))
    if not storage.exists(source):
        raise DataError(f"There is no folder {source}. Check --SOURCE_PATH.")
    is_filtered = run.argument("ENABLE_PARTITION_FILTER", flag, "true or false") is not False
    request = Request(
        day=day,
        source=f"{source}/{day:%Y/%m/%d}" if is_filtered else source,
        output=storage.normalized(run.required("OUTPUT_PATH")),
        key=run.argument("KEY_COLUMNS", names, "names with commas between") or ["chargeback_id"],
        order=run.argument("ORDER_COLUMNS", names, "names with commas between") or ["updated_at", "event_timestamp"],
        file_count=run.argument("OUTPUT_FILE_COUNT", positive, "a whole number, 1 or more") or 10,
        codec=run.argument("COMPRESSION_CODEC", lambda text: CODECS[CODECS.index(text.lower())], " or ".join(CODECS))
        or "snappy",
        is_dry=bool(run.choice("DRY_RUN", flag, "true or false")),
    )
    if f"{request.folder()}/".startswith(f"{request.source}/") or request.source.startswith(request.folder()):
        raise InputError(f"{request.folder()} overlaps {request.source}, which is read. Choose another --OUTPUT_PATH.")
    return request


def _location_in_catalog(run: Run) -> str:
    database, table = run.argument("SOURCE_DATABASE"), run.argument("SOURCE_TABLE")
    if not (database and table):
        raise InputError(f"{run.job} needs --SOURCE_PATH, or --SOURCE_DATABASE and --SOURCE_TABLE.")
    glue = storage.aws("glue")
    try:
        return str(glue.get_table(DatabaseName=database, Name=table)["Table"]["StorageDescriptor"]["Location"])
    except glue.exceptions.EntityNotFoundException:
        raise DataError(f"The Glue catalog has no table {database}.{table}. Crawl it, or give --SOURCE_PATH.") from None


def _instant(column: str, kind: str) -> str:
    """Microseconds since 1970, so that columns and files of different types compare."""
    number = f"try_cast({column} AS decimal(29,6))"
    # Seconds, milliseconds, microseconds or nanoseconds: each is plausible at one size only.
    units = " ".join(f"WHEN abs({number}) < 1e{11 + 3 * step} THEN {number} * {1000 ** (2 - step)}" for step in (0, 1))
    epoch = f"CAST(CASE {units} WHEN abs({number}) < 1e17 THEN {number} ELSE {number} / 1000 END AS bigint)"
    if kind.startswith(("timestamp", "date")):
        return f"unix_micros(CAST({column} AS timestamp))"
    if kind == "string":
        return f"IF(contains({column}, '-'), unix_micros(try_cast({column} AS timestamp)), {epoch})"
    return epoch


def _read(run: Run, request: Request, footers: Sequence[Footer]) -> DataFrame:
    for footer in {footer.columns: footer for footer in footers}.values():
        parquet.check_names(footer.path, [name for name, _ in footer.columns], map(parquet.column_name, request.key))
    frames, is_ordered = [], False
    for frame in spark_files.read_as_stored(spark_of(run), footers):
        kinds = {name.lower(): kind for name, kind in frame.dtypes}
        instants = [_instant(quoted(name), kinds[name]) if name in kinds else "bigint(NULL)" for name in request.order]
        is_ordered |= any(name in kinds for name in request.order)
        columns = {f"_instant_{index}": F.expr(instant) for index, instant in enumerate(instants)}
        frames.append(frame.withColumns(columns))
    if not is_ordered:
        run.warn(f"No file has {' or '.join(request.order)}, so the last row of a key won. Give --ORDER_COLUMNS.")
    try:
        rows = reduce(lambda left, right: left.unionByName(right, allowMissingColumns=True), frames)
    except AnalysisException as error:
        raise DataError(f"The files in {request.source} differ in a column's type: {root_cause(error)}") from error
    # Parquet has no type for a column that was only ever NULL.
    return rows.withColumns({name: F.lit(None).cast("string") for name, kind in rows.dtypes if kind == parquet.EMPTY})


def _consolidate(run: Run, request: Request, footers: Sequence[Footer]) -> Json:
    rows = _read(run, request, footers)
    instants = [f"_instant_{index}" for index in range(len(request.order))]
    ours = [*instants, "_path", "_row"]
    latest_first = [
        f"{each} DESC NULLS LAST" for each in (f"coalesce({', '.join(instants)})", *instants[1:], *ours[-2:])
    ]
    lacks_key = " OR ".join(f"{quoted(name)} IS NULL" for name in request.key)
    observed, read = counted(rows, {"all": "true", "null_keys": lacks_key})
    # One shuffle both brings a key's rows together and deals the files.
    dealt = observed.where(f"NOT ({lacks_key})").repartition(request.file_count, *map(quoted, request.key))
    latest, kept = counted(first_of(dealt, request.key, latest_first).drop(*ours), {"rows": "true"})
    files = []
    if request.is_dry:
        latest.write.format("noop").mode("overwrite").save()
    else:
        files = _write(run, request, latest.write, "dealt")
        if len(files) < (wanted := min(request.file_count, kept.get["rows"])):
            # So few rows that hashing left a file empty. From one partition they are dealt in turn.
            few = (
                spark_of(run)
                .read.schema(latest.schema)
                .option("__globPaths__", "false")
                .parquet(f"{run.scratch}/dealt")
            )
            in_turn = few.coalesce(1).withColumn(TURN, F.monotonically_increasing_id() % wanted)
            files = _write(run, request, in_turn.write.partitionBy(TURN), "even")
        if read.get["null_keys"]:
            keyless = rows.where(lacks_key).drop(*instants, "_row").repartition(1)
            keyless.write.options(**spark_files.EXACT_JSON).json(f"{run.scratch}/null")
        folders.replace(request.folder("_null_keys/"), folders.data_files(f"{run.scratch}/null").values(), ".jsonl")
        folders.replace(request.folder(), files, f".{request.codec}.parquet")
    if null_keys := read.get["null_keys"]:
        where = "" if request.is_dry else f" They are set aside in {request.folder('_null_keys/')}."
        run.warn(f"{null_keys:,} of the records of {request.day} have a NULL {' or '.join(request.key)}.{where}")
    return {
        "records_processed": read.get["all"],
        "duplicates_removed": read.get["all"] - null_keys - kept.get["rows"],
        "null_keys": null_keys,
        "rows": kept.get["rows"],
        "output_files": len(files),
    }


def _write(run: Run, request: Request, writer: DataFrameWriter, name: str) -> list[File]:
    writer.parquet(f"{run.scratch}/{name}", compression=request.codec)
    return [file for file in folders.data_files(f"{run.scratch}/{name}").values() if parquet.read_footer(file).rows]
