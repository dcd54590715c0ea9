"""Works out a correction: the selected units of a closed period from today's sources, and what is made from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from athenafarm.build.job import checked
from athenafarm.build.outcomes import compute_outcomes
from athenafarm.build.patch import Patch, Selector, differing_keys
from athenafarm.changes import guards
from athenafarm.changes.guards import Trip
from athenafarm.changes.held import Held, Share
from athenafarm.changes.publication import as_time
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE, YearTotals
from athenafarm.project.built import Built
from athenafarm.project.period import Calendar, Period, named_period
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import conformed, quoted
from athenafarm.runtime.wording import counted
from athenafarm.sources.files.undone import undone_rows

# A correction that selects more of a period than this is taken for a slip.
MAX_SELECTED_SHARE = 0.5


@dataclass
class ClosedPeriod:
    """That of the run's day. `published` has the tables as they are, and `patched` as the correction leaves them."""

    published: Warehouse
    # By each model's name.
    patches: dict[str, Patch] = field(default_factory=dict)
    trips: list[Trip | None] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.run, self.patched = self.published.run, Warehouse(self.published.project)
        self.patched.engine = self.published.engine
        self._calendar = Calendar(self.patched)
        # A period that no night may build any more, such as one that is no longer active, can still be corrected.
        self.year = self._calendar.on(self.run.as_of).name
        self.label = named_period(self.run, self.year)
        models = self.published.project.models.values()
        self.models = [each for each in models if self._is_closed_in(each)]
        if not self.models:
            raise self._not_closed({year for each in models for year in self._years(each)} - {WHOLE})
        self._calendar.current = Period(self._years(self.models[0])[self.year]["period"] or 0, self.year)

    def _years(self, model: Model) -> dict[str, YearTotals]:
        state = self.published.state(model.name)
        return state.source["years"] if state else {}

    def _is_closed_in(self, model: Model) -> bool:
        years = self._years(model)
        return self.year in years and max(years, key=int) != self.year

    def _not_closed(self, years: set[str]) -> InputError:
        if self.year in years:
            cause = say("which is still open. Each run of Main brings it up to date, so it needs no correction")
        elif years:
            held = ", ".join(sorted(years, key=int))
            cause = say("which gold does not have. It holds {year}: choose a day of a closed one", [held])
        else:
            cause = say("but gold holds no period. A run of Main brings all its rows up to date")
        return InputError(
            say("--as-of {day} lies in {period}, {cause}. Nothing was changed.", [self.run.as_of, self.label, cause])
        )

    def correct(self, selectors: Mapping[str, Selector]) -> None:
        """`selectors` has one for each table in which rows are asked for."""
        met = 0
        for model in self.published.project.models.values():
            changed = {name for each in self.patches.values() for name in each.changed}
            is_asked, follows = bool(selectors.keys() & model.layouts.keys()), bool(changed & model.inputs.keys())
            year = WHOLE if WHOLE in self._years(model) else self.year
            if (is_asked or follows) and year in self._years(model):
                patch = self.patches[model.name] = Patch(self.patched, model, year)
                if is_asked:
                    found, selected = patch.select(selectors)
                    met += found
                    self.trips.append(self._too_wide(patch, selected))
                if follows:
                    patch.follow(self.published)
                patch.stage()
            if follows and year != WHOLE:
                self._warn_of_later_periods(model)
        if not met:
            raise InputError(
                say(
                    "No row of {period} meets --where, neither in {table} nor as the sources now give it. Nothing was "
                    "changed. Check the condition, and run Main if the rows were delivered since its last run.",
                    [self.label, ", ".join(selectors)],
                )
            )

    def _too_wide(self, patch: Patch, selected: int) -> Trip | None:
        rows = patch.before["rows"]
        if rows <= self.run.settings["guards"]["minRows"] or selected <= rows * MAX_SELECTED_SHARE:
            return None
        return self.too_wide(say("{count:,} of the {count:,} rows of {table}", [selected, rows, patch.model.name]))

    def too_wide(self, what: str) -> Trip:
        finding = say("--where selects {what} in {period}, to overwrite with the sources' present", [what, self.label])
        return Trip("old_period", finding, fix=say("Narrow the condition"))

    def _warn_of_later_periods(self, model: Model) -> None:
        """Its SQL may look back at the corrected period, as a comparison with the year before does."""
        years, engine = self._years(model), self.published.engine
        for year in (each for each in sorted(years, key=int) if int(each) > int(self.year)):
            period = years[year]["period"] or 0
            queries = differing_keys(
                self.published, model, period, compute_outcomes(self.patched, model, period).tables
            )
            if count := sum(engine.count(f"(SELECT DISTINCT * FROM ({each}) AS keys) AS found") for each in queries):
                fix = (
                    say("The next run of Main brings it up to date")
                    if year == max(years, key=int)
                    else say("To change it, correct that period too, with --table {table}", [model.name])
                )
                self.run.warn(
                    say(
                        "{table} makes {count} of {period} from the corrected rows, and that period stays as it is. "
                        "{fix}.",
                        [model.name, counted(count, "row"), named_period(self.run, year), fix],
                    )
                )

    @property
    def changing(self) -> list[Patch]:
        return [each for each in self.patches.values() if each.changed]

    def judge(self) -> None:
        """Raises GuardError as a night would. The checks' results are not kept, since they are the open period's."""
        if self.changing:
            own = (trip for each in self.patches.values() for trip in each.trips)
            guards.enforce(self.run, [undone_rows(self.run), self._stopped_night(), *self.trips, *own])
            checked(self.patched, self._calendar, guards.UNCHANGED)

    def _stopped_night(self) -> Trip | None:
        """The sources then hold what a guard or a check has refused. A run that tried a closed period tells nothing."""
        shares = Held.latest(self.run).shares
        sources = (state.source for each in shares for state in each.states.values())
        is_old = any(each.get("year") and each["year"] != max(each["years"], key=int) for each in sources)
        if is_old or all(each.is_passed for each in shares):
            return None
        finding = say(
            "run {run} was stopped, and {period} would get rows from the sources that it refused",
            [shares[0].run_id, self.label],
        )
        return Trip("old_period", finding, fix=say("Let a run of Main pass first"))

    def outcome(self, name: str) -> Built:
        """A model as it will be. Only `rows` has its rows."""
        state = self.published.loaded(name)
        source = self.patches[name].plans[0].source if name in self.patches else state.source
        return Built(self.run, name, replace(state, source=source))

    def rows(self, engine: Engine, name: str, layout: Layout, period: int | None = None) -> str:
        """A relation of what a table will hold."""
        columns = conformed(layout.columns, self.patched.places[name].layout.columns)
        in_period = f"{quoted(layout.partition)} = {period}" if layout.partition and period is not None else "true"
        return engine.view(f"SELECT {columns} FROM {self.patched.rows(name)} WHERE {in_period}")

    def hold(self) -> Held:
        shares, now = dict[str, Share](), as_time(datetime.now(UTC))
        for patch in self.changing:
            job = patch.model.declaration.checkpoint
            share = Share(job.job, self.run.id, now, is_passed=True, checkpoints={job.job: job.load(self.run)})
            patch.hold(shares.setdefault(job.job, share))
        return Held(list(shares.values()))
