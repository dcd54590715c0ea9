"""The user's --where. It is checked and translated as a model's SQL is, so it can do no more than a model can."""

import re
from collections.abc import Mapping, Sequence

from sqlglot import exp

from athenafarm.operate.records import ID
from athenafarm.operate.row_history import RowHistory
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.sql.parsing import parse_query
from athenafarm.project.sql.portable import Portable, translate
from athenafarm.project.statement import Statement
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.sqltext import conformed, quoted

ASKED = "_asked"
ONE_CONDITION = "Give one condition, such as: order_id = 7 AND status <> 'open'"


class Condition:
    @classmethod
    def on(cls, warehouse: Warehouse, tables: Sequence[RowHistory], text: str) -> "Condition":
        """It may name any column that one of the tables has had. The first table gives the name and the types."""
        layouts = (layout for each in reversed(tables) for layout in (each.layout, each.own))
        columns = {name: kind for each in layouts for name, kind in each.columns.items()}
        return cls(warehouse, tables[0].name, columns, text)

    def __init__(self, warehouse: Warehouse, table: str, columns: Mapping[str, str], text: str) -> None:
        self._warehouse, self._columns = warehouse, {**columns, ID: "bigint"}
        text = re.sub(r"(?i)^\s*where\b", lambda found: " " * len(found[0]), text)
        try:
            self._select = Statement(table, self._translated(table, text), {})
        except InputError as error:
            # The first line is ours, and the user wrote no file.
            placed = re.sub(r"(?m)^--where:(\d+)", lambda found: f"--where:{max(int(found[1]) - 1, 1)}", str(error))
            raise InputError(re.sub(r"The file must hold one SELECT.*", ONE_CONDITION, placed)) from None
        self.columns = [name for name in self._select.query.column_names if name in columns]

    def _translated(self, table: str, text: str) -> Portable:
        found, places, head = Mistakes(), self._warehouse.places, f"SELECT {ID} FROM {ASKED} AS {quoted(table)} WHERE\n"
        query = parse_query("--where", head + text, found)
        parts = {name for name, value in query.tree.args.items() if value}
        if not isinstance(query.tree, exp.Select) or parts != {"expressions", "from_", "where"}:
            raise query.error(len(head), f"This is more than a condition. {ONE_CONDITION}")
        tables = {name: place.columns for name, place in places.items()}
        for name in query.tables.keys() - {*tables, ASKED}:
            found.add(query.error(query.tables[name], f"There is no table {name} among {', '.join(tables)}."))
        found.add(*(query.error(at, f"Write a value in place of :{name}.") for name, at, _ in query.parameter_places))
        found.refuse()
        portable = translate(self._warehouse.run, query, tables | {ASKED: self._columns}, found)
        found.refuse()
        assert portable
        return portable

    def narrowed(self, rows: object, held: Mapping[str, str]) -> str:
        """A query of those rows that have the ID of one that meets it. A column that is not `held` counts as NULL."""
        asked = self._warehouse.engine.view(f"SELECT {conformed(self._columns, {**held, ID: 'bigint'})} FROM {rows}")
        [met] = self._warehouse.select([self._select], 0, {ASKED: asked})
        return f"SELECT own.* FROM {rows} AS own LEFT SEMI JOIN {met} AS met ON own.{ID} = met.{ID}"
