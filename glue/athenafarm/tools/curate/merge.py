"""Applies staged inserts and updates to a table, in one snapshot."""

import uuid
from collections.abc import Sequence

from pyspark.sql import DataFrame

from athenafarm.engine.spark_session import sql_name
from athenafarm.iceberg.table import Table
from athenafarm.runtime.sqltext import quoted


def merge(table: Table, key: Sequence[str], staged: DataFrame) -> None:
    """`staged` has the table's columns and `_op`, which is 'insert' or 'update'."""
    view = f"staged_{uuid.uuid4().hex}"
    staged.createTempView(view)
    same_key = " AND ".join(f"stored.{quoted(name)} <=> staged.{quoted(name)}" for name in key)
    staged.sparkSession.sql(f"""
        MERGE INTO {sql_name(table)} AS stored USING {view} AS staged
        ON {same_key} AND staged._op = 'update'
        WHEN MATCHED THEN UPDATE SET *
        WHEN NOT MATCHED AND staged._op = 'insert' THEN INSERT *
    """)
