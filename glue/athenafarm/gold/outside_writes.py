"""Finds the periods in which gold differs from its checkpoint, and stops a run that could not repair them."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from athenafarm.changes.guards import Trip
from athenafarm.changes.outside import unfinished_commit
from athenafarm.changes.stored import read_snapshot
from athenafarm.changes.target import Target
from athenafarm.engine.protocol import Engine
from athenafarm.gold.products import PERIOD, Product
from athenafarm.gold.years import rows_by_period
from athenafarm.iceberg.files import data_files
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import GoldProvenance, YearTotals
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.runtime.wording import counted

Gold = Target[GoldProvenance]
# For each period, its rows by kind of change. Another program may have written rows that have no period.
Changes = dict[int | None, dict[str, int]]


@dataclass(frozen=True)
class Drift:
    """How a table that is not at its checkpoint differs from it."""

    target: Gold
    years: Mapping[str, YearTotals]
    # The periods that a job of ours was writing when it died.
    unfinished: Collection[int]
    outside: Changes

    def describe(self, periods: Collection[int | None]) -> str:
        names: dict[int | None, str] = {each["period"]: f"program year {year}" for year, each in self.years.items()}
        parts = (
            f"{kind} {counted(rows, 'row')} of {names.get(period, f'period {period}'.replace('None', 'NULL'))}"
            for period in periods
            for kind, rows in self.outside[period].items()
            if rows
        )
        return say("something other than athenafarm {count} in {table}", [" and ".join(parts), self.target.table.id])

    def trip(self, period: int | None, last_run: str) -> Trip | None:
        """A run repairs its own `period`. A rollback to `last_run` restores the checkpoint's rows."""
        if not (others := [each for each in self.outside if each != period or each is None]):
            return None
        table, state = self.target.table, self.target.state
        fix = (
            say("Restore the rows with `athenafarm rollback {run}`", [last_run])
            if state and table.has_snapshot(state.snapshot)
            else say("The snapshot that had the rows has expired, so restore the warehouse from a backup")
        )
        finding = say(
            "{finding}. SAP cannot give such a year again, and a sync would pass the change on", [self.describe(others)]
        )
        return Trip("outside_write", finding, fix=fix)


def lost_columns(product: Product, gold: Gold, rejects: Gold, year: str) -> Iterator[Trip]:
    """Renaming or dropping a column makes no snapshot. A run would add it anew, and then it is NULL in other years."""
    if not gold.state or not gold.state.source["years"].keys() - {year}:
        return
    for table, layout in ((gold.table, product.layout(gold.run.contract)), (rejects.table, product.rejects_layout)):
        ever = {field["name"] for schema in table.metadata.get("schemas", []) for field in schema["fields"]}
        if lost := [name for name in layout.columns if name in ever and name not in table.columns]:
            finding = say(
                "something other than athenafarm renamed or dropped {column} in {table}", [", ".join(lost), table.id]
            )
            fix = say("Rename it back or, if it was dropped, restore the warehouse from a backup")
            yield Trip("outside_write", say("{finding}, so closed years would lose its values", [finding]), fix=fix)


def find_drift(engine: Engine, product: Product, gold: Gold, rejects: Gold) -> list[Drift]:
    """It reads nothing while both tables are at their checkpoint."""
    years = gold.state.source["years"] if gold.state else {}
    tables = (
        (gold, product.layout(gold.run.contract), {each["period"]: each["rows"] for each in years.values()}),
        (rejects, product.rejects_layout, {each["period"]: sum(each["rejected"].values()) for each in years.values()}),
    )
    found = []
    for target, layout, totals in tables:
        if not target.state or target.is_at_checkpoint:
            continue
        engine.step = f"comparing {target.table.name} with its checkpoint"
        snapshot, ours = target.state.snapshot, unfinished_commit(target) or []
        if not target.table.has_snapshot(snapshot):
            changes = _by_totals(engine, target, layout, totals)
        else:
            changes = (
                {} if _has_same_files(target, layout, snapshot, ours) else _by_rows(engine, target, layout, snapshot)
            )
        found.append(
            Drift(target, years, ours, {period: each for period, each in changes.items() if period not in ours})
        )
    return found


def _has_same_files(target: Gold, layout: Layout, snapshot: str | None, but_for: Collection[int]) -> bool:
    spec = target.table.spec(layout)["spec-id"]
    old, new = (
        {
            (file.path, *sorted(file.delete_paths))
            for file in data_files(target.table, each)
            if file.spec_id != spec or next(iter(file.partition.values())) not in but_for
        }
        for each in (snapshot, target.snapshot)
    )
    return old == new


def _by_rows(engine: Engine, target: Gold, layout: Layout, snapshot: str | None) -> Changes:
    key = listed(dict.fromkeys([PERIOD, *layout.key]))
    digest = engine.hash({quoted(name): kind for name, kind in layout.columns.items()})
    rows = engine.fetch(f"""
        WITH versions AS (
            SELECT {key}, {digest} AS digest, -1 AS copies FROM {read_snapshot(engine, target.table, snapshot, layout)}
            UNION ALL SELECT {key}, {digest} AS digest, 1 AS copies FROM {target.read(engine, layout)}
        ),
        differing AS (SELECT {key}, sum(copies) AS gained FROM versions GROUP BY {key}, digest HAVING sum(copies) <> 0),
        keyed AS (SELECT {PERIOD}, min(gained) AS fewest, max(gained) AS most FROM differing GROUP BY {key})
        SELECT
            {PERIOD},
            count_if(most < 0) AS deleted,
            count_if(fewest < 0 AND most > 0) AS updated,
            count_if(fewest > 0) AS inserted
        FROM keyed GROUP BY {PERIOD} ORDER BY {PERIOD}""")
    return {row.pop(PERIOD): row for row in rows}


def _by_totals(engine: Engine, target: Gold, layout: Layout, totals: Mapping[int, int]) -> Changes:
    """Without the checkpoint's snapshot, only its counts are left to compare with."""
    held = rows_by_period(engine, target, layout)
    gains = {period: held.get(period, 0) - rows for period, rows in totals.items()}
    return {period: {"inserted" if gain > 0 else "deleted": abs(gain)} for period, gain in gains.items() if gain}
