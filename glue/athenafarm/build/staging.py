"""Stages the difference of a model's tables: for the units that changed if it can, and otherwise for all rows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from athenafarm.build.incremental.planner import Planner
from athenafarm.build.incremental.reserve import Reserve
from athenafarm.build.outcomes import compute_outcomes
from athenafarm.build.output import Output
from athenafarm.changes.difference import Difference
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.stage import stage
from athenafarm.changes.unit_notes import UnitNotes, write_notes
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.prepared import Prepared
from athenafarm.iceberg.provenance import ModelProvenance, YearTotals
from athenafarm.project.declaration import REASON
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.sqltext import equal, listed, quoted
from athenafarm.runtime.wording import counted

SHARED_KEYS = "the SQL gives the same key to rows of several groups"


@dataclass(frozen=True)
class Staged:
    # One for each output.
    differences: list[Difference[ModelProvenance]]
    # The period's rows before the run, and its rejects after it, by reason.
    held: int
    rejected: Counter[str]
    path: str
    why: str
    has_shared_keys: bool = False
    reserve: Reserve | None = None
    # By `database.table`, once this run or a stopped one has written the files.
    prepared: Mapping[str, Prepared] = field(default_factory=dict)
    notes: UnitNotes | None = None


def by_reason(engine: Engine, rejects: Sequence[object]) -> Counter[str]:
    """`rejects` has one relation, or none for a model without rejects."""
    query = f"SELECT {REASON}, count(*) AS n FROM {{}} GROUP BY {REASON}"
    return Counter({row[REASON]: row["n"] for each in rejects for row in engine.fetch(query.format(each))})


def rows_after(engine: Engine, output: Output, period: int, wanted: str, kept: str | None = None) -> str:
    """The rows that the table will hold. `kept` has those of the period that are not replaced."""
    parts, partition = [wanted, *([kept] if kept else [])], output.layout.partition
    if partition:
        parts.append(f"{output.target.read(engine, output.layout)} WHERE {quoted(partition)} <> {period}")
    return engine.view(" UNION ALL ".join(f"SELECT {listed(output.layout.columns)} FROM {each}" for each in parts))


def _replace_period(engine: Engine, output: Output, period: int, wanted: str) -> Difference[ModelProvenance]:
    target, layout = output.target, output.layout
    if target.state and (target.state.source.get("key", layout.key) != layout.key or output.is_split_anew):
        # Under another key the stored rows may repeat, and the change log could not tell them apart.
        target = replace(target, is_at_checkpoint=False)
    if not (layout.partition and output.is_split_anew):
        difference = stage(engine, target, layout, wanted, target.read(engine, layout, period))
        return replace(difference, is_whole=not layout.partition)
    # Rows from before the table had periods may have none, and no later run would find those.
    stored = target.read(engine, layout)
    held = engine.materialize(f"SELECT * FROM {stored} WHERE coalesce({quoted(layout.partition)}, {period}) = {period}")
    return replace(stage(engine, target, layout, wanted, stored, held=held), held=held.count)


def stage_whole(warehouse: Warehouse, model: Model, outputs: Sequence[Output], period: int, why: str) -> Staged:
    ranking = Planner(warehouse, model, period).followed_ranking()
    reserve = Reserve(warehouse, model, ranking, period) if ranking else None
    staged = _replace_all(warehouse, model, outputs, period, reserve.best_rows() if reserve else None)
    return replace(staged, why=why, reserve=reserve)


def _replace_all(
    warehouse: Warehouse, model: Model, outputs: Sequence[Output], period: int, result: str | None
) -> Staged:
    engine, wanted, differences = warehouse.engine, compute_outcomes(warehouse, model, period, result=result), []
    for output, rows in zip(outputs, wanted.tables, strict=True):
        differences.append(_replace_period(engine, output, period, rows))
        warehouse.show(output.name, partial(rows_after, engine, output, period, rows), differences[-1])
    rejected = by_reason(engine, wanted.tables[1:])
    return Staged(differences, differences[0].held or 0, rejected, "whole", "", wanted.has_shared_keys)


def _takes_other_keys(engine: Engine, output: Output, wanted: object, held: object, others: str) -> bool:
    """Whether a new row has the key of a stored row in a unit that is not recomputed."""
    key = output.layout.key
    new = engine.materialize(f"""
        SELECT new_rows.* FROM {wanted} AS new_rows
        LEFT ANTI JOIN {held} AS held ON {equal(key, "new_rows", "held", "<=>")}""")
    rivals = f"{others} AS others LEFT SEMI JOIN {new} AS new_rows ON {equal(key, 'others', 'new_rows', '<=>')}"
    return bool(new.count and engine.count(rivals))


def stage_changes(
    warehouse: Warehouse,
    model: Model,
    outputs: Sequence[Output],
    period: int,
    changed: Mapping[str, str | None],
    before: YearTotals,
) -> Staged:
    """`changed` has each changed input, with its revision at the last run. Raises FullComparisonError if it must."""
    engine, planner = warehouse.engine, Planner(warehouse, model, period)
    units = planner.touched_units(changed)
    why = f"the changes touch {counted(units.values.count, 'group')}, by {', '.join(units.columns) or 'period'}"
    if planner.ranking:
        reserve = Reserve(warehouse, model, planner.ranking, period)
        staged = _replace_all(warehouse, model, outputs, period, reserve.best_rows(units, reserve.stored(changed)))
        return replace(staged, path="incremental", why=why, reserve=reserve)
    wanted, found = compute_outcomes(warehouse, model, period, units), []
    for output, relation in zip(outputs, wanted.tables, strict=True):
        engine.step = f"finding the changed rows in {output.name}"
        layout, stored = output.layout, output.target.read(engine, output.layout, period)
        held = engine.materialize(f"SELECT * FROM {units.narrowed(stored)}")
        rows = engine.materialize(f"SELECT * FROM {relation}")
        # No row of a touched unit has a new key, so it does no harm to search those too.
        may_share = not set(units.columns) <= set(layout.key)
        if wanted.has_shared_keys or (may_share and _takes_other_keys(engine, output, rows, held, stored.name)):
            raise FullComparisonError(SHARED_KEYS)
        found.append((output, stored, held, rows))

    def after(output: Output, stored: object, rows: object) -> str:
        return rows_after(engine, output, period, str(rows), units.narrowed(stored, "ANTI"))

    differences = []
    for output, stored, held, rows in found:
        differences.append(stage(engine, output.target, output.layout, rows, stored, held=held))
        warehouse.show(output.name, partial(after, output, stored, rows), differences[-1])
    # The rejects of all other units stay, and count too.
    gone = by_reason(engine, [held for _, _, held, _ in found[1:]])
    rejected = Counter(before["rejected"]) + by_reason(engine, wanted.tables[1:]) - gone
    notes = write_notes(engine, units.values, units.columns) if any(each.files for each in differences) else None
    return Staged(differences, before["rows"], rejected, "incremental", why, notes=notes)
