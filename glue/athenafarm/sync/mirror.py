"""Reads the synced tables from one snapshot of PostgreSQL: into their mirrors, or for a question."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from athenafarm.changes.difference import Plan, publish
from athenafarm.changes.target import Target
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import MODELS, TARGET_INGEST
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import MirrorProvenance
from athenafarm.postgres.server import Server
from athenafarm.postgres.snapshot import Snapshot, open_snapshot
from athenafarm.postgres.source import parallel_readers
from athenafarm.project.built import Built
from athenafarm.project.catalog import declared_places, gold_id
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.sources.postgres.job import plan_mirrors
from athenafarm.sources.postgres.refresh import present_rows
from athenafarm.sync.definition import missing_columns, unfitness
from athenafarm.sync.destination import Destination, place_of, synced_models


def layout_to_sync(built: Built) -> Layout:
    """A shipped model's table never drops a column, so the config says which of them count."""
    return declared_places(built.run)[built.name].layout if built.name in built.run.shipped["models"] else built.layout


@contextmanager
def _opened(run: Run, layouts: Mapping[str, Layout]) -> Iterator[tuple[Snapshot, list[Destination]]]:
    models = synced_models(run)
    with open_snapshot(Server.of(run), [place_of(run, models[name]) for name in layouts]) as snapshot:
        yield snapshot, [Destination(run, snapshot.pg, models[name], layout) for name, layout in layouts.items()]


def _require_fit(snapshot: Snapshot, to: Destination) -> None:
    if fault := unfitness(snapshot.pg, to, "Nothing was written."):
        raise DataError(fault)


def stage_mirrors(
    run: Run, layouts: Mapping[str, Layout]
) -> tuple[dict[str, Destination], list[Plan[MirrorProvenance]]]:
    with _opened(run, layouts) as (snapshot, destinations):
        for to in destinations:
            _require_fit(snapshot, to)
        plans = plan_mirrors(run, TARGET_INGEST, "cdc", {to.source: snapshot for to in destinations})
    return {to.name: to for to in destinations}, plans


def refresh_mirrors(run: Run, layouts: Mapping[str, Layout]) -> dict[str, Destination]:
    destinations, plans = stage_mirrors(run, layouts)
    publish(run, TARGET_INGEST, plans)
    return destinations


def read_postgres(engine: Engine, layouts: Mapping[str, Layout]) -> dict[str, tuple[Destination, str]]:
    """A relation of each table's rows, as its mirror would have them. PostgreSQL is then left alone."""
    run, found = engine.run, {}
    states = TARGET_INGEST.load(run)
    with _opened(run, layouts) as (snapshot, destinations):
        for to in destinations:
            _require_fit(snapshot, to)
            with snapshot.reading(str(to.source)) as pg:
                mirror = Target.find(run, "cdc", to.name, states)
                found[to.name] = to, present_rows(engine, pg, mirror, to.source, parallel_readers(run))
    return found


def _can_mirror(run: Run, snapshot: Snapshot, to: Destination) -> bool:
    """Gold can be built without a project's own targets and added columns, so only the sync waits for them."""
    missing = missing_columns(to)
    if not to.model.is_shipped:
        return to.catalog.is_readable and not missing
    if not missing.keys() <= set(run.added_columns("gold", to.name)):
        _require_fit(snapshot, to)
    if fault := unfitness(snapshot.pg, to, "No sync can run without it."):
        run.warn(fault)
    return True


def stage_targets(run: Run, reads_rows: bool = True) -> list[Plan[MirrorProvenance]] | None:
    """This comes before the models are built, so a project's own tables join once they have been synced."""
    mirrored, built, layouts = TARGET_INGEST.load(run), MODELS.load(run), {}
    for name, model in synced_models(run).items():
        if model.is_shipped:
            layouts[name] = declared_places(run)[name].layout
        elif f"{run.database('cdc')}.{name}" in mirrored and (state := built.get(gold_id(run, name))):
            layouts[name] = Built(run, name, state).layout
    if not layouts:
        return None
    with _opened(run, layouts) as (snapshot, destinations):
        sources = {to.source: snapshot for to in destinations if _can_mirror(run, snapshot, to)}
        return plan_mirrors(run, TARGET_INGEST, "cdc", sources) if sources and reads_rows else []


def ingest_targets(run: Run) -> None:
    plans = stage_targets(run)
    run.report["tables"] = {} if plans is None else publish(run, TARGET_INGEST, plans)
