"""Reads from the runs' reports what state each run left the tables in, and finds the snapshots that still hold it."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import REFERENCE_INGEST, SAP_INGEST, SYNC, TARGET_INGEST, TableState
from athenafarm.iceberg.provenance import ModelProvenance, SyncProvenance
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import REPORT_VERSION, Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel

# Each version takes one bit of a 64-bit number: see operate/versions.py.
MOST_VERSIONS = 60
SOURCE_LAYERS = {SAP_INGEST.job: "raw", REFERENCE_INGEST.job: "ref"}
ROLLBACK_JOB = "Operate"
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


@dataclass(frozen=True)
class PastRun:
    run_id: str
    started_at: str
    # The keys are `database.table`. A table that the run did not reach has the state that the run before left.
    states: dict[str, TableState[ModelProvenance]]
    # The snapshots of the raw and reference tables, likewise.
    sources: dict[str, str | None]
    reached_gold: bool
    # For a rollback, the run that it restored.
    restored: str | None
    # For each of `states`, when the job started that made it from the sources. A rollback restores these too.
    made_at: dict[str, str]
    # The tables that the run found written by another program, each with the snapshot that it found.
    outside_writes: dict[str, str | None]

    def revision(self, table: str) -> str | None:
        return self.states[table].revision if table in self.states else None


class MirrorNote(NamedTuple):
    """The mirrors' snapshots, by table name, as a job found PostgreSQL before it wrote anything."""

    run_id: str
    started_at: str
    snapshots: dict[str, str | None]


class Version(NamedTuple):
    """One revision of a gold table. `made_by` is None if no report names the run that made it."""

    made_by: PastRun | None
    # The last state with this revision.
    state: TableState[ModelProvenance]
    snapshot: str | None


class Timeline(NamedTuple):
    # Newest first.
    versions: list[Version]
    reaches_first_load: bool


def is_first_load(state: TableState[Any]) -> bool:
    return not state.changes and state.inserted_ever <= state.rows


def _parent(snapshot: Json) -> str:
    return str(snapshot.get("parent-snapshot-id"))


def _is_compaction(snapshot: Json) -> bool:
    return bool(snapshot["summary"]["operation"] == "replace")


def _report(path: str) -> Json:
    try:
        return dict(json.loads(storage.read(path)))
    except ValueError:
        return {}


def _mirrors_in(report: Json) -> dict[str, str | None]:
    if report["job"] == TARGET_INGEST.job:
        return {name: each["snapshot"] for name, each in report.get("tables", {}).items()}
    # Release 0.1.0 kept no mirror of a table for which it listed no years.
    tables: Json = report.get("sync", {})
    synced = {name: tables[name].get("mirrorSnapshot") for name in report.get("syncedYears", tables)}
    return dict(report.get("mirrors", synced))


