"""Works out what a run would do to one model. It commits nothing."""

from dataclasses import dataclass, field, replace

from athenafarm.build.holding import hold, prepare
from athenafarm.build.judgement import NIGHTS_KEPT, Judgement, anomaly
from athenafarm.build.output import outputs_of
from athenafarm.build.outside_writes import find_drift, lost_columns
from athenafarm.build.periods import lost_periods, old_period, recounted, year_totals
from athenafarm.build.resuming import resumed, work_of
from athenafarm.build.staging import SHARED_KEYS, Staged, stage_changes, stage_whole
from athenafarm.changes.difference import Difference, Plan
from athenafarm.changes.guards import Trip
from athenafarm.changes.held import Share
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.outside import is_written_outside, record_outside_write
from athenafarm.changes.unit_notes import keep_notes
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE, ModelProvenance, YearTotals
from athenafarm.project.descriptions import descriptions_of
from athenafarm.project.period import Calendar
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import fingerprint


@dataclass
class Build:
    """Once it is made, the warehouse shows the model's new rows to the SQL that reads them."""

    warehouse: Warehouse
    calendar: Calendar
    model: Model
    # What a stopped run has left of the model's job.
    earlier: Share | None = None
    # One for each output.
    plans: list[Plan[ModelProvenance]] = field(default_factory=list)
    trips: list[Trip | None] = field(default_factory=list)
    # They are given only if no guard stops the run.
    warnings: list[str] = field(default_factory=list)
    staged: Staged | None = None

    def __post_init__(self) -> None:
        model = self.model
        self.period = self.calendar.current.value if model.has_period else None
        self.year = self.calendar.current.name if model.layout.partition else WHOLE
        self.outputs = outputs_of(self.warehouse, model, self.year)
        inputs, state = self.warehouse.positions(model.inputs), self.outputs[0].target.state
        self._now = ModelProvenance(rules=model.rules, inputs=inputs, period=self.period, year=self.year)
        self._last = state.source if state else self._now
        why = self._full_comparison_reason()
        if why or inputs != self._last["inputs"]:
            self._stage(why)
        else:
            states = ((each.target, each.target.state) for each in self.outputs)
            self.plans = [
                Plan(Difference(target), at.source, "idle", "no input changed") for target, at in states if at
            ]

    @property
    def totals(self) -> YearTotals:
        return self.plans[0].source["years"][self.year]

    @property
    def has_new_rules(self) -> bool:
        return self._last is self._now or self._last["rules"] != self.model.rules

    def prepare(self) -> None:
        """The slow part of `hold`, which several builds can do at once."""
        if staged := self.staged:
            self.staged = replace(staged, prepared=prepare(self.plans, self._layouts, staged.prepared))

    def hold(self, share: Share) -> None:
        staged, is_new = self.staged, self.has_new_rules or self._last.get("period") != self.period
        cause = "rules" if self.has_new_rules else "period" if is_new else "sources"
        hold(share, self.plans, self._layouts, cause, staged.prepared if staged else {})
        if staged and staged.notes:
            notes = keep_notes(staged.notes, self.warehouse.run.state_path("held", "notes", self.model.name))
            share.notes |= {each.target.table.id: notes for each in self.outputs}
            staged = replace(staged, notes=notes)
        if staged:
            share.work[self.model.name] = work_of(staged, self._made_from)
        if staged and staged.reserve:
            staged.reserve.keep()

    @property
    def _layouts(self) -> list[Layout]:
        described = self.warehouse.run.once(descriptions_of)
        return [replace(each.layout, description=described.get(each.name)) for each in self.outputs]

    @property
    def _made_from(self) -> str:
        """While this stays the same, so do the tables that it would hold."""
        targets = (each.target for each in self.outputs)
        stored = [(each.table.file, each.state and each.state.revision) for each in targets]
        described = [repr(each.description) for each in self._layouts]
        return fingerprint(self._now, stored, self.warehouse.run.full_load, described)

    def _full_comparison_reason(self) -> str | None:
        # This refuses a changed type, before any work is done.
        columns = [each.target.columns_reason(each.layout) for each in self.outputs]
        reasons = [*(each.target.full_comparison_reason(self.model.rules) for each in self.outputs), *columns]
        has_same_period = all(self._last.get(each) == self._now.get(each) for each in ("period", "year"))
        return next(filter(None, reasons), None if has_same_period else "the period changed")

    def _stage(self, why: str | None) -> None:
        run, name = self.warehouse.run, self.model.name
        years = self._periods_held(is_in_doubt=bool(why)) if self.year != WHOLE else self._whole_held()
        held = years.get(self.year)
        before = held if held and (self.year == WHOLE or held["period"] == self.period) else None
        staged = self.earlier and resumed(self.warehouse, self.earlier, self.outputs, self._made_from)
        details = {"resumed": self.earlier.run_id} if self.earlier and staged else {}
        staged = self.staged = staged or self._staged(
            why or (SHARED_KEYS if self._last.get("hasSharedKeys") else None), before
        )

        rows, delta = staged.differences[0], sum(staged.differences[0].changes.values())
        revision = (
            before["revision"] if before and not delta and self.outputs[0].target.is_at_checkpoint else rows.revision
        )
        total = staged.held + rows.inserted - rows.deleted
        after = year_totals(run, self.period if self.year != WHOLE else None, total, staged.rejected, revision)
        judgement = Judgement(run, self.model, years, self.year, before, after)
        self.trips += [lost_periods(self.calendar, self.outputs[0]), *judgement.trips(staged)]
        deltas, unusual = self._last.get("deltas", []), None
        if before and delta and not run.full_load:
            deltas, unusual = [*deltas, delta][-NIGHTS_KEPT:], anomaly(name, delta, deltas)
        self.warnings += [*judgement.warnings(), *filter(None, [unusual])]

        sources = [each.provenance(self.model.rules) for each in self.outputs]
        sources[0].update(self._now)
        sources[0].update(
            {"years": years | {self.year: after}, "deltas": deltas, "hasSharedKeys": staged.has_shared_keys}
        )
        self.plans = [
            Plan(difference, source, staged.path, staged.why, details | ({"anomaly": True} if unusual else {}))
            for difference, source in zip(staged.differences, sources, strict=True)
        ]

    def _staged(self, why: str | None, before: YearTotals | None) -> Staged:
        arguments = self.warehouse, self.model, self.outputs, self.period or 0
        if not why and before:
            last, ids = self._last["inputs"], {name: self.warehouse.table_id(name) for name in self.model.inputs}
            since = {name: last[table]["revision"] if table in last else None for name, table in ids.items()}
            changed = {name: each for name, each in since.items() if each != self._now["inputs"][ids[name]]["revision"]}
            try:
                return stage_changes(*arguments, changed, before)
            except FullComparisonError as error:
                why = str(error)
        return stage_whole(*arguments, why or "the period changed")

    def _whole_held(self) -> dict[str, YearTotals]:
        for target in (each.target for each in self.outputs if is_written_outside(each.target)):
            record_outside_write(target)
            self.warnings.append(
                say("Something other than athenafarm wrote {table}. It is made again from its SQL.", [target.table.id])
            )
        return {year: totals for year, totals in self._last.get("years", {}).items() if year == WHOLE}

    def _periods_held(self, is_in_doubt: bool) -> dict[str, YearTotals]:
        """Notes if the run would overwrite a closed period, or pass over what another program did to one."""
        run, engine, years = self.warehouse.run, self.warehouse.engine, self.outputs[0].years
        self.trips += lost_columns(self.outputs, self.year)
        found = find_drift(engine, self.outputs)
        if is_in_doubt:
            changed = {each for drift in found for each in drift.outside} - {self.period}
            years = recounted(engine, self.calendar, self.outputs, changed)
        self.trips.append(old_period(run, self.calendar, self.model.name, years))
        for drift in (each for each in found if each.outside):
            record_outside_write(drift.target)
            self.trips.append(drift.trip(self.period))
            if self.period in drift.outside:
                found_now = drift.describe([self.period])
                self.warnings.append(
                    say("Since the last run, {found}. That period is made again from the sources.", [found_now])
                )
        return years
