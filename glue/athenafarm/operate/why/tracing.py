"""Finds the source rows behind some rows of a model, by running its SQL in the form that lists them."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from athenafarm.changes.versions import VERSIONS, in_version
from athenafarm.engine.protocol import Rows
from athenafarm.iceberg.layout import Layout
from athenafarm.operate.records import ID, among, identified, in_order, records
from athenafarm.operate.row_history import Change, Key
from athenafarm.operate.why.causes import Causes
from athenafarm.operate.why.provenance import MOST_CHARACTERS, listing, traceable
from athenafarm.operate.why.sources import Sources
from athenafarm.operate.why.trail import needed_by
from athenafarm.project.declaration import REASON
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import conformed, listed, quoted

ROWS_SHOWN = 20
OTHERS_SHOWN = 3

# For each row of the model: the lists of each table's rows, as they came from the SQL.
Lists = dict[Key, dict[str, str]]


def _ids(text: str) -> list[int]:
    """The last of a list that was cut may be incomplete."""
    whole = text.rpartition(",")[0] if len(text) >= MOST_CHARACTERS else text
    return sorted({int(each) for each in whole.split(",") if each.strip("-")})


class Tracer:
    """For some rows of one period, in the table of a model or of its rejects."""

    def __init__(self, sources: Sources, layout: Layout, rows: Mapping[Key, Change], period: int) -> None:
        self._sources, self._engine, self._layout, self._rows = sources, sources.engine, layout, rows
        self._period, model = period, sources.model
        self._skips_rejects = bool(model.declaration.rejects) and REASON not in layout.columns
        # A candidate that the SELECT leaves out is found in the view of candidates.
        key = set(layout.key) - {layout.partition}
        statements = [model.select] if self._skips_rejects else model.statements
        keyed = (each for each in statements if key <= each.portable.columns().keys())
        self._statements = [traceable(self._engine.run, each, period) for each in keyed]
        carried = {name for each in self._statements for name in each.portable.headings}
        self.untraced = [name for name in sources.layouts if listing(name) not in carried]
        needed = needed_by(sources, period, [each for row in rows.values() for each in (row.old, row.new) if each])
        self._tables = {name: identified(self._engine, needed[name], each) for name, each in sources.layouts.items()}

    def _lists(self, version: int, only: Mapping[str, Rows] | None = None) -> Lists:
        """`only` has the IDs of the rows that are to be listed. By default all are."""
        sources, layout, inputs = self._sources, self._layout, {}
        for name, rows in self._tables.items():
            value = f"own.{ID}" if only is None else f"chosen.{ID}" if name in only else "NULL"
            join = f"LEFT JOIN {only[name]} AS chosen ON own.{ID} = chosen.{ID}" if only and name in only else ""
            inputs[name] = self._engine.view(f"""
                SELECT own.*, CAST({value} AS string) AS {quoted(listing(name))}
                FROM {rows} AS own {join} WHERE {in_version(version)}""")
        found: Lists = defaultdict(lambda: defaultdict(str))
        self._engine.step = "tracing the rows to their sources"
        # A reject is no source of the row with its key, but what made it one may be the cause of a change.
        where = f"{REASON} IS NULL" if self._skips_rejects and only is None else "true"
        for statement in self._statements:
            [view] = sources.warehouse.select([statement], self._period, inputs)
            key, given = layout.only(set(layout.key) - {layout.partition}).columns, statement.portable.columns()
            tables = [name for name in self._tables if listing(name) in given]
            columns = {**key, **dict.fromkeys(map(listing, tables), "string")}
            asked = among(key, [row.values for row in self._rows.values()])
            typed = f"(SELECT {conformed(columns, given)} FROM {view} WHERE {where}) AS typed"
            query = f"(SELECT * FROM {typed} WHERE {asked}) AS asked"
            with sources.warehouse.running(statement.name, sources.model.files):
                fetched = records(self._engine, columns, query) if tables else []
            for row in fetched:
                lists = found[tuple(row.get(name, self._period) for name in layout.key)]
                lists |= {name: f"{lists[name]},{row[listing(name)] or ''}" for name in tables}
        return found

    def _fetched(self, name: str, rows: object, ids: Collection[int]) -> dict[int, Json]:
        asked = f"(SELECT * FROM {rows} WHERE {ID} IN ({', '.join(map(str, ids))})) AS asked"
        found = records(self._engine, {**self._sources.layouts[name].columns, ID: "string"}, asked) if ids else []
        return {int(row.pop(ID)): row for row in found}

    def source_rows(self, version: int) -> dict[Key, list[Json]]:
        lists, found = self._lists(version), defaultdict(list)
        for name in (name for name in self._tables if name not in self.untraced):
            ids = {key: _ids(lists[key][name]) for key in self._rows}
            rows = f"(SELECT * FROM {self._tables[name]} WHERE {in_version(version)}) AS one_version"
            fetched = self._fetched(name, rows, {each for own in ids.values() for each in own[:ROWS_SHOWN]})
            for key, own in ids.items():
                shown = [fetched[each] for each in own[:ROWS_SHOWN] if each in fetched]
                shown.sort(key=lambda row: in_order(self._sources.describe(name, row)["key"].values()))
                found[key].append(
                    {"table": name, "system": self._sources.system(name), "rows": shown}
                    | {"found": len(own), "hasMore": len(lists[key][name]) >= MOST_CHARACTERS}
                )
        return found

    def _changed_rows(self, old: int, new: int) -> dict[str, Rows]:
        """The IDs of those that differ in a column that the SQL uses. Compaction writes rows anew that do not."""
        found, both = {}, 1 << old | 1 << new
        for name in self._sources.differing(old, new):
            used = listed([ID, *self._sources.layouts[name].only(self._sources.used_columns).columns])
            found[name] = self._engine.materialize(f"""
                SELECT DISTINCT {ID} FROM {self._tables[name]} WHERE ({VERSIONS} & {both}) NOT IN (0, {both})
                GROUP BY {used} HAVING count(*) = 1""")
        return {name: rows for name, rows in found.items() if rows.count}

    def causes(self, causes: Causes) -> dict[Key, Json]:
        """A row's cause also tells of the changes that may have reached it in a way that cannot be traced."""
        traced = {key: each for key, each in causes.traced.items() if key in self._rows}
        changed: dict[Key, list[tuple[str, Json]]] = {}
        others: dict[Key, list[Json]] = {}
        for old, new in set(traced.values()):
            keys, changes = [key for key in traced if traced[key] == (old, new)], self._changed_rows(old, new)
            sides = [self._lists(version, changes) for version in (old, new) if changes]
            changed |= {key: [] for key in keys}
            samples = []
            for name, rows in changes.items():
                ids = {key: sorted({each for side in sides for each in _ids(side[key][name])}) for key in keys}
                first = [row[ID] for row in self._engine.fetch(f"SELECT * FROM {rows} ORDER BY 1 LIMIT {OTHERS_SHOWN}")]
                fetched = self._fetched(name, self._tables[name], {*first, *(i for own in ids.values() for i in own)})
                for key in keys:
                    changed[key] += [(name, fetched[each]) for each in ids[key] if each in fetched]
                [described] = causes.changes([([(name, fetched[each]) for each in first], old, new)])
                samples.append({"table": name, "count": rows.count, "rows": described})
            for key in keys:
                others[key] = [each for each in samples if not changed[key] or each["table"] in self.untraced]
        found = causes.given(changed)
        return {key: found[key] | ({"others": others[key]} if others.get(key) else {}) for key in found}
