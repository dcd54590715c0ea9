"""Finds the SQL behind each name: in the project's folder, or else in the shipped project."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from functools import cache
from graphlib import CycleError, TopologicalSorter

from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.parsing import Query, parse_query
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import shipped_sql

# Starts the key of a shipped view whose name the project has given to a table of its own.
HIDDEN = "shipped/"
PERIOD = "period"


@cache
def shipped_query(name: str) -> Query:
    return parse_query(f"athenafarm's own {name}.sql", shipped_sql()[name])


class SqlFiles:
    """Each query has a key, which is its name unless the name is hidden. `tables` are stored, and need no SQL."""

    def __init__(self, run: Run, tables: Collection[str], mistakes: Mistakes) -> None:
        self._run, self._tables, self._mistakes = run, tables, mistakes
        self._shipped = shipped_sql() if run.shipped["models"] else {}
        self._own_models = run.settings["models"].keys() - run.shipped["models"].keys()
        sources = {*run.contract["sap"], *run.contract["reference"]}
        self._hidden = self._shipped.keys() & (self._own_models | sources)
        own = (file[len("models/") : -len(".sql")] for file in run.project_files if file.startswith("models/"))
        self.names = {*self._shipped, *own, *run.settings["models"]}
        self.queries: dict[str, Query] = {}
        # For each query, the keys of those that it reads, by the names in its SQL.
        self.reads: dict[str, dict[str, str]] = {}
        # The keys of the views that give a day's period, and the periods' names.
        calendar = PERIOD if PERIOD in self.names else None, run.settings["period"]["names"]
        self.calendar = [name and self.key(name, HIDDEN) for name in calendar]
        # By each loaded model that has one, the key of its view of candidates.
        self.candidates: dict[str, str] = {}

    def key(self, name: str, reader: str) -> str:
        """Shipped SQL goes on reading a shipped view, whatever else has taken its name."""
        is_shipped = reader.startswith(HIDDEN) or (reader in self._shipped and reader not in self._hidden)
        return HIDDEN + name if is_shipped and name in self._hidden else name

    def _parse(self, key: str) -> Query:
        name = key.removeprefix(HIDDEN)
        file = f"{name}.sql" if "/" in name else f"models/{name}.sql"
        if file in self._run.project_files and not (key != name and name in self._own_models):
            return parse_query(file, self._run.project_files[file], self._mistakes)
        if name in self._shipped and key not in self._own_models:
            return shipped_query(name)
        raise InputError(
            say("The config names {file}, but the project has no such file. Write it, or remove the entry.", [file])
        )

    def load_all(self, keys: Iterable[str]) -> list[str]:
        """Also loads all else that a run of these needs. The key of a check is `checks/NAME`.

        Returns the keys, each after those that it reads.
        """
        for key in filter(None, [*keys, *self.calendar]):
            self._load(key)
        for name, model in self._run.settings["models"].items():
            if name in self.queries and (view := (model.get("rejects") or {}).get("candidates")):
                self.candidates[name] = self.key(view, name)
        for key in self.candidates.values():
            self._load(key)
        return self._in_order(self.candidates)

    def _load(self, key: str) -> None:
        if key in self.reads:
            return
        self.reads[key] = {}
        with self._mistakes.noting():
            query = self.queries[key] = self._parse(key)
            for name, place in query.tables.items():
                if (other := self.key(name, key)) in self._tables:
                    continue
                if name in self.names:
                    self.reads[key][name] = other
                    self._load(other)
                elif (model := name.removesuffix("_rejects")) and self._run.settings["models"].get(model, {}).get(
                    "rejects"
                ):
                    self.reads[key][name] = model
                    self._load(model)
                else:
                    known = sorted({*self._tables, *self.names})
                    close = get_close_matches(name, known, n=1)
                    hint = f"Did you mean {close[0]}?" if close else f"The tables are {', '.join(known)}."
                    self._mistakes.add(query.error(place, f"There is no table {name}. {hint}"))

    def _in_order(self, after: dict[str, str]) -> list[str]:
        """The keys, each after those that it reads, and after the one that `after` has for it. Notes each cycle."""
        graph = {key: [*reads.values(), *filter(None, [after.get(key)])] for key, reads in self.reads.items()}
        while True:
            try:
                return [key for key in TopologicalSorter(graph).static_order() if key in self.queries]
            except CycleError as error:
                cycle = error.args[1][::-1]
                cycle = [*cycle[-2:-1], *cycle[:-1]] if len(cycle) > 2 else cycle
                graph[cycle[0]] = [each for each in graph[cycle[0]] if each != cycle[1]]
                query, found = self.queries[cycle[0]], " reads ".join(each.removeprefix(HIDDEN) for each in cycle)
                place = query.tables.get(cycle[1], 0)
                self._mistakes.add(
                    query.error(place, f"The models form a cycle: {found}. Remove one of these references.")
                )
