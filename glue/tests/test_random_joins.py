"""For random SQL over tiny tables, recomputing only the touched units gives what recomputing all of them does."""

import json
import random
from collections import Counter
from types import SimpleNamespace

import pytest
import sqlglot
from random_sql import TABLES, Author, random_values

from athenafarm.build.incremental.touched import Touched
from athenafarm.build.incremental.tracing import Traced, join_graph
from athenafarm.iceberg.layout import Layout
from athenafarm.project.catalog import Place
from athenafarm.project.sql.qualified import qualified

COLUMNS = dict.fromkeys("abc", "bigint")
SCHEMA = dict.fromkeys(TABLES, COLUMNS)
PLACES = dict.fromkeys(TABLES, Place("raw", None, Layout(COLUMNS, list(COLUMNS))))


def relation_of(engine, rows):
    values = ", ".join(f"({', '.join(f'{each}::BIGINT' for each in row)})" for row in rows).replace("None", "NULL")
    return engine.native_view(f"FROM (VALUES {values}) AS given (a, b, c)")


def rows_of(engine, sql, tables):
    named = ", ".join(f"{name} AS (SELECT a, b, c FROM {rows})" for name, rows in tables.items())
    return Counter(tuple(row.items()) for row in engine.fetch(f"WITH {named} SELECT * FROM ({sql}) AS result"))


def night_is_followed(engine, seed):
    choose = random.Random(seed)
    author = Author(choose)
    if seed % 3:
        sql, unit = author.query(1), choose.sample("abc", choose.choice([1, 1, 2]))
    else:
        sql, unit = author.joined("(SELECT *, coalesce(a, 7) AS made FROM t1)", 1, "made"), ["made"]
    tree = qualified(sqlglot.parse_one(sql, read="spark"), SCHEMA)
    graph = join_graph([Traced(tree, True, {})], SCHEMA, unit)
    if not (followed := sorted({link.table for link in graph.links} - graph.unfollowed.keys())):
        return False
    # In the warehouse, a table has no row twice.
    rows = {name: list(dict.fromkeys(random_values(choose) for _ in range(12))) for name in TABLES}
    before = {name: relation_of(engine, each) for name, each in rows.items()}
    after, logs, first = dict(before), {}, {name: set(each) for name, each in rows.items()}
    for name in choose.sample(followed, choose.randint(1, len(followed))):
        old, new = rows[name].pop(0), random_values(choose)
        after[name], was = relation_of(engine, {*rows[name], new}), relation_of(engine, [old])
        added = f"SELECT *, 1 FROM {relation_of(engine, [new])} WHERE {new not in rows[name]}"
        logs[name] = engine.view(f"SELECT *, -1 AS _sign FROM {was} UNION ALL {added}")

    warehouse = SimpleNamespace(
        engine=engine, places=PLACES, rows=after.get, changes=lambda name, _: logs[name], state=lambda _: None
    )
    night = Touched(warehouse, graph, logs, COLUMNS)
    units = night.units(dict.fromkeys(unit, "bigint"))
    touched = engine.fetch(f"SELECT * FROM {units.values}")
    notes = [each.pop("_sources") for each in touched]

    def part(tables, is_touched, touched=touched):
        found = rows_of(engine, sql, tables).items()
        return Counter({row: n for row, n in found if ({k: v for k, v in row if k in unit} in touched) == is_touched})

    recomputed = part(after | night.needed_by(units, COLUMNS, may_be_coarse=False), True)
    assert part(before, False) + recomputed == rows_of(engine, sql, after), (seed, unit, sql)
    # The changes that a unit's note names are enough to give its new rows.
    for values, note in zip(touched, (json.loads(each or '{"rows": []}') for each in notes), strict=True):
        tables = {name: set(each) for name, each in first.items()}
        for each in note["rows"]:
            change = set.add if each["change"] == "inserted" else set.remove
            change(tables[each["table"]], tuple(map(each["key"].get, COLUMNS)))
        named = before | {each["table"]: relation_of(engine, tables[each["table"]]) for each in note["rows"]}
        assert note.get("hasMore") or part(named, True, [values]) == part(after, True, [values]), (seed, unit, sql)
    return True


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 1000), marks=pytest.mark.slow)])
def test_following_the_joins_misses_nothing(new_engine, seeds):
    with new_engine("duckdb") as engine:
        assert sum(night_is_followed(engine, seed) for seed in seeds) > len(seeds) * 0.4
