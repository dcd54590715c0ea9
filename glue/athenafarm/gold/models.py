"""The models in sql/: each is one SELECT over the source tables and other models."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

from sqlglot import exp
from sqlglot.dialects.spark import Spark

from athenafarm.project.sql.parsing import Query, cte_of, parse_query
from athenafarm.runtime.resources import Json, read_text


@cache
def shipped_names() -> list[str]:
    names = (each.name for each in (files("athenafarm") / "farm" / "models").iterdir())
    return sorted(name.removesuffix(".sql") for name in names if name.endswith(".sql"))


@cache
def shipped(name: str) -> Query:
    return parse_query(f"athenafarm's own {name}.sql", read_text("farm", "models", f"{name}.sql"))


def as_sql(tree: exp.Expr) -> str:
    """The same for two texts that differ only in comments and layout."""
    return tree.sql(dialect=Spark, comments=False)


def tables_in(tree: exp.Expr) -> list[str]:
    """The tables and models that it reads."""
    return list(dict.fromkeys(each.name for each in tree.find_all(exp.Table) if not cte_of(each)))


def bound(tree: exp.Expr, codes: Mapping[str, Json], period: int) -> exp.Expr:
    """Puts in `:period`, and each code table where it is used as a map: `:name[code]` and MAP_CONTAINS_KEY."""

    def bind(node: exp.Expr) -> exp.Expr:
        if isinstance(node, exp.Placeholder) and node.name == "period":
            return exp.convert(period)
        if isinstance(node, exp.Bracket) and isinstance(node.this, exp.Placeholder):
            cases = [
                exp.If(this=exp.convert(code), true=exp.convert(value)) for code, value in codes[node.this.name].items()
            ]
            return exp.Case(this=node.expressions[0], ifs=cases) if cases else exp.null()
        if isinstance(node, exp.MapContainsKey) and isinstance(node.this, exp.Placeholder):
            known = [exp.convert(code) for code in codes[node.this.name]]
            return exp.In(this=node.args["key"], expressions=known) if known else exp.false()
        return node

    return tree.transform(bind)
