"""The program years that gold holds. The checkpoint lists them, but the tables have the last word."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping

from athenafarm.changes.target import Target
from athenafarm.engine.protocol import Engine
from athenafarm.gold.inputs import PERIODS, Relations
from athenafarm.gold.products import PERIOD
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import UNKNOWN_REVISION, GoldProvenance, YearTotals
from athenafarm.runtime.conventions import REJECT_REASONS

Gold = Target[GoldProvenance]


def year_totals(period: int, rows: int, rejected: Counter[str], revision: str) -> YearTotals:
    reasons = [*REJECT_REASONS, *sorted(rejected)]  # An ejected model may have reasons of its own.
    by_reason = {reason: rejected[reason] for reason in reasons if rejected[reason]}
    return YearTotals(period=period, rows=rows, rejected=by_reason, revision=revision)


def rows_by_period(engine: Engine, target: Gold, layout: Layout) -> dict[int, int]:
    rows = engine.fetch(f"SELECT {PERIOD} AS period, count(*) AS n FROM {target.read(engine, layout)} GROUP BY 1")
    return {each["period"]: each["n"] for each in rows}


def recounted(
    relations: Relations, gold: Gold, rejects: Gold, listed: Mapping[str, YearTotals], changed: Collection[int | None]
) -> dict[str, YearTotals]:
    """The `listed` years with new totals for the `changed` periods, and the years that only the tables know of."""
    engine, product = relations.engine, relations.inputs.product
    engine.step = "counting the rows of each year"
    rows = rows_by_period(engine, gold, product.layout(gold.run.contract))
    rejected: dict[int, Counter[str]] = defaultdict(Counter)
    stored = rejects.read(engine, product.rejects_layout)
    for each in engine.fetch(f"SELECT {PERIOD} AS period, reason, count(*) AS n FROM {stored} GROUP BY 1, 2"):
        rejected[each["period"]][str(each["reason"])] = each["n"]

    def totals(period: int, revision: str) -> YearTotals:
        return year_totals(period, rows.get(period, 0), rejected[period], revision)

    years = {
        year: totals(each["period"], uuid.uuid4().hex) if each["period"] in changed else each
        for year, each in listed.items()
    }
    if unlisted := {*rows, *rejected} - {each["period"] for each in years.values()}:
        names = f"SELECT {PERIOD} AS id, time_period_name AS name FROM {relations[PERIODS]}"
        # A closed year's period may no longer be active, but an active one comes first.
        for each in engine.fetch(f"{names} ORDER BY data_status_code <=> 'A' DESC, id DESC"):
            if each["id"] in unlisted and (each["name"] or "").isdecimal():
                years.setdefault(each["name"], totals(each["id"], UNKNOWN_REVISION))
    return years


def last_before(years: Mapping[str, YearTotals], year: str) -> str | None:
    """The year with which a period's first rows are compared: the same under another period, or the one before."""
    return max((each for each in years if int(each) <= int(year)), key=int, default=None)
