"""Mirrors PostgreSQL's reference tables and the two reporting tables, each set from one snapshot."""

from collections.abc import Mapping
from contextlib import ExitStack

from athenafarm import checkpoint, guards
from athenafarm.difference import Plan, Target, publish
from athenafarm.job import Run
from athenafarm.mirror import plan_refresh
from athenafarm.postgres import Server, Transaction, identifier, transaction
from athenafarm.postgres_source import Source
from athenafarm.resources import Json
from athenafarm.session import in_parallel

CUSTOMERS = "but000"


def reference_source(run: Run, name: str) -> Source:
    definition, names = run.contract["reference"][name], run.contract["postgres"]
    schema = names["customerSchema" if name == CUSTOMERS else "schema"]
    return Source(schema, name, definition["key"][0], definition["columns"])


def target_source(run: Run, name: str) -> Source:
    # Text is mirrored as it is stored: the sync must see what it would overwrite.
    columns = {**run.contract["gold"][name]["columns"], "cdc_oper_cd": "text", "cdc_dt": "text"}
    kinds = {column: "verbatim" if kind == "text" else kind for column, kind in columns.items()}
    key = f"{name}_identifier"
    return Source(run.contract["postgres"]["schema"], name, key, {key: "integer", **kinds}, "time_period_identifier")


def _snapshot(run: Run, server: Server, stack: ExitStack) -> Transaction:
    pg = stack.enter_context(transaction(run.spark, server))
    pg.export_snapshot()
    return pg


def customer_database(run: Run, pg: Transaction) -> str:
    """The configured one; else this one if it has the table; else the one that is named like the table's schema."""
    names = run.contract["postgres"]
    query = "SELECT datname FROM pg_database WHERE lower(datname) = lower(?) AND to_regclass(?) IS NULL"
    namesakes = pg.rows(query, names["customerSchema"], identifier(names["customerSchema"], CUSTOMERS))
    return str(names["customerDatabase"] or (namesakes[0][0] if namesakes else pg.server.database))


def _plan_all(run: Run, job: str, layer: str, sources: Mapping[Source, Transaction]) -> list[Plan]:
    readers = max(1, run.settings["rds"]["maxConnections"] - len(set(sources.values())))
    # Two connections each, so that a large table that is read whole is read in halves.
    at_once = min(len(sources), max(1, readers // 2))
    states = checkpoint.load(run, job)

    def plan(source: Source) -> Plan:
        target = Target.find(run, layer, source.name, states)
        is_fresh = target.source.get("run") == run.id
        return plan_refresh(sources[source], target, source, readers // at_once, trust=is_fresh)

    return in_parallel(run.spark, plan, sources, at_once)


def ingest_reference(run: Run) -> None:
    with ExitStack() as stack:
        pg = _snapshot(run, Server.of(run), stack)
        database = customer_database(run, pg)
        crm = pg if database == pg.server.database else _snapshot(run, pg.server.at(database), stack)
        sources = {reference_source(run, name): crm if name == CUSTOMERS else pg for name in run.contract["reference"]}
        plans = _plan_all(run, run.job, "ref", sources)
    guards.enforce(run, (guards.source_row_loss(run, plan.difference) for plan in plans))
    run.report["tables"] = publish(run, run.job, plans)


def refresh_targets(run: Run, server: Server) -> Json:
    with ExitStack() as stack:
        pg = _snapshot(run, server, stack)
        sources = {target_source(run, name): pg for name in run.contract["gold"]}
        plans = _plan_all(run, checkpoint.TARGET_INGEST, "cdc", sources)
    return publish(run, checkpoint.TARGET_INGEST, plans)


def ingest_targets(run: Run) -> None:
    run.report["tables"] = refresh_targets(run, Server.of(run))
