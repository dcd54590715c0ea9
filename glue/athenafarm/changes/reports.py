"""What the jobs' reports tell of the past. It reads them all, so no ordinary night asks."""

import json
from typing import NamedTuple

from athenafarm.iceberg.checkpoint import SYNC, TARGET_INGEST
from athenafarm.iceberg.provenance import SyncProvenance
from athenafarm.runtime import storage
from athenafarm.runtime.job import REPORT_VERSION, Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import in_parallel


class MirrorNote(NamedTuple):
    """The mirrors' snapshots, by table name, as a job found PostgreSQL before it wrote anything."""

    run_id: str
    at: str
    snapshots: dict[str, str | None]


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


class Reports:
    """`all` has the oldest first. Call it through `run.once`."""

    def __init__(self, run: Run) -> None:
        paths = [file.path for file in storage.walk(run.state_path("reports")) if file.path.endswith(".json")]
        found = (each for each in in_parallel(_report, paths, threads=16) if each.get("version") == REPORT_VERSION)
        self.all = sorted(found, key=lambda each: each["startedAt"])

    def of(self, job: str) -> list[Json]:
        return [each for each in self.all if each["job"] == job]

    def mirror_notes(self, table: str) -> list[MirrorNote]:
        notes = (MirrorNote(each["runId"], each["startedAt"], _mirrors_in(each)) for each in self.all)
        return [each for each in notes if table in each.snapshots]


def last_sync(run: Run, name: str) -> SyncProvenance:
    """Without its checkpoint, the reports still say how far each year was synced."""
    if state := SYNC.load(run).get(f"postgres.{name}"):
        return state.source
    reported = (each.get("syncedYears", {}).get(name) for each in reversed(run.once(Reports).of(SYNC.job)))
    return SyncProvenance(years=dict(next((years for years in reported if years is not None), {})))


def revisions_sent(synced: SyncProvenance, year: str) -> list[str]:
    """Those of a year's revisions whose rows PostgreSQL may hold. The last one that it surely got comes first."""
    return [synced["years"][year], *synced.get("attempted", {}).get(year, [])]
