"""The publications of gold in their order, and the snapshots that still hold what each of them read or left."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from athenafarm.changes.publication import NEWEST, Publication, Record, empty_record
from athenafarm.changes.replay import replayed, sources_in
from athenafarm.changes.reports import Reports
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json

# With a revision after it, this names a tag that keeps a snapshot of that revision. See retention.py.
TAG_PREFIX = "athenafarm-"


def _parent(snapshot: Json) -> str:
    return str(snapshot.get("parent-snapshot-id"))


def _is_compaction(snapshot: Json) -> bool:
    return bool(snapshot["summary"]["operation"] == "replace")


def _time(past: Publication) -> str:
    return past.at


def _is_named(run_id: str, wanted: str) -> bool:
    return wanted in (run_id, run_id.partition("-")[2])


class Journal:
    """`runs` has the oldest first. A rollback is a publication like any other, so it can be undone."""

    def __init__(self, run: Run) -> None:
        self._run = run
        newest = storage.read_if_present(run.state_path("publications", NEWEST))
        # Until then, the reports of an earlier release stand in.
        self.is_begun = newest is not None
        if self.is_begun:
            self.last = Publication.stored_at(run.state_path("publications", newest.decode())) if newest else None
        else:
            self.last = next(reversed(self.runs), None)

    @cached_property
    def runs(self) -> list[Publication]:
        if not self.is_begun:
            return replayed(self._run)
        paths = sorted(file.path for file in storage.walk(self._run.state_path("publications")))
        stored = (Publication.stored_at(path) for path in paths if path.endswith(".json"))
        return [*(each for each in stored if each.at < self.last.at), self.last] if self.last else []

    @cached_property
    def present(self) -> dict[str, TableState[Any]]:
        """What all checkpoints say."""
        return {table: at for job in checkpoint.all_stored(self._run) for table, at in job.load(self._run).items()}

    def find(self, wanted: str) -> Publication:
        """Takes a run's id, or the name that ends it."""
        named = {each.run_id: each for each in self.runs if _is_named(each.run_id, wanted)} or self._unpublished(wanted)
        if len(named) != 1:
            found = say("{count} runs that left a report are called {run!r}", [len(named) or "No", wanted])
            raise InputError(say("{found}. Nothing was changed. `athenafarm runs` lists their ids.", [found]))
        return next(iter(named.values()))

    def _unpublished(self, wanted: str) -> dict[str, Publication]:
        found, sources = {}, dict[str, str | None]()
        for report in self._run.once(Reports).all:
            sources |= sources_in(self._run, report)
            if _is_named(run_id := report["runId"], wanted):
                left = self.known_at(report["startedAt"])
                record = left.record if left else empty_record()
                own: Record = {**record, "sources": record["sources"] | sources, "outsideWrites": {}, "restored": None}
                own.pop("correction", None)
                own.pop("sourceRevisions", None)
                found[run_id] = Publication(run_id, report["startedAt"], own, reached_gold=False)
        return found

    def known_at(self, time: str) -> Publication | None:
        """The last one up to that time."""
        count = bisect_right(self.runs, time, key=_time)
        return self.runs[count - 1] if count else None

    def previous(self, past: Publication) -> Publication | None:
        count = bisect_left(self.runs, past.at, key=_time)
        return self.runs[count - 1] if count else None

    def before(self, past: Publication) -> Publication | None:
        """The last one of an earlier run."""
        return next((each for each in reversed(self.runs) if each.at < past.at and each.run_id != past.run_id), None)

    def maker(self, past: Publication, table: str) -> Publication:
        """The one that made the table, as `past` has it, from the sources."""
        return self.runs[min(bisect_left(self.runs, past.made_at.get(table, past.at), key=_time), len(self.runs) - 1)]

    def with_outside_writes(self, before: Publication, after: Publication) -> list[Publication]:
        """Those after the one and up to the other, oldest first. Each record names the last, so few are read."""
        found, past = list[Publication](), self.known_at(after.at)
        while past and past.at > before.at:
            found += [past] if past.outside_writes else []
            link = past.record.get("lastOutsideWrite")
            past = self.previous(past) if link is None else self.known_at(link)
        return found[::-1]

    def kept(
        self, table: Table, snapshot: str | None, revision: str | None = None, known: Iterable[TableState[Any]] = ()
    ) -> list[str | None]:
        """Snapshots that still hold the rows of this one. It is empty if they have expired.

        Its revision leads to more of them, through the table's checkpoint and any other states that are `known`.
        """
        if table.has_snapshot(snapshot):
            return [snapshot]
        listed, same, present = table.snapshots, [snapshot], self.present.get(table.id)
        revision = present.revision if present and present.snapshot == snapshot else revision
        for state in filter(None, [*known, present]):
            commit = listed.get(str(state.snapshot))
            if state.revision == revision:
                same.append(state.snapshot)
            elif state.changes and state.changes[-1]["since"] == revision and commit and not _is_compaction(commit):
                same.append(_parent(commit))
        if tag := table.metadata.get("refs", {}).get(f"{TAG_PREFIX}{revision}"):
            same.append(str(tag["snapshot-id"]))
        compacted = {_parent(each): name for name, each in listed.items() if _is_compaction(each)}
        for name in same:
            if name in compacted:
                same.append(compacted.pop(name))
        return [name for name in same if table.has_snapshot(name)]

    def kept_at(self, table: Table, past: Publication) -> list[str | None]:
        """Snapshots with the rows that a table of any layer had at a publication."""
        snapshot = past.states[table.id].snapshot if table.id in past.states else past.sources.get(table.id, "")
        return self.kept(table, snapshot, past.revision(table.id))

    def last_published(self, table: Table) -> list[str | None]:
        """Snapshots with the rows that the last publication left in a gold table, whatever was written to it since."""
        if not (self.last and table.id in self.last.states):
            return []
        state, present = self.last.states[table.id], self.present.get(table.id)
        moved = present if present and present.revision == state.revision else state
        if table.is_at(moved):
            return [table.snapshot]
        # Maintenance moves only checkpoints on to the snapshots that it compacts.
        unknown = [table.snapshot] if table.metadata and not present else []
        return self.kept(table, moved.snapshot) or unknown
