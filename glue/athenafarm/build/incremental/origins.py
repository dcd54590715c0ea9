"""Notes, for each touched unit, the first few of the changed source rows that lead to it. The history keeps them."""

import json
from collections.abc import Collection, Iterable, Mapping

from athenafarm.changes.history import SOURCES
from athenafarm.changes.log import SIGN
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.sqltext import equal, grouping, listed, literal, quoted

# This column names a changed source row, in JSON. It travels with each row that the change leads to.
ORIGIN = "_origin"
MOST_ORIGINS = 20
# Naming more changed rows than this would slow the night down.
MOST_CHANGES = 1_000_000


def noted(warehouse: Warehouse, changed: Mapping[str, str], read: Collection[str]) -> dict[str, str]:
    """Adds ORIGIN to each table's changed rows. Either all tables name theirs or none does, so no cause seems sole."""
    engine = warehouse.engine
    every = " UNION ALL ".join(f"SELECT 1 AS one FROM {rows}" for rows in changed.values())
    if changed and engine.count(f"({every}) AS changed") > MOST_CHANGES:
        unnamed = f"CAST(NULL AS string) AS {ORIGIN}"
        return {name: engine.view(f"SELECT *, {unnamed} FROM {rows}") for name, rows in changed.items()}
    return {name: _named(warehouse, name, rows, read) for name, rows in changed.items()}


def _named(warehouse: Warehouse, name: str, rows: str, read: Collection[str]) -> str:
    """ORIGIN is NULL for a row that has changed in none of the columns in `read`."""
    engine, layout = warehouse.engine, warehouse.places[name].named
    key = layout.only(layout.key).columns
    used = [each for each in layout.columns if each in read and each not in key]
    # The log may hold several nights, in which a value changed and changed back. Release 0.1.0 logged no signs.
    net = f"""
        SELECT {grouping([*key, *used])}, sum({SIGN}) AS {SIGN} FROM {rows}
        GROUP BY {grouping([*key, *used])} HAVING coalesce(sum({SIGN}), 1) <> 0"""
    parts = (
        f"{literal(each)}, {quoted(each) if kind == 'bigint' else f'CAST({quoted(each)} AS string)'}"
        for each, kind in key.items()
    )
    differing = (
        f"IF(count(*) > 1 AND (count({quoted(each)}) = 1 OR min({quoted(each)}) <> max({quoted(each)})), "
        f"{literal(json.dumps(each))}, NULL)"
        for each in used
    )
    note = f"""concat(
        {literal(f'{{"table":"{name}","key":')}, {f"to_json(named_struct({', '.join(parts)}))" if key else "'{}'"},
        ',"change":"', CASE WHEN sum({SIGN}) > 0 THEN 'inserted' WHEN sum({SIGN}) < 0 THEN 'deleted' ELSE 'updated' END,
        '","columns":[', concat_ws(',', {", ".join(differing) or "''"}), ']}}')"""
    return engine.view(f"""
        SELECT own.*, notes.{ORIGIN} FROM {rows} AS own
        LEFT JOIN (SELECT {grouping(key)}, {note} AS {ORIGIN} FROM ({net}) AS net GROUP BY {grouping(key)}) AS notes
            ON {equal(key, "own", "notes", "<=>")}""")


def first_few(query: str, columns: Iterable[str]) -> str:
    """A query of each set of values of these columns, with its first origins and one more, by their `_place`."""
    names = listed(columns)
    return f"""
        SELECT * FROM (
            SELECT *, row_number() OVER (PARTITION BY {names} ORDER BY {ORIGIN} NULLS LAST) AS _place
            FROM (SELECT DISTINCT {names}, {ORIGIN} FROM ({query}) AS led) AS pairs
        ) AS placed WHERE _place <= {MOST_ORIGINS + 1}"""


def by_unit(query: str, columns: Iterable[str]) -> str:
    """A query of each unit once, with SOURCES."""
    names = list(columns)
    notes = (f"max(IF(_place = {place}, {ORIGIN}, NULL))" for place in range(1, MOST_ORIGINS + 1))
    has_more = f"IF(count({ORIGIN}) > {MOST_ORIGINS}, 'true', 'false')"
    note = f"""concat('{{"rows":[', concat_ws(',', {", ".join(notes)}), '],"hasMore":', {has_more}, '}}')"""
    return f"""
        SELECT {listed(names)}, IF(count({ORIGIN}) > 0, {note}, NULL) AS {SOURCES}
        FROM ({first_few(query, names)}) AS few GROUP BY {listed(names)}"""
