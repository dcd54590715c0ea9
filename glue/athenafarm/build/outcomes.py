"""Runs a model's SQL, and splits the result into the table's rows and its rejects."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from athenafarm.build import candidates
from athenafarm.build.incremental.units import Units
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.project.columns import stored_type
from athenafarm.project.declaration import REASON
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.sqltext import equal, grouping, listed, quoted


class Outcomes(NamedTuple):
    # A relation for each of the model's layouts, with its columns.
    tables: list[str]
    # Whether several units compete for one key, so that none can be computed without the others.
    has_shared_keys: bool = False


def compute_outcomes(
    warehouse: Warehouse, model: Model, period: int, units: Units | None = None, result: str | None = None
) -> Outcomes:
    """Of all rows, or only of some units. Give `result` if the SELECT has been run in another way."""
    engine, declaration = warehouse.engine, model.declaration
    with warehouse.running(model.name, model.files):
        views = [result] if result else warehouse.select(model.statements, period, units.inputs if units else None)
        # A table that has not changed may be read whole, so the result has other units too, with some rows missing.
        selected, *of_candidates = (units.narrowed(each) if units else each for each in views)
        faults = _faults(model, period)
        outcomes = engine.materialize(f"SELECT {', '.join(_values(engine, model, faults))} FROM {selected}")
        _refuse_faults(engine, model, outcomes, faults)
        accepted, rejects = outcomes.name, []
        if declaration.rejects:
            accepted = engine.view(f"SELECT * FROM {outcomes} WHERE _reject IS NULL")
            rejects = [_rejects(engine, model, period, outcomes, of_candidates)]
    engine.step = "choosing each key's row"
    winners, has_shared_keys = _winners(engine, model, accepted)
    return Outcomes([winners, *rejects], has_shared_keys)


def _packed(model: Model) -> list[str]:
    """The columns that only a reject has as they are. The result may be as large as gold, so they share one array."""
    table, rejects = model.layouts.values()
    shared = [table.partition, model.declaration.unit] if model.declaration.kinds else table.columns
    return [name for name in rejects.columns if name not in shared]


def _values(engine: Engine, model: Model, faults: Mapping[str, tuple[str, str]]) -> list[str]:
    declaration = model.declaration
    values = {
        quoted(name): f"CAST({quoted(name)} AS {kind})"
        for name, kind in model.layout.without(declaration.unsourced).columns.items()
    }
    is_accepted = "true"
    if declaration.rejects:
        is_accepted, texts = f"{REASON} IS NULL", (f"CAST({quoted(name)} AS string)" for name in _packed(model))
        values["_reject"] = f"IF({is_accepted}, NULL, array({', '.join(texts)}))"
    if model.candidates:
        values["_candidate"] = candidates.digest(engine, model)
    if faults:
        cases = (
            f"WHEN {condition} THEN concat('{number} ', "
            f"coalesce(substr(CAST({quoted(column)} AS string), 1, 60), 'NULL'))"
            for number, (condition, (column, _)) in enumerate(faults.items())
        )
        values["_fault"] = f"IF({is_accepted}, CASE {' '.join(cases)} END, NULL)"
    return [f"{value} AS {name}" for name, value in values.items()]


def _faults(model: Model, period: int) -> dict[str, tuple[str, str]]:
    """Each condition under which the table cannot take a row, with the column and what is wrong with its value."""
    declaration, layout, given = model.declaration, model.layout, model.select.portable.columns()
    faults: dict[str, tuple[str, str]] = {}
    for name, kind in layout.without(declaration.unsourced).columns.items():
        value, stored = quoted(name), f"CAST({quoted(name)} AS {kind})"
        if name == layout.partition:
            fix = say('. If the table is to hold several periods at once, set "perPeriod": false')
            faults[f"NOT ({stored} <=> {period})"] = name, say("which is other than :period{fix}", [fix])
        if name in layout.key and declaration.rejects:
            faults[f"{value} IS NULL"] = name, say("which is part of the key")
        if kind not in ("string", stored_type(given[name])):
            # A cast turns what it cannot read into NULL, and rounds what it has no digits for.
            is_exact = kind == "bigint" or (kind.startswith("decimal") and given[name].startswith("decimal"))
            exact = given[name] if given[name].startswith("decimal") else "double"
            is_rounded = f" OR CAST({value} AS {exact}) <> CAST({stored} AS {exact})" if is_exact else ""
            wanted = say("which is no {type}", [declaration.kinds.get(name, "integer")])
            faults[f"{value} IS NOT NULL AND ({stored} IS NULL{is_rounded})"] = name, wanted
    return faults


def _texts(names: Sequence[str]) -> str:
    return "".join(f"CAST({quoted(name)} AS string) AS {quoted(name)}, " for name in names)


def _named(names: Sequence[str], row: Mapping[str, object]) -> str:
    return joined(", ", (say("{column}={value}", [name, "NULL" if row[name] is None else row[name]]) for name in names))


def _refuse_faults(engine: Engine, model: Model, outcomes: Rows, faults: Mapping[str, tuple[str, str]]) -> None:
    names = model.layout.order or model.layout.key
    query = f"SELECT {_texts(names)} _fault FROM {outcomes} WHERE _fault IS NOT NULL ORDER BY 1, _fault LIMIT 1"
    for row in engine.fetch(query) if faults else ():
        number, _, value = row["_fault"].partition(" ")
        column, cause = list(faults.values())[int(number)]
        fix = say(", or give the row a reason") if model.declaration.rejects else ""
        raise InputError(
            say(
                "{file}: {table} gets a row ({row}) with {column} = {value}, {cause}. Nothing was changed. "
                "Correct the value{fix}.",
                [", ".join(model.files), model.name, _named(names, row), column, value, cause, fix],
            )
        )


def _rejects(engine: Engine, model: Model, period: int, outcomes: Rows, of_candidates: Sequence[str]) -> str:
    (name, layout), packed = list(model.layouts.items())[1], _packed(model)
    values = {each: f"element_at(_reject, {number})" for number, each in enumerate(packed, start=1)}
    values |= {layout.partition: f"CAST({period} AS bigint)"} if layout.partition else {}
    columns = ", ".join(f"{values.get(each, quoted(each))} AS {quoted(each)}" for each in layout.columns)
    # A join may repeat a rejected row.
    rejected = f"SELECT DISTINCT {columns} FROM {outcomes} WHERE _reject IS NOT NULL"
    for each in of_candidates:
        engine.step = "counting the candidates"
        if left_out := candidates.left_out(engine, model, period, each, outcomes):
            rejected += f" UNION ALL {left_out}"
    rejects = engine.materialize(rejected)
    if rejects.count > 1:
        fix = say("Give each one reason, or add a column to the config's models.{table}.rejects.key", [model.name])
        _refuse_repeats(engine, model, name, _repeated(engine, layout.key, rejects.name), fix)
    return rejects.name


def _repeated(engine: Engine, key: Sequence[str], rows: str) -> Rows:
    return engine.materialize(f"""
        SELECT {grouping(key)}, count(*) AS _times FROM {rows} GROUP BY {grouping(key)} HAVING count(*) > 1""")


def _refuse_repeats(engine: Engine, model: Model, table: str, repeated: Rows, fix: str) -> None:
    if repeated.count:
        key = model.layouts[table].key
        [first] = engine.fetch(f"SELECT {_texts(key)} _times FROM {repeated} ORDER BY {grouping(key)} LIMIT 1")
        raise DataError(
            say(
                "{file} must return one row for each key of {table}, but {row} comes {count:,} times "
                "(keys that repeat: {count:,}). Nothing was changed. {fix}.",
                [
                    ", ".join(model.files),
                    table,
                    _named(key, first) or say("its empty key"),
                    first["_times"],
                    repeated.count,
                    fix,
                ],
            )
        )


def _winners(engine: Engine, model: Model, accepted: str) -> tuple[str, bool]:
    """One row for each key, and whether the rows of a key came from several units."""
    declaration, layout = model.declaration, model.layout
    columns = ", ".join(
        f"CAST(NULL AS {kind}) AS {quoted(name)}" if name in declaration.unsourced else quoted(name)
        for name, kind in layout.columns.items()
    )
    rows, repeated = engine.view(f"SELECT {columns} FROM {accepted}"), _repeated(engine, layout.key, accepted)
    if not declaration.keep:
        fix = say(
            "Group the rows in the SQL, or in the config's models.{table} widen `key` or set `keep`", [model.name]
        )
        _refuse_repeats(engine, model, model.name, repeated, fix)
    if not repeated.count:
        return rows, False
    # Few keys come twice, so only those are ranked.
    same_key = equal(layout.key, "own", "repeated", "=" if declaration.rejects else "<=>")
    key, on = grouping(layout.key), f"{repeated} AS repeated ON {same_key}"
    unit = f"dense_rank() OVER (PARTITION BY {key} ORDER BY {quoted(declaration.unit)})" if declaration.unit else "1"
    order = ", ".join(model.tie_break)
    ranked = engine.materialize(f"""
        SELECT *, row_number() OVER (PARTITION BY {key} ORDER BY {order}) AS _place, {unit} AS _unit
        FROM (SELECT own.* FROM {rows} AS own LEFT SEMI JOIN {on}) AS rivals""")
    winners = engine.view(f"""
        SELECT own.* FROM {rows} AS own LEFT ANTI JOIN {on}
        UNION ALL SELECT {listed(layout.columns)} FROM {ranked} WHERE _place = 1""")
    return winners, bool(declaration.unit and engine.count(ranked, "_unit > 1"))
