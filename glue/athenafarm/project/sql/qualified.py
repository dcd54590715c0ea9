"""A query's tree, as those need it who trace its columns to their tables. It is never run."""

from sqlglot import exp
from sqlglot.dialects.spark import Spark
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.annotate_types import annotate_types
from sqlglot.optimizer.qualify import qualify
from sqlglot.schema import MappingSchema

from athenafarm.project.sql.analysis import Schema


def qualified(tree: exp.Expr, tables: Schema) -> exp.Expr:
    """The result names each column's table, has no `*`, and knows its columns' types. Bind parameters first."""
    try:
        schema = MappingSchema({name: dict(columns) for name, columns in tables.items()}, dialect=Spark)
        named = qualify(tree.copy(), schema=schema, dialect=Spark, validate_qualify_columns=False)
        return annotate_types(named, schema=schema, dialect=Spark)
    except SqlglotError:
        # Spark has accepted the query. Less of it can be traced, which only costs time.
        return tree
