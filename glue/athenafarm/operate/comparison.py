"""Compares old rows with new rows by key, and tells the difference as counts, samples and lines of CSV."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.layout import Layout
from athenafarm.operate.export import streamed, typed
from athenafarm.operate.records import json_safe, rendered
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import equal, grouping, literal, quoted

CHANGES = ("inserted", "updated", "deleted")


def old(column: str) -> str:
    return quoted(f"old_{column}")


def new(column: str) -> str:
    return quoted(f"new_{column}")


def either(column: str) -> str:
    return f"coalesce({new(column)}, {old(column)})"


@dataclass(frozen=True)
class Comparison:
    engine: Engine
    layout: Layout
    # The columns whose values were compared.
    compared: Sequence[str]
    # The rows that differ. Each has `_change`, and each column's `old` and `new` value.
    # `_differs` has a character for each compared column, which is "1" where the two values differ.
    rows: str
    # The columns that help people to find a row, beside its key.
    shown: Sequence[str] = ()

    @property
    def _order(self) -> str:
        return ", ".join([*map(either, self.layout.key), "_change"])

    def where(self, condition: str) -> "Comparison":
        return replace(self, rows=self.engine.view(f"SELECT * FROM {self.rows} WHERE {condition}"))

    def counts(self) -> Json:
        """The rows by kind of change. `columns` has how many of the updated rows differ in each column."""
        kinds: Counter[str] = Counter()
        columns: Counter[str] = Counter()
        pattern = "IF(_change = 'updated', _differs, '') AS pattern"
        for group in self.engine.fetch(f"SELECT _change, {pattern}, count(*) AS n FROM {self.rows} GROUP BY 1, 2"):
            kinds[group["_change"]] += group["n"]
            columns.update({self.compared[at]: group["n"] for at, flag in enumerate(group["pattern"]) if flag == "1"})
        differing = {name: columns[name] for name in self.compared if columns[name]}
        return {kind: kinds[kind] for kind in CHANGES} | {"columns": differing}

    def samples(self, counts: Json, shown: Sequence[str], sides: tuple[str, str], limit: int) -> list[Json]:
        """The first rows of each kind and, for updates, of each column. `sides` names the two values."""
        groups = [(kind, None) for kind in ("deleted", "inserted") if counts[kind]]
        names = "".join(f"{rendered(either(name), self.layout.columns[name])} AS {quoted(name)}, " for name in shown)
        samples = []
        for kind, column in [*groups, *(("updated", name) for name in sorted(counts["columns"]))]:
            before, after = (old(column), new(column)) if column else ("NULL", "NULL")
            rows = self.engine.fetch(f"""
                SELECT {names} CAST({before} AS string) AS _before, CAST({after} AS string) AS _after
                FROM {self.rows}
                WHERE _change = {literal(kind)} {f"AND NOT ({before} <=> {after})" if column else ""}
                ORDER BY {self._order}
                LIMIT {limit}""")
            for row in rows:
                values = {"column": column, sides[0]: row["_before"], sides[1]: row["_after"]}
                samples.append({"change": kind} | {name: json_safe(row[name]) for name in shown} | values)
        return samples

    def lines(self, shown: Mapping[str, str], words: Mapping[str, str], *, itemizes_rows: bool) -> Iterator[list[str]]:
        """For each changed value: the kind of change in `words`, the `shown` columns, the column, the old and the new.

        `shown` has the SQL of each.
        An inserted or deleted row has a line for each of its values if `itemizes_rows`, and else one without a column.
        """
        values = [*shown.items(), *((name, side(name)) for name in self.compared for side in (old, new))]
        selected = ", ".join(f"CAST({each} AS string) AS c{index}" for index, (_, each) in enumerate(values))
        kinds = [self.layout.columns.get(name) for name, _ in values]
        query = f"SELECT _change, _differs, {selected} FROM {self.rows} ORDER BY {self._order}"
        for change, differs, *texts in streamed(self.engine, query):
            cells = list(map(typed, texts, kinds))
            head, pairs = [words.get(change, change), *cells[: len(shown)]], cells[len(shown) :]
            if "1" not in differs or not (itemizes_rows or change == "updated"):
                yield [*head, "", "", ""]
                continue
            for at, flag in enumerate(differs):
                if flag == "1":
                    yield [*head, self.compared[at], *pairs[2 * at : 2 * at + 2]]


def compare(
    engine: Engine,
    old_rows: object,
    new_rows: object,
    layout: Layout,
    ignored: Collection[str] = (),
    removable: str = "true",
) -> Comparison:
    """Both relations have the layout's columns. An old row without a new one counts only if it meets `removable`."""
    compared = list(layout.without([*layout.key, *ignored]).columns)
    key, same_key = grouping(layout.key), equal(layout.key, "o", "n", "<=>")
    digest = engine.hash({quoted(name): kind for name, kind in layout.only([*layout.key, *compared]).columns.items()})
    is_removable = f"coalesce({removable}, false) AS _is_removable"
    both = (f"coalesce(n.{quoted(name)}, o.{quoted(name)}) AS {quoted(name)}" for name in layout.key)
    # The two tables meet as keys and hashes. Only the rows that differ are then read with all their values.
    keys = engine.materialize(f"""
        SELECT {", ".join(both) or "1 AS one"}
        FROM (SELECT {key}, {digest} AS _digest, {is_removable} FROM {old_rows}) AS o
        FULL JOIN (SELECT {key}, {digest} AS _digest FROM {new_rows}) AS n ON {same_key}
        WHERE IF(n._digest IS NULL, o._is_removable, NOT (n._digest <=> o._digest))""")
    differing = f"AS own LEFT SEMI JOIN {keys} AS changed ON {equal(layout.key, 'own', 'changed', '<=>')}"
    values = (f"o.{quoted(name)} AS {old(name)}, n.{quoted(name)} AS {new(name)}" for name in layout.columns)
    flags = (f"IF(o.{quoted(name)} <=> n.{quoted(name)}, '0', '1')" for name in compared)
    rows = engine.materialize(f"""
        WITH pairs AS (
            SELECT
                CASE WHEN o._is_removable IS NULL THEN 'inserted' WHEN n._is_new THEN 'updated' ELSE 'deleted' END
                    AS _change,
                concat({", ".join(["''", *flags])}) AS _differs,
                {", ".join(values)}
            FROM (SELECT *, {is_removable} FROM (SELECT own.* FROM {old_rows} {differing}) AS narrowed) AS o
            FULL JOIN (SELECT own.*, true AS _is_new FROM {new_rows} {differing}) AS n ON {same_key}
            WHERE n._is_new OR o._is_removable
        )
        SELECT * FROM pairs WHERE _change <> 'updated' OR _differs LIKE '%1%'""")
    return Comparison(engine, layout, compared, rows.name)
