"""Works out a model's tables from its SELECT and its declaration, and finds where the two disagree."""

import re
from collections.abc import Iterator, Mapping

from sqlglot import exp

from athenafarm.project.declaration import REASON, Declaration
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.statement import Model, Statement
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say

# By Spark's type of a column, the type that it is stored as. A narrow type would overflow as the data grows.
STORED_TYPES = {
    "tinyint|smallint|int|bigint": "bigint",
    "float|double": "double",
    r"decimal\(\d+,(\d+)\)": r"decimal(38,\1)",
    r"string|(var)?char\(\d+\)": "string",
    "timestamp(_ntz)?": "timestamp",
    "(date|boolean|binary)": r"\1",
}
NAMED = (exp.Alias, exp.Column, exp.Star, exp.Cast)
RANGES = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.NEQ, exp.Between, exp.In)


def stored_type(kind: str) -> str | None:
    matches = ((re.fullmatch(pattern, kind), stored) for pattern, stored in STORED_TYPES.items())
    return next((match.expand(stored) for match, stored in matches if match), None)


def _stored_columns(select: Statement, mistakes: Mistakes) -> dict[str, str]:
    query, is_partial, columns = select.query, select.portable.is_partial, {}
    unnamed = (each for each in query.tree.selects if not isinstance(each, NAMED))
    for name, kind in select.portable.columns().items():
        if is_partial and re.search(r"\bnull\b", name):
            continue
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,62}", name):
            node = next((each for each in query.tree.selects if each.alias == name), None) or next(unnamed, query.tree)
            rule = "that starts with a letter, and has at most 63 letters, digits and _"
            mistakes.add(query.error(query.place_of(node), f"Give the column {name} a name with AS: one {rule}."))
        if not stored_type(kind) and not (is_partial and "void" in kind):
            fix = "Make it text, a number, a date or a boolean, as with CAST or concat_ws."
            mistakes.add(
                query.error(query.place_with(name), f"A table cannot hold {name}, whose type is {kind}. {fix}")
            )
        columns[name] = stored_type(kind) or kind
    return columns


def _partition(run: Run, declaration: Declaration, select: Statement, returned: Mapping[str, str]) -> str | None:
    """The period's column, if a run replaces only its own period's rows."""
    column = run.settings["period"]["column"]
    if declaration.per_period is not None:
        return column if declaration.per_period else None
    uses = [
        each for part in select.parts for each in part.query.tree.find_all(exp.Placeholder) if each.name == "period"
    ]
    # SQL that only says `crop_year <= :period` returns several periods.
    compared = [found.this.name if (found := each.find_ancestor(*RANGES)) else None for each in uses]
    return column if column in returned and set(compared) - {column} else None


def _named_columns(run: Run, declaration: Declaration) -> dict[str, list[str]]:
    """By the setting that names them."""
    rejects = declaration.rejects
    return {
        "key": [*declaration.key],
        "keep": [term.split()[0] for term in declaration.keep],
        "unit": [declaration.unit] if declaration.unit else [],
        "perPeriod": [run.settings["period"]["column"] or "no `period.column`"] if declaration.per_period else [],
        "rejects": [REASON, *rejects.key, *(rejects.columns or ())] if rejects else [],
    }


def _not_selected(run: Run, model: Model) -> Iterator[InputError]:
    declaration, query, returned = model.declaration, model.select.query, model.select.portable.columns()
    named = _named_columns(run, declaration)
    if not declaration.kinds:
        for setting, names in named.items():
            if missing := ", ".join(name for name in names if name not in returned):
                found = f"The config's models.{model.name}.{setting} has {missing}, which this SELECT does not return."
                yield query.error(query.place_of(query.tree.selects[0]), f"{found} It returns {', '.join(returned)}.")
        return
    if unlisted := [name for name in (*named["key"], *named["keep"]) if name not in model.layout.columns]:
        yield InputError(
            say(
                "The config's models.{table} names {column}, which `contract.gold.{table}.columns` lacks. Add it "
                "there.",
                [model.name, ", ".join(unlisted), model.name],
            )
        )
    needed = {name: None for each in model.layouts.values() for name in each.columns if name not in returned}
    lacking = [name for name in needed if name not in declaration.unsourced]
    # A SELECT that only passes on a view is not where people add a column.
    step = model.select
    step = next(iter(step.views.values())) if len(step.views) == 1 and query.tree.is_star else step
    if lacking and set(lacking) <= set(run.added_columns("gold", model.name)):
        first = "" if step.query.file in run.project_files else f"run `athenafarm eject {step.name}` and "
        yield InputError(
            say(
                "`contract.gold.{table}.columns` has {column}, but no model gives it. "
                "Take it out of the config, or {words}select it in models/{file}.sql.",
                [model.name, ", ".join(lacking), first, step.name],
            )
        )
    elif lacking:
        yield _no_longer_given(model, step, lacking)


def _no_longer_given(model: Model, step: Statement, names: list[str]) -> InputError:
    return InputError(
        say(
            "{file}: {table} no longer gives {column}, which {table} needs. Select it again.",
            [", ".join(model.files), step.name, ", ".join(names), model.name],
        )
    )


def model_of(
    run: Run, declaration: Declaration, select: Statement, candidates: Statement | None, mistakes: Mistakes
) -> Model:
    returned = select.portable.columns() if declaration.kinds else _stored_columns(select, mistakes)
    layouts = declaration.layouts(returned, _partition(run, declaration, select, returned))
    model = Model(declaration, select, candidates, layouts)
    if not select.portable.has_lost_names:
        mistakes.add(*_not_selected(run, model))
    if candidates and declaration.rejects:
        needed = [*declaration.rejects.key, *([declaration.unit] if declaration.unit else [])]
        if lacking := [name for name in needed if name not in candidates.portable.columns()]:
            mistakes.add(_no_longer_given(model, candidates, lacking))
    return model
