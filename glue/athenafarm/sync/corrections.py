"""Sends what has changed in one closed period. The open one is left to the next sync."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack

from athenafarm.changes.held import Held
from athenafarm.changes.reports import last_sync, revisions_sent
from athenafarm.iceberg.checkpoint import SYNC, built
from athenafarm.iceberg.provenance import WHOLE
from athenafarm.postgres.connection import Transaction
from athenafarm.project.built import Built
from athenafarm.project.catalog import gold_id
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.sync.closed_years import ClosedYear
from athenafarm.sync.destination import Destination, synced_models
from athenafarm.sync.job import as_states, enforce_guards, with_attempts, with_sent
from athenafarm.sync.mirror import layout_to_sync, refresh_mirrors
from athenafarm.sync.plan import Ahead, SyncedTable
from athenafarm.sync.statements import NO_WRITES
from athenafarm.sync.write import write


def built_and_synced(run: Run) -> list[str]:
    tables = built(run)
    return [name for name in synced_models(run) if gold_id(run, name) in tables]


def begin_following(run: Run, names: Collection[str], year: str) -> None:
    """Call it before gold changes. A period that was never synced is left alone, but its corrections must be sent."""
    for name in set(built_and_synced(run)) & set(names):
        synced, years = last_sync(run, name), Built.of(run, name).years
        if year in years and year not in synced["years"]:
            synced["years"][year] = years[year]["revision"]
            SYNC.save(run, SYNC.load(run) | as_states({name: synced}))


def to_send(model: Built, to: Destination, year: str, ahead: Ahead | None = None) -> Iterator[SyncedTable]:
    """Nothing, or what the model must send of the period. `model` has the correction, which is not published yet."""
    year = WHOLE if WHOLE in model.years else year
    if year not in model.years or (year != WHOLE and (to.holds_one_period or year == max(model.years, key=int))):
        return
    synced, published = last_sync(model.run, model.name), Built.of(model.run, model.name).years[year]["revision"]
    sent = revisions_sent(synced, year) if year != WHOLE and year in synced["years"] else [published]
    if set(sent) != {model.years[year]["revision"]}:
        table = SyncedTable(model, to, year, ahead)
        yield ClosedYear(table, year, sent) if to.match else table


def sync_correction(run: Run, held: Held, year: str, publish_gold: Callable[[], None]) -> Json:
    """It publishes gold once its guards have passed. Returns each table's counts of written rows."""
    models = [Built.of(run, name, held) for name in built_and_synced(run)]
    layouts = {each.name: layout_to_sync(each) for each in models}
    destinations = refresh_mirrors(run, layouts) if layouts else {}
    tables = [table for each in models for table in to_send(each, destinations[each.name], year)]
    # An exact rollback needs to know what PostgreSQL held before.
    run.report["mirrors"] = {each.name: each.mirror_state.snapshot for each in tables}

    def save(table: SyncedTable, differing: int | None = None) -> None:
        synced = with_attempts(last_sync(run, table.name), table, [table])
        # A table without periods may have other changes that were not sent.
        if differing is not None and table.year != WHOLE:
            synced = with_sent(synced, {table: differing})
        SYNC.save(run, SYNC.load(run) | as_states({table.name: synced}))

    def before_writing(pg: Transaction) -> None:
        enforce_guards(run, pending, pg)
        publish_gold()
        for table in tables:
            save(table)

    with ExitStack() as engines:
        pending, counts = {each: each.pending(None, engines) for each in tables}, {}
        if any(each.batch.size for each in pending.values()):
            counts = write(run, [each.batch for each in pending.values()], "", before_writing)
            refresh_mirrors(run, layouts)
        else:
            publish_gold()
        for table, sent in pending.items():
            save(table, table.read_back(sent, None, engines) if sent.batch.size else 0)
    return {each.name: NO_WRITES | counts.get(each.name, Counter()) for each in tables}
