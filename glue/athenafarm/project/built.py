"""A model's tables as a run has left them, for those who read them without running its SQL."""

from dataclasses import dataclass
from functools import cached_property

from athenafarm.changes.held import NOTHING_HELD, Held
from athenafarm.iceberg.checkpoint import TableState, of_model
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE, ModelProvenance, YearTotals
from athenafarm.iceberg.table import Table
from athenafarm.project.catalog import built_layout, gold_id
from athenafarm.project.period import named_period, period_of
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say


@dataclass(frozen=True)
class Built:
    run: Run
    name: str
    state: TableState[ModelProvenance]
    held: Held = NOTHING_HELD

    @classmethod
    def of(cls, run: Run, name: str, held: Held = NOTHING_HELD) -> "Built":
        """As the checkpoint has it, or will have it."""
        checkpoint, table = of_model(run, name), gold_id(run, name)
        return cls(run, name, held.load(run, checkpoint).get(table) or checkpoint.published(run, [table])[table], held)

    @cached_property
    def table(self) -> Table:
        return self.held.table(self.run, self.run.database("gold"), self.name)

    @cached_property
    def layout(self) -> Layout:
        return built_layout(self.run, self.table, self.state.source)

    @property
    def years(self) -> dict[str, YearTotals]:
        """By each period's name. A table that is not kept per period has one entry, WHOLE."""
        return self.state.source["years"]

    @property
    def year(self) -> str:
        """The name of the run's period, or WHOLE. The table may not hold it."""
        if WHOLE in self.years:
            return WHOLE
        is_just_built = self.held.has(of_model(self.run, self.name))
        return self.state.source["year"] if is_just_built else self.run.once(period_of).name

    def totals(self, year: str) -> YearTotals:
        if year not in self.years:
            raise DataError(
                say(
                    "Gold's {table} has no rows for {period} (as_of {day}). It holds {year}. "
                    "Run Main first, or choose a day of one of those.",
                    [self.name, named_period(self.run, year), self.run.as_of, ", ".join(self.years)],
                )
            )
        return self.years[year]
