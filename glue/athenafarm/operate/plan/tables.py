"""Describes what a build would change in a model's tables: the definition, the counts and the rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from athenafarm.build.incremental.planner import costs
from athenafarm.build.model import Build
from athenafarm.build.output import Output
from athenafarm.changes import log
from athenafarm.changes.difference import Difference
from athenafarm.changes.stored import read_snapshot
from athenafarm.operate.comparison import Comparison, compare
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import grouping, quoted

SAMPLES = 3
# An inserted or deleted row with more columns is shown by its key.
MOST_COLUMNS_SHOWN = 8


def described(build: Build, needs_all_rows: bool) -> Iterator[tuple[Json, Comparison | None]]:
    """A model's rejects are listed only if they or its definition change."""
    model, reads = build.model, costs(build.warehouse, build.model, build.period or 0)
    common = {
        "kind": "gold" if model.declaration.is_shipped else "model",
        "files": [file for file in model.files if file in build.warehouse.run.project_files],
        "isIncremental": all(each["by"] for each in reads),
        "inputs": reads,
    }
    sizes = [build.totals["rows"], sum(build.totals["rejected"].values())]
    for output, plan, rows in zip(build.outputs, build.plans, sizes, strict=False):
        counts = plan.difference.changes
        found = _compared(build, output, plan.difference, needs_all_rows) if any(counts.values()) else None
        if found or build.has_new_rules or output is build.outputs[0]:
            figures = {"rows": rows, **counts, "path": plan.path}
            yield common | _definition(output, build.has_new_rules) | figures | _examples(found), found


def _definition(output: Output, has_new_rules: bool) -> Json:
    held, columns = output.target.table.types, output.layout.columns
    return {
        "name": output.name,
        "status": "unchanged" if not has_new_rules else "changed" if held else "new",
        "addedColumns": {name: kind for name, kind in columns.items() if name not in held},
        "retypedColumns": {name: kind for name, kind in columns.items() if held.get(name, kind) != kind},
        "droppedColumns": [name for name in held if name not in columns and has_new_rules],
    }


def _compared(build: Build, output: Output, difference: Difference[Any], needs_all_rows: bool) -> Comparison:
    """It reads the whole table only if the changes are too many for the change log."""
    engine, layout, table = build.warehouse.engine, output.layout, output.target.table
    engine.subject, engine.step = output.name, "comparing rows"
    if not (difference.updated or difference.deleted):
        added = engine.read_stored([path for path, _ in difference.files.data], layout, difference.files.field_ids)
        few = "" if needs_all_rows or not layout.key else f"ORDER BY {grouping(layout.key)} LIMIT {SAMPLES}"
        old, new = read_snapshot(engine, table, None, layout).name, engine.view(f"SELECT * FROM {added} {few}")
    elif difference.versions:
        signed = replace(layout, partition=None).adding({log.SIGN: "int"})
        both = engine.read_stored([path for path, _ in difference.versions.files], signed, log.field_ids(table, signed))
        old, new = (engine.view(f"SELECT * FROM {both} WHERE {log.SIGN} = {sign}") for sign in (-1, 1))
    else:
        in_period = f"{quoted(layout.partition)} = {build.period}" if layout.partition else "true"
        old = output.target.read(engine, layout, build.period).name
        new = engine.view(f"SELECT * FROM {build.warehouse.rows(output.name)} WHERE {in_period}")
    shown = [name for name in build.model.declaration.show if name in layout.columns]
    return replace(compare(engine, old, new, layout), shown=shown)


def _examples(found: Comparison | None) -> Json:
    """A few inserted and deleted rows, and one updated row for each column."""
    if not found:
        return {"columns": {}, "samples": []}
    counts, columns, sides = found.counts(), list(found.layout.columns), ("old", "new")
    named = list(dict.fromkeys([*found.layout.key, *found.shown]))
    whole = found.samples(counts | {"columns": {}}, named if columns[MOST_COLUMNS_SHOWN:] else columns, sides, SAMPLES)
    limit = max(1, SAMPLES // max(1, len(counts["columns"])))
    updated = found.samples(counts | {"inserted": 0, "deleted": 0}, named, sides, limit)
    return {"columns": counts["columns"], "samples": [*updated, *whole]}
