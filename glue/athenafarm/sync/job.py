"""Makes PostgreSQL agree with each model that has a `syncTo`, in one transaction."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

from athenafarm.build.checks import enforce_checks
from athenafarm.build.publishing import held_for_publishing, publish, settle
from athenafarm.changes import guards, reports
from athenafarm.changes.held import Held
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.checkpoint import CHECKS, SYNC, TableState
from athenafarm.iceberg.provenance import SyncProvenance
from athenafarm.postgres.connection import Transaction
from athenafarm.project.built import Built
from athenafarm.runtime.errors import explained
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel
from athenafarm.runtime.wording import counted
from athenafarm.sync.closed_years import LEAVE_ALONE, ClosedYear
from athenafarm.sync.destination import synced_models
from athenafarm.sync.mirror import layout_to_sync, refresh_mirrors
from athenafarm.sync.plan import Pending, SyncedTable
from athenafarm.sync.staging import agreed, stage_sync, sync_trips
from athenafarm.sync.statements import NO_WRITES
from athenafarm.sync.write import write

HELD = say(
    "Gold was not published either, and `athenafarm sql --held` shows its rows. A run without the sync publishes them."
)
PUBLISHED = say("Gold was published, and has this run's rows. The next sync sends what PostgreSQL lacks.")


def sync(run: Run) -> None:
    """As the last step of Main it also publishes gold, once its own guards have passed."""
    settle(run)
    held = held_for_publishing(run)
    if not held.shares:
        # Rows that a check was forced to pass, or that came before the check, may be in gold.
        enforce_checks(run, CHECKS.load(run), say("Gold has those rows, but PostgreSQL is not synced."))
    run.report["sync"] = {}
    with saying_what_gold_has(run, held, HELD), ExitStack() as engines:
        _sync(run, [Built.of(run, name, held) for name in synced_models(run)], held, engines)


@contextmanager
def saying_what_gold_has(run: Run, held: Held, if_unpublished: str) -> Iterator[None]:
    """Adds to the error of a sync that was to publish gold too."""
    try:
        yield
    except Exception as error:
        if not held.shares:
            raise
        failure = explained(error)
        failure.args = (joined(" ", [failure.message, PUBLISHED if run.report.get("published") else if_unpublished]),)
        raise failure from failure.__cause__ if failure is error else error


def _sync(run: Run, models: list[Built], held: Held, engines: ExitStack) -> None:
    def publish_gold() -> None:
        if held.shares:
            publish(run, held)

    if not models:
        return publish_gold()
    last_sync = {each.name: reports.last_sync(run, each.name) for each in models}
    layouts = {each.name: layout_to_sync(each) for each in models}
    pending, batches = stage_sync(models, refresh_mirrors(run, layouts), last_sync, engines)
    tables, current = list(pending), [each for each in pending if not isinstance(each, ClosedYear)]
    counts, remaining = {}, dict.fromkeys(tables, 0)

    def before_writing(pg: Transaction) -> None:
        enforce_guards(run, pending, pg)
        publish_gold()
        # The job may die once PostgreSQL has committed, and a rollback must then know what to take back.
        last_sync.update({table.name: with_attempts(last_sync[table.name], table, pending) for table in current})
        SYNC.save(run, as_states(last_sync))

    if must_write := any(each.writes for each in batches):
        counts = write(run, batches, say("{fix}.", [LEAVE_ALONE]) if tables != current else "", before_writing)
    else:
        publish_gold()
    run.report["sync"] = {table.name: _report(table, pending, counts.get(table.name, Counter())) for table in current}
    if must_write:
        # Reading the writes back verifies them, and brings the mirror up to date for the next run.
        refresh_mirrors(run, layouts)
        remaining |= in_parallel(
            lambda table: (table, table.read_back(pending[table], agreed(table, last_sync), engines)), tables
        )
    sources = {table.name: _provenance(table, pending[table], remaining, last_sync[table.name]) for table in current}
    SYNC.save(run, as_states(sources))
    run.report["syncedYears"] = {name: each["years"] for name, each in sources.items()}


def enforce_guards(run: Run, pending: Mapping[SyncedTable, Pending], pg: Transaction) -> None:
    guards.enforce(run, sync_trips(pg, pending), say("PostgreSQL was not changed."))


def as_states(sources: Mapping[str, SyncProvenance]) -> dict[str, TableState[SyncProvenance]]:
    return {f"postgres.{name}": TableState(None, "", 0, source) for name, source in sources.items()}


def with_attempts(synced: SyncProvenance, table: SyncedTable, tables: Iterable[SyncedTable]) -> SyncProvenance:
    attempted = dict(synced.get("attempted", {}))
    for year in (each.year for each in tables if each.name == table.name):
        attempted[year] = sorted({*attempted.get(year, []), table.years[year]["revision"]})
    return {**synced, "attempted": attempted}


def _report(table: SyncedTable, pending: Mapping[SyncedTable, Pending], counts: Counter[str]) -> Json:
    """The counts include what was sent for closed years."""
    years = [each for each in pending if each.name == table.name]
    why = "; ".join([pending[table].why, *(f"in {each.year}, {pending[each].why}" for each in years[1:])])
    path = next((pending[each].path for each in years if pending[each].path != "idle"), "idle")
    return NO_WRITES | counts | {"path": path, "why": why, "mirrorSnapshot": table.mirror_state.snapshot}


def _provenance(
    table: SyncedTable, sent: Pending, remaining: Mapping[SyncedTable, int], last_sync: SyncProvenance
) -> SyncProvenance:
    """Records that gold and PostgreSQL agree on a year, but only if no difference remains after the write."""
    refilled = {year: totals["revision"] for year, totals in table.years.items() if table.is_refilled}
    unsure = {year: revisions for year, revisions in last_sync.get("attempted", {}).items() if year not in refilled}
    now: SyncProvenance = {**last_sync, "years": last_sync["years"] | refilled, "attempted": unsure}
    now = with_sent(now, {each: differing for each, differing in remaining.items() if each.name == table.name})
    if not remaining[table]:
        now["agreed"] = table.agreement()
    now["repeatedKeys"] = _repeated_keys(table, sent, last_sync.get("repeatedKeys"))
    return now


def with_sent(synced: SyncProvenance, remaining: Mapping[SyncedTable, int]) -> SyncProvenance:
    """`remaining` has years of one table, each with how many of its rows still differ after the write."""
    years, unsure = dict(synced["years"]), dict(synced.get("attempted", {}))
    for table, differing in remaining.items():
        if differing:
            table.run.warn(
                say(
                    "{count} of {table} still {words} from gold: something else wrote during the sync, or a trigger or "
                    "column type changed what was sent. The next sync sends gold's values again. If this warning "
                    "returns, `athenafarm diff` shows the columns.",
                    [counted(differing, "row"), table.label, "differs" if differing == 1 else "differ"],
                )
            )
        # A year's first sync counts in any case, or its later changes would never be sent once it has closed.
        if not differing or table.year not in years:
            years[table.year] = table.years[table.year]["revision"]
            unsure.pop(table.year, None)
    return {**synced, "years": years, "attempted": unsure}


def _repeated_keys(table: SyncedTable, sent: Pending, known: int | None) -> int:
    """A key can only come to be there twice by a change, so an ordinary night does not count the whole table."""
    if known is None and sent.path == "whole":
        known = 0
    if known is None or table.has_met_repeated_key or (known and sent.path != "idle"):
        with open_engine(table.run, table.name) as engine:
            known = table.repeated_keys(engine, table.read_mirror(engine))
    if known:
        table.run.warn(
            say(
                "PostgreSQL's {table} has several active rows for {count}{year}, so a report counts those twice. The "
                "sync gives each copy gold's values, and removes none. Delete the extra rows: they share {column}.",
                [table.label, counted(known, "key"), table.year and f" of {table.year}", ", ".join(table.to.match)],
            )
        )
    return known
