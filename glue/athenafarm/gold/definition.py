"""The models that make one gold table: those that ship, and those that the project has ejected in their place."""

from functools import cached_property

from sqlglot import exp

from athenafarm.changes.stage import HASH
from athenafarm.gold.models import as_sql, bound, shipped, shipped_names
from athenafarm.gold.products import Product
from athenafarm.iceberg.layout import Layout
from athenafarm.postgres.source import reference_source
from athenafarm.project.sql.analysis import Schema
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.order import in_order
from athenafarm.project.sql.parsing import Query, parse_query
from athenafarm.project.sql.portable import Portable, Translator, rules_of
from athenafarm.project.sql.qualified import qualified
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import SHIPPED_CONTRACT, added_columns
from athenafarm.sources.files.comparison import raw_layout


class ProductModels:
    """Opens no table. Making one refuses most mistakes in an ejected model, and `check` the rest."""

    def __init__(self, run: Run, product: Product) -> None:
        self._run, self._product = run, product
        self.layouts: dict[str, Layout] = {
            name: raw_layout(each).without([HASH]) for name, each in run.contract["sap"].items()
        }
        self.layouts |= {name: reference_source(run, name).layout for name in run.contract["reference"]}
        self._queries: dict[str, Query] = {}
        self._mistakes = Mistakes()
        self._load(product.outcomes)
        self._load(product.candidates)
        # Each model comes after those that it reads.
        order = in_order(self._queries, [*self.layouts, *shipped_names(), *self._later_tables], self._mistakes)
        self.trees: dict[str, exp.Expr] = {name: self._queries[name].tree for name in order}
        self.ejected = sorted(each.file for each in self._queries.values() if each.file in run.project_files)
        read = {name for each in self._queries.values() for name in each.tables}
        self.sources: Schema = {name: layout.columns for name, layout in self.layouts.items() if name in read}
        # The sources to which the config adds columns, and the columns that it adds to gold.
        parts = {name: part for part in ("sap", "reference") for name in run.contract[part]}
        self.extended = [name for name in self.sources if added_columns(run.contract, parts[name], name)]
        self._added = set(product.sourced(run.contract)) - set(product.sourced(SHIPPED_CONTRACT))
        if self._mistakes:
            self.check()

    @property
    def _later_tables(self) -> list[str]:
        own = (file[len("models/") : -len(".sql")] for file in self._run.project_files if file.startswith("models/"))
        gold = (name + suffix for name in self._run.contract["gold"] for suffix in ("", "_rejects"))
        return [name for name in (*own, *gold) if name not in (*shipped_names(), *self.layouts)]

    def _load(self, name: str) -> None:
        if name in self._queries or name not in shipped_names():
            return
        file, files = f"models/{name}.sql", self._run.project_files
        with self._mistakes.noting():
            query = parse_query(file, files[file], self._mistakes) if file in files else shipped(name)
            self._queries[name] = query
            for table, place in query.tables.items():
                if table in self._later_tables:
                    cause = f"{name} is built before {table}, and cannot read it. Join the sources instead."
                    self._mistakes.add(query.error(place, cause))
                self._load(table)

    def _is_edited(self, name: str) -> bool:
        """A copy that differs only in comments and layout runs as the shipped model does."""
        return self._queries[name].file in self.ejected and as_sql(self.trees[name]) != as_sql(shipped(name).tree)

    @property
    def rules(self) -> list[object]:
        """All that decides which rows the sources give."""
        contract, sql = self._run.contract, {name: as_sql(tree) for name, tree in self.trees.items()}
        own = [rules_of(each, contract["codes"]) for name, each in self._queries.items() if self._is_edited(name)]
        return [sql, self.sources, contract["codes"], contract["gold"][self._product.name], *own]

    @cached_property
    def translator(self) -> Translator:
        return Translator(self._run, self._product.name)

    @cached_property
    def _analyzed(self) -> tuple[Schema, dict[str, Portable]]:
        """The columns of each source and model, and each model that an edit reaches, as it runs."""
        tables = dict(self.sources)
        ejected: dict[str, Portable] = {}
        for name in self.trees:
            query, found = self._queries[name], Mistakes()
            # An edit may hand other types to the shipped models after it, so those are translated too.
            is_ejected = self._is_edited(name) or any(each in ejected for each in query.tables)
            with found.noting():
                if portable := self.translator.translate(query, tables, found, is_run=is_ejected):
                    ejected |= {name: portable} if is_ejected else {}
                    tables |= {} if portable.has_lost_names else {name: portable.columns()}
            changed = " or ".join([*self.ejected, "the columns that the config's `contract` adds"])
            fix = "" if query.file in self.ejected else f" Correct {changed}, or eject {name} too."
            self._mistakes.add(*(InputError(line + fix) for line in found.lines))
        return tables, ejected

    def check(self) -> None:
        """Refuses an unknown column, what the engine cannot compute, and a column of gold that no model gives."""
        product, contract = self._product, self._run.contract
        if not (self.ejected or self.extended or self._added or self._mistakes):
            return
        schema = self._analyzed[0]
        of_candidates = [*product.candidate_key, "farm_key", *product.reject_columns]
        of_outcomes = [*of_candidates, "reason", *product.sourced(contract)]
        for model, needed in ((product.candidates, of_candidates), (product.outcomes, of_outcomes)):
            if model in schema and (lacking := [name for name in dict.fromkeys(needed) if name not in schema[model]]):
                self._mistakes.add(InputError(self._not_selected(model, lacking)))
        self._mistakes.refuse()

    def _not_selected(self, model: str, names: list[str]) -> str:
        table, file, listed = self._product.name, f"models/{model}.sql", ", ".join(names)
        if not self._added.issuperset(names):
            return f"{', '.join(self.ejected)}: {model} no longer gives {listed}, which {table} needs. Select it again."
        first = "" if file in self.ejected else f"run `athenafarm eject {model}` and "
        return (
            f"`contract.gold.{table}.columns` has {listed}, but no model gives it. "
            f"Take it out of the config, or {first}select it in {file}."
        )

    def portables(self) -> dict[str, Portable]:
        """The edited models and those that read them, ready to run."""
        if not self.ejected:
            return {}
        self.check()
        return self._analyzed[1]

    def for_period(self, period: int) -> dict[str, exp.Expr]:
        """The models' trees. That of a model in `portables` only serves to trace its joins."""
        # A wrong column or code table must be refused by its line before the text is worked on.
        edited = [name for name in self.portables() if self._is_edited(name)]
        trees = {name: bound(tree, self._run.contract["codes"], period) for name, tree in self.trees.items()}
        return {name: qualified(tree, self._analyzed[0]) if name in edited else tree for name, tree in trees.items()}
