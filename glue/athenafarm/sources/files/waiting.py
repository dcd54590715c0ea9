"""Waits until a delivery is complete, and notices one that changes while it is read."""

import time
from collections.abc import Iterable, Mapping

from athenafarm.formats.header import header_of
from athenafarm.formats.parquet import column_name
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime import storage
from athenafarm.runtime.errors import TransientError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.storage import File
from athenafarm.runtime.wording import config_line, some
from athenafarm.sources.files.change_files import DATASPHERE
from athenafarm.sources.files.landing import USUAL_MARKER, Listing, is_load
from athenafarm.sources.files.source import SourceTable

POLL_SECONDS = 15
NO_MARKER = {"landing": {"marker": False}}


class ChangedMeanwhileError(TransientError):
    """A file was replaced or removed after the ingest had listed it."""


def complete_listing(run: Run, last_time: Mapping[str, RawProvenance], is_scheduled: bool = False) -> Listing:
    """`last_time` has what the checkpoint knows of each table. A scheduled run knows of no delivery, so it is wary."""
    # The files of a log of changes never stop arriving.
    logs = [name for name, source in last_time.items() if source.get("isLog")]
    # An export that replaces its folder removes the marker first.
    marked = [name for name, source in last_time.items() if source.get("isMarked") and is_scheduled]
    root, settings = storage.normalized(run.required("landing_path")), run.settings["landing"]
    started, waiting_for = time.monotonic(), ""
    # When each table's files were first seen as they are now. That helps if the writer's clock is ahead of ours.
    unchanged_since: dict[tuple[str, frozenset[tuple[str, File]]], float] = {}

    def is_arriving(table: str) -> bool:
        files, now = listing.tables[table], time.time()
        since = unchanged_since.setdefault((table, frozenset(files)), now)
        quiet = now - min(since, max((file.modified for _, file in files), default=0))
        return quiet < settings["settleMinutes"] * 60 and not _is_log(run, listing, table)

    with run.progress.doing(lambda: waiting_for):
        while True:
            listing = Listing.of(root, run.contract["sap"], settings)
            lost = [name for name in listing.tables if name in marked and name not in listing.marked_at]
            if late := unmarked(run, listing) or (lost if settings["marker"] is None else []):
                minutes, (cause, fix) = settings["waitMinutes"], marker_fault(listing, late[0])
            elif is_scheduled and (late := [name for name in listing.tables if name not in logs and is_arriving(name)]):
                minutes = settings["waitMinutes"] + settings["settleMinutes"]
                cause = f"{root} has files of theirs that are under {settings['settleMinutes']:g} minutes old"
                fix = f"Run again when it has ended, or set {config_line({'landing': {'settleMinutes': 0}})}."
            else:
                return listing
            if (seconds_left := started + minutes * 60 - time.monotonic()) <= 0:
                raise TransientError(
                    say(
                        "After {count:g} minutes the delivery of {table} is still not complete: {words}. {words}",
                        [minutes, ", ".join(late), cause, fix],
                    )
                )
            if waiting_for != (waiting_for := f"Waiting for the delivery of {', '.join(late)}: {cause}."):
                print(waiting_for, fix, flush=True)
            time.sleep(min(POLL_SECONDS, seconds_left))


def unmarked(run: Run, listing: Listing) -> list[str]:
    """The tables that a run would wait for. Datasphere writes its marker only once, after the first load."""
    late = listing.unmarked()
    return late if listing.needs_markers else [name for name in late if DATASPHERE not in _columns(run, listing, name)]


def marker_fault(listing: Listing, table: str) -> tuple[str, str]:
    marker, files = listing.settings["marker"] or USUAL_MARKER, listing.tables[table]
    newest = max(files, key=lambda each: each[1].modified)[0] if files else "its data"
    return (
        f"{listing.root}/{listing.folders[table]} has no {marker} as new as {newest}",
        f"Run again when the export has written it, or if it never does, set {config_line(NO_MARKER)}.",
    )


def _columns(run: Run, listing: Listing, table: str) -> list[str]:
    """Those of the table's newest file that can hold an operation."""
    source = SourceTable.of(run, table)
    newest = max((file for _, file in listing.tables[table]), key=lambda file: file.modified)
    return source.changes.columns_among(source.our_names([column_name(name) for name in header_of(newest)]).values())


def _is_log(run: Run, listing: Listing, table: str) -> bool:
    files = listing.tables[table]
    # A LOAD file that is the newest is part of a load that may not have ended.
    return not is_load(max(files, key=lambda each: each[1].modified)[0]) and bool(_columns(run, listing, table))


def refuse_changed(root: str, files: Iterable[File]) -> None:
    """A file is read more than once, and its rows are told apart by their place, so it must have stayed as it was."""
    if changed := sorted(file.path for file in set(files) - set(storage.walk(root))):
        raise ChangedMeanwhileError(
            say(
                "{file} changed while the landing zone was being read. Nothing was changed. Run again when the "
                "delivery is complete.",
                [some(changed, 3)],
            )
        )
