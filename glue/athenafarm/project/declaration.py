"""What the config says of each model, and the tables that follow from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from athenafarm.formats.values import spark_type
from athenafarm.iceberg.checkpoint import MODELS, Checkpoint, of_model
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json

REASON = "reason"


@dataclass(frozen=True)
class Rejects:
    key: Sequence[str]
    # What a reject shows beside its key and its reason. By default, all of the model's columns.
    columns: Sequence[str] | None = None
    # A view, each row of which must become a row or a reject.
    candidates: str | None = None


@dataclass(frozen=True)
class Declaration:
    """docs/models.md explains each setting."""

    name: str
    checkpoint: Checkpoint[ModelProvenance]
    key: Sequence[str]
    per_period: bool | None
    keep: Sequence[str]
    unit: str | None
    # Beside the key, the columns by which people find a row.
    show: Sequence[str]
    rejects: Rejects | None
    sync_to: Json | str | None
    # From `contract.gold`: each column with its kind. Without it, the table has the columns of the SELECT.
    kinds: Mapping[str, str]
    # Those of `kinds` that no SQL gives yet. They stay NULL, and are not synced.
    unsourced: Sequence[str]

    @classmethod
    def of(cls, run: Run, name: str) -> "Declaration":
        given, gold = run.settings["models"][name], run.contract["gold"].get(name, {})
        return cls(
            name,
            of_model(run, name),
            given["key"],
            given.get("perPeriod"),
            given.get("keep") or (),
            given.get("unit"),
            given.get("show", [given["unit"]] if given.get("unit") else ()),
            Rejects(**given["rejects"]) if given.get("rejects") else None,
            given.get("syncTo"),
            gold.get("columns", {}),
            gold.get("unsourced", ()),
        )

    @property
    def is_shipped(self) -> bool:
        """Then it has a job of its own, which runs before that of the other models."""
        return self.checkpoint != MODELS

    def layouts(self, selected: Mapping[str, str], partition: str | None) -> dict[str, Layout]:
        """That of its table, and then that of its rejects. `selected` has the SELECT's columns, as they are stored."""
        unit, period = [self.unit] if self.unit else [], {partition: "bigint"} if partition else {}
        columns = {name: kind for name, kind in selected.items() if name != REASON or not self.rejects}
        if self.kinds:
            columns = {name: spark_type(kind) for name, kind in self.kinds.items()}
            columns |= {name: "string" for name in unit if name not in columns}
        columns |= period
        table = Layout(columns, self.key, partition, unit, is_rebuildable=not (self.kinds and partition))
        if not self.rejects:
            return {self.name: table}
        shown = columns if self.rejects.columns is None else self.rejects.columns
        # A rejected value may not fit a declared type, so it is kept as text.
        typed = table.only(unit).columns if self.kinds else columns
        rejected = {name: typed.get(name, "string") for name in (*period, *self.rejects.key, REASON, *unit, *shown)}
        key = list(dict.fromkeys([*period, *self.rejects.key]))
        rejects = Layout(rejected | period, key, partition, unit, is_rebuildable=table.is_rebuildable)
        return {self.name: table, rejects_of(self.name): rejects}


def rejects_of(model: str) -> str:
    return f"{model}_rejects"


def declared(run: Run) -> dict[str, Declaration]:
    """The shipped models come first."""
    return {name: Declaration.of(run, name) for name in run.settings["models"]}
