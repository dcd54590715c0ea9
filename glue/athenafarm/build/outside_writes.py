"""Finds the periods in which a table differs from its checkpoint, and stops a run that could not repair them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from athenafarm.build.output import Output
from athenafarm.build.periods import count_by_period
from athenafarm.changes.guards import Trip
from athenafarm.changes.journal import Journal
from athenafarm.changes.stored import read_snapshot
from athenafarm.changes.target import Target
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.provenance import ModelProvenance, YearTotals
from athenafarm.project.period import named_period
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.runtime.wording import counted

# For each period, its rows by kind of change. Another program may have written rows that have no period.
Changes = dict[int | None, dict[str, int]]


@dataclass(frozen=True)
class Drift:
    """How a table that is not at its checkpoint differs from it."""

    target: Target[ModelProvenance]
    years: Mapping[str, YearTotals]
    outside: Changes

    def describe(self, periods: Collection[int | None]) -> str:
        names = {each["period"]: named_period(self.target.run, year) for year, each in self.years.items()}
        parts = (
            f"{kind} {counted(rows, 'row')} of {names.get(period, f'period {period}'.replace('None', 'NULL'))}"
            for period in periods
            for kind, rows in self.outside[period].items()
            if rows
        )
        return say("something other than athenafarm {count} in {table}", [" and ".join(parts), self.target.table.id])

    def trip(self, period: int | None) -> Trip | None:
        """A run repairs its own `period`. A rollback to the last run restores the checkpoint's rows."""
        if not (others := [each for each in self.outside if each != period or each is None]):
            return None
        table, state = self.target.table, self.target.state
        fix = (
            say("Restore the rows with `athenafarm rollback {run}`", [self.target.run.once(Journal).runs[-1].run_id])
            if state and table.has_snapshot(state.snapshot)
            else say("The snapshot that had the rows has expired, so restore the warehouse from a backup")
        )
        finding = say(
            "{finding}. The sources cannot give such a period again, and a sync would pass the change on",
            [self.describe(others)],
        )
        return Trip("outside_write", finding, fix=fix)


def lost_columns(outputs: Sequence[Output], year: str) -> Iterator[Trip]:
    """Renaming or dropping a column makes no snapshot. A run would add it anew, as NULL in other periods."""
    for output in outputs if outputs[0].years.keys() - {year} else ():
        table, state = output.target.table, output.target.state
        ever = {field["name"] for schema in table.metadata.get("schemas", []) for field in schema["fields"]}
        written = state.source.get("columns", ever) if state else ever
        if lost := [name for name in output.layout.columns if name in written and name not in table.columns]:
            finding = say(
                "something other than athenafarm renamed or dropped {column} in {table}, "
                "so closed periods would lose its values",
                [", ".join(lost), table.id],
            )
            fix = say("Rename it back or, if it was dropped, restore the warehouse from a backup")
            yield Trip("outside_write", finding, fix=fix)


def find_drift(engine: Engine, outputs: Sequence[Output]) -> list[Drift]:
    """It reads nothing while the tables are at their checkpoint."""
    found, years = [], outputs[0].years
    for output in outputs:
        target = output.target
        if not target.state or target.is_at_checkpoint or output.is_split_anew:
            continue
        engine.step = f"comparing {output.name} with its checkpoint"
        snapshot = target.state.snapshot
        if not target.table.has_snapshot(snapshot):
            sizes = (
                each["rows"] if output is outputs[0] else sum(each["rejected"].values()) for each in years.values()
            )
            changes = _by_totals(
                engine, output, dict(zip((each["period"] for each in years.values()), sizes, strict=True))
            )
        else:
            changes = _by_rows(engine, output, snapshot)
        found.append(Drift(target, years, changes))
    return found


def _by_rows(engine: Engine, output: Output, snapshot: str | None) -> Changes:
    target, layout, column = output.target, output.layout, str(output.layout.partition)
    key, period = listed(dict.fromkeys([column, *layout.key])), quoted(column)
    digest = engine.hash({quoted(name): kind for name, kind in layout.columns.items()})
    ours = read_snapshot(engine, target.table, snapshot, layout)
    rows = engine.fetch(f"""
        WITH versions AS (
            SELECT {key}, {digest} AS _digest, -1 AS _copies FROM {ours}
            UNION ALL SELECT {key}, {digest} AS _digest, 1 AS _copies FROM {target.read(engine, layout)}
        ),
        differing AS (
            SELECT {key}, sum(_copies) AS _gained FROM versions GROUP BY {key}, _digest HAVING sum(_copies) <> 0
        ),
        keyed AS (
            SELECT {period} AS _period, min(_gained) AS fewest, max(_gained) AS most FROM differing GROUP BY {key}
        )
        SELECT
            _period,
            count_if(most < 0) AS deleted,
            count_if(fewest < 0 AND most > 0) AS updated,
            count_if(fewest > 0) AS inserted
        FROM keyed GROUP BY _period ORDER BY _period""")
    return {row.pop("_period"): row for row in rows}


def _by_totals(engine: Engine, output: Output, totals: Mapping[int | None, int]) -> Changes:
    """Without the checkpoint's snapshot, only its counts are left to compare with."""
    held = count_by_period(engine, output)
    gains = {period: held[period].total() - rows for period, rows in totals.items()}
    return {period: {"inserted" if gain > 0 else "deleted": abs(gain)} for period, gain in gains.items() if gain}
