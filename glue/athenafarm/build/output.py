"""A table that a model writes: its own, or that of its rejects."""

from dataclasses import dataclass, replace

from athenafarm.changes.target import Target
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE, ModelProvenance, YearTotals
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse


@dataclass(frozen=True)
class Output:
    target: Target[ModelProvenance]
    layout: Layout
    # Whether the last run split the table into periods in another way, or not at all.
    is_split_anew: bool

    @property
    def name(self) -> str:
        return self.target.table.name

    @property
    def years(self) -> dict[str, YearTotals]:
        """The periods that its checkpoint lists. Those of rejects are listed with their model."""
        held = self.target.state.source.get("years", {}) if self.target.state else {}
        return {year: totals for year, totals in held.items() if year != WHOLE}

    def provenance(self, rules: str) -> ModelProvenance:
        layout, ids = self.layout, self.target.table.field_ids(self.layout)
        return ModelProvenance(
            rules=rules, columns=dict(layout.columns), key=list(layout.key), partition=layout.partition, fieldIds=ids
        )


def outputs_of(warehouse: Warehouse, model: Model, year: str) -> list[Output]:
    """`year` names the run's period. While a table holds any other, its columns keep their types."""
    targets = [warehouse.target(name) for name in model.layouts]
    last = targets[0].state.source if targets[0].state else None
    partition = model.layout.partition
    # Release 0.1.0 did not record the period's column.
    last_partition = last.get("partition", None if WHOLE in last["years"] else partition) if last else partition
    # Without a checkpoint, nobody knows which periods the table holds.
    has_others = bool(last["years"].keys() - {year, WHOLE}) if last else bool(targets[0].snapshot)
    keeps_types = bool(partition and has_others)
    return [
        Output(
            target,
            replace(layout, is_rebuildable=layout.is_rebuildable and not keeps_types),
            last_partition != partition,
        )
        for target, layout in zip(targets, model.layouts.values(), strict=True)
    ]
