"""A query's tree, as those need it who trace its columns to their tables. It is never run."""

from collections.abc import Mapping

from sqlglot import exp
from sqlglot.dialects.spark import Spark
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.annotate_types import annotate_types
from sqlglot.optimizer.qualify import qualify
from sqlglot.schema import MappingSchema

from athenafarm.project.sql.analysis import Schema
from athenafarm.runtime.resources import Json


def qualified(tree: exp.Expr, tables: Schema) -> exp.Expr | None:
    """The result names each column's table, has no `*`, and knows its columns' types. Bind parameters first."""
    try:
        schema = MappingSchema({name: dict(columns) for name, columns in tables.items()}, dialect=Spark)
        named = qualify(
            tree.transform(_without_unread_star),
            schema=schema,
            dialect=Spark,
            # It would take a column of an outer query for an alias of the same name.
            expand_alias_refs=False,
            validate_qualify_columns=False,
            quote_identifiers=False,
        )
        return annotate_types(named, schema=schema, dialect=Spark)
    except SqlglotError:
        # Spark has accepted the query. It cannot be traced, which only costs time.
        return None


def _without_unread_star(node: exp.Expr) -> exp.Expr:
    is_unread = isinstance(node, exp.Star) and node.parent and isinstance(node.parent.parent, exp.Exists)
    return exp.convert(1) if is_unread else node


def bound(tree: exp.Expr, codes: Mapping[str, Json], period: int) -> exp.Expr:
    """Puts in `:period`, and each code table where it is used as a map: `:name[code]` and MAP_CONTAINS_KEY."""
    return tree.transform(_bound, codes, period)


def _bound(node: exp.Expr, codes: Mapping[str, Json], period: int) -> exp.Expr:
    if isinstance(node, exp.Placeholder) and node.name == "period":
        # There a bare number would mean a column's position.
        return (
            exp.paren(exp.convert(period)) if isinstance(node.parent, exp.Group | exp.Ordered) else exp.convert(period)
        )
    if isinstance(node, exp.Bracket) and isinstance(node.this, exp.Placeholder):
        cases = [exp.If(this=exp.convert(code), true=exp.convert(each)) for code, each in codes[node.this.name].items()]
        return exp.Case(this=node.expressions[0], ifs=cases) if cases else exp.null()
    if isinstance(node, exp.MapContainsKey) and isinstance(node.this, exp.Placeholder):
        known = [exp.convert(code) for code in codes[node.this.name]]
        return exp.In(this=node.args["key"], expressions=known) if known else exp.false()
    return node
