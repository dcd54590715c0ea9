"""The part of a model that a night recomputes. A unit is all of its rows that agree in some columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from athenafarm.engine.protocol import Engine, Rows
from athenafarm.project.statement import Model
from athenafarm.runtime.sqltext import quoted


def possible_units(model: Model) -> dict[str, str]:
    """The columns by which the model's work may be split, with their types."""
    declaration, (table, *rejects) = model.declaration, model.layouts.values()
    if declaration.unit:
        return {declaration.unit: table.columns[declaration.unit]}
    # The rows among which `keep` chooses must all be in one unit, and so must those of a candidate.
    names = set(table.key if declaration.keep else table.columns) - set(declaration.unsourced)
    if model.candidates:
        selected, given = (each.portable.columns() for each in model.statements)
        names = {name for name in names & set(rejects[0].key) if given.get(name) == selected[name]}
    columns = table.only(names).columns
    return {name: kind for name, kind in columns.items() if all(each.columns.get(name) == kind for each in rejects)}


@dataclass(frozen=True)
class Units:
    engine: Engine
    # Each with the type that it is stored as.
    columns: Mapping[str, str]
    # The touched units: each one's values of those columns, and what the history will say of its `_sources`.
    values: Rows
    # Relations that stand in for tables. They have all the rows that those units need, and may have more.
    inputs: dict[str, str] = field(default_factory=dict)

    @cached_property
    def _equals(self) -> str:
        """Only a plain `=` lets a scan skip rows."""
        has_null = self.engine.count(self.values, " OR ".join(f"{quoted(name)} IS NULL" for name in self.columns))
        return "<=>" if has_null else "="

    def narrowed(self, rows: object, join: str = "SEMI", prefix: str = "") -> str:
        """A view of the relation's rows in these units or, with ANTI, in all others. Its columns may have a prefix."""
        terms = (
            f"CAST(own.{quoted(prefix + name)} AS {kind}) {self._equals} touched.{quoted(name)}"
            for name, kind in self.columns.items()
        )
        same = " AND ".join(terms) or "true"
        return self.engine.view(f"SELECT own.* FROM {rows} AS own LEFT {join} JOIN {self.values} AS touched ON {same}")
