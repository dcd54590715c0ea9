"""A project's models and checks. All of their mistakes are found here, before any of them runs."""

from collections.abc import Collection

from athenafarm.project.catalog import Place, declared_places, refuse_names_of_histories
from athenafarm.project.columns import model_of
from athenafarm.project.declaration import declared
from athenafarm.project.files import HIDDEN, PERIOD, SqlFiles
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.portable import translate
from athenafarm.project.statement import Check, Model, Statement
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say


class Project:
    """It opens no table. By default it has all models and checks; else the named models, and those that they read.

    `also` has the keys of views and checks to load, if they have a file, although no run needs them.
    """

    def __init__(
        self, run: Run, names: Collection[str] | None = None, with_checks: bool = False, also: Collection[str] = ()
    ) -> None:
        self.run, self._declared, self._mistakes = run, declared(run), Mistakes()
        refuse_names_of_histories(run)
        self.places = declared_places(run)
        # Each comes after those that it reads.
        self.models: dict[str, Model] = {}
        self.checks: list[Check] = []
        self.views: dict[str, Statement] = {}
        wanted = [name for name in self._declared if names is None or name in names]
        files = self._files = SqlFiles(run, self.places, self._mistakes)
        checks = [f"checks/{name}" for name in run.settings["checks"] if names is None or with_checks]
        checks += [key for key in also if key.startswith("checks/") and f"{key}.sql" in run.project_files]
        for key in files.load_all([*wanted, *checks, *(key for key in also if key in files.names)]):
            with self._mistakes.noting():
                self._add(key)
        # The shipped models have jobs of their own, which come first.
        self.models = {name: self.models[name] for name in run.shipped["models"] if name in self.models} | self.models
        self.checks.sort(key=lambda each: checks.index(f"checks/{each.name}"))
        self._note_misplaced_parameters()
        self._mistakes.refuse()

    @property
    def period(self) -> Statement | None:
        return self.views.get(self._files.calendar[0] or "")

    @property
    def period_names(self) -> Statement | None:
        return self.views.get(self._files.calendar[1] or "")

    def _add(self, key: str) -> None:
        query, reads, found = self._files.queries[key], self._files.reads[key], Mistakes()
        views = {name: self.views[other] for name, other in reads.items() if other in self.views}
        tables = {name: self.places[name].columns for name in query.tables if self._files.key(name, key) in self.places}
        portable = translate(
            self.run, query, tables | {name: each.portable.columns() for name, each in views.items()}, found
        )
        if found and query.file not in self.run.project_files:
            edited = [each.query.file for view in views.values() for each in view.parts]
            changed = [*(each for each in edited if each in self.run.project_files), "the config's `contract`"]
            fix = f" Correct {' or '.join(dict.fromkeys(changed))}, or eject {key.removeprefix(HIDDEN)} too."
            self._mistakes.add(*(InputError(line + fix) for line in found.lines))
        else:
            self._mistakes.add(*map(InputError, found.lines))
        if not portable:
            return
        folder, _, name = key.rpartition("/")
        if folder == "checks":
            self.checks.append(Check(name, portable, views, self.run.settings["checks"].get(name, "warn")))
        elif key in self._declared:
            self._add_model(Statement(name, portable, views))
        elif not portable.has_lost_names:
            portable.columns()  # This refuses a name that comes twice.
            self.views[key] = Statement(name, portable, views)

    def _add_model(self, select: Statement) -> None:
        declaration, candidates = self._declared[select.name], self._files.candidates.get(select.name)
        if candidates in self._declared:
            raise InputError(
                say(
                    "models.{table}.rejects.candidates must name a view, but {table} has an entry in `models`.",
                    [select.name, candidates],
                )
            )
        model = model_of(self.run, declaration, select, self.views.get(candidates or ""), self._mistakes)
        if declaration.is_shipped:
            self._note_reads_of_gold(model.statements, model.name)
        if not select.portable.has_lost_names:
            self.models[model.name] = model
            self.places |= {name: Place("gold", declaration.checkpoint, each) for name, each in model.layouts.items()}

    def _note_reads_of_gold(self, statements: list[Statement], built: str) -> None:
        for part in (part for each in statements for part in each.parts):
            for name in (name for name in part.portable.inputs if name not in part.views):
                if self.places[name].layer == "gold":
                    cause = f"{built} is built before {name}, and cannot read it. Join the sources instead."
                    self._mistakes.add(part.query.error(part.query.tables[name], cause))

    def _note_misplaced_parameters(self) -> None:
        calendar = [each for each in (self.period, self.period_names) if each]
        self._note_reads_of_gold(calendar, "The period")
        of_calendar = {part.query for each in calendar for part in each.parts}
        for key, query in self._files.queries.items():
            wrong = {"period": "The period's own SQL cannot use :period. Use :as_of."} if query in of_calendar else {}
            if key != self._files.calendar[0]:
                wrong["as_of"] = f"Only models/{PERIOD}.sql may use :as_of. Write :period here."
            if not self._files.calendar[0]:
                wrong["period"] = f":period needs models/{PERIOD}.sql, a SELECT that gives it from :as_of. Write that."
            places = ((start, wrong.get(name)) for name, start, _ in query.parameter_places)
            self._mistakes.add(*(query.error(start, cause) for start, cause in places if cause))
