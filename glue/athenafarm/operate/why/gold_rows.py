"""The rows that a gold table holds or has held for a question, each with its last change."""

from dataclasses import dataclass

from athenafarm.changes.history import History, Version
from athenafarm.gold.inputs import Models
from athenafarm.operate.gold_tables import gold_table, layout_of
from athenafarm.operate.records import records
from athenafarm.operate.versions import VERSIONS, read_versions
from athenafarm.operate.why.question import Question
from athenafarm.runtime.resources import Json

Key = tuple[object, ...]


def changed_values(old: Json, new: Json) -> list[Json]:
    return [{"column": name, "old": old[name], "new": new[name]} for name in old if old[name] != new[name]]


@dataclass(frozen=True)
class GoldRow:
    # The row before and after its last change. None means that it was absent.
    old: Json | None
    new: Json | None
    # The version that made the change, and the one before it, if that can be read.
    version: Version
    previous: Version | None
    # False if the row was already so in the oldest version that can be read.
    is_change_known: bool

    @property
    def values(self) -> Json:
        return self.new or self.old or {}

    @property
    def change(self) -> str:
        if not self.is_change_known:
            return "unchanged"
        return "deleted" if not self.new else "updated" if self.old else "inserted"

    def describe(self) -> Json:
        made_by, old, new = self.version.made_by, self.old or {}, self.new or {}
        return {
            "isInTable": bool(new),
            "lastChange": {"runId": made_by and made_by.run_id, "change": self.change},
            "changedAt": made_by and made_by.started_at,
            "changedValues": changed_values(old, new) if old and new else [],
        }


def gold_rows(models: Models, history: History, question: Question, key: list[str]) -> dict[Key, GoldRow]:
    engine, run = models.engine, models.inputs.run
    table = gold_table(run, models.inputs.product.name)
    versions, reaches_first_load = history.timeline(table)
    if not versions:
        return {}
    engine.step = "reading the earlier versions"
    layout = layout_of(run, table)
    stored = read_versions(engine, table, [each.snapshot for each in versions], layout, models.period)
    asked = f"(SELECT * FROM {stored} WHERE {question.in_gold}) AS asked"
    # For each key, its row in each version, newest first.
    pasts: dict[Key, list[Json | None]] = {}
    for row in records(engine, {**layout.columns, VERSIONS: "string"}, asked):
        mask, past = int(row.pop(VERSIONS)), pasts.setdefault(tuple(row[name] for name in key), [None] * len(versions))
        past[:] = [row if mask & 1 << index else each for index, each in enumerate(past)]
    rows = {}
    for identity, past in pasts.items():
        older = next((index for index, row in enumerate(past) if row != past[0]), None)
        rows[identity] = (
            GoldRow(past[older], past[0], versions[older - 1], versions[older], is_change_known=True)
            if older
            else GoldRow(None, past[0], versions[-1], None, is_change_known=reaches_first_load)
        )
    return rows
