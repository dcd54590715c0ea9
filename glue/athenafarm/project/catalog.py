"""The tables of the warehouse by their plain names: where each lies, and which columns it has."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from athenafarm.changes.history import history_of
from athenafarm.changes.stage import HASH
from athenafarm.iceberg.checkpoint import REFERENCE_INGEST, SAP_INGEST, Checkpoint
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.iceberg.table import Table
from athenafarm.postgres.source import reference_source
from athenafarm.project.declaration import declared, rejects_of
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.sources.files.comparison import raw_layout


@dataclass(frozen=True)
class Place:
    layer: str
    checkpoint: Checkpoint[Any]
    layout: Layout
    # The key that the config gives, if the stored one is a column of the pipeline's own.
    declared_key: Sequence[str] = ()

    @cached_property
    def columns(self) -> dict[str, str]:
        """Those that SQL may read. One whose name starts with _ is the pipeline's own."""
        return {name: kind for name, kind in self.layout.columns.items() if name[0] != "_"}

    @cached_property
    def named(self) -> Layout:
        """Those columns, with the key by which people name a row."""
        return replace(self.layout, columns=self.columns, key=self.declared_key or self.layout.key).with_period


def declared_places(run: Run) -> dict[str, Place]:
    """The tables whose columns the config gives: the sources, and the shipped models. Others follow from their SQL."""
    places = {
        name: Place("raw", SAP_INGEST, raw_layout(each).without([HASH])) for name, each in run.contract["sap"].items()
    }
    for name, definition in run.contract["reference"].items():
        places[name] = Place("ref", REFERENCE_INGEST, reference_source(run, name).layout, definition["key"])
    for each in (each for each in declared(run).values() if each.is_shipped):
        layouts = each.layouts({}, run.settings["period"]["column"])
        places |= {name: Place("gold", each.checkpoint, layout) for name, layout in layouts.items()}
    return places


def refuse_names_of_histories(run: Run) -> None:
    models, taken = run.settings["models"], {*run.contract["sap"], *run.contract["reference"]}
    for table in [*models, *(rejects_of(name) for name, each in models.items() if each.get("rejects"))]:
        if (name := history_of(table)) in models or name in taken:
            raise InputError(
                say(
                    "The config has a {words} named {table}, but the history of {table} needs that name. Nothing was "
                    "changed. Choose another name.",
                    ["model" if name in models else "source", name, table],
                )
            )


def gold_table(run: Run, name: str) -> Table:
    return Table(run.warehouse, run.database("gold"), name)


def gold_id(run: Run, name: str) -> str:
    return f"{run.database('gold')}.{name}"


def built_layout(run: Run, table: Table, source: ModelProvenance) -> Layout:
    """That with which a run built a table of gold, whatever the config says now."""
    if "key" in source:
        return Layout(source["columns"], source["key"], source.get("partition"), is_rebuildable=True)
    # Release 0.1.0 recorded none for a shipped model, whose key was fixed and whose columns were never dropped.
    return replace(declared_places(run)[table.name].layout, columns=table.types)
