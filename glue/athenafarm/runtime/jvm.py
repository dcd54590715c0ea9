"""The JVM, which serves Iceberg's library and JDBC. Using it starts no Spark."""

from functools import cache
from typing import Any

from pyspark import SparkContext


@cache
def java_class(name: str) -> Any:
    """Py4J would search the class path each time."""
    # PySpark knows how to reach the JVM that Glue or the local worker has started, and a later Spark must share it.
    SparkContext._ensure_initialized()
    return getattr(SparkContext._jvm, name)
