"""Ways to get more out of one Spark action."""

from collections.abc import Mapping

from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from athenafarm.job import Run
from athenafarm.session import gathered
from athenafarm.sqltext import quoted


def counted(frame: DataFrame, conditions: Mapping[str, str]) -> tuple[DataFrame, Observation]:
    """Counts rows as they pass, which spares Spark a second action."""
    observation = Observation()
    counts = (F.expr(f"count_if({condition}) AS {quoted(name)}") for name, condition in conditions.items())
    return frame.observe(observation, *counts), observation


def set_down(run: Run, frame: DataFrame) -> tuple[DataFrame, int]:
    """Computes a frame once and counts it. Unlike a cache, files keep later plans short and outlive an executor."""
    folder = run.scratch_name()
    frame, observation = counted(frame, {"rows": "true"})
    frame.write.parquet(folder)
    return gathered(frame.sparkSession.read.schema(frame.schema).parquet(folder)), observation.get["rows"]
