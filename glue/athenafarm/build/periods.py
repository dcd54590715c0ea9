"""The periods that a model's table holds. The checkpoint lists them, but the tables have the last word."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from athenafarm.build.output import Output
from athenafarm.changes.guards import Trip
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.provenance import UNKNOWN_REVISION, YearTotals
from athenafarm.project.declaration import REASON
from athenafarm.project.period import Calendar, named_period
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import quoted


def year_totals(run: Run, period: int | None, rows: int, rejected: Counter[str], revision: str) -> YearTotals:
    reasons = [*run.contract["reasons"], *sorted(rejected)]
    by_reason = {reason: rejected[reason] for reason in reasons if rejected[reason]}
    return YearTotals(period=period, rows=rows, rejected=by_reason, revision=revision)


def count_by_period(engine: Engine, output: Output, reason: str = "''") -> dict[int | None, Counter[str]]:
    """Each period's rows, by the value of `reason`."""
    counts: dict[int | None, Counter[str]] = defaultdict(Counter)
    period, rows = quoted(str(output.layout.partition)), output.target.read(engine, output.layout)
    for each in engine.fetch(f"SELECT {period} AS period, {reason} AS reason, count(*) AS n FROM {rows} GROUP BY 1, 2"):
        counts[each["period"]][str(each["reason"])] = each["n"]
    return counts


def recounted(
    engine: Engine, calendar: Calendar, outputs: Sequence[Output], changed: Collection[int | None]
) -> dict[str, YearTotals]:
    """The listed periods, with new totals for those that have `changed`, and those that only the tables know of."""
    engine.step = "counting the rows of each period"
    rows = count_by_period(engine, outputs[0])
    rejected = count_by_period(engine, outputs[1], REASON) if outputs[1:] else defaultdict(Counter)

    def totals(period: int | None, revision: str) -> YearTotals:
        return year_totals(engine.run, period, rows[period].total(), rejected[period], revision)

    years = {
        year: totals(each["period"], uuid.uuid4().hex) if each["period"] in changed else each
        for year, each in ({} if outputs[0].is_split_anew else outputs[0].years).items()
    }
    unlisted = {*rows, *rejected} - {each["period"] for each in years.values()}
    for period in sorted((each for each in unlisted if each is not None), reverse=True):
        if name := calendar.name_of(period):
            years.setdefault(name, totals(period, UNKNOWN_REVISION))
    return years


def last_before(years: Mapping[str, YearTotals], year: str) -> str | None:
    """The period with which another's first rows are compared: one of the same name, or the one before."""
    return max((each for each in years if int(each) <= int(year)), key=int, default=None)


def old_period(run: Run, calendar: Calendar, table: str, years: Collection[str]) -> Trip | None:
    """A period is closed once today lies in a later one, and the table holds a later one."""
    year = calendar.current.name
    if (newest := max([year, *years], key=int)) == year:
        return None
    today = newest
    with suppress(DataError):
        today = calendar.on(datetime.now(UTC).date()).name
    return (
        Trip(
            "old_period",
            say(
                "{period} of {table} would be overwritten with the sources' present, but today is in {year} and "
                "gold already holds {year}",
                [named_period(run, year), table, today, newest],
            ),
            fix=say("Check `as_of`. To change only some of its rows, use `athenafarm correct`"),
        )
        if int(year) < int(today)
        else None
    )


def lost_periods(calendar: Calendar, output: Output) -> Trip | None:
    """Only the run's own period could be made again."""
    if not (output.is_split_anew and output.years):
        return None
    if len(output.years) == 1 and calendar.is_defined and calendar.current.name in output.years:
        return None
    finding = say(
        "{table} is no longer kept per period as it was, so it would lose all of {year} that its SQL does not give",
        [output.name, ", ".join(sorted(output.years, key=int))],
    )
    return Trip("truncate_history", finding, fix=say("Set `perPeriod` and `period.column` back"))
