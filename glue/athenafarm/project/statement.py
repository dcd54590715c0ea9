"""The SQL of a model, a view or a check, once it has been found free of mistakes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from athenafarm.iceberg.layout import Layout
from athenafarm.project.declaration import Declaration
from athenafarm.project.sql.analysis import Schema
from athenafarm.project.sql.parsing import Query
from athenafarm.project.sql.portable import Portable, rules_of
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import quoted

# Raise it when the same SQL can give other rows, as through another tie-break. Then each model is compared whole, once.
RULES_VERSION = 3


@dataclass(frozen=True, eq=False)
class Statement:
    name: str
    portable: Portable
    # The views that it reads, by the names in its SQL. They are not stored, so they run with it.
    views: Mapping[str, "Statement"]

    @property
    def query(self) -> Query:
        return self.portable.query

    @cached_property
    def parts(self) -> "list[Statement]":
        """Itself, after all the views behind it."""
        return list(dict.fromkeys([*(part for view in self.views.values() for part in view.parts), self]))

    @cached_property
    def inputs(self) -> Schema:
        """The stored tables that it reads, directly or not."""
        return {
            name: columns
            for each in self.parts
            for name, columns in each.portable.inputs.items()
            if name not in each.views
        }

    @property
    def has_period(self) -> bool:
        return any("period" in each.query.parameters for each in self.parts)

    @cached_property
    def rules(self) -> str:
        """Changes whenever the same inputs could give other rows."""
        return fingerprint([rules_of(each.query, each.portable.codes) for each in self.parts], self.inputs)


@dataclass(frozen=True, eq=False)
class Check(Statement):
    level: str


@dataclass(frozen=True, eq=False)
class Model:
    declaration: Declaration
    select: Statement
    candidates: Statement | None
    # By name: that of its table, and then that of its rejects.
    layouts: Mapping[str, Layout]

    @property
    def name(self) -> str:
        return self.declaration.name

    @property
    def layout(self) -> Layout:
        return self.layouts[self.name]

    @property
    def statements(self) -> list[Statement]:
        return [self.select, self.candidates] if self.candidates else [self.select]

    @cached_property
    def inputs(self) -> Schema:
        return {name: columns for each in self.statements for name, columns in each.inputs.items()}

    @property
    def has_period(self) -> bool:
        return bool(self.layout.partition) or any(each.has_period for each in self.statements)

    @property
    def files(self) -> list[str]:
        """The project's own files among its SQL, or else the shipped SELECT."""
        queries = (part.query for each in self.statements for part in each.parts)
        return sorted({each.file for each in queries if each.file.startswith("models/")}) or [self.select.query.file]

    @property
    def tie_break(self) -> list[str]:
        """ORDER BY terms that put first the row that a key keeps. Of two rows that differ, one always wins."""
        terms = [
            *map(str.split, self.declaration.keep),
            *([n] for n in self.layout.columns if n not in self.layout.key),
        ]
        return [
            " ".join([quoted(name), *words, *([] if "nulls" in map(str.lower, words) else ["NULLS LAST"])])
            for name, *words in terms
        ]

    @cached_property
    def rules(self) -> str:
        layouts = [(each.columns, each.key, each.partition) for each in self.layouts.values()]
        declaration, sql = self.declaration, [each.rules for each in self.statements]
        return fingerprint(RULES_VERSION, sql, layouts, declaration.keep, declaration.unit, declaration.unsourced)
