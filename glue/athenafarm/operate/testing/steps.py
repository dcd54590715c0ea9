"""The SQL that one test runs: its subject's, cut off at the views and tables that the test gives."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from athenafarm.build.outcomes import compute_outcomes
from athenafarm.project.loader import Project
from athenafarm.project.sql.parsing import parse_query
from athenafarm.project.statement import Model, Statement
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.sqltext import quoted

# A model, or else a view or a check.
Step = Model | Statement


def _stand_in(view: Statement) -> Statement:
    """Reads a table of the view's name, in place of all that lies behind the view."""
    query, inputs = (
        parse_query(f"the given {view.name}", f"SELECT * FROM {quoted(view.name)}"),
        {view.name: view.portable.columns()},
    )
    portable = replace(view.portable, query=query, inputs=inputs, duckdb=f"SELECT * FROM $table_{view.name}")
    return Statement(view.name, portable, {})


class Steps:
    def __init__(self, project: Project, subject: Step, given: Collection[str]) -> None:
        self._given = given
        self._makers = {table: model for model in project.models.values() for table in model.layouts}
        self._cut_views: dict[Statement, Statement] = {}
        self.subject = self._cut(subject)
        # A model that is left out is empty, unless the test gives a table that the subject reads only through it.
        self._further = {*given} - self.subject.inputs.keys()
        # Each comes after those that it reads.
        self.earlier = list({each.name: each for each in self._before(self.subject)}.values())
        # The tables and given views that the test reads, with their columns.
        self.inputs = {name: columns for each in self.all for name, columns in each.inputs.items()}

    @property
    def all(self) -> list[Step]:
        return [*self.earlier, self.subject]

    @property
    def files(self) -> list[str]:
        subject = self.subject
        return subject.files if isinstance(subject, Model) else [each.query.file for each in subject.parts]

    def _cut_statement(self, statement: Statement) -> Statement:
        return replace(statement, views={name: self._cut_view(view) for name, view in statement.views.items()})

    def _cut_view(self, view: Statement) -> Statement:
        if view not in self._cut_views:
            self._cut_views[view] = _stand_in(view) if view.name in self._given else self._cut_statement(view)
        return self._cut_views[view]

    def _cut(self, step: Step) -> Step:
        return self._cut_model(step) if isinstance(step, Model) else self._cut_statement(step)

    def _cut_model(self, model: Model) -> Model:
        select, candidates = self._cut_statement(model.select), model.candidates and self._cut_view(model.candidates)
        is_behind_given = model.candidates in model.select.parts and candidates not in select.parts
        return replace(model, select=select, candidates=None if is_behind_given else candidates)

    def _before(self, step: Step) -> Iterator[Model]:
        for name in step.inputs:
            if self._further and name in self._makers and name not in self._given:
                model = self._cut_model(self._makers[name])
                if (earlier := list(self._before(model))) or self._further & model.inputs.keys():
                    yield from [*earlier, model]


def results_of(warehouse: Warehouse, step: Step, period: int) -> list[str]:
    """A relation of its rows, and one of its rejects if it has any. They are worked out as in a run."""
    if isinstance(step, Model):
        return compute_outcomes(warehouse, step, period).tables
    return warehouse.select([step], period)
