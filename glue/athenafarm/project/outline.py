"""What a project's SQL says without Spark's analyzer: what reads what, the columns' names, and their descriptions.

The synth runs this in a Python that has only sqlglot, so nothing that it imports may need another package.
"""

from collections.abc import Sequence

from athenafarm.iceberg.description import Description
from athenafarm.project.declaration import Declaration, declared, rejects_of
from athenafarm.project.files import SqlFiles
from athenafarm.project.sql.comments import first_comment
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.names import Columns, Names
from athenafarm.runtime.job import Run

UNSOURCED = "Always NULL. No SQL gives it yet, and the sync never writes it."


class Outline:
    def __init__(self, run: Run) -> None:
        self.mistakes, self._period = Mistakes(), run.settings["period"]["column"]
        sources, models = run.contract["sap"] | run.contract["reference"], declared(run)
        self.files = SqlFiles(run, sources, self.mistakes)
        # These go by a table's name, or by the key of a view or a check.
        self._columns = {
            name: Columns({column: "" for column in each["columns"] if column[0] != "_"})
            for name, each in sources.items()
        }
        self.descriptions: dict[str, Description] = {}
        self.names: list[Names] = []
        for key in self.files.load_all([*models, *(f"checks/{name}" for name in run.settings["checks"])]):
            query = self.files.queries[key]
            read = {name: self._columns.get(self.files.key(name, key)) for name in query.tables}
            self.names.append(Names(query, {name: each for name, each in read.items() if each}))
            if key in models:
                self._add_tables(models[key], first_comment(query), self.names[-1].output)
            else:
                self._add(key, first_comment(query), self.names[-1].output)

    def _add(self, key: str, text: str, columns: Columns) -> None:
        self._columns[key] = columns
        self.descriptions[key] = Description(text, {name: each for name, each in columns.known.items() if each})

    def _add_tables(self, model: Declaration, text: str, selected: Columns) -> None:
        # Which column holds the period is not known here, and one too many does no harm.
        period = self._period if self._period in selected.known else None
        texts = {model.name: text, rejects_of(model.name): f"The rows that {model.name} rejects, each with its reason."}
        described = {**selected.known, **dict.fromkeys(model.unsourced, UNSOURCED)}
        for table, layout in model.layouts(dict.fromkeys(selected.known, ""), period).items():
            self._add(
                table,
                texts[table],
                Columns({name: described.get(name, "") for name in layout.columns}, selected.is_open),
            )


def mistakes_in(argv: Sequence[str]) -> list[str]:
    """Some of those for which a run would refuse the project, and no other. `argv` has a job's arguments."""
    outline = Outline(Run("synth", argv))
    outline.mistakes.add(*(error for each in outline.names for error in each.unknown()))
    return outline.mistakes.lines
