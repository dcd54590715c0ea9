"""Checks that stop a job before it commits something that looks like an accident."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from athenafarm.changes.difference import Difference
from athenafarm.changes.target import Source
from athenafarm.iceberg import checkpoint
from athenafarm.runtime.errors import GuardError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say

FIX_THE_SOURCE = say("Fix the source")
UNCHANGED = say("Nothing was changed.")


@dataclass(frozen=True)
class Trip:
    """A guard that a job's changes have set off, and what it found."""

    guard: str
    finding: str
    # Entries for `landing.exclude` that would mend the cause. `doctor` proposes them.
    exclusions: Sequence[str] = ()
    # What to do unless the change is intended.
    fix: str = FIX_THE_SOURCE


def describe(trips: Sequence[Trip]) -> str:
    return joined(" ", (say("Guard {guard}: {finding}.", [trip.guard, trip.finding]) for trip in trips))


def advice(trips: Sequence[Trip], force: Collection[str]) -> str:
    fixes = joined(". ", dict.fromkeys(trip.fix for trip in trips))
    return say("{fix}, or if this is intended run with {guard}.", [fixes, json.dumps({"force": sorted(force)})])


def enforce(run: Run, findings: Iterable[Trip | None], outcome: str = UNCHANGED) -> None:
    """Fails the job if a guard has tripped that the run does not force. `outcome` says what that leaves."""
    trips = [trip for trip in findings if trip]
    # A job may ask several times, and the next run must force what this one has passed already.
    run.tripped |= {trip.guard for trip in trips}
    if stopping := [trip for trip in trips if trip.guard not in run.forced]:
        message = joined(" ", [describe(stopping), outcome, advice(stopping, run.tripped)])
        raise GuardError(message, sorted(run.tripped))
    for trip in trips:
        run.warn(say("Guard {guard} was passed by force: {finding}.", [trip.guard, trip.finding]))


def _trip_above_share(run: Run, guard: str, setting: str, finding: str, part: int, whole: int) -> Trip | None:
    limits = run.settings["guards"]
    if whole <= limits["minRows"] or part * 100 <= limits[setting] * whole:
        return None
    return Trip(
        guard,
        say(
            "{finding} {count:,} of its {count:,} rows ({count:.1%}; the limit is {setting}%)",
            [finding, part, whole, part / whole, limits[setting]],
        ),
    )


def row_loss(run: Run, table: str, lost: int, rows: int) -> Trip | None:
    return _trip_above_share(run, "row_loss", "rowLossPercent", say("{table} would lose", [table]), lost, rows)


def new_period_row_loss(run: Run, table: str, rows: int, last_year: str, last_rows: int) -> Trip | None:
    finding = say(
        "{table} would start its period with {count:,} rows. Compared with {year}, it would lack",
        [table, rows, last_year],
    )
    trip = _trip_above_share(run, "row_loss", "rowLossPercent", finding, last_rows - rows, last_rows)
    return trip and replace(trip, fix=say("Check that the sources have their rows for the new period"))


def source_row_loss(run: Run, difference: Difference[Source]) -> Trip | None:
    """Rows that gold has never accepted do not count as lost, so a bad delivery can be taken back without force."""
    table, state, lost = difference.target.table, difference.target.state, difference.deleted
    trip = row_loss(run, table.name, lost, difference.rows_before)
    if not trip or not state:
        return trip
    gold = checkpoint.built(run).values()
    accepted = [seen["inserted_ever"] for each in gold if (seen := each.source.get("inputs", {}).get(table.id))]
    unaccepted = state.inserted_ever - min(accepted, default=state.inserted_ever)
    return trip if row_loss(run, table.name, lost - unaccepted, difference.rows_before) else None


def sync_changes(run: Run, table: str, written: int, in_scope: int) -> Trip | None:
    finding = say("in PostgreSQL's {table} the sync would update or remove", [table])
    return _trip_above_share(run, "sync_changes", "syncChangePercent", finding, written, in_scope)


def reject_share(run: Run, table: str, before: tuple[int, int], after: tuple[int, int]) -> Trip | None:
    """`before` and `after` each count the period's output rows and its rejects."""
    limits = run.settings["guards"]
    if min(sum(before), sum(after)) <= limits["minRows"]:
        return None
    old, new = before[1] / sum(before), after[1] / sum(after)
    if round((new - old) * 100, 9) <= limits["rejectRisePoints"]:
        return None
    return Trip(
        "reject_share",
        say(
            "the rejects of {table} would rise from {count:.1%} ({count:,}) to {count:.1%} ({count:,}); the limit is "
            "{setting} points",
            [table, old, before[1], new, after[1], limits["rejectRisePoints"]],
        ),
    )
