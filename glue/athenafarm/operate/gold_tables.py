"""The tables of the gold database, and their earlier versions, each with the columns and the key that it had."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Self

from athenafarm.changes.journal import Journal, Timeline, Version
from athenafarm.changes.versions import VERSIONS, read_versions
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.project.catalog import built_layout, gold_id, gold_table
from athenafarm.project.declaration import rejects_of
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import conformed


def held_tables(run: Run, journal: Journal) -> tuple[list[str], list[str]]:
    """Those of models, also of one that has left the config, and those of their rejects."""
    prefix, present = gold_id(run, ""), journal.present
    built = (table.removeprefix(prefix) for table, at in present.items() if {"years", "key"} <= at.source.keys())
    models = [name for name in dict.fromkeys([*run.settings["models"], *built]) if prefix + name in present]
    return models, [name for name in map(rejects_of, models) if prefix + name in present and name not in models]


def chosen(asked: str, known: Collection[str]) -> str:
    if asked.lower() not in known:
        names = ", ".join(dict.fromkeys(known))
        raise InputError(say("--table is {table!r}, but must be one of {table}.", [asked, names]))
    return asked.lower()


def layout_of(run: Run, table: Table, version: Version) -> Layout:
    """It also has a column that the table has kept, though its model no longer gives it."""
    built = built_layout(run, table, version.state.source)
    return replace(built, columns=table.types | dict(built.columns)).with_period


def read_built(
    engine: Engine,
    table: Table,
    versions: Sequence[Version | None],
    layout: Layout,
    period: int | None = None,
    *,
    only_differing: bool = False,
) -> str:
    """Like `read_versions`, but it still finds a column that was dropped, or that has changed its type."""
    shapes: dict[tuple[tuple[str, str, int], ...], list[str | None]] = defaultdict(lambda: [None] * len(versions))
    for index, version in enumerate(versions):
        if version:
            own = layout_of(engine.run, table, version).only(layout.columns)
            ids = table.field_ids(own) | version.state.source.get("fieldIds", {})
            shapes[tuple((name, kind, ids[name]) for name, kind in own.columns.items())][index] = version.snapshot
    queries = []
    for shape, snapshots in shapes.items():
        own = replace(layout, columns={name: kind for name, kind, _ in shape})
        ids, where = {name: number for name, _, number in shape}, period if own.partition in own.columns else None
        rows = read_versions(engine, table, snapshots, own, where, only_differing=only_differing, field_ids=ids)
        queries.append(f"SELECT {conformed(layout.columns, own.columns)}, {VERSIONS} FROM {rows}")
    return engine.view(" UNION ALL ".join(queries))


@dataclass(frozen=True)
class Past:
    """The latest versions of a table that can still be read, with the layout of the last."""

    table: Table
    timeline: Timeline
    layout: Layout

    @classmethod
    def of(cls, run: Run, journal: Journal, name: str) -> Self:
        timeline = journal.timeline(table := gold_table(run, name))
        if not timeline.versions:
            raise DataError(say("{table} lacks the snapshot of a load. Run all of Main to build it.", [table.id]))
        return cls(table, timeline, layout_of(run, table, timeline.versions[0]))

    def rows(self, engine: Engine, period: int | None) -> str:
        return read_built(engine, self.table, self.timeline.versions, self.layout, period)
