"""The part of a model that a night recomputes. A unit is all of its rows that agree in some columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from athenafarm.engine.protocol import Engine, Rows
from athenafarm.iceberg.layout import Layout
from athenafarm.project.statement import Model
from athenafarm.runtime.sqltext import quoted


def possible_units(model: Model) -> list[str]:
    """The columns by which the model's work may be split."""
    declaration, (table, *rejects) = model.declaration, model.layouts.values()
    if declaration.unit:
        return [declaration.unit]
    # The rows among which `keep` chooses must all be in one unit.
    names = table.key if declaration.keep else table.without(declaration.unsourced).columns
    return [name for name in names if all(each.columns.get(name) == table.columns[name] for each in rejects)]


@dataclass(frozen=True)
class Units:
    engine: Engine
    columns: Sequence[str]
    # The touched units: each one's values of those columns, with the types that the model's table has.
    values: Rows
    # Relations that stand in for tables. They have all the rows that those units need, and may have more.
    inputs: Mapping[str, str]

    @cached_property
    def _equals(self) -> str:
        """Only a plain `=` lets a scan skip rows."""
        has_null = self.engine.count(self.values, " OR ".join(f"{quoted(name)} IS NULL" for name in self.columns))
        return "<=>" if has_null else "="

    def narrowed(self, rows: object, layout: Layout, join: str = "SEMI") -> str:
        """A view of the relation's rows in these units or, with the join ANTI, in all others."""
        same = " AND ".join(
            f"CAST(own.{quoted(name)} AS {layout.columns[name]}) {self._equals} touched.{quoted(name)}"
            for name in self.columns
        )
        return self.engine.view(f"SELECT own.* FROM {rows} AS own LEFT {join} JOIN {self.values} AS touched ON {same}")
