"""Whether a model's staged change looks like an accident, or is at least unusual."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import mean, stdev

from athenafarm.build.periods import last_before
from athenafarm.build.staging import Staged
from athenafarm.changes import guards
from athenafarm.changes.reports import last_sync
from athenafarm.iceberg.checkpoint import SYNC
from athenafarm.iceberg.provenance import WHOLE, YearTotals
from athenafarm.project.statement import Model
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say

NIGHTS_KEPT = 30
NIGHTS_NEEDED = 5
DEVIATIONS = 2
# Without a least deviation, any change would be an anomaly after nights that were all alike.
MIN_DEVIATION_SHARE = 0.1
MIN_DEVIATION_ROWS = 10
MIN_SHARE_OF_LAST_PERIOD = 0.9


def anomaly(table: str, delta: int, earlier: Sequence[int]) -> str | None:
    if len(earlier) < NIGHTS_NEEDED:
        return None
    usual = mean(earlier)
    margin = DEVIATIONS * max(stdev(earlier), usual * MIN_DEVIATION_SHARE, MIN_DEVIATION_ROWS)
    if abs(delta - usual) <= margin:
        return None
    return say(
        "{table} changed by an unusual {count:,} rows; earlier nights had {count:,.0f} ± {count:,.0f}.",
        [table, delta, usual, margin],
    )


class Judgement:
    """`before` and `after` are the totals of the run's period. One that is new is judged by the one before it."""

    def __init__(
        self,
        run: Run,
        model: Model,
        years: Mapping[str, YearTotals],
        year: str,
        before: YearTotals | None,
        after: YearTotals,
    ) -> None:
        self._run, self._model, self._year, self._after = run, model, year, after
        self._last_year = None if before or year == WHOLE else last_before(years, year)
        self._usual = years[self._last_year] if self._last_year else before or after
        # Others, such as a year's payments, may well start empty.
        self._has_same_candidates = bool(model.candidates and not model.candidates.has_period)

    def trips(self, staged: Staged) -> Iterator[guards.Trip | None]:
        run, name, usual, after = self._run, self._model.name, self._usual, self._after
        if self._last_year and self._has_same_candidates:
            yield guards.new_period_row_loss(run, name, after["rows"], self._last_year, usual["rows"])
        else:
            yield guards.row_loss(run, name, staged.differences[0].deleted, staged.held)
        yield guards.reject_share(
            run, name, *((each["rows"], sum(each["rejected"].values())) for each in (usual, after))
        )

    def warnings(self) -> Iterator[str]:
        if not (last_year := self._last_year):
            return
        name, rows, last_rows = self._model.name, self._after["rows"], self._usual["rows"]
        if self._has_same_candidates and rows < last_rows * MIN_SHARE_OF_LAST_PERIOD:
            yield say(
                "{table} starts {year} with {count:,} rows, under 90% of the {count:,} of {year}.",
                [name, self._year, rows, last_rows, last_year],
            )
        is_synced = self._model.declaration.sync_to
        if is_synced and self._year != last_year and last_year not in last_sync(self._run, name)["years"]:
            yield say(
                "The rows of {table} in {year} were never synced, so PostgreSQL keeps its own for that period. "
                "To send gold's, start {job} alone, with a day of {year} as --as_of.",
                [name, last_year, SYNC.job, last_year],
            )
