"""Helpers for Spark's frames."""

import uuid
from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from athenafarm.engine.spark_files import read_parquet
from athenafarm.runtime.job import Run
from athenafarm.runtime.sqltext import listed, quoted


def counted(frame: DataFrame, conditions: Mapping[str, str]) -> tuple[DataFrame, Observation]:
    """Counts rows as they pass, which spares Spark a second action."""
    observation = Observation()
    counts = (F.expr(f"count_if({condition}) AS {quoted(name)}") for name, condition in conditions.items())
    return frame.observe(observation, *counts), observation


def materialize(run: Run, frame: DataFrame) -> tuple[DataFrame, int]:
    """Computes a frame once and counts it. Unlike a cache, files keep later plans short and outlive an executor."""
    folder = f"{run.scratch}/{uuid.uuid4().hex}"
    frame, observation = counted(frame, {"rows": "true"})
    frame.write.parquet(folder)
    return read_parquet(frame.sparkSession, [folder], frame.schema), observation.get["rows"]


def first_of(frame: DataFrame, key: Sequence[str], order: Sequence[str]) -> DataFrame:
    """One row for each key. `order` is SQL. It should leave no tie, or a re-run may keep another row."""
    place = f"row_number() OVER (PARTITION BY {listed(key)} ORDER BY {', '.join(order)}) AS _place"
    return frame.selectExpr("*", place).where("_place = 1").drop("_place")