class History:
    """`runs` has the oldest first. A rollback is a run like any other, so it can be undone."""

    def __init__(self, run: Run) -> None:
        self._run = run
        # The reports of the SAP ingest, oldest first.
        self.sap_ingests: list[Json] = []
        self.mirror_notes: list[MirrorNote] = []
        # For each table in PostgreSQL, the revisions of its years that the last sync reported.
        self.synced_years: dict[str, dict[str, str]] = {}
        # By revision: snapshots that hold its rows, and snapshots that were committed directly on top of them.
        self._holders: dict[str, dict[str | None, None]] = defaultdict(dict)
        self._successors: dict[str, set[str | None]] = defaultdict(set)
        paths = [file.path for file in storage.walk(run.state_path("reports")) if file.path.endswith(".json")]
        reports = [each for each in in_parallel(_report, paths, threads=16) if each.get("version") == REPORT_VERSION]
        self.runs = self._replay(each for each in reports if each["job"] != ROLLBACK_JOB or "checkpoint" in each)
        self.present: dict[str, TableState[Any]] = {
            table: state for job in checkpoint.all_stored(run) for table, state in job.load(run).items()
        }
        self._note(self.present)

    def _note(self, states: Mapping[str, TableState[Any]]) -> None:
        for state in states.values():
            self._holders[state.revision][state.snapshot] = None
            if state.changes:
                self._successors[state.changes[-1]["since"]].add(state.snapshot)

    def _replay(self, reports: Iterable[Json]) -> list[PastRun]:
        found: dict[str, PastRun] = {}
        states: dict[str, TableState[ModelProvenance]] = {}
        sources: dict[str, str | None] = {}
        made_at: dict[str, str] = {}
        for report in sorted(reports, key=lambda each: each["startedAt"]):
            run_id, started_at = report["runId"], report["startedAt"]
            if mirrors := _mirrors_in(report):
                self.mirror_notes.append(MirrorNote(run_id, started_at, mirrors))
            if report["job"] == SAP_INGEST.job:
                self.sap_ingests.append(report)
            self.synced_years |= report.get("syncedYears", {})
            if layer := SOURCE_LAYERS.get(report["job"]):
                database, tables = self._run.database(layer), report.get("tables", {})
                sources = sources | {f"{database}.{name}": each["snapshot"] for name, each in tables.items()}
            written = checkpoint.embedded(report)
            reached_gold = "checkpoint" in report
            if not reached_gold and run_id in found and found[run_id].reached_gold:
                continue
            self._note(written)
            is_rollback = report["job"] == ROLLBACK_JOB
            for state in () if is_rollback else written.values():
                for table, position in state.source.get("inputs", {}).items():
                    if table in sources:
                        self._holders[position["revision"]][sources[table]] = None
            states = states | written
            # A run takes its place in the order from the last of its jobs that wrote gold.
            earlier = found.pop(run_id, None)
            restored = report.get("restored") or report.get("answer", {}).get("runId") if is_rollback else None
            if restored and restored in found:
                made_at = made_at | found[restored].made_at
            elif not is_rollback:
                made_at = made_at | dict.fromkeys(written, str(started_at))
            outside = (earlier.outside_writes if earlier else {}) | (report.get("outsideWrites", {}) if written else {})
            found[run_id] = PastRun(run_id, started_at, states, sources, reached_gold, restored, made_at, outside)
        return list(found.values())

    def find(self, wanted: str) -> PastRun:
        """Takes a run's id, or the name that ends it."""
        named = [each for each in self.runs if wanted in (each.run_id, each.run_id.partition("-")[2])]
        if len(named) != 1:
            found = say("{count} runs that left a report are called {run!r}", [len(named) or "No", wanted])
            raise InputError(say("{found}. Nothing was changed. `athenafarm runs` lists their ids.", [found]))
        return named[0]

    def before(self, past: PastRun) -> PastRun | None:
        """The last earlier run that reached gold."""
        earlier = self.runs[: [each.run_id for each in self.runs].index(past.run_id)]
        return next((each for each in reversed(earlier) if each.reached_gold), None)

    def _kept(self, table: Table, snapshots: Iterable[str | None], revisions: Iterable[str]) -> list[str | None]:
        """The snapshots that still exist, among these and those that compaction made with the same rows."""
        listed, same = table.snapshots, list(snapshots)
        compacted = {_parent(each): name for name, each in listed.items() if _is_compaction(each)}
        for revision in revisions:
            same += self._holders.get(revision, ())
            if tag := table.metadata.get("refs", {}).get(TAG_PREFIX + revision):
                same.append(str(tag["snapshot-id"]))
            commits = (listed[name] for name in self._successors.get(revision, ()) if name in listed)
            same += (_parent(each) for each in commits if not _is_compaction(each))
        for name in same:
            if name in compacted:
                same.append(compacted.pop(name))
        return [name for name in same if table.has_snapshot(name)]

    def kept(self, table: Table, snapshot: str | None) -> list[str | None]:
        """The snapshots that still hold the rows of this one. It is empty if they have expired."""
        revisions = [revision for revision, holders in self._holders.items() if snapshot and snapshot in holders]
        return self._kept(table, [snapshot], revisions)

    def readable(self, table: Table, snapshot: str | None, when: str) -> str | None:
        """`when` words the error, as in "before run X"."""
        if not (kept := self.kept(table, snapshot)):
            raise ExpiredError(table, when)
        return kept[0]

    def holding(self, table: Table, revision: str) -> list[str | None]:
        return self._kept(table, [], [revision])

    def with_year(self, table: Table, year: str, revision: str) -> Version | None:
        """The latest version of a gold table that can still be read, and in which the year has that revision."""
        for state in (each.states.get(table.id) for each in reversed(self.runs)):
            totals = state.source["years"].get(year) if state else None
            if state and totals and totals["revision"] == revision and (kept := self.kept(table, state.snapshot)):
                return Version(None, state, kept[0])
        return None

    def timeline(self, table: Table) -> Timeline:
        """The latest versions of a gold table that can still be read."""
        states = [*((past, past.states.get(table.id)) for past in self.runs), (None, self.present.get(table.id))]
        by_revision: dict[str, tuple[PastRun | None, Any]] = {}
        for past, state in states:
            if state:
                by_revision[state.revision] = by_revision.get(state.revision, (past,))[0], state
        latest = list(reversed(by_revision.values()))[:MOST_VERSIONS]
        kept = takewhile(bool, (self.kept(table, state.snapshot) for _, state in latest))
        versions = [Version(past, state, names[0]) for (past, state), names in zip(latest, kept, strict=False)]
        is_whole = bool(versions) and len(versions) == len(by_revision)
        return Timeline(versions, is_whole and is_first_load(versions[-1].state))


def last_sync(run: Run, name: str) -> SyncProvenance:
    """Without its checkpoint, the reports still say how far each year was synced."""
    state = SYNC.load(run).get(f"postgres.{name}")
    return state.source if state else SyncProvenance(years=run.once(History).synced_years.get(name, {}))


def revisions_sent(synced: SyncProvenance, year: str) -> list[str]:
    """Those of a year's revisions whose rows PostgreSQL may hold. The last one that it surely got comes first."""
    return [synced["years"][year], *synced.get("attempted", {}).get(year, [])]
