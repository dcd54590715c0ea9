"""Which engine a job uses."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from tempfile import gettempdir

from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import SAP_INGEST
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run, flag
from athenafarm.runtime.message import say

CHOICES = ("auto", "duckdb", "spark")
OUTGROWN = (
    "The landing zone is too large for DuckDB, so this run uses Spark. "
    'Set "engine": "spark" in the config: on AWS the jobs then get more workers.'
)
SHORT_OF_DISK = (
    "The landing zone is too large for DuckDB on this worker's disk, so this job uses Spark. "
    'In the config, give the job a larger "workerType", or set "engine": "spark", which gives it more workers.'
)
# DuckDB needs room for a copy of the files, for the tables made from them, and to work in.
DISK_FOR_EACH_BYTE = 3


def _choice(text: str) -> str:
    return CHOICES[CHOICES.index(text.lower())]


def _why_not_duckdb(run: Run) -> str | None:
    if run.landing_bytes > run.settings["engines"]["mostLandingBytesForDuckdb"]:
        return OUTGROWN
    # A local run copies no files, and its Spark would work on the same disk.
    if storage.is_s3(run.warehouse) and run.landing_bytes * DISK_FOR_EACH_BYTE > shutil.disk_usage(gettempdir()).free:
        return SHORT_OF_DISK
    return None


def choose_engine(run: Run, landing_bytes: int = 0) -> str:
    """Once for each job. One that does not see the landing zone goes by its size at the last SAP ingest."""
    if "engine" not in run.report:
        expected = "auto, duckdb or spark"
        asked = run.choice("engine", _choice, expected) or run.argument("default_engine", _choice, expected) or "auto"
        run.landing_bytes = landing_bytes or sum(each.source.get("bytes", 0) for each in SAP_INGEST.load(run).values())
        if asked == "auto":
            obstacle = _why_not_duckdb(run)
            has_cluster = run.argument("cluster", flag, "true or false")
            asked = "spark" if obstacle or has_cluster else "duckdb"
            if landing_bytes and obstacle and not has_cluster:
                run.warn(say("{words}", [obstacle]))
        run.report["engine"] = asked
    return str(run.report["engine"])


def engine_class(run: Run) -> type[Engine]:
    # Only the one that is needed is imported.
    if choose_engine(run) == "spark":
        from athenafarm.engine.spark_engine import Spark

        return Spark
    from athenafarm.engine.duckdb_engine import DuckDB

    return DuckDB


@contextmanager
def open_exact_duckdb(run: Run, subject: str) -> Iterator[Engine]:
    """For copying rows, on whichever engine the job runs. It fails at stored text that it would have to mend."""
    from athenafarm.engine.duckdb_engine import DuckDB

    with closing(DuckDB(run, subject, on_bad_text="strict")) as engine, run.progress.doing(engine.describe):
        yield engine


@contextmanager
def open_engine(run: Run, subject: str) -> Iterator[Engine]:
    """`subject` is the table that the progress line names."""
    with closing(engine_class(run)(run, subject)) as engine, run.progress.doing(engine.describe):
        yield engine
