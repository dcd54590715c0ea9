"""The publications of gold in their order, and the snapshots that still hold what each of them read or left."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import takewhile
from typing import Any, NamedTuple

from athenafarm.changes.publication import NEWEST, Publication, Record, empty_record
from athenafarm.changes.replay import replayed, sources_in
from athenafarm.changes.reports import Reports
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel

# Each version takes one bit of a 64-bit number: see versions.py.
MOST_VERSIONS = 60
# With a revision after it, this names a tag that keeps a snapshot of that revision. See retention.py.
TAG_PREFIX = "athenafarm-"


class ExpiredError(InputError):
    """The snapshot that a question needs is gone."""

    def __init__(self, table: Table, when: str) -> None:
        super().__init__(
            say(
                "The history of {table} {run} has expired: Maintenance has removed that snapshot. Choose a later run. "
                "The settings under `maintenance` say how long history is kept.",
                [table.id, when],
            )
        )


class Version(NamedTuple):
    """One revision of a gold table. `made_by` is None if no report names the run that made it."""

    made_by: Publication | None
    # The last state with this revision.
    state: TableState[ModelProvenance]
    snapshot: str | None


class Timeline(NamedTuple):
    # Newest first.
    versions: list[Version]
    reaches_first_load: bool


class _Holders(NamedTuple):
    """By revision: snapshots that hold its rows, and snapshots that were committed directly on top of them."""

    same: dict[str, dict[str | None, None]]
    successors: dict[str, set[str | None]]


def is_first_load(state: TableState[Any]) -> bool:
    return not state.changes and state.inserted_ever <= state.rows


def _parent(snapshot: Json) -> str:
    return str(snapshot.get("parent-snapshot-id"))


def _is_compaction(snapshot: Json) -> bool:
    return bool(snapshot["summary"]["operation"] == "replace")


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
                found[run_id] = Publication(run_id, report["startedAt"], own, reached_gold=False)
        return found

    def known_at(self, time: str) -> Publication | None:
        """The last one up to that time."""
        return next((each for each in reversed(self.runs) if each.at <= time), None)

    def before(self, past: Publication) -> Publication | None:
        """The last one of an earlier run."""
        return next((each for each in reversed(self.runs) if each.at < past.at and each.run_id != past.run_id), None)

    @cached_property
    def _holders(self) -> _Holders:
        found = _Holders(defaultdict(dict), defaultdict(set))
        for states in [*in_parallel(lambda past: past.states, self.runs, threads=16), self.present]:
            for state in states.values():
                found.same[state.revision][state.snapshot] = None
                if state.changes:
                    found.successors[state.changes[-1]["since"]].add(state.snapshot)
        # A table that a publication did not make anew was made from earlier sources.
        for before, past in zip([None, *self.runs], self.runs, strict=False):
            made = [name for name, at in past.made_at.items() if not before or before.made_at.get(name) != at]
            for name in () if past.restored else made:
                for table, position in past.states[name].source.get("inputs", {}).items():
                    if table in past.sources:
                        found.same[position["revision"]][past.sources[table]] = None
        return found

    def _kept(self, table: Table, snapshots: Iterable[str | None], revisions: Iterable[str]) -> list[str | None]:
        """The snapshots that still exist, among these and those that compaction made with the same rows."""
        listed, same = table.snapshots, list(snapshots)
        compacted = {_parent(each): name for name, each in listed.items() if _is_compaction(each)}
        for revision in revisions:
            same += self._holders.same.get(revision, ())
            if tag := table.metadata.get("refs", {}).get(TAG_PREFIX + revision):
                same.append(str(tag["snapshot-id"]))
            commits = (listed[name] for name in self._holders.successors.get(revision, ()) if name in listed)
            same += (_parent(each) for each in commits if not _is_compaction(each))
        for name in same:
            if name in compacted:
                same.append(compacted.pop(name))
        return [name for name in same if table.has_snapshot(name)]

    def kept(self, table: Table, snapshot: str | None) -> list[str | None]:
        """Snapshots that still hold the rows of this one. It is empty if they have expired."""
        if table.has_snapshot(snapshot):
            return [snapshot]
        revisions = [revision for revision, same in self._holders.same.items() if snapshot and snapshot in same]
        return self._kept(table, [snapshot], revisions)

    def readable(self, table: Table, snapshot: str | None, when: str) -> str | None:
        """`when` words the error, as in "before run X"."""
        if not (kept := self.kept(table, snapshot)):
            raise ExpiredError(table, when)
        return kept[0]

    def holding(self, table: Table, revision: str) -> list[str | None]:
        return self._kept(table, [], [revision])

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

    def timeline(self, table: Table) -> Timeline:
        """The latest versions of a gold table that can still be read."""
        states = [*((past, past.states.get(table.id)) for past in self.runs), (None, self.present.get(table.id))]
        by_revision: dict[str, tuple[Publication | None, Any]] = {}
        for past, state in states:
            if state:
                by_revision[state.revision] = by_revision.get(state.revision, (past,))[0], state
        latest = list(reversed(by_revision.values()))[:MOST_VERSIONS]
        kept = takewhile(bool, (self.kept(table, state.snapshot) for _, state in latest))
        versions = [Version(past, state, names[0]) for (past, state), names in zip(latest, kept, strict=False)]
        is_whole = bool(versions) and len(versions) == len(by_revision)
        return Timeline(versions, is_whole and is_first_load(versions[-1].state))
