"""Holds a test's names and values against the project. common/pipeline/tests.ts has the form in which it comes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches

from athenafarm.operate.testing.cells import Row, form_of, normalized
from athenafarm.operate.testing.steps import Step, Steps
from athenafarm.project.loader import Project
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.statement import Model
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json


@dataclass(frozen=True)
class Table:
    name: str
    columns: Mapping[str, str]
    key: Sequence[str]
    rows: list[Row] = field(default_factory=list)
    # For each row, where it stands in the test's file.
    places: list[str] = field(default_factory=list)


def wrong(place: str, message: str) -> InputError:
    return InputError(say("{file}: {words}", [place, message]))


def _hint(name: str, known: Collection[str], plural: str) -> str:
    close = get_close_matches(name, known, n=1)
    return f"Did you mean {close[0]}?" if close else f"The {plural} are {', '.join(known)}."


def _results(step: Step) -> list[Table]:
    if isinstance(step, Model):
        return [Table(name, each.columns, each.key) for name, each in step.layouts.items()]
    kinds = (kind for _, kind in step.portable.output)
    return [Table(step.name, dict(zip(step.portable.headings, kinds, strict=True)), [])]


def _value(subject: str, kind: str, cell: Json) -> str | None:
    if cell["text"] is None:
        return None
    if not (form := form_of(kind)):
        raise wrong(cell["place"], f"{subject} has the type {kind}, which a test cannot write. Leave it out.")
    if (value := normalized(kind, cell["text"])) is None:
        raise wrong(
            cell["place"], f"{cell['text']!r} does not fit {subject}, whose type is {kind}. Write {form}, or null."
        )
    return value


class Case:
    """Raises InputError, or notes in `mistakes`, what is wrong with the test."""

    def __init__(self, project: Project, test: Json, mistakes: Mistakes) -> None:
        self.test, self._project, self._mistakes = test, project, mistakes
        self.steps = Steps(project, self._subject(), test["given"])
        self.given: list[Table] = []
        for name, given in test["given"].items():
            with mistakes.noting():
                self.given.append(self._filled(self._input(name, given["place"]), given["rows"]))
        rows, *rejects = _results(self.steps.subject)
        # By the key of the test that has them.
        self.expected = {"expect": self._filled(rows, test["expect"]["rows"])} if "expect" in test else {}
        if "rejects" in test:
            if not rejects:
                fix = "Remove `rejects`, or test a model that has `rejects` in the config."
                raise wrong(test["rejects"]["place"], f"{rows.name} has no rejects. {fix}")
            self.expected["rejects"] = self._filled(rejects[0], test["rejects"]["rows"])
        self.period = self._period()

    def _subject(self) -> Step:
        project, kind, name = self._project, self.test["kind"], self.test["subject"]["text"]
        known: dict[str, Step] = (
            {each.name: each for each in project.checks} if kind == "check" else {**project.views, **project.models}
        )
        if name in known:
            return known[name]
        if kind == "model" and (maker := name.removesuffix("_rejects")) in project.models:
            fix = f"Write `model: {maker}`, and list the rows under `rejects`."
        else:
            fix = _hint(name, sorted(known), f"{kind}s") if known else f"Write it in {kind}s/{name}.sql."
        raise wrong(self.test["subject"]["place"], f"There is no {kind} {name}. {fix}")

    def _input(self, name: str, place: str) -> Table:
        project, subject = self._project, self.steps.subject
        if name in self.steps.inputs:
            return Table(
                name, self.steps.inputs[name], project.places[name].named.key if name in project.places else []
            )
        if name in project.places or name in project.views:
            cause = f"{subject.name} does not read {name}, or only through what this test gives in its place."
            raise wrong(place, f"{cause} Remove it. The test reads {', '.join(subject.inputs) or 'no table'}.")
        parts = (
            part for each in (subject.statements if isinstance(subject, Model) else [subject]) for part in each.parts
        )
        readable = sorted({each for part in parts for each in part.portable.inputs})
        raise wrong(place, f"There is no table {name}. {_hint(name, readable, f'tables that {subject.name} reads')}")

    def _filled(self, table: Table, rows: Sequence[Json]) -> Table:
        for row in rows:
            table.places.append(row["place"])
            table.rows.append({})
            for name, cell in row["cells"].items():
                with self._mistakes.noting():
                    if name not in table.columns:
                        raise wrong(
                            cell["place"], f"{table.name} has no column {name}. {_hint(name, table.columns, 'columns')}"
                        )
                    table.rows[-1][name] = _value(f"{table.name}.{name}", table.columns[name], cell)
        return table

    def _period(self) -> int:
        """As `Warehouse.select` takes it: the SQL that gives the period gets the day's number in its place."""
        test, subject = self.test, self.steps.subject
        if not isinstance(subject, Model) and "as_of" in subject.query.parameters:
            if not (day := "as_of" in test and _value("as_of", "date", test["as_of"])):
                raise wrong(test["place"], f"{subject.name} uses :as_of. Add a line such as `as_of: 2026-10-01`.")
            return (date.fromisoformat(day) - date(1970, 1, 1)).days
        if "as_of" in test:
            raise wrong(test["as_of"]["place"], "Only a test of the model period takes `as_of`. Give `period`.")
        period = "period" in test and _value("period", "bigint", test["period"])
        if not period and (user := next((each for each in self.steps.all if each.has_period), None)):
            raise wrong(test["place"], f"{user.name} needs the value of :period. Add a line such as `period: 2026`.")
        return int(period or 0)
