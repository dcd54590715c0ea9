"""The rows that a table of gold holds or has held, each with its last change."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from athenafarm.changes.journal import Timeline, Version
from athenafarm.changes.publication import Publication
from athenafarm.changes.versions import VERSIONS
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.operate.records import records
from athenafarm.runtime.resources import Json

Key = tuple[object, ...]


def changed_values(old: Json, new: Json) -> list[Json]:
    return [{"column": name, "old": old[name], "new": new[name]} for name in old if old[name] != new[name]]


@dataclass(frozen=True)
class GoldRow:
    # The row before and after its last change. None means that it was absent.
    old: Json | None
    new: Json | None
    # None in a table that is not kept per period.
    period: int | None
    # The version that made the change, and the one before it, if that can be read.
    version: Version
    previous: Version | None
    # False if the row was already so in the oldest version that can be read.
    is_change_known: bool

    @property
    def values(self) -> Json:
        return self.new or self.old or {}

    @property
    def changed_at(self) -> str | None:
        return self.version.made_by.at if self.version.made_by else None

    def was_seen_by(self, past: Publication, table: str) -> bool:
        """Whether that run left the table as it was just before the change."""
        return bool(self.previous and past.revision(table) == self.previous.state.revision)

    def describe(self) -> Json:
        made_by, old, new = self.version.made_by, self.old or {}, self.new or {}
        change = "unchanged" if not self.is_change_known else "deleted" if not new else "updated" if old else "inserted"
        return {
            "isInTable": bool(new),
            "lastChange": {"runId": made_by and made_by.run_id, "change": change},
            "changedAt": self.changed_at,
            "changedValues": changed_values(old, new) if old and new else [],
        }


def gold_rows(engine: Engine, timeline: Timeline, layout: Layout, asked: str, key: Sequence[str]) -> dict[Key, GoldRow]:
    """`asked` is a relation of some keys' rows in the timeline's versions."""
    engine.step = "reading the earlier versions"
    versions, rows = timeline.versions, {}
    # For each key, its rows in each version, newest first. It had several before the table's key was narrowed.
    pasts: dict[Key, list[list[Json]]] = defaultdict(lambda: [[] for _ in versions])
    for row in sorted(records(engine, {**layout.columns, VERSIONS: "string"}, asked), key=str):
        mask = int(row.pop(VERSIONS))
        for index, held in enumerate(pasts[tuple(row[name] for name in key)]):
            held += [row] if mask & 1 << index else []
    for identity, past in pasts.items():
        older = next((index for index, held in enumerate(past) if held != past[0]), 0)
        new = next(iter(past[0]), None)
        old = next((row for row in past[older] if row != new), None)
        period = (new or old or {}).get(layout.partition or "")
        previous = versions[older] if older else None
        rows[identity] = GoldRow(
            old, new, period, versions[older - 1], previous, bool(older) or timeline.reaches_first_load
        )
    return rows
