"""Mirrors PostgreSQL's reference tables and the two reporting tables, each set from one snapshot."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace

from athenafarm.changes import guards
from athenafarm.changes.difference import Plan, publish
from athenafarm.changes.target import Target
from athenafarm.engine.choice import choose_engine
from athenafarm.iceberg.checkpoint import REFERENCE_INGEST, TARGET_INGEST, Checkpoint
from athenafarm.iceberg.provenance import MirrorProvenance
from athenafarm.postgres.connection import Transaction, identifier
from athenafarm.postgres.server import Server
from athenafarm.postgres.snapshot import Snapshot, open_snapshot
from athenafarm.postgres.source import CUSTOMERS, Source, catalog_columns, reference_source, target_source
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.sources.postgres.refresh import plan_refresh


def customer_database(run: Run, pg: Transaction) -> str:
    """Finds the database that has the customers' table.

    That is the one in the config, else the connected one if it has the table, else one named like the table's schema.
    """
    names = run.contract["postgres"]
    query = "SELECT datname FROM pg_database WHERE lower(datname) = lower(?) AND to_regclass(?) IS NULL"
    named_alike = pg.rows(query, names["customerSchema"], identifier(names["customerSchema"], CUSTOMERS))
    return str(names["customerDatabase"] or (named_alike[0][0] if named_alike else pg.server.database))


def _plan_all(
    run: Run, checkpoint: Checkpoint[MirrorProvenance], layer: str, sources: Mapping[Source, Snapshot]
) -> list[Plan[MirrorProvenance]]:
    choose_engine(run)
    readers = max(1, run.settings["rds"]["maxConnections"] - len(set(sources.values())))
    # Each table gets two connections, so that a large one can be read in halves.
    at_once = min(len(sources), max(1, readers // 2))
    states = checkpoint.load(run)

    def plan(source: Source) -> Plan[MirrorProvenance]:
        target = Target.find(run, layer, source.name, states)
        with sources[source].reading(f"{source.schema}.{source.name}") as pg:
            return plan_refresh(pg, target, source, readers // at_once)

    return run.progress.each_table(plan, sources, at_once)


def ingest_reference(run: Run) -> None:
    with ExitStack() as stack:
        server = Server.of(run)
        wanted = [reference_source(run, name) for name in run.contract["reference"]]
        tables = [(source.schema, source.name) for source in wanted]
        edv = crm = stack.enter_context(open_snapshot(server, tables))
        database = customer_database(run, edv.pg)
        if database != server.database:
            customers = [table for table in tables if table[1] == CUSTOMERS]
            crm = stack.enter_context(open_snapshot(server.at(database), customers))
        sources = {source: crm if source.name == CUSTOMERS else edv for source in wanted}
        plans = _plan_all(run, REFERENCE_INGEST, "ref", sources)
    guards.enforce(run, (guards.source_row_loss(run, plan.difference) for plan in plans))
    run.report["tables"] = publish(run, REFERENCE_INGEST, plans)
    for source, plan in zip(sources, plans, strict=True):
        if (state := plan.difference.target.state) and state.source["rules"] != plan.source["rules"]:
            plan.difference.target.warn_of_dropped_columns(source.layout, f"`contract.reference.{source.name}.columns`")


def _unmatched_columns(run: Run, pg: Transaction, source: Source) -> list[str]:
    """The columns that the config adds to gold, and that PostgreSQL's table lacks."""
    added = run.added_columns("gold", source.name)
    present = catalog_columns(pg, source) if added else {}
    return [name for name in added if present and name not in present]


def _mirrored_targets(run: Run, pg: Transaction, needs_all_columns: bool) -> list[Source]:
    sources = (target_source(run, name) for name in run.contract["gold"])
    lacking = {source: _unmatched_columns(run, pg, source) for source in sources}
    if pairs := [(source, name) for source, names in lacking.items() for name in names]:
        found = f"PostgreSQL lacks {', '.join(f'{each.name}.{name}' for each, name in pairs)}, which the config adds"
        fix = (
            "Filling a new column updates every row, so the next sync may have to force the guard sync_changes. "
            f"As the table's owner, first run: {' '.join(source.add_column(name) for source, name in pairs)}"
        )
        if needs_all_columns:
            raise DataError(say("{words}. The sync wrote nothing. {words}", [found, fix]))
        run.warn(say("{words}. No sync can run without it. {words}", [found, fix]))
    return [
        replace(source, kinds={name: kind for name, kind in source.kinds.items() if name not in names})
        for source, names in lacking.items()
    ]


def refresh_targets(run: Run, server: Server, needs_all_columns: bool = True) -> Json:
    """Refreshes the mirrors of the two reporting tables, and returns their reports."""
    tables = [(target_source(run, name).schema, name) for name in run.contract["gold"]]
    with open_snapshot(server, tables) as snapshot:
        sources = dict.fromkeys(_mirrored_targets(run, snapshot.pg, needs_all_columns), snapshot)
        plans = _plan_all(run, TARGET_INGEST, "cdc", sources)
    return publish(run, TARGET_INGEST, plans)


def ingest_targets(run: Run) -> None:
    # Gold can be built without PostgreSQL's new columns, so only the sync waits for them.
    run.report["tables"] = refresh_targets(run, Server.of(run), needs_all_columns=False)
