"""The tables that a project's SQL may read: as their checkpoints have them, or as this run will leave them."""

import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from typing import Any

from athenafarm.changes.difference import Difference
from athenafarm.changes.held import NOTHING_HELD, Held
from athenafarm.changes.log import SIGN, FullComparisonError, changed_rows, field_ids
from athenafarm.changes.stored import read_snapshot
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.provenance import InputPosition
from athenafarm.iceberg.table import Table
from athenafarm.project.loader import Project
from athenafarm.project.statement import Statement
from athenafarm.runtime.errors import DataError, JobError, explained, root_cause
from athenafarm.runtime.message import say


class Warehouse(ExitStack):
    """Opens a table, and the engine, only when it is first needed. Use it with `with`, which ends the engine."""

    def __init__(self, project: Project, held: Held = NOTHING_HELD) -> None:
        super().__init__()
        self._held = held
        self.project, self.run, self.places = project, project.run, project.places
        self._checkpoints: dict[str, dict[str, TableState[Any]]] = {}
        self._tables: dict[str, Table] = {}
        self._rows: dict[str, Callable[[], str]] = {}
        # The tables that no longer have their checkpoint's rows, each with the difference if that is known.
        self._staged: dict[str, Difference[Any] | None] = {}

    @cached_property
    def engine(self) -> Engine:
        return self.enter_context(open_engine(self.run, "models"))

    def table_id(self, name: str) -> str:
        return f"{self.run.database(self.places[name].layer)}.{name}"

    def table(self, name: str) -> Table:
        if name not in self._tables:
            self._tables[name] = self._held.table(self.run, self.run.database(self.places[name].layer), name)
        return self._tables[name]

    def state(self, name: str) -> TableState[Any] | None:
        checkpoint = self.places[name].checkpoint
        if checkpoint.job not in self._checkpoints:
            self._checkpoints[checkpoint.job] = self._held.load(self.run, checkpoint)
        return self._checkpoints[checkpoint.job].get(self.table_id(name))

    def loaded(self, name: str) -> TableState[Any]:
        if state := self.state(name):
            return state
        raise DataError(
            say(
                "{table} has never been loaded to the end. Run {job} first, or all of Main.",
                [self.table_id(name), self.places[name].checkpoint.job],
            )
        )

    def target(self, name: str) -> Target[Any]:
        table, state = self.table(name), self.state(name)
        return Target(self.run, table, table.snapshot, state, table.is_at(state))

    def show(self, name: str, rows: Callable[[], str], staged: Difference[Any] | None = None) -> None:
        """From now on the table has these rows, though they are not committed."""
        self._rows[name] = cache(rows)
        if not staged or any(staged.changes.values()) or not staged.target.is_at_checkpoint:
            self._staged[name] = staged

    def positions(self, names: Collection[str]) -> dict[str, InputPosition]:
        """By `database.table`. While a table's stays the same, so do its rows."""
        return {self.table_id(name): self._position(name) for name in names}

    def _position(self, name: str) -> InputPosition:
        if name not in self._staged:
            return {"revision": self.loaded(name).revision, "inserted_ever": self.loaded(name).inserted_ever}
        staged = self._staged[name]
        before = staged and staged.target.state
        inserted = (before.inserted_ever if before else 0) + (staged.inserted if staged else 0)
        return {"revision": staged.revision if staged else uuid.uuid4().hex, "inserted_ever": inserted}

    def rows(self, name: str) -> str:
        if name not in self._rows:
            snapshot, table, layout = self.loaded(name).snapshot, self.table(name), self.places[name].layout
            if lacking := table.lacks(layout):  # Such a column would be read as NULL.
                raise DataError(
                    say(
                        "{table} does not have {column} as the config now defines it. Run {job} first, or all of Main.",
                        [table.id, ", ".join(lacking), self.places[name].checkpoint.job],
                    )
                )
            self._rows[name] = cache(lambda: read_snapshot(self.engine, table, snapshot, layout).name)
        return self._rows[name]()

    def changes(self, name: str, since: str | None) -> str:
        """A relation of each row that has changed since that revision, as it was and as it became, with SIGN."""
        table, staged = self.table(name), self._staged.get(name)
        layout = self.places[name].layout.adding({SIGN: "int"})
        if name in self._staged and not (staged and staged.versions):
            raise FullComparisonError(f"the changes of {name} are not known")
        found = [changed_rows(self.engine, table, self.loaded(name).changes_since(since), layout)]
        if staged and staged.versions:
            paths = [path for path, _ in staged.versions.files]
            found.append(self.engine.read_stored(paths, layout, field_ids(table, layout)))
        first, *others = filter(None, found)
        return self.engine.view(f"SELECT * FROM {first} UNION ALL SELECT * FROM {others[0]}") if others else first

    def select(self, statements: Sequence[Statement], period: int, only: Mapping[str, str] | None = None) -> list[str]:
        """A view of each one's result. `only` has relations that stand in for tables."""
        views: dict[Statement, str] = {}
        for part in dict.fromkeys(part for each in statements for part in each.parts):
            rows = {
                name: views[part.views[name]] if name in part.views else (only or {}).get(name) or self.rows(name)
                for name in part.portable.inputs
            }
            views[part] = part.portable.view(self.engine, rows, period)
        return [views[each] for each in statements]

    @contextmanager
    def running(self, name: str, files: Sequence[str]) -> Iterator[None]:
        """Names the files in an error of the engine."""
        self.engine.subject, self.engine.step = name, "running its SQL"
        try:
            yield
        except Exception as error:
            is_shipped = not self.run.project_files.keys() & files
            if is_shipped or isinstance(error, JobError) or explained(error).kind != JobError.kind:
                raise
            raise DataError(
                say(
                    "{file}: The SQL failed on {words}: {cause}. Nothing was changed. "
                    "Correct the SQL, or the value that it fails on.",
                    [", ".join(files), self.engine.name, root_cause(error)],
                )
            ) from error
