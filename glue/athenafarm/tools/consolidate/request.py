"""The arguments of Consolidate-Landing, checked before any file is read."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta

from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run, flag, names, positive
from athenafarm.runtime.message import say

CODECS = ("snappy", "gzip", "zstd", "lz4", "uncompressed", "none")


@dataclass(frozen=True)
class Request:
    day: date
    source: str
    output: str
    key: list[str]
    # A row's time is the first of these columns in which it has a value.
    order: list[str]
    # Whether a time that cannot be read counts as NULL, even where that decides which row is kept.
    allows_unknown_order: bool
    file_count: int
    codec: str
    is_dry_run: bool

    @property
    def day_folder(self) -> str:
        return f"{self.output}/{self.day:year=%Y/month=%m/day=%d}"

    @property
    def null_keys_folder(self) -> str:
        return f"{self.output}/_null_keys/{self.day:year=%Y/month=%m/day=%d}"


def read_request(run: Run) -> Request:
    now = run.argument("EXECUTION_TIME", datetime.fromisoformat, "a time such as 2025-11-03T06:00:00Z")
    now = (now if now.tzinfo else now.replace(tzinfo=UTC)).astimezone(UTC) if now else datetime.now(UTC)
    day = run.choice("PARTITION_DATE", date.fromisoformat, "a day such as 2025-11-02") or now.date() - timedelta(days=1)
    source = storage.normalized(run.argument("SOURCE_PATH") or _location_in_catalog(run))
    if not storage.exists(source):
        raise DataError(say("There is no folder {file}. Check --SOURCE_PATH.", [source]))
    is_filtered = run.argument("ENABLE_PARTITION_FILTER", flag, "true or false") is not False
    request = Request(
        day=day,
        source=f"{source}/{day:%Y/%m/%d}" if is_filtered else source,
        output=storage.normalized(run.required("OUTPUT_PATH")),
        key=run.argument("KEY_COLUMNS", names, "names with commas between") or ["chargeback_id"],
        order=run.argument("ORDER_COLUMNS", names, "names with commas between") or ["updated_at", "event_timestamp"],
        allows_unknown_order=bool(run.argument("ALLOW_UNKNOWN_ORDER", flag, "true or false")),
        file_count=run.argument("OUTPUT_FILE_COUNT", positive, "a whole number, 1 or more") or 10,
        codec=run.argument("COMPRESSION_CODEC", _codec, " or ".join(CODECS)) or "snappy",
        is_dry_run=bool(run.choice("DRY_RUN", flag, "true or false")),
    )
    written, read = request.day_folder, request.source
    if f"{written}/".startswith(f"{read}/") or read.startswith(written):
        raise InputError(say("{file} overlaps {file}, which is read. Choose another --OUTPUT_PATH.", [written, read]))
    return request


def _codec(text: str) -> str:
    if text.lower() not in CODECS:
        raise ValueError(text)
    return text.lower()


def _location_in_catalog(run: Run) -> str:
    database, table = run.argument("SOURCE_DATABASE"), run.argument("SOURCE_TABLE")
    if not (database and table):
        raise InputError(say("{job} needs --SOURCE_PATH, or --SOURCE_DATABASE and --SOURCE_TABLE.", [run.job]))
    glue = storage.aws("glue")
    try:
        return str(glue.get_table(DatabaseName=database, Name=table)["Table"]["StorageDescriptor"]["Location"])
    except glue.exceptions.EntityNotFoundException:
        raise DataError(
            say("The Glue catalog has no table {table}.{table}. Crawl it, or give --SOURCE_PATH.", [database, table])
        ) from None
