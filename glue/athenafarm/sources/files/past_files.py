"""The files that a raw table had at an earlier time. The checkpoint has today's, and each ingest reports a change."""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime

from athenafarm.changes.difference import Plan
from athenafarm.changes.reports import Reports
from athenafarm.iceberg.checkpoint import SAP_INGEST
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime.resources import Json

# The names of a table's files, by their content tags, in the order of delivery.
Files = Mapping[str, str]


def files_of(source: RawProvenance) -> dict[str, str]:
    """A second copy of a file counts as a file of its own, since its place in the order may make its rows win."""
    files, copies = {}, Counter[str | int]()
    for name, tag, *_ in source["files"]:
        files[f"{tag}#{copies[tag]}" if copies[tag] else str(tag)] = str(name)
        copies[tag] += 1
    return files


def file_changes(plans: Iterable[Plan[RawProvenance]]) -> Json:
    """For the ingest's report. It leaves out a table that had no checkpoint, since its earlier files are not known."""
    changes = {}
    for plan in plans:
        if state := plan.difference.target.state:
            old, new = files_of(state.source), files_of(plan.source)
            changes[plan.difference.target.table.name] = {
                "added": {tag: name for tag, name in new.items() if tag not in old},
                "removed": {tag: name for tag, name in old.items() if tag not in new},
            }
    return changes


class PastFiles:
    """Times are given as reports state them."""

    def __init__(self, reports: Reports, table: str, source: RawProvenance) -> None:
        self._source = source
        # Newest first: when each ingest started, its figures for the table, and its change of files if it reports one.
        self._ingests = [
            (each["startedAt"], each["tables"][table], each.get("files", {}).get(table))
            for each in reversed(reports.of(SAP_INGEST.job))
            if table in each.get("tables", {})
        ]

    def added(self, start: str, end: str) -> dict[str, str]:
        changes = (change for at, _, change in self._ingests if change and start < at <= end)
        return {tag: name for change in changes for tag, name in change["added"].items()}

    def at(self, time: str) -> tuple[dict[str, str], bool]:
        """The files, and whether anything is known of those that came later. If not, the list still has them."""
        files, unreported = files_of(self._source), []
        for _, figures, change in (each for each in self._ingests if each[0] > time):
            if change:
                files = {tag: name for tag, name in files.items() if tag not in change["added"]} | change["removed"]
            elif figures["inserted"] or figures["updated"] or figures["deleted"]:
                unreported.append(figures["why"])
        later = self._came_later(files, time, unreported) if unreported else set()
        return {tag: name for tag, name in files.items() if tag not in later}, bool(later) or not unreported

    def _came_later(self, files: Files, time: str, reasons: list[str]) -> set[str]:
        """Release 0.1.0 reported no files, but only why it compared a table. Its checkpoint says a little more."""
        # Each key ends with the time at which a local file was last written or moved. A copy resets all of those.
        since = datetime.fromisoformat(time).timestamp() * 1e9
        older = {tag for status, tag in self._source["seen"].items() if int(status.split()[-1]) < since}
        if len(files) == 1 or older & files.keys():
            return files.keys() - older
        # Each such night added at least one file, which came after all others.
        return set(list(files)[-len(reasons) :]) if set(reasons) == {"files were added"} else set()
