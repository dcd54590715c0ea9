"""Checks that stop a job before it commits something that looks like an accident."""

import json
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from athenafarm.changes.difference import Difference
from athenafarm.changes.target import Source
from athenafarm.iceberg import checkpoint
from athenafarm.runtime.errors import GuardError
from athenafarm.runtime.job import Run


@dataclass(frozen=True)
class Trip:
    """A guard that a job's changes have set off, and what it found."""

    guard: str
    finding: str
    # Entries for `landing.exclude` that would mend the cause. `doctor` proposes them.
    exclusions: Sequence[str] = ()
    # What to do unless the change is intended.
    fix: str = "Fix the source"


def describe(trips: Sequence[Trip]) -> str:
    return " ".join(f"Guard {trip.guard}: {trip.finding}." for trip in trips)


def advice(trips: Sequence[Trip], force: Collection[str]) -> str:
    fixes = ". ".join(dict.fromkeys(trip.fix for trip in trips))
    return f"{fixes}, or if this is intended run with {json.dumps({'force': sorted(force)})}."


def enforce(run: Run, findings: Iterable[Trip | None]) -> None:
    """Fails the job if a guard has tripped that the run does not force."""
    trips = [trip for trip in findings if trip]
    # A job may ask several times, and the next run must force what this one has passed already.
    run.tripped |= {trip.guard for trip in trips}
    if stopping := [trip for trip in trips if trip.guard not in run.forced]:
        message = f"{describe(stopping)} Nothing was changed. {advice(stopping, run.tripped)}"
        raise GuardError(message, sorted(run.tripped))
    for trip in trips:
        run.warn(f"Guard {trip.guard} was passed by force: {trip.finding}.")


def _trip_above_share(run: Run, guard: str, setting: str, finding: str, part: int, whole: int) -> Trip | None:
    limits = run.settings["guards"]
    if whole <= limits["minRows"] or part * 100 <= limits[setting] * whole:
        return None
    return Trip(
        guard, f"{finding} {part:,} of its {whole:,} rows ({part / whole:.1%}; the limit is {limits[setting]}%)"
    )


def row_loss(run: Run, table: str, lost: int, rows: int) -> Trip | None:
    return _trip_above_share(run, "row_loss", "rowLossPercent", f"{table} would lose", lost, rows)


def new_year_row_loss(run: Run, table: str, rows: int, last_year: str, last_rows: int) -> Trip | None:
    finding = f"{table} would start its period with {rows:,} rows. Compared with {last_year}, it would lack"
    trip = _trip_above_share(run, "row_loss", "rowLossPercent", finding, last_rows - rows, last_rows)
    return trip and replace(trip, fix="Check that PostgreSQL has the period's farm years and tract years")


def source_row_loss(run: Run, difference: Difference[Source]) -> Trip | None:
    """Rows that gold has never accepted do not count as lost, so a bad delivery can be taken back without force."""
    table, state, lost = difference.target.table, difference.target.state, difference.deleted
    trip = row_loss(run, table.name, lost, difference.rows_before)
    if not trip or not state:
        return trip
    gold = (gold for job in checkpoint.TRANSFORMS.values() for gold in job.load(run).values())
    accepted = [seen["inserted_ever"] for each in gold if (seen := each.source.get("inputs", {}).get(table.id))]
    unaccepted = state.inserted_ever - min(accepted, default=state.inserted_ever)
    return trip if row_loss(run, table.name, lost - unaccepted, difference.rows_before) else None


def sync_changes(run: Run, table: str, written: int, in_scope: int) -> Trip | None:
    finding = f"in PostgreSQL's {table} the sync would update or remove"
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
        f"the rejects of {table} would rise from {old:.1%} ({before[1]:,}) to {new:.1%} ({after[1]:,}); "
        f"the limit is {limits['rejectRisePoints']} points",
    )


def old_period(table: str, year: int, this_year: int, newest: int) -> Trip | None:
    if year >= min(this_year, newest):
        return None
    return Trip(
        "old_period",
        f"program year {year} of {table} would be overwritten with SAP's present, "
        f"but today is in {this_year} and gold already holds {newest}",
    )
