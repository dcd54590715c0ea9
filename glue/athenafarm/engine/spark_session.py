"""The Spark session of a job. Its settings are made here, so a run's own --conf cannot lose them."""

from io import BytesIO
from threading import Lock

from pyspark.sql import SparkSession

from athenafarm.iceberg.catalog import CATALOG, SPARK_CATALOG_CLASS, SPARK_EXTENSIONS, catalog_properties
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.conventions import MEANING
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import java_class
from athenafarm.runtime.sqltext import quoted

SETTINGS = {
    **MEANING,
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.parquet.datetimeRebaseModeInRead": "CORRECTED",
    "spark.sql.parquet.datetimeRebaseModeInWrite": "CORRECTED",
    "spark.sql.parquet.int96RebaseModeInRead": "CORRECTED",
    # Iceberg knows a column by its id, whatever a file calls it.
    "spark.sql.parquet.fieldId.read.enabled": "true",
    "parquet.page.verify-checksum.enabled": "true",
    # Users' text may hold "${".
    "spark.sql.variable.substitute": "false",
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

# For a query of few rows, and for all of a landing zone below `engines.smallLandingBytes`.
SMALL_TUNING = {
    "spark.sql.adaptive.enabled": "false",
    "spark.sql.shuffle.partitions": "1",
    "spark.sql.autoBroadcastJoinThreshold": "-1",
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    # Rows that the driver keeps must not pass through Java's old dates, whose calendar differs.
    "spark.sql.datetime.java8API.enabled": "true",
    # Else Spark shuffles before a join, since it takes a join's size to be the product of its sides.
    "spark.sql.maxSinglePartitionBytes": str(2**63 - 1),
}

# These would bury a job's own log in reports of what Spark has dealt with itself.
LOG_LEVELS = {
    # It has cut a plan's text short.
    "org.apache.spark.sql.catalyst.util.SparkStringUtils": "ERROR",
    "org.apache.spark.sql.catalyst.util.StringUtils": "ERROR",
    # A wide table's code is too long for one method, so it runs in several.
    "org.apache.spark.sql.catalyst.expressions.codegen.CodeGenerator": "OFF",
    "org.apache.spark.sql.execution.WholeStageCodegenExec": "ERROR",
}

_starting = Lock()


def start_spark() -> SparkSession:
    with _starting:
        spark = SparkSession.builder.config("spark.sql.extensions", SPARK_EXTENSIONS).getOrCreate()
    for logger, level in LOG_LEVELS.items():
        java_class("org.apache.logging.log4j.core.config.Configurator").setLevel(logger, level)
    return spark


def open_session(warehouse: str) -> SparkSession:
    """Has its own views and settings, so that jobs can share one Spark."""
    spark = start_spark().newSession()
    spark.conf.set(f"spark.sql.catalog.{CATALOG}", SPARK_CATALOG_CLASS)
    for name, value in catalog_properties(warehouse).items():
        spark.conf.set(f"spark.sql.catalog.{CATALOG}.{name}", value)
    given = {name for name, _ in spark.sparkContext.getConf().getAll()}
    for name, value in (SETTINGS | {name: TUNING[name] for name in TUNING.keys() - given}).items():
        spark.conf.set(name, value)
    java_class("org.apache.spark.sql.SparkSession").setActiveSession(spark._jsparkSession)
    return spark


def is_small(run: Run) -> bool:
    return 0 < run.landing_bytes < run.settings["engines"]["smallLandingBytes"]


def _session(run: Run) -> SparkSession:
    if storage.is_s3(run.warehouse):
        # Before a write, S3A climbs until it finds a folder that exists. The job may not look above this one.
        storage.write(run.state_path("scratch", run.job, "_in_use"), BytesIO())
    spark = open_session(run.warehouse)
    for name, value in SMALL_TUNING.items() if is_small(run) else ():
        spark.conf.set(name, value)
    return spark


def spark_of(run: Run) -> SparkSession:
    return run.once(_session)


def sql_name(table: Table) -> str:
    return f"{CATALOG}.{quoted(table.database)}.{quoted(table.name)}"
