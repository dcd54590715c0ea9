"""Makes each raw table equal the files now in its folder, one row per key."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress

from athenafarm.changes import guards
from athenafarm.changes.difference import publish
from athenafarm.changes.target import Target
from athenafarm.engine.choice import choose_engine
from athenafarm.iceberg.checkpoint import SAP_INGEST, TableState
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime.downloads import Downloads
from athenafarm.runtime.job import Run, flag
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.resources import Json
from athenafarm.sources.files import waiting
from athenafarm.sources.files.landing import Listing
from athenafarm.sources.files.past_files import file_changes
from athenafarm.sources.files.survey import mixed_clients
from athenafarm.sources.files.table_ingest import Planned, TableIngest
from athenafarm.sources.files.undone import UndoneFiles
from athenafarm.sources.files.unreadable import Unreadable

ATTEMPTS = 3

# For each count of rows in a table's report: what it means, and what to do about it.
LEFT_OUT = {
    "null_key": ("Rows were left out because part of their key is empty or unreadable", "Check SAP's export."),
    "duplicate_key": (
        "Rows were left out because one day's delivery has other values for their key too",
        "If they are different records, add the column that tells them apart to the table's `key` in the config.",
    ),
    "other_clients": (
        "Rows were left out because they belong to other SAP clients",
        "If `landing.client` is right, nothing is missing; filter the export by client to end this warning.",
    ),
}


def ingest_sap(run: Run) -> None:
    planned = stage_files(run)
    guards.enforce(run, file_trips(run, planned))
    plans = [each.plan for each in planned.values()]
    undone = UndoneFiles.of_plans(run, plans)
    run.report["tables"], run.report["files"] = publish(run, SAP_INGEST, plans), file_changes(plans)
    undone.settle()
    warn_of_faults(run, planned)


def stage_files(run: Run) -> dict[str, Planned]:
    is_scheduled, states = bool(run.argument("scheduled", flag, "true or false")), SAP_INGEST.load(run)
    last_time = {table.rpartition(".")[2]: state.source for table, state in states.items()}
    # Nobody is there to start a scheduled run again.
    for _ in range((ATTEMPTS - 1) * is_scheduled):
        with suppress(waiting.ChangedMeanwhileError):
            return _plan(run, waiting.complete_listing(run, last_time, is_scheduled), states)
        run.report["warnings"].clear()
        run.downloads = Downloads(run.local_scratch)
    return _plan(run, waiting.complete_listing(run, last_time, is_scheduled), states)


def file_trips(run: Run, planned: Mapping[str, Planned]) -> list[guards.Trip]:
    return [*(trip for each in planned.values() for trip in each.trips), *zone_trips(run, planned)]


def warn_of_faults(run: Run, planned: Mapping[str, Planned]) -> None:
    unreadable = {name: each.unreadable for name, each in planned.items() if each.unreadable}
    details = {name: each.plan.details for name, each in planned.items()}
    for warning in [*_unreadable_values(unreadable), *_rows_left_out(details)]:
        run.warn(warning)


def _plan(run: Run, listing: Listing, states: Mapping[str, TableState[RawProvenance]]) -> dict[str, Planned]:
    for found, fix in listing.warnings():
        run.warn(say("{finding} {words}", [found, fix]))
    files = listing.all_delivered()
    everything = [each.file for table in files.values() for each in table]
    choose_engine(run, sum(file.size for file in everything))
    planned = []
    try:
        planned = run.progress.each_table(
            lambda name: TableIngest(Target.find(run, "raw", name, states), files[name]).plan(), files
        )
    finally:
        # Such a file also explains whatever error it has caused.
        if not planned or any(each.plan.path != "idle" or each.arrivals.added for each in planned):
            waiting.refuse_changed(listing.root, everything)
    for name, each in zip(files, planned, strict=True):
        each.plan.source["isMarked"] = name in listing.marked_at
    return dict(zip(files, planned, strict=True))


def zone_trips(run: Run, planned: Mapping[str, Planned]) -> list[guards.Trip]:
    """Judges the tables together. Each may hold one client, and yet not the same."""
    clients = {name: client for name, each in planned.items() if (client := each.plan.source.get("client"))}
    if len(counts := Counter(clients.values())) > 1:
        examples = {client: name for name, client in clients.items()}
        found = joined(
            " and ", (say("{value} (in {table})", [client.zfill(3), name]) for client, name in examples.items())
        )
        raise mixed_clients(
            say("The tables hold rows of the SAP clients {found}", [found]), counts.most_common(1)[0][0]
        )
    undone = UndoneFiles.of_plans(run, (each.plan for each in planned.values())).trip
    return [undone] if undone else []


def _unreadable_values(by_table: Mapping[str, Unreadable]) -> Iterator[str]:
    for table, found in by_table.items():
        if found.counts:
            worst = max(found.counts, key=found.counts.__getitem__)
            yield (
                say(
                    "{table} has unreadable values: {count}. Correct them in SAP or in its export. One in {column} is "
                    "{example}.",
                    [table, _tally(found.counts), worst, found.examples[worst]],
                )
            )


def _rows_left_out(tables: Mapping[str, Json]) -> Iterator[str]:
    """One warning for each cause, so that a notification stays short however many tables have it."""
    for fault, (meaning, fix) in LEFT_OUT.items():
        if counts := {table: report[fault] for table, report in tables.items() if report.get(fault)}:
            yield say("{words}: {count}. {words}", [meaning, _tally(counts), fix])


def _tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} in {place}" for place, count in counts.items())
