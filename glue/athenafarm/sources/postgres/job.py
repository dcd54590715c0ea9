"""Mirrors PostgreSQL's reference tables, those of each database from one snapshot."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from athenafarm.changes import guards
from athenafarm.changes.difference import Plan, publish
from athenafarm.changes.target import Target
from athenafarm.engine.choice import choose_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import REFERENCE_INGEST, Checkpoint
from athenafarm.iceberg.provenance import MirrorProvenance
from athenafarm.postgres.connection import transaction
from athenafarm.postgres.server import Server
from athenafarm.postgres.snapshot import Snapshot, open_snapshot
from athenafarm.postgres.source import Source, database_of, describe, read_rows, reference_source
from athenafarm.runtime.job import Run
from athenafarm.sources.postgres.refresh import plan_refresh


def plan_mirrors(
    run: Run, checkpoint: Checkpoint[MirrorProvenance], layer: str, sources: Mapping[Source, Snapshot]
) -> list[Plan[MirrorProvenance]]:
    choose_engine(run)
    readers = max(1, run.settings["rds"]["maxConnections"] - len(set(sources.values())))
    # Each table gets two connections, so that a large one can be read in halves.
    at_once = min(len(sources), max(1, readers // 2))
    states = checkpoint.load(run)

    def plan(source: Source) -> Plan[MirrorProvenance]:
        target = Target.find(run, layer, source.name, states)
        with sources[source].reading(str(source)) as pg:
            return plan_refresh(pg, target, source, readers // at_once)

    return run.progress.each_table(plan, sources, at_once)


def _snapshots(run: Run, stack: ExitStack, sources: Sequence[Source]) -> dict[Source, Snapshot]:
    """One for each database."""
    server = Server.of(run)
    first = stack.enter_context(open_snapshot(server, [(each.schema, each.table) for each in sources]))
    databases, opened = {each: database_of(run, first.pg, each) for each in sources}, {server.database: first}
    for database in sorted({*databases.values()} - {server.database}):
        tables = [(each.schema, each.table) for each in sources if databases[each] == database]
        opened[database] = stack.enter_context(open_snapshot(server.at(database), tables))
    return {each: opened[database] for each, database in databases.items()}


def stage_reference(run: Run) -> list[Plan[MirrorProvenance]]:
    wanted = [reference_source(run, name) for name in run.contract["reference"]]
    with ExitStack() as stack:
        return plan_mirrors(run, REFERENCE_INGEST, "ref", _snapshots(run, stack, wanted)) if wanted else []


def reference_trips(run: Run, plans: Sequence[Plan[MirrorProvenance]]) -> list[guards.Trip | None]:
    return [guards.source_row_loss(run, plan.difference) for plan in plans]


def warn_of_dropped_columns(run: Run, plans: Sequence[Plan[MirrorProvenance]]) -> None:
    for plan in plans:
        target, name = plan.difference.target, plan.difference.target.table.name
        if target.state and target.state.source["rules"] != plan.source["rules"]:
            target.warn_of_dropped_columns(reference_source(run, name).layout, f"`contract.reference.{name}.columns`")


def ingest_reference(run: Run) -> None:
    plans = stage_reference(run)
    guards.enforce(run, reference_trips(run, plans))
    run.report["tables"] = publish(run, REFERENCE_INGEST, plans)
    warn_of_dropped_columns(run, plans)


def read_reference(engine: Engine, name: str) -> str:
    """A relation of the table as PostgreSQL has it now. No mirror is touched."""
    source, server = reference_source(engine.run, name), Server.of(engine.run)
    with transaction(server) as pg:
        server = server.at(database_of(engine.run, pg, source))
    with open_snapshot(server, [(source.schema, name)]) as snapshot, snapshot.reading(str(source)) as pg:
        return read_rows(engine, pg, source, describe(pg, source).types)
