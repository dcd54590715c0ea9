"""The conditions of a `syncTo`. They are PostgreSQL's SQL over the target's columns, and also run on the mirror."""

import re
from collections.abc import Callable

import sqlglot
from sqlglot import exp
from sqlglot.dialects.postgres import Postgres
from sqlglot.dialects.spark import Spark
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers

from athenafarm.postgres.connection import text_literal
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say

# Text, a quoted name and a cast are matched only so that they are passed over.
CODE_TABLE = re.compile(r"""'[^']*'|"[^"]*"|::|:(\w+)""")
# The engines read these as PostgreSQL does. They divide numbers and sort text in other ways, for example.
PLAIN = (exp.Column, exp.Identifier, exp.Literal, exp.Null, exp.Boolean, exp.Paren, exp.And, exp.Or, exp.Not)
TESTS = (exp.EQ, exp.NEQ, exp.In, exp.Is)
RANGES = (exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Between)


class Condition:
    def __init__(self, run: Run, setting: str, text: str) -> None:
        """In the text, `:NAME` stands for the values of a code table."""

        def values(found: re.Match[str]) -> str:
            codes = run.contract["codes"].get(found[1], {}).values()
            return (
                ", ".join(text_literal(str(each)) if isinstance(each, str) else str(each) for each in codes) or found[0]
            )

        self.sql = f"({CODE_TABLE.sub(values, text)})"
        try:
            self._tree = normalize_identifiers(sqlglot.parse_one(self.sql, read=Postgres), Postgres)
            is_valid = not self._tree.find(exp.Placeholder, exp.Query)
        except sqlglot.errors.SqlglotError:
            is_valid = False
        if not is_valid:
            raise InputError(
                say(
                    "{setting} is {setting!r}, but must be a condition on the target's own columns, such as "
                    "\"origin = 'shop'\". A :NAME in it must be a table of `contract.codes`.",
                    [setting, text],
                )
            )
        self.columns = list(dict.fromkeys(each.name for each in self._tree.find_all(exp.Column)))

    @property
    def is_plain(self) -> bool:
        """Whether `in_engine` is sure to select the rows that PostgreSQL does."""
        return all(
            isinstance(node, PLAIN + TESTS)
            or (isinstance(node, RANGES) and any(each.is_number for each in node.iter_expressions()))
            for node in self._tree.walk()
        )

    def in_engine(self, value_of: Callable[[str], str]) -> str:
        """As Spark SQL. `value_of` gives the SQL for a column."""
        tree = self._tree.transform(lambda node: exp.var(value_of(node.name)) if isinstance(node, exp.Column) else node)
        return tree.sql(dialect=Spark)
