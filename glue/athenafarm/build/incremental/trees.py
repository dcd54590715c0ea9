"""A statement's SQL as a tree, for those who trace its columns. Such a tree is never run."""

from collections.abc import Mapping

from sqlglot import exp
from sqlglot.dialects.spark import Spark

from athenafarm.project.sql.parsing import cte_of
from athenafarm.project.statement import Statement
from athenafarm.runtime.resources import Json


def as_sql(tree: exp.Expr) -> str:
    return tree.sql(dialect=Spark, comments=False)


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


def written_out(statement: Statement, node: exp.Expr | None = None) -> exp.Expr:
    """Each WITH clause and each view is written out where it is used."""
    node = node or statement.query.tree
    written = node.copy()
    # The copy has lost what lies around the node, so the original says what each name means.
    for original, table in zip(list(node.find_all(exp.Table)), list(written.find_all(exp.Table)), strict=True):
        cte = cte_of(original)
        if cte or table.name in statement.views:
            alias = table.args.get("alias") or exp.TableAlias(this=table.this)
            if cte and not alias.columns:
                alias.set("columns", [each.copy() for each in cte.args["alias"].columns])
            inner = written_out(statement, cte.this) if cte else written_out(statement.views[table.name])
            attached = {name: table.args.get(name) for name in ("joins", "laterals", "pivots")}
            table.replace(exp.Subquery(this=inner, alias=alias, **attached))
    for clause in list(written.find_all(exp.With)):
        clause.pop()
    return written
