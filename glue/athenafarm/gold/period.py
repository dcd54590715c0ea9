"""The program year, and PostgreSQL's period for it."""

from datetime import date

from athenafarm.changes import guards
from athenafarm.gold.inputs import PERIODS, Relations
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say

FIRST_MONTH = 10


def program_year(day: date) -> int:
    return day.year + (day.month >= FIRST_MONTH)


def _periods(relations: Relations, year: int) -> list[int]:
    is_active = f"data_status_code = 'A' AND time_period_name = '{year}'"
    active = relations.engine.fetch(f"SELECT time_period_identifier AS id FROM {relations[PERIODS]} WHERE {is_active}")
    return sorted(row["id"] for row in active)


def find_period(relations: Relations, day: date) -> int:
    year = program_year(day)
    periods = _periods(relations, year)
    if len(periods) == 1:
        return periods[0]
    found = (
        say("{count} active rows ({value})", [len(periods), ", ".join(map(str, periods))])
        if periods
        else say("no active row")
    )
    raise DataError(
        say(
            "time_period has {found} for program year {year} (as_of {day}). It needs exactly one period named {year} "
            "with status A: correct that in PostgreSQL and run again.",
            [found, year, day, year],
        )
    )


def is_last_month(day: date) -> bool:
    return day.month == FIRST_MONTH - 1


def next_year_warnings(relations: Relations, day: date) -> list[str]:
    """In September: what the run of 1 October would miss."""
    if not is_last_month(day):
        return []
    year = program_year(day) + 1
    periods = _periods(relations, year)
    if len(periods) != 1:
        return [f"Program year {year} starts on 1 October, but time_period has {len(periods)} active rows for it."]
    coming, present = (
        relations.engine.count(relations["farm_year"], f"time_period_identifier = {period}")
        for period in (periods[0], find_period(relations, day))
    )
    if not coming or guards.row_loss(relations.engine.run, "farm_year", present - coming, present):
        held = f"only {coming:,} rows for it, against this year's {present:,}" if coming else "no rows for it"
        return [f"Program year {year} starts on 1 October, but farm_year has {held}."]
    return []
