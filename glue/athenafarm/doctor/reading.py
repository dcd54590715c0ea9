"""Plans a table's change as a run would, with the run's own code, and says what would stop it."""

from collections.abc import Sequence

from athenafarm.changes.guards import Trip, advice
from athenafarm.changes.target import Target
from athenafarm.doctor.findings import Finding, Findings, with_fix
from athenafarm.iceberg.checkpoint import SAP_INGEST
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.runtime.wording import counted
from athenafarm.sources.files.landing import Delivered
from athenafarm.sources.files.table_ingest import Planned, TableIngest


def plan_table(run: Run, name: str, files: Sequence[Delivered]) -> Planned:
    """It raises what a run would raise."""
    return TableIngest(Target.find(run, "raw", name, SAP_INGEST.load(run)), files, is_trial=True).plan()


def would_stop(trip: Trip) -> Finding:
    found = say("The guard {guard} would stop a run: {finding}.", [trip.guard, trip.finding])
    return "failure", found, advice([trip], [trip.guard])


def describe(planned: Planned) -> Findings:
    """The last finding is `ok`, and says what was read."""
    run, faults = planned.plan.difference.target.run, planned.plan.details
    yield from map(would_stop, planned.trips)
    yield from (with_fix("warning", warning) for warning in run.report["warnings"])
    if null_keys := faults.get("null_key"):
        found = say(
            "A run would set aside {count} with a blank or unreadable part of the key.", [counted(null_keys, "row")]
        )
        yield "warning", found, say("Check the export of the key's columns.")
    if (unreadable := planned.unreadable) and unreadable.counts and not planned.trips:
        lines = (
            say("{column}: {count:,}, such as {example}.", [name, count, unreadable.examples[name]])
            for name, count in unreadable.counts.items()
        )
        found = joined("\n", [say("A run would count these unreadable values, and go on:"), *lines])
        yield "warning", found, say("Correct the export, unless you expect them.")
    rows, files = counted(planned.plan.difference.rows_after, "row"), counted(len(planned.arrivals.files), "file")
    others = faults.get("other_clients")
    left_out = f" It leaves out {counted(others, 'row')} of other clients." if others else ""
    yield "ok", f"{rows} in {files}.{left_out}", None
