"""Stages the difference of one own table: for the groups that changed if it can, and otherwise for all rows."""

from dataclasses import replace

from athenafarm.changes.difference import Difference, Plan
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.stage import stage
from athenafarm.changes.target import Target
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.models.groups import Groups
from athenafarm.models.project import Model
from athenafarm.models.running import groups_of, provenance, run_sql, typed
from athenafarm.models.warehouse import Warehouse
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.sqltext import equal, listed, quoted

Own = Target[ModelProvenance]


def stage_model(warehouse: Warehouse, model: Model) -> Plan[ModelProvenance]:
    """Afterwards the warehouse shows the new rows to the SQL that reads them."""
    layout, key = model.layout, list(model.layout.key)
    warehouse.add(model.name, layout)
    table, state = warehouse.table(model.name), warehouse.state(model.name)
    target = Own(warehouse.run, table, table.snapshot, state, table.is_at(state))
    now: ModelProvenance = {
        **provenance(warehouse, model),
        "columns": dict(layout.columns),
        "key": key,
        "fieldIds": table.field_ids(layout),
    }
    last: ModelProvenance = state.source if state else now
    why = target.full_comparison_reason(model.rules) or target.columns_reason(layout)
    why = why or (None if last["period"] == now["period"] else "the period changed")
    if not why and last["inputs"] == now["inputs"]:
        return Plan(Difference(target), last, "idle", "no input changed")

    if not why:
        changed = {name: since for name, since in last["inputs"].items() if since != now["inputs"][name]}
        try:
            difference, why = _stage_groups(warehouse, model, target, groups_of(warehouse, model), changed)
            return Plan(difference, now, "incremental", why)
        except FullComparisonError as error:
            why = str(error)
    wanted = all_rows(warehouse, model)
    difference = stage_whole(warehouse.engine, target, layout, wanted)
    warehouse.show(model.name, wanted.name, difference)
    return Plan(difference, now, "whole", why)


def all_rows(warehouse: Warehouse, model: Model) -> Rows:
    wanted = run_sql(warehouse, model, lambda sql: typed(model, sql))
    _refuse_repeated_keys(warehouse.engine, model, wanted.name)
    return wanted


def stage_whole(engine: Engine, target: Own, layout: Layout, wanted: object) -> Difference[ModelProvenance]:
    # Under another key the stored rows may repeat, and the change log could not tell them apart.
    if target.state and (target.state.source["key"] != list(layout.key) or target.table.lacks(layout.only(layout.key))):
        target = replace(target, is_at_checkpoint=False)
    return replace(stage(engine, target, layout, wanted, target.read(engine, layout)), is_whole=True)


def _stage_groups(
    warehouse: Warehouse, model: Model, target: Own, groups: Groups, changed: dict[str, str]
) -> tuple[Difference[ModelProvenance], str]:
    """`changed` has each changed input, with its revision at the last run."""
    engine, layout = warehouse.engine, model.layout
    if not (columns := groups.columns_for(list(changed), list(layout.key))):
        raise FullComparisonError(groups.obstacle(list(changed)))
    selects = [
        f"SELECT {', '.join(f'{quoted(own)} AS {quoted(name)}' for name, own in links.items())} FROM {rows}"
        for read, links in ((read, groups.links(read, columns)) for read in groups.reads if read.name in changed)
        for rows in warehouse.changes(read.name, changed[read.name], links.values())
    ]
    touched = engine.materialize(f"SELECT DISTINCT * FROM ({' UNION ALL '.join(selects)}) AS changed")

    def join(kind: str, links: dict[str, str]) -> str:
        same = " AND ".join(f"own.{quoted(own)} <=> touched.{quoted(name)}" for name, own in links.items())
        return f"LEFT {kind} JOIN {touched} AS touched ON {same}" if links else ""

    itself = {name: name for name in columns}
    # A table that has not changed may be read whole, so the result has other groups too, with some rows missing.
    wanted = run_sql(
        warehouse,
        model,
        lambda sql: f"SELECT own.* FROM ({typed(model, sql)}) AS own {join('SEMI', itself)}",
        {name: join("SEMI", groups.common_links(name, columns)) for name in model.inputs},
    )
    stored = target.read(engine, layout)
    held = engine.materialize(f"SELECT own.* FROM {stored} AS own {join('SEMI', itself)}")
    kept = f"SELECT {listed(layout.columns, 'own.')} FROM {stored} AS own {join('ANTI', itself)}"
    rivals = wanted.name
    if not set(columns) <= set(layout.key):
        # A new row may repeat the key of a row in another group.
        same_key = equal(layout.key, "kept", "wanted", "<=>")
        others = f"SELECT kept.* FROM ({kept}) AS kept LEFT SEMI JOIN {wanted} AS wanted ON {same_key}"
        rivals = engine.view(f"SELECT * FROM {wanted} UNION ALL {others}")
    _refuse_repeated_keys(engine, model, rivals)
    difference = stage(engine, target, layout, wanted, stored, held=held)
    warehouse.show(model.name, engine.view(f"SELECT * FROM {wanted} UNION ALL {kept}"), difference)
    return difference, f"the changes touch {touched.count:,} groups, by {', '.join(columns)}"


def _refuse_repeated_keys(engine: Engine, model: Model, rows: str) -> None:
    key = model.layout.key
    texts = ", ".join(f"CAST({quoted(name)} AS string) AS {quoted(name)}" for name in key)
    repeated = engine.fetch(f"""
        SELECT {texts}, _times, count(*) OVER () AS _keys
        FROM (SELECT {listed(key)}, count(*) AS _times FROM {rows} GROUP BY {listed(key)} HAVING count(*) > 1) AS keyed
        ORDER BY {listed(key)} LIMIT 1""")
    for first in repeated:
        shown = joined(
            ", ", (say("{column}={value}", [name, "NULL" if first[name] is None else first[name]]) for name in key)
        )
        raise DataError(
            say(
                "{file} must return one row for each key, but {shown} comes {count:,} times (keys that repeat: "
                "{count:,}). No own table was changed. Group the rows in the SQL, or add a column to the config's "
                "models.{table}.key.",
                [model.query.file, shown, first["_times"], first["_keys"], model.name],
            )
        )
