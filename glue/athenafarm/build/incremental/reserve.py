"""The best rows of a ranking, kept from night to night: those within its LIMIT, and some that may move up.

If the ranking has more rows than the reserve, that ends in a row with `_is_end`, and has all that come before it.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from athenafarm.build.incremental.ranking import Ranking
from athenafarm.build.incremental.units import Units
from athenafarm.changes.log import FullComparisonError
from athenafarm.iceberg.layout import Layout
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime import storage
from athenafarm.runtime.job import write_json
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import listed, quoted

SPARE_ROWS = 10_000
INDEX = "index.json"


@dataclass
class Reserve:
    warehouse: Warehouse
    model: Model
    ranking: Ranking
    period: int

    def __post_init__(self) -> None:
        self._layout = Layout({**self.ranking.columns, "_is_end": "boolean"}, [])
        self._field_ids = {name: number for number, name in enumerate(self._layout.columns, start=1)}
        self._folder = self.warehouse.run.state_path("reserves", self.warehouse.table_id(self.model.name))
        self._staged: list[str] = []

    @cached_property
    def _revisions(self) -> dict[str, str | None]:
        positions = self.warehouse.positions(self.model.inputs).values()
        return {name: each["revision"] for name, each in zip(self.model.inputs, positions, strict=True)}

    def _made_from(self, changed: Mapping[str, str | None]) -> str:
        return fingerprint(self.model.rules, self.period, self._revisions | dict(changed))

    def stored(self, changed: Mapping[str, str | None]) -> str | None:
        """As it was before those changes, or None if it had no rows. Raises FullComparisonError if it is lost."""
        paths = {file.path.rpartition("/")[2]: file.path for file in storage.walk(self._folder)}
        index = json.loads(storage.read(paths.pop(INDEX))) if INDEX in paths else None
        if index != {"madeFrom": self._made_from(changed), "files": len(paths)}:
            raise FullComparisonError("the rows in reserve for its LIMIT are missing")
        return self.warehouse.engine.read_stored([*paths.values()], self._layout, self._field_ids) if paths else None

    def best_rows(self, units: Units | None = None, stored: str | None = None) -> str:
        """Stages the next reserve, and returns a view of the model's SELECT. With `units`, only those are computed."""
        engine, ranking, names = self.warehouse.engine, self.ranking, listed(self.ranking.columns)
        typed = ", ".join(f"CAST({quoted(name)} AS {kind}) AS {quoted(name)}" for name, kind in ranking.columns.items())
        last, order = ranking.offset + ranking.limit, f"ORDER BY {ranking.order}, _is_end"
        with self.warehouse.running(self.model.name, self.model.files):
            [view] = self.warehouse.select([ranking.unlimited], self.period, units.inputs if units else None)
            rows = f"SELECT {typed}, false AS _is_end FROM {units.narrowed(view) if units else view}"
            if units and stored:
                rows += f""" UNION ALL SELECT {names}, _is_end FROM {units.narrowed(stored, "ANTI")} WHERE NOT _is_end
                    UNION ALL SELECT {names}, _is_end FROM {stored} WHERE _is_end"""
            best = engine.materialize(f"""
                SELECT *, row_number() OVER ({order}) AS _place
                FROM (SELECT * FROM ({rows}) AS ranked {order} LIMIT {last + SPARE_ROWS + 1}) AS best""")
        [found] = engine.fetch(f"SELECT min(_place) AS place FROM {best} WHERE _is_end")
        if (end := found["place"] or last + SPARE_ROWS + 1) <= last:
            raise FullComparisonError("the rows in reserve for its LIMIT have run out")
        kept = f"SELECT {names}, _place = {end} AS _is_end FROM {best} WHERE _place <= {end}"
        self._staged = [path for path, _ in engine.write_parquet(kept, self._layout, self._field_ids).files]
        self._index = {"madeFrom": self._made_from({}), "files": len(self._staged)}
        return engine.view(f"SELECT {names} FROM {best} WHERE _place > {ranking.offset} AND _place <= {last}")

    def keep(self) -> None:
        """The index comes last, so that a run which dies in between leaves no reserve."""
        storage.remove_folder(self._folder)
        for number, path in enumerate(self._staged):
            storage.move(path, f"{self._folder}/{number}.parquet")
        write_json(f"{self._folder}/{INDEX}", self._index)
