"""Sees to it that each of a model's candidates becomes either rows or one reject."""

from collections.abc import Sequence

from sqlglot import exp

from athenafarm.engine.protocol import Engine, Rows
from athenafarm.project.declaration import REASON
from athenafarm.project.sql.parsing import cte_of
from athenafarm.project.statement import Model, Statement
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed, literal, quoted

LEFT_OUT = "left_out"
ADDS_COLUMNS = {"with_", "expressions", "from_", "joins"}


def _key(model: Model) -> Sequence[str]:
    return model.declaration.rejects.key if model.declaration.rejects else ()


def digest(engine: Engine, model: Model) -> str:
    """SQL for a hash of what identifies a candidate. It takes less room than those columns."""
    return engine.hash({f"CAST({quoted(name)} AS string)": "string" for name in _key(model)})


def _keeps_every_row(statement: Statement, candidates: Statement) -> bool:
    """Whether it only adds columns to the candidates, by left joins."""
    tree, used = statement.query.tree, {name for name, value in statement.query.tree.args.items() if value}
    if statement is candidates or not (isinstance(tree, exp.Select) and {"from_"} <= used <= ADDS_COLUMNS):
        return statement is candidates
    first, joins = tree.args["from_"].this, tree.args.get("joins") or []
    is_view = isinstance(first, exp.Table) and first.name in statement.views and not cte_of(first)
    if not is_view or {name for name, value in first.args.items() if value} - {"this", "alias"}:
        return False
    # One of these may make one row of several, or none of one.
    has_other_rows = any(
        each.find(exp.AggFunc, exp.UDTF, exp.Explode, exp.Inline, exp.Anonymous) for each in tree.selects
    )
    are_left = all(each.side == "LEFT" and each.kind in ("", "OUTER") for each in joins)
    return are_left and not has_other_rows and _keeps_every_row(statement.views[first.name], candidates)


def left_out(engine: Engine, model: Model, period: int, candidates: str, outcomes: Rows) -> str | None:
    """A query of a reject for each candidate that has no outcome. None if it is plain that there is none."""
    rejected = f"(SELECT _candidate FROM {outcomes} WHERE _reject IS NOT NULL) AS rejected"
    twice = f"{outcomes} LEFT SEMI JOIN {rejected} USING (_candidate) WHERE _reject IS NULL"
    if count := engine.count(f"(SELECT DISTINCT _candidate FROM {twice}) AS twice"):
        found = say("gives {count:,} of its candidates several rows that differ in their reason", [count])
        raise _mistake(model, found, say("Join at most one row of each table that the reason depends on"))
    if _keeps_every_row(*model.statements):
        return None
    hashed = engine.view(f"SELECT *, {digest(engine, model)} AS _candidate FROM {candidates}")
    decided = f"SELECT DISTINCT _candidate FROM {outcomes}"
    if engine.tally(hashed, "_candidate") == engine.tally(f"({decided}) AS decided", "_candidate"):
        return None
    if count := engine.count(f"({decided}) AS decided LEFT ANTI JOIN {hashed} USING (_candidate)"):
        found = say("gives rows for {count:,} candidates that its view of candidates lacks", [count])
        raise _mistake(
            model,
            found,
            say("Only that view may add one, so leave {column} as it gives them", [", ".join(_key(model))]),
        )
    layout, given = list(model.layouts.values())[1], model.statements[1].portable.columns()
    values = {name: f"min({quoted(name)})" for name in given} | {name: quoted(name) for name in _key(model)}
    values |= {REASON: literal(LEFT_OUT), layout.partition or "": str(period)}
    columns = ", ".join(f"CAST({values.get(name, 'NULL')} AS {kind})" for name, kind in layout.columns.items())
    return f"SELECT {columns} FROM {hashed} LEFT ANTI JOIN {outcomes} USING (_candidate) GROUP BY {listed(_key(model))}"


def _mistake(model: Model, found: str, fix: str) -> InputError:
    files = ", ".join(model.files)
    return InputError(say("{file}: {table} {found}. Nothing was changed. {fix}.", [files, model.name, found, fix]))
