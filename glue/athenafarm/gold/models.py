"""The models in sql/: each is one SELECT over the source tables and other models."""

from collections.abc import Collection, Mapping
from functools import cache

import sqlglot
from sqlglot import exp

from athenafarm.runtime.resources import Json, read_text


@cache
def _parsed(name: str) -> exp.Expr:
    return sqlglot.parse_one(read_text("sql", f"{name}.sql"), read="spark")


def as_sql(tree: exp.Expr) -> str:
    """The same for two texts that differ only in comments and layout."""
    return tree.sql(dialect="spark", comments=False)


def tables_in(tree: exp.Expr) -> list[str]:
    """The tables and models that it reads."""
    own = {each.alias for each in tree.find_all(exp.CTE)}
    return list(dict.fromkeys(each.name for each in tree.find_all(exp.Table) if each.name not in own))


def load_models(name: str, sources: Collection[str]) -> dict[str, exp.Expr]:
    """That model and all that it builds on, each after those that it reads."""
    models: dict[str, exp.Expr] = {}
    for each in tables_in(_parsed(name)):
        if each not in sources:
            models |= load_models(each, sources)
    return models | {name: _parsed(name)}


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
