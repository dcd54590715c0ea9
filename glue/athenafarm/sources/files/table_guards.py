"""The guards on one raw table's change. What was forced once is remembered, and does not stop the next run."""

from collections.abc import Sequence

from athenafarm.changes import guards
from athenafarm.changes.guards import Trip
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime.message import say
from athenafarm.sources.files import file_order, lost_values
from athenafarm.sources.files.arrivals import Arrivals
from athenafarm.sources.files.comparison import Compared
from athenafarm.sources.files.landing import Delivered, folder_of
from athenafarm.sources.files.unreadable import Unreadable

# Among the names of files in `confirmed`, this stands for a key that leaves out many rows.
KEY = "/key"


def trips(
    compared: Compared, unreadable: Unreadable, arrivals: Arrivals, before: RawProvenance, files: Sequence[Delivered]
) -> tuple[list[Trip], list[str]]:
    """Returns the trips, and the checkpoint's `confirmed` in case they are forced.

    `files` has the table's older exports too, which `delivery` may have left out of `arrivals`.
    """
    delivery, difference = compared.survey.delivery, compared.difference
    run, name, confirmed = delivery.engine.run, delivery.table.name, before.get("confirmed", [])
    # A checkpoint without `confirmed` is from before these guards, so they have not seen its files.
    known = {each.file for each in arrivals.known} if "confirmed" in before else set()

    doubts = list(compared.winners.doubts)
    if len(files) > len(arrivals.files):
        last = max(file_order.with_suggested_ranks(files, {}), key=lambda each: (each.suggested_rank, each.rank))
        if all(each.file != last.file for each in arrivals.files):
            doubts.append((arrivals.files[-1], last, difference.rows_after))
    doubts = [doubt for doubt in doubts if doubt[0].name not in confirmed]
    found = [
        *unreadable.trips,
        *lost_values.replaced_by_unreadable(compared, unreadable.counts),
        *lost_values.lost_keys(compared, known),
        *lost_values.blanked_by_updates(compared, known),
        *file_order.doubted_winners(name, doubts),
    ]
    if delivery.has_operations or before.get("isLog"):
        found += file_order.changes_before_reload(name, folder_of(name, run.contract["sap"][name]), arrivals, known)
    if loss := guards.source_row_loss(run, difference):
        found.append(Trip(loss.guard, say("{finding}{file}", [loss.finding, arrivals.describe()])))
    left_out = compared.survey.null_keys + compared.winners.ties
    loss = None if KEY in confirmed else guards.row_loss(run, name, left_out, left_out + difference.rows_after)
    if loss:
        advice = f", whose key is not whole or is that of another row in their file. Check `contract.sap.{name}.key`"
        found.append(Trip(loss.guard, say("{finding}{words}", [loss.finding, advice])))
    present = {KEY, *(each.name for each in arrivals.files)}
    forced = {*confirmed, *(winner.name for winner, _, _ in doubts), *([KEY] if loss else [])}
    return found, sorted(forced & present)
