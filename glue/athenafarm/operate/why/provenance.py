"""Rewrites a SELECT so that each of its rows also lists the source rows that it is made from.

Each table gets a column of text, which a join strings together and a GROUP BY collects. A row that only decides about
another, as in a subquery, a window or an anti join, is not listed.
"""

from collections.abc import Mapping
from contextlib import suppress

from sqlglot import exp, parse_one
from sqlglot.dialects.spark import Spark
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.scope import Scope, build_scope

from athenafarm.project.sql.analysis import Schema
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.parsing import parse_query
from athenafarm.project.sql.portable import translate
from athenafarm.project.sql.qualified import bound, qualified
from athenafarm.project.statement import Statement
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.sqltext import equal, listed, quoted

# A list is cut at this length, which is room for about a thousand rows.
MOST_CHARACTERS = 20_000


def listing(table: str) -> str:
    """The column that lists rows of this table, with commas between them."""
    return f"_from_{table}"


def traceable(run: Run, statement: Statement, period: int) -> Statement:
    """It reads each table's `listing`, and returns those that it can carry. SQL that cannot be rewritten stays."""
    rewritten: dict[Statement, Statement] = {}
    for part in statement.parts:
        rewritten[part] = part
        with suppress(InputError, SqlglotError):
            rewritten[part] = _rewritten(
                run, part, {name: rewritten[each] for name, each in part.views.items()}, period
            )
    return rewritten[statement]


def _rewritten(run: Run, statement: Statement, views: Mapping[str, Statement], period: int) -> Statement:
    old, found = statement.portable, Mistakes()
    tree = qualified(bound(old.query.tree, old.codes, period), old.inputs)
    # A column that a PIVOT does not name would split its groups.
    if not tree or tree.find(exp.Pivot):
        return statement
    for node in reversed(list(tree.find_all(exp.Select, exp.SetOperation))):
        if node.args.get("distinct") or isinstance(node, exp.Except | exp.Intersect):
            grouped = node.replace(_as_grouping(node))
            tree = grouped if node is tree else tree
    tables = {name: {**columns, listing(name): "string"} for name, columns in old.inputs.items()}
    tables |= {name: each.portable.columns() for name, each in views.items()}
    if scope := build_scope(tree):
        _carry(scope, _listings(scope, tables), tables)
    portable = translate(run, parse_query(old.query.file, tree.sql(Spark)), tables, found)
    return Statement(statement.name, portable, views) if portable and not found else statement


def _as_grouping(query: exp.Query) -> exp.Expr:
    """One more column would keep rows apart that DISTINCT or a set operation takes for the same."""
    names, every = query.named_selects, query.copy()
    if isinstance(every, exp.SetOperation):
        every = exp.Union(this=every.this, expression=every.expression, with_=every.args.get("with_"))
    for part in ("distinct", "order", "limit", "offset"):
        every.set(part, None)
    columns, same = listed(names, "own."), equal(names, "own", "kept", "<=>")
    joined = f"({every.sql(Spark)}) AS own LEFT SEMI JOIN ({query.sql(Spark)}) AS kept ON {same}"
    return parse_one(f"SELECT {columns} FROM {joined} GROUP BY {columns}", read=Spark)


def _parts(scope: Scope) -> dict[str, exp.Table | Scope]:
    """What a query takes its rows from, by alias."""
    if scope.set_operation_scopes:
        return {str(number): each for number, each in enumerate(scope.set_operation_scopes)}
    sources = {alias: source for alias, (_, source) in scope.selected_sources.items()}
    return {alias: each for alias, each in sources.items() if isinstance(each, exp.Table) or not each.is_udtf}


def _listings(source: exp.Table | Scope, tables: Schema) -> list[str]:
    if isinstance(source, exp.Table):
        return [name for name in tables.get(source.name, ()) if name.startswith(listing(""))]
    return sorted({name for part in _parts(source).values() for name in _listings(part, tables)})


def _carry(scope: Scope, listings: list[str], tables: Schema) -> None:
    """Has the query return these columns."""
    parts, select = _parts(scope), scope.expression.unnest()
    for part in (part for part in parts.values() if isinstance(part, Scope)):
        _carry(part, listings if scope.set_operation_scopes else _listings(part, tables), tables)
    if not isinstance(select, exp.Select):
        return
    aggregates = (each for each in scope.find_all(exp.AggFunc) if not _is_windowed(each))
    is_grouped = bool(select.args.get("group") or any(aggregates))
    # A WITH clause that is read twice has them already.
    for name in [name for name in listings if name not in select.named_selects]:
        lists = [f"{quoted(alias)}.{name}" for alias, part in parts.items() if name in _listings(part, tables)] or [
            "''"
        ]
        value = f"concat_ws(',', {', '.join(lists)})" if lists[1:] else lists[0]
        if is_grouped:
            value = f"substr(concat_ws(',', sort_array(collect_set({value}))), 1, {MOST_CHARACTERS})"
        select.select(f"{value} AS {name}", dialect=Spark, copy=False)


def _is_windowed(call: exp.Expr) -> bool:
    while isinstance(call.parent, exp.Filter | exp.IgnoreNulls | exp.RespectNulls):
        call = call.parent
    return isinstance(call.parent, exp.Window) and call.arg_key == "this"
