"""The Spark session of a job. Its settings are made here, so a run's own --conf cannot lose them."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import Lock
from typing import Any, TypeVar

from pyspark.sql import DataFrame, SparkSession

from athenafarm.storage import is_s3

Item = TypeVar("Item")
Result = TypeVar("Result")

CATALOG = "glue_catalog"

# The most that the driver ever holds of a table: to search by it, compare it or commit it.
DRIVER_ROWS = 1_000_000

SETTINGS = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.legacy.timeParserPolicy": "CORRECTED",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
    "spark.sql.parquet.int96RebaseModeInRead": "CORRECTED",
    "parquet.page.verify-checksum.enabled": "true",
    # Users' text may hold "${".
    "spark.sql.variable.substitute": "false",
    # That rule drops the stages of an empty result, and with them the counts that we observe there.
    "spark.sql.adaptive.optimizer.excludedRules": "org.apache.spark.sql.execution.adaptive.AQEPropagateEmptyRelation",
}

# These affect only speed, so a --conf may change them.
TUNING = {
    # The JVM never compiles a longer method, so a wide table's generated code would run interpreted.
    "spark.sql.codegen.hugeMethodLimit": "8000",
    # Spark renders each plan as text several times, for a page that nobody reads.
    "spark.sql.maxPlanStringLength": "1000",
    "spark.sql.ui.explainMode": "simple",
    "mapreduce.fileoutputcommitter.marksuccessfuljobs": "false",
    "spark.sql.constraintPropagation.enabled": "false",
    # Beyond this many columns a scan is read row by row, which copies every value.
    "spark.sql.codegen.maxFields": "2000",
}

# For a few thousand rows, compiling and scheduling take longer than the work.
FEW_ROWS = 100_000
FEW_ROWS_TUNING = {
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.autoBroadcastJoinThreshold": "-1",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    # Else Spark shuffles before a join, since it takes a join's size to be the product of its sides.
    "spark.sql.maxSinglePartitionBytes": str(2**63 - 1),
}

_starting = Lock()


def start_spark() -> SparkSession:
    extensions = "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions"
    with _starting:
        return SparkSession.builder.config("spark.sql.extensions", extensions).getOrCreate()


def open_session(warehouse: str, tuning: Mapping[str, str] | None = None) -> SparkSession:
    """Has its own views and settings, so that jobs can share one Spark."""
    spark = start_spark().newSession()
    glue = {"catalog-impl": "org.apache.iceberg.aws.glue.GlueCatalog", "io-impl": "org.apache.iceberg.aws.s3.S3FileIO"}
    catalog = {"warehouse": warehouse, "cache-enabled": "false", **(glue if is_s3(warehouse) else {"type": "hadoop"})}
    spark.conf.set(f"spark.sql.catalog.{CATALOG}", "org.apache.iceberg.spark.SparkCatalog")
    for name, value in catalog.items():
        spark.conf.set(f"spark.sql.catalog.{CATALOG}.{name}", value)
    given = {name for name, _ in spark.sparkContext.getConf().getAll()}
    for name, value in (SETTINGS | {name: TUNING[name] for name in TUNING.keys() - given} | dict(tuning or {})).items():
        spark.conf.set(name, value)
    if not tuning:  # Another thread may be the first to ask for a tuned one, and its own must stay active.
        _activate(spark)
    return spark


def gathered(frame: DataFrame) -> DataFrame:
    """Where rows are few, one partition: then a query needs no shuffle, and is a single task."""
    return frame.coalesce(1) if frame.sparkSession.conf.get("spark.sql.shuffle.partitions") == "1" else frame


def java_class(spark: SparkSession, name: str) -> Any:
    return _java_class(spark._jvm, name)


@cache
def _java_class(jvm: Any, name: str) -> Any:
    """Py4J would search the class path each time."""
    return getattr(jvm, name)


def _activate(spark: SparkSession) -> None:
    java_class(spark, "org.apache.spark.sql.SparkSession").setActiveSession(spark._jsparkSession)


def in_parallel(
    spark: SparkSession, work: Callable[[Item], Result], items: Iterable[Item], threads: int = 4
) -> list[Result]:
    """Planning is single-threaded, so one table is planned while another's tasks run."""
    with ThreadPoolExecutor(threads, initializer=_activate, initargs=(spark,)) as pool:
        return list(pool.map(work, items))
