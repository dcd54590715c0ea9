"""Access to the JVM, which runs Iceberg's library and the JDBC driver. Using it does not start Spark."""

from collections.abc import Mapping
from functools import cache
from typing import Any, TypeAlias

from pyspark import SparkContext

# Py4J looks up a Java object's methods at run time, so no Python type describes them.
JavaObject: TypeAlias = Any
# TCP holds back each of the JVM's answers of over 8 KB for 40 ms. This leaves room for Py4J's escapes.
PROMPT_ANSWER_BYTES = 7_000


@cache
def java_class(name: str) -> JavaObject:
    """The result is cached, because Py4J would search the class path at each call."""
    # PySpark knows how to reach the JVM that Glue or the local worker has started, and a later Spark must share it.
    SparkContext._ensure_initialized()
    return getattr(SparkContext._jvm, name)


def java_properties(values: Mapping[str, str]) -> JavaObject:
    properties = java_class("java.util.Properties")()
    for name, value in values.items():
        properties.setProperty(name, value)
    return properties
