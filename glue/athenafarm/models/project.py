"""The project's models and checks. All of their mistakes are found here, before any of them runs."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from sqlglot import exp

from athenafarm.gold.models import shipped, shipped_names
from athenafarm.iceberg.layout import Layout
from athenafarm.models.warehouse import pipeline_tables
from athenafarm.project.sql.analysis import Schema
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.order import in_order, note_unknown_tables
from athenafarm.project.sql.parsing import Query, cte_of, parse_query
from athenafarm.project.sql.portable import Portable, Translator, rules_of
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import fingerprint

# By Spark's type of a column, the type that it is stored as. A narrow type would overflow as the data grows.
STORED_TYPES = {
    "tinyint|smallint|int|bigint": "bigint",
    "float|double": "double",
    r"decimal\(\d+,(\d+)\)": r"decimal(38,\1)",
    r"string|(var)?char\(\d+\)": "string",
    "timestamp(_ntz)?": "timestamp",
    "(date|boolean|binary)": r"\1",
}
NAMED = (exp.Alias, exp.Column, exp.Star, exp.Cast)


@dataclass(frozen=True)
class Statement:
    """The SQL of a model or a check."""

    name: str
    portable: Portable
    # Those of gold's models that it reads, directly or not. They are not stored, so they run with it.
    steps: Mapping[str, Portable]
    # For tracing columns. Each WITH clause and each of gold's models is written out where it is used.
    tree: exp.Expr
    # The stored tables that it reads.
    inputs: Schema
    rules: str

    @property
    def query(self) -> Query:
        return self.portable.query

    @property
    def has_period(self) -> bool:
        return any(each.name == "period" for each in self.tree.find_all(exp.Placeholder))


@dataclass(frozen=True)
class Model(Statement):
    layout: Layout


@dataclass(frozen=True)
class Check(Statement):
    level: str


def own_layout(columns: dict[str, str], key: list[str]) -> Layout:
    return Layout(columns, key, is_rebuildable=True)


class Project:
    def __init__(self, run: Run) -> None:
        self._run, self._mistakes = run, Mistakes()
        self.translator = Translator(run, "models")
        # A column whose name starts with _ is the pipeline's own.
        self._tables = {
            name: {column: kind for column, kind in place.layout.columns.items() if column[0] != "_"}
            for name, place in pipeline_tables(run).items()
        }
        self._queries: dict[str, Query] = {}
        self._steps: dict[str, Portable] = {}
        # The columns of the stored tables, and those of gold's models.
        self._schema = dict(self._tables)
        known = [*self._tables, *shipped_names(), *run.settings["models"]]
        for name in run.settings["models"]:
            self._load(name)
        checks = {name: query for name in run.settings["checks"] if (query := self._parse(f"checks/{name}.sql"))}
        for query in checks.values():
            self._load_gold_models(query)
        # Each comes after those that it reads.
        self.models: list[Model] = []
        for name in in_order(self._queries, known, self._mistakes):
            with self._mistakes.noting():
                self._add(name)
        self.checks: list[Check] = []
        for name, query in checks.items():
            note_unknown_tables(query, known, self._mistakes)
            if (portable := self.translator.translate(query, self._schema, self._mistakes)) and not self._mistakes:
                self.checks.append(Check(name, portable, *self._parts(query), run.settings["checks"][name]))
        self._mistakes.refuse()

    def _parse(self, file: str) -> Query | None:
        with self._mistakes.noting():
            if file not in self._run.project_files:
                raise InputError(
                    say(
                        "The config names {file}, but the project has no such file. Write it, or remove the entry.",
                        [file],
                    )
                )
            return parse_query(file, self._run.project_files[file], self._mistakes)
        return None

    def _load(self, name: str) -> None:
        file = f"models/{name}.sql"
        is_shipped = name in shipped_names() and file not in self._run.project_files
        if name not in self._queries and (query := shipped(name) if is_shipped else self._parse(file)):
            self._queries[name] = query
            self._load_gold_models(query)

    def _load_gold_models(self, query: Query) -> None:
        """SQL may also read the models that gold is made from."""
        for name in query.tables:
            if name in shipped_names():
                self._load(name)

    def _add(self, name: str) -> None:
        query = self._queries[name]
        if not (portable := self.translator.translate(query, self._schema, self._mistakes)):
            return
        if name not in self._run.settings["models"]:
            if not portable.has_lost_names:
                self._steps[name], self._schema[name] = portable, portable.columns()
            return
        key, columns = self._run.settings["models"][name]["key"], _stored_columns(portable, self._mistakes)
        if portable.has_lost_names:
            return
        if missing := [column for column in key if column not in columns]:
            found = f"The config's models.{name}.key has {', '.join(missing)}, which this SELECT does not return."
            place = query.place_of(query.tree.selects[0])
            self._mistakes.add(query.error(place, f"{found} It returns {', '.join(columns)}."))
        self._tables[name] = self._schema[name] = columns
        if not self._mistakes:
            self.models.append(Model(name, portable, *self._parts(query, key), own_layout(columns, key)))

    def _written_out(self, node: exp.Expr) -> exp.Expr:
        written = node.copy()
        # The copy has lost what lies around the node, so the original says what each name means.
        for original, table in zip(list(node.find_all(exp.Table)), list(written.find_all(exp.Table)), strict=True):
            cte = cte_of(original)
            if cte or table.name not in self._tables:
                alias = table.args.get("alias") or exp.TableAlias(this=table.this)
                if cte and not alias.columns:
                    alias.set("columns", [each.copy() for each in cte.args["alias"].columns])
                inner = self._written_out(cte.this if cte else self._queries[table.name].tree)
                table.replace(_as_subquery(table, inner, alias))
        for clause in list(written.find_all(exp.With)):
            clause.pop()
        return written

    def _steps_of(self, query: Query) -> dict[str, Portable]:
        steps: dict[str, Portable] = {}
        for name in (name for name in query.tables if name in self._steps):
            steps |= self._steps_of(self._queries[name]) | {name: self._steps[name]}
        return steps

    def _parts(self, query: Query, *more: object) -> tuple[dict[str, Portable], exp.Expr, Schema, str]:
        tree, steps = self._written_out(query.tree), self._steps_of(query)
        inputs = {name: self._tables[name] for name in sorted({each.name for each in tree.find_all(exp.Table)})}
        queries = [query, *(each.query for each in steps.values())]
        rules = fingerprint([rules_of(each, self._run.contract["codes"]) for each in queries], inputs, *more)
        return steps, tree, inputs, rules


def _as_subquery(table: exp.Table, query: exp.Expr, alias: exp.TableAlias) -> exp.Subquery:
    """Stands in for the table, with all that is attached to it."""
    attached = {name: table.args.get(name) for name in ("joins", "laterals", "pivots")}
    return exp.Subquery(this=query, alias=alias, **attached)


def _stored_columns(portable: Portable, mistakes: Mistakes) -> dict[str, str]:
    query, columns = portable.query, {}
    unnamed = (each for each in query.tree.selects if not isinstance(each, NAMED))
    for name, kind in portable.columns().items():
        if portable.is_partial and re.search(r"\bnull\b", name):
            continue
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,62}", name):
            node = next((each for each in query.tree.selects if each.alias == name), None) or next(unnamed, query.tree)
            rule = "that starts with a letter, and has at most 63 letters, digits and _"
            mistakes.add(query.error(query.place_of(node), f"Give the column {name} a name with AS: one {rule}."))
        matches = ((re.fullmatch(pattern, kind), stored) for pattern, stored in STORED_TYPES.items())
        stored = next((match.expand(stored) for match, stored in matches if match), "")
        if not stored and not (portable.is_partial and "void" in kind):
            fix = "Make it text, a number, a date or a boolean, as with CAST or concat_ws."
            mistakes.add(
                query.error(query.place_with(name), f"A table cannot hold {name}, whose type is {kind}. {fix}")
            )
        columns[name] = stored or kind
    return columns
