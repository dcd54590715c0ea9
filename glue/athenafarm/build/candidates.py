"""Sees to it that each of a model's candidates becomes either rows or one reject."""

from collections.abc import Sequence

from athenafarm.engine.protocol import Engine, Rows
from athenafarm.project.declaration import REASON
from athenafarm.project.statement import Model
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed, literal, quoted

LEFT_OUT = "left_out"


def _key(model: Model) -> Sequence[str]:
    return model.declaration.rejects.key if model.declaration.rejects else ()


def digest(engine: Engine, model: Model) -> str:
    """SQL for a hash of what identifies a candidate. It takes less room than those columns."""
    return engine.hash({f"CAST({quoted(name)} AS string)": "string" for name in _key(model)})


def _tally(engine: Engine, rows: str) -> list[dict[str, int]]:
    """Two sets of candidates with the same tally are the same, as surely as two rows with the same hash."""
    sums = "sum(_candidate & 4294967295) AS low, sum(shiftright(_candidate, 32)) AS high"
    return engine.fetch(f"SELECT count(*) AS n, {sums} FROM ({rows}) AS candidates")


def left_out(engine: Engine, model: Model, period: int, candidates: str, outcomes: Rows) -> str | None:
    """A query of a reject for each candidate that has no outcome. None if it is plain that there is none."""
    hashed = engine.view(f"SELECT *, {digest(engine, model)} AS _candidate FROM {candidates}")
    decided = f"SELECT DISTINCT _candidate, _reject IS NULL AS is_accepted FROM {outcomes}"
    if _tally(engine, f"SELECT _candidate FROM {hashed}") == _tally(engine, decided):
        return None
    twice = f"(SELECT 1 AS one FROM ({decided}) AS decided GROUP BY _candidate HAVING count(*) > 1) AS twice"
    if count := engine.count(twice):
        found = say("gives {count:,} of its candidates several rows that differ in their reason", [count])
        raise _mistake(model, found, say("Join at most one row of each table that the reason depends on"))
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
