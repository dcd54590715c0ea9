"""Makes PostgreSQL agree with gold, and with each own table that has a `syncTo`, in one transaction."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack

from athenafarm.build.checks import enforce_checks
from athenafarm.changes import history
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.checkpoint import CHECKS, SYNC, TableState
from athenafarm.iceberg.provenance import Agreement, SyncProvenance
from athenafarm.postgres.server import Server
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel
from athenafarm.runtime.wording import counted
from athenafarm.sources.postgres.job import refresh_targets
from athenafarm.sync.closed_years import ClosedYear, changed_closed_years
from athenafarm.sync.own_tables import OwnTable
from athenafarm.sync.plan import PendingWrites, ReportingTable
from athenafarm.sync.write import NO_WRITES, write


def sync(run: Run) -> None:
    with ExitStack() as engines:
        _sync(run, engines)


def _sync(run: Run, engines: ExitStack) -> None:
    server = Server.of(run)
    # Main stops before it comes here, but the sync may be started alone.
    enforce_checks(run, CHECKS.load(run))
    states = SYNC.load(run)
    last_sync = {name: history.last_sync(run, name) for name in run.contract["gold"]}

    own = [
        OwnTable(run, name, state.source.get("agreed") if (state := states.get(f"postgres.{name}")) else None)
        for name, model in run.settings["models"].items()
        if isinstance(model.get("syncTo"), str)
    ]

    def agreed(table: ReportingTable) -> Agreement | None:
        return None if isinstance(table, ClosedYear) else last_sync[table.name].get("agreed")

    refresh_targets(run, server)
    is_refill = run.full_load and run.settings["rds"]["fullLoad"] == "truncate"
    current = in_parallel(lambda name: ReportingTable(run, name), last_sync)
    tables = [*current, *(closed for table in current if not is_refill for closed in changed_closed_years(table))]
    pending = dict(in_parallel(lambda table: (table, table.pending_writes(agreed(table), engines)), tables))
    must_write = is_refill or any(writes.size for writes in pending.values())
    to_write = pending if must_write else {}
    if must_write:
        # The job may die once PostgreSQL has committed, and a rollback must then know what to take back.
        last_sync = {table.name: _with_attempts(last_sync[table.name], table, pending) for table in current}
        SYNC.save(run, states | _as_states(last_sync))
    counts, synced = write(run, server, to_write, is_refill, own) if to_write or own else ({}, {})
    run.report["sync"] = {table.name: _report(table, pending, counts) for table in current}
    run.report["sync"] |= {name: each.report for name, each in synced.items()}
    remaining = dict.fromkeys(tables, 0)
    if must_write:
        # Reading the writes back verifies them, and brings the mirror up to date for the next run.
        refresh_targets(run, server)
        remaining |= in_parallel(lambda table: (table, table.read_back(pending[table], agreed(table), engines)), tables)
    sources = {
        table.name: _provenance(table, pending[table], remaining, last_sync[table.name], is_refill) for table in current
    }
    sources |= {name: SyncProvenance(agreed=each.agreed, years={}) for name, each in synced.items()}
    SYNC.save(run, _as_states(sources))
    run.report["syncedYears"] = {table.name: sources[table.name]["years"] for table in current}


def _as_states(sources: Mapping[str, SyncProvenance]) -> dict[str, TableState[SyncProvenance]]:
    return {f"postgres.{name}": TableState(None, "", 0, source) for name, source in sources.items()}


def _with_attempts(synced: SyncProvenance, table: ReportingTable, tables: Iterable[ReportingTable]) -> SyncProvenance:
    attempted = dict(synced.get("attempted", {}))
    for year in (each.year for each in tables if each.name == table.name):
        attempted[year] = sorted({*attempted.get(year, []), table.years[year]["revision"]})
    return {**synced, "attempted": attempted}


def _report(
    table: ReportingTable,
    pending: Mapping[ReportingTable, PendingWrites],
    counts: Mapping[ReportingTable, dict[str, int]],
) -> Json:
    """The counts include what was sent for closed years."""
    years = [each for each in pending if each.name == table.name]
    totals = {kind: sum(counts.get(each, NO_WRITES)[kind] for each in years) for kind in NO_WRITES}
    why = "; ".join([pending[table].why, *(f"in {each.year}, {pending[each].why}" for each in years[1:])])
    path = next((pending[each].mode for each in years if pending[each].mode != "idle"), "idle")
    return totals | {"path": path, "why": why, "mirrorSnapshot": table.mirror_state.snapshot}


def _provenance(
    table: ReportingTable,
    sent: PendingWrites,
    remaining: Mapping[ReportingTable, int],
    last_sync: SyncProvenance,
    is_refill: bool,
) -> SyncProvenance:
    """Records that gold and PostgreSQL agree on a year, but only if no difference remains after the write."""
    refilled = {year: totals["revision"] for year, totals in table.years.items() if is_refill}
    unsure = {year: revisions for year, revisions in last_sync.get("attempted", {}).items() if year not in refilled}
    now: SyncProvenance = {**last_sync, "years": last_sync["years"] | refilled, "attempted": unsure}
    for each in (each for each in remaining if each.name == table.name):
        if differing := remaining[each]:
            table.run.warn(
                say(
                    "{count} of {table} still {words} from gold: something else wrote during the sync, or a trigger or "
                    "column type changed what was sent. The next sync sends gold's values again. If this warning "
                    "returns, `athenafarm diff` shows the columns.",
                    [counted(differing, "row"), each.label, "differs" if differing == 1 else "differ"],
                )
            )
        # A year's first sync counts in any case, or its later changes would never be sent once it has closed.
        if not differing or each.year not in now["years"]:
            now["years"][each.year] = each.years[each.year]["revision"]
            unsure.pop(each.year, None)
    if not remaining[table]:
        now["agreed"] = table.agreement()
    now["repeatedKeys"] = _repeated_keys(table, sent, last_sync.get("repeatedKeys"))
    return now


def _repeated_keys(table: ReportingTable, sent: PendingWrites, known: int | None) -> int:
    """A key can only come to be there twice by a change, so an ordinary night does not count the whole table."""
    if known is None and sent.mode == "whole":
        known = 0
    if known is None or table.has_met_repeated_key or (known and sent.mode != "idle"):
        with open_engine(table.run, table.name) as engine:
            known = table.repeated_keys(engine, table.read_mirror(engine))
    if known:
        table.run.warn(
            say(
                "PostgreSQL's {table} has several active rows for {count} of {year}, so a report counts those "
                "producers twice. The sync gives each copy gold's values, and removes none. Delete the extra rows: "
                "they share {column}.",
                [table.name, counted(known, "key"), table.year, ", ".join(table.key)],
            )
        )
    return known
