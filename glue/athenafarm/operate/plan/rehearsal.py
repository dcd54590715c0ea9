"""Takes Main's steps in their order, and commits none. It goes on past a guard, so that one plan shows every stop."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import groupby
from typing import Any

from athenafarm.build.job import checked, warn_of_builds
from athenafarm.build.model import Build
from athenafarm.build.upgrade import assume_begun
from athenafarm.changes import guards, reports
from athenafarm.changes.difference import Difference, Plan
from athenafarm.changes.foreseen import Foreseen
from athenafarm.changes.journal import Journal
from athenafarm.changes.target import Target
from athenafarm.iceberg.checkpoint import MODELS, REFERENCE_INGEST, SAP_INGEST, SYNC, TARGET_INGEST, Checkpoint, built
from athenafarm.iceberg.provenance import Provenance
from athenafarm.postgres.connection import transaction
from athenafarm.postgres.server import Server
from athenafarm.project.built import Built
from athenafarm.project.loader import Project
from athenafarm.project.period import Calendar
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError, GuardError, InputError, JobError, TransientError
from athenafarm.runtime.job import WITHHELD
from athenafarm.runtime.message import public, say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.wording import some
from athenafarm.sources.files.job import file_trips, stage_files, warn_of_faults
from athenafarm.sources.files.undone import undone_rows_behind
from athenafarm.sources.postgres.job import reference_trips, stage_reference, warn_of_dropped_columns
from athenafarm.sync.destination import synced_models
from athenafarm.sync.mirror import layout_to_sync, stage_mirrors, stage_targets
from athenafarm.sync.plan import Pending, SyncedTable
from athenafarm.sync.staging import stage_sync, sync_trips
from athenafarm.sync.statements import Batch
from athenafarm.sync.trial import try_batch, writes_of

TABLES_NAMED = 5
NO_LANDING = "Without --landing the plan sees no new delivery. It takes the files as the last run loaded them."
NO_REFERENCE = "Without --pg the plan takes the reference tables as the last run loaded them."
NO_SYNC = "Without --pg the plan does not see the sync, or the tables that it writes."
NO_HISTORY = (
    "An earlier release wrote this warehouse, and the next run begins its history. The plan knows only gold's last "
    "rows, so it may doubt rows of PostgreSQL that the sync will know as its own."
)


class Rehearsal:
    def __init__(self, project: Project) -> None:
        self.project, self.run, self.foreseen = project, project.run, Foreseen()
        self.sources: Json = {}
        self.builds: list[Build] = []
        self.checks: Json = {}
        # None unless the sync was tried.
        self.sync: dict[str, Counter[str]] | None = None
        # What would stop the run, in the order in which it would meet them.
        self.stops: list[Json] = []
        # What the plan could not see, in sentences.
        self.unseen: list[str] = []
        # Whether every model and check could be computed.
        self.is_complete = False

    @contextmanager
    def _step(self, job: str, also: type[JobError] = DataError) -> Iterator[None]:
        """An error that would stop the job ends only the block. One that may pass by itself ends the plan."""
        try:
            yield
        except (DataError, GuardError, InputError, also) as error:
            shown = public(error.message, WITHHELD.format(job, "an error"))
            stop = {"job": job, "kind": error.kind, "message": str(error), "publicMessage": shown}
            if all(each["message"] != stop["message"] for each in self.stops):
                self.stops.append(stop | ({"force": error.force} if isinstance(error, GuardError) else {}))

    def _judge(self, job: str, trips: Iterable[guards.Trip | None]) -> None:
        with self._step(job):
            guards.enforce(self.run, trips, outcome="")

    def ingest(self, has_postgres: bool, syncs: bool) -> bool:
        """Returns whether there are sources to build on."""
        run, tried = self.run, list[Checkpoint[Any]]()
        if run.contract["sap"] and run.argument("landing_path"):
            tried.append(SAP_INGEST)
            run.settings["landing"] |= {"waitMinutes": 0}
            run.report.pop("engine", None)  # The ingest chooses it by the size of the landing zone.
            with self._step(SAP_INGEST.job, TransientError):
                planned = stage_files(run)
                self._judge(SAP_INGEST.job, file_trips(run, planned))
                self._add_sources(SAP_INGEST, [each.plan for each in planned.values()])
                warn_of_faults(run, planned)
        elif run.contract["sap"]:
            self.unseen.append(NO_LANDING)
            self._judge(SAP_INGEST.job, [undone_rows_behind(run, built(run))])
        if run.contract["reference"] and has_postgres:
            tried.append(REFERENCE_INGEST)
            with self._step(REFERENCE_INGEST.job):
                plans = stage_reference(run)
                self._judge(REFERENCE_INGEST.job, reference_trips(run, plans))
                self._add_sources(REFERENCE_INGEST, plans)
                warn_of_dropped_columns(run, plans)
        elif run.contract["reference"]:
            self.unseen.append(NO_REFERENCE)
        if has_postgres:
            with self._step(TARGET_INGEST.job):
                stage_targets(run, reads_rows=not syncs)  # The sync reads the same rows.
        elif synced_models(run):
            self.unseen.append(NO_SYNC)
        failed = [each for each in tried if not self.foreseen.has(each)]
        if not all(each.load(run) for each in failed):
            self.unseen.append("The sources cannot be loaded, so the plan does not reach the models.")
            return False
        self.unseen += [f"{each.job} would fail, so the plan takes its tables as last loaded." for each in failed]
        self._assume_unloaded_sources()
        return True

    def _add_sources(self, checkpoint: Checkpoint[Any], plans: list[Plan[Any]]) -> None:
        self.foreseen.add(checkpoint, plans)
        for each in (each.difference for each in plans):
            self.sources[each.target.table.name] = {"rows": each.rows_after, **each.changes}

    def _assume_unloaded_sources(self) -> None:
        """What no run has loaded and the plan cannot see is empty, so that the SQL can be tried all the same."""
        assumed = []
        for name, place in self.project.places.items():
            if place.layer != "gold" and name not in self.sources:
                target = Target.find(self.run, place.layer, name, place.checkpoint.load(self.run))
                if (lacking := target.table.lacks(place.layout)) or not target.state:
                    source = target.state.source if target.state else Provenance(rules="")
                    self.foreseen.add(place.checkpoint, [Plan(Difference(target, place.layout), source, "idle", "")])
                    assumed.append(f"{', '.join(lacking)} of {name} as NULL" if target.state else f"{name} as empty")
        if assumed:
            self.unseen.append(
                f"The plan takes {some(assumed, TABLES_NAMED)}, since no run has loaded that yet. "
                "A run's figures will differ."
            )

    def build(self, warehouse: Warehouse) -> None:
        run, calendar = self.run, Calendar(warehouse)
        for checkpoint, models in groupby(self.project.models.values(), lambda each: each.declaration.checkpoint):
            builds = []
            with self._step(checkpoint.job):
                builds = [Build(warehouse, calendar, each) for each in models]
            if not builds:
                break
            self._judge(checkpoint.job, (trip for each in builds for trip in each.trips))
            self.foreseen.add(checkpoint, (plan for each in builds for plan in each.plans))
            self.builds += builds
        if len(self.builds) == len(self.project.models):
            warn_of_builds(run, self.builds)
            with self._step(MODELS.job):
                checked(warehouse, calendar, say("Nothing would be published."))
            self.checks = run.report.pop("checks", {})
            self.is_complete = len(self.checks) == len(self.project.checks)
        # No run has found these yet.
        run.report.pop("outsideWrites", None)
        if not self.is_complete:
            self.unseen.append("The plan ends at that error, so it shows nothing that comes later in the run.")

    def send(self) -> None:
        """The targets are staged one by one, so that each tells what is wrong with it."""
        run, pending, batches = self.run, dict[SyncedTable, Pending](), list[Batch]()
        assume_begun(run)
        self.sync = {}
        with ExitStack() as engines:
            for model in (Built.of(run, name, self.foreseen) for name in synced_models(run)):
                with self._step(SYNC.job):
                    destinations, plans = stage_mirrors(run, {model.name: layout_to_sync(model)})
                    self.foreseen.add(TARGET_INGEST, plans)
                    last_sync = {model.name: reports.last_sync(run, model.name)}
                    found, sent = stage_sync([model], destinations, last_sync, engines)
                    pending, batches = pending | found, batches + sent
        with self._step(SYNC.job), transaction(Server.of(run)) as pg:
            writes = {each: writes_of(pg, each) for each in batches}
            for batch, counts in writes.items():
                self.sync.setdefault(batch.to.name, Counter()).update(counts)
            trips = list(filter(None, sync_trips(pg, pending))) if any(each.writes for each in batches) else []
            self._judge(SYNC.job, trips)
            if trips and not run.once(Journal).is_begun and run.once(Journal).last:
                self.unseen.append(NO_HISTORY)
            for batch, counts in writes.items():
                with self._step(SYNC.job):
                    try_batch(pg, batch, counts)
