"""Models of many shapes go through random nights. Each must equal what PostgreSQL computes from the same rows."""

import random

import duckdb
import pytest
import random_sql
from harness import MODELS, REFERENCE
from random_sql import Author, random_values

from athenafarm.build.incremental import reserve
from athenafarm.engine.translation import to_duckdb

# Three tables of one form. Few values and many NULLs make rows meet often. The SQL is valid in PostgreSQL too.
TABLES = ("a", "b", "c")
COLUMNS = ("id", "g", "h", "v")

# Each model: its key, the tables whose changes alone must never recompute all of it, and its SQL.
SHAPES = {
    "filtered": ("id", "a", "SELECT id, v * 2 AS twice FROM a WHERE v > 2"),
    "totals": ("g", "a", "SELECT g, count(*) AS n, sum(v) AS total, count(DISTINCT h) AS kinds FROM a GROUP BY 1"),
    "grouped_twice": ("g h", "a", "SELECT g, h, max(v) AS v FROM a GROUP BY g, h HAVING count(*) > 1"),
    "inner_join": ("g", "a b", "SELECT a.g, sum(a.v * b.v) AS total FROM a INNER JOIN b ON a.g = b.h GROUP BY a.g"),
    "lookup": ("id", "a b", "SELECT a.id, b.v FROM a LEFT JOIN b ON a.v = b.id"),
    "left_join": ("g", "a b", "SELECT g, count(b.id) AS n FROM a LEFT JOIN b USING (g) GROUP BY g"),
    "by_optional": ("g", "", "SELECT b.g, count(*) AS n FROM a LEFT JOIN b ON a.g = b.g AND b.v > 5 GROUP BY b.g"),
    "right_join": ("g", "a b", "SELECT b.g, min(a.v) AS v FROM a RIGHT JOIN b ON a.g = b.g GROUP BY b.g"),
    "full_join": ("g", "a b", "SELECT g, count(a.id) AS x, count(b.id) AS y FROM a FULL JOIN b USING (g) GROUP BY g"),
    "full_one_side": ("g", "", "SELECT a.g, count(*) AS n FROM a FULL JOIN b ON a.g = b.g GROUP BY a.g"),
    "three_way": (
        "g",
        "a b c",
        "SELECT a.g, count(c.id) AS n FROM a LEFT JOIN b ON a.g = b.g AND b.v > 3 LEFT JOIN c ON b.g = c.h GROUP BY 1",
    ),
    "anti_join": ("id", "a b", "SELECT a.id, a.g FROM a LEFT JOIN b ON a.g = b.g AND b.v > 6 WHERE b.id IS NULL"),
    "not_exists": ("id", "a b", "SELECT id, g FROM a WHERE NOT EXISTS (SELECT 1 FROM b WHERE b.h = a.g AND b.v > 6)"),
    "in_list": ("id", "a b", "SELECT id, g FROM a WHERE g IN (SELECT h FROM b WHERE v > 6)"),
    "not_in": ("id", "a", "SELECT id, g FROM a WHERE g NOT IN (SELECT h FROM b WHERE v > 7)"),
    "scalar": ("id", "a c", "SELECT id, g, (SELECT max(c.v) FROM c WHERE c.g = a.g) AS most FROM a"),
    "share": ("id", "a", "SELECT id, v - (SELECT min(v) FROM c) AS above FROM a"),
    "self_join": ("g", "a", "SELECT x.g, count(*) AS n FROM a AS x, a AS y WHERE x.g = y.h GROUP BY x.g"),
    "self_other": ("g", "a", "SELECT x.g, count(*) AS n FROM a AS x INNER JOIN a AS y ON x.h = y.h GROUP BY x.g"),
    "running": ("id", "a", "SELECT id, g, sum(v) OVER (PARTITION BY g ORDER BY id) AS total FROM a"),
    "two_windows": (
        "id",
        "a",
        """SELECT id, g, h, count(*) OVER w AS x, count(*) OVER (PARTITION BY h) AS y
        FROM a WINDOW w AS (PARTITION BY g)""",
    ),
    "latest": (
        "g",
        "b",
        """WITH b AS (SELECT *, row_number() OVER (PARTITION BY g ORDER BY id DESC) AS place FROM b)
        SELECT g, id, v FROM b WHERE place = 1""",
    ),
    "union_all": ("side id", "a b", "SELECT 'a' AS side, id, v FROM a UNION ALL SELECT 'b', id, g FROM b"),
    "union_distinct": ("g", "a b", "SELECT g FROM a WHERE v > 7 UNION SELECT h FROM b WHERE v > 7"),
    "difference": ("g h", "a c", "SELECT DISTINCT g, h FROM a EXCEPT SELECT h, g FROM c"),
    "top_groups": (
        "g",
        "a b",
        "SELECT a.g FROM a, b WHERE a.h = b.g GROUP BY 1 ORDER BY sum(b.v) + 1 NULLS LAST, g NULLS LAST LIMIT 3",
    ),
    "second_page": ("id", "a", "SELECT * FROM a ORDER BY 2 DESC NULLS FIRST, a.id LIMIT 4 OFFSET 4"),
    "top": ("id", "a", "SELECT id, v FROM a WHERE v IS NOT NULL ORDER BY v DESC, id LIMIT 5"),
    "rolled_up": ("g h", "", "SELECT g, h, count(*) AS n FROM a WHERE g + h >= 0 GROUP BY ROLLUP (g, h)"),
    "overall": ("one", "", "SELECT 1 AS one, sum(v) AS total FROM c"),
    "on_models": ("g", "", "SELECT g, totals.n + left_join.n AS n FROM totals INNER JOIN left_join USING (g)"),
    "on_those": ("n", "", "SELECT n, count(*) AS times FROM on_models GROUP BY n"),
}
DOZEN = [
    *("totals", "inner_join", "left_join", "full_join", "anti_join", "not_in"),
    *("scalar", "running", "latest", "union_all", "top_groups", "on_models"),
]


def declare(pipeline, tables, columns, models):
    """A project with no farms. Each model has its key and its SQL."""
    pipeline.settings = {"farm": False}
    pipeline.contract = {
        "postgres": {"schema": "public", "customerSchema": "public", "customerDatabase": None},
        "reference": {table: {"key": ["id"], "columns": dict.fromkeys(columns, "integer")} for table in tables},
    }
    pipeline.files = {f"models/{name}.sql": sql for name, (_, sql) in models.items()}
    pipeline.models = {name: {"key": key.split()} for name, (key, _) in models.items()}
    for table in tables:
        pipeline.sql(f"CREATE TABLE {table} ({' integer, '.join(columns)} integer, PRIMARY KEY (id))")


def change(pipeline, chance, table, rows):
    for _ in range(rows):
        row = [chance.randrange(40), *(chance.choice([None, *range(top)]) for top in (7, 7, 10))]
        pipeline.sql(f"DELETE FROM {table} WHERE id = %s", row[:1])
        if chance.random() < 0.8:
            pipeline.sql(f"INSERT INTO {table} VALUES (%s, %s, %s, %s)", row)


def as_numbers(rows):
    return sorted(
        str([value if value is None or isinstance(value, str) else int(value) for value in row]) for row in rows
    )


@pytest.mark.parametrize(
    ("seed", "names", "engines"),
    [
        (1, DOZEN, ["duckdb"] * 3),
        pytest.param(2, list(SHAPES), ["duckdb"] * 10, marks=pytest.mark.slow),
        pytest.param(3, DOZEN, ["duckdb", "spark", "duckdb"], marks=pytest.mark.slow),
    ],
)
def test_each_night_equals_a_plain_recomputation(pipeline, seed, names, engines):
    shapes = {name: SHAPES[name] for name in names}
    chance = random.Random(seed)
    declare(pipeline, TABLES, COLUMNS, {name: (key, sql) for name, (key, _, sql) in shapes.items()})
    for table in TABLES:
        change(pipeline, chance, table, 30)
    for name, (_, _, sql) in shapes.items():
        pipeline.sql(f"CREATE VIEW {name} AS {sql}")

    before, changed = {}, TABLES
    for night, engine in enumerate(engines):
        pipeline.job(REFERENCE)
        reports = pipeline.job(MODELS, engine=engine)["tables"]
        for name, (_, followed, _) in shapes.items():
            stored, report = as_numbers(pipeline.iceberg(f"SELECT * FROM gold.{name}")), reports[name]
            assert stored == as_numbers(pipeline.sql(f"SELECT * FROM {name}")), f"{name}, night {night}: {report}"
            assert report["rows"] == len(stored)
            assert report["inserted"] + report["updated"] == len(set(stored) - set(before.get(name, []))), name
            assert not (night and set(changed) <= set(followed.split()) and report["path"] == "whole"), (name, report)
            before[name] = stored
        changed = [["a"], ["b"], ["c", "a"]][night] if night < 3 else chance.sample(TABLES, chance.randint(1, 3))
        for table in changed:
            change(pipeline, chance, table, 6)


def random_model(chance):
    """Its key and its SQL. Counting the rows of a random query gives it a key."""
    key = chance.choice(["a", "a, b", "a, b, c"])
    sql = f"SELECT {key}, count(*) AS n, sum(c) AS total FROM ({Author(chance).query(1)}) AS q GROUP BY {key}"
    order = chance.choice(["n DESC", "total", "max(c) DESC", "1 DESC"])
    return key.replace(",", ""), sql + chance.choice(["", "", f" ORDER BY {order}, {key} LIMIT 3"])


@pytest.mark.parametrize(
    ("seed", "count", "engines"),
    [
        (1, 6, ["duckdb"] * 3),
        pytest.param(2, 50, ["duckdb"] * 7, marks=pytest.mark.slow),
        pytest.param(3, 8, ["spark", "spark", "duckdb", "spark"], marks=pytest.mark.slow),
    ],
)
def test_random_models_equal_a_plain_recomputation(pipeline, monkeypatch, seed, count, engines):
    monkeypatch.setattr(reserve, "SPARE_ROWS", 2)
    chance, paths = random.Random(seed), []
    models = {f"m{number}": random_model(chance) for number in range(count)}
    declare(pipeline, random_sql.TABLES, ("id", "a", "b", "c"), models)
    with duckdb.connect(config={"threads": 1}) as plain:
        for table in random_sql.TABLES:
            plain.execute(f"CREATE TABLE {table} (id bigint, a bigint, b bigint, c bigint)")
        for night, engine in enumerate(engines):
            for table in chance.sample(random_sql.TABLES, chance.choice([1, 1, 2]) if night else 3):
                for number in chance.sample(range(14), 2 if night else 12):
                    row = ", ".join(map(str, (number, *random_values(chance)))).replace("None", "NULL")
                    added = f"INSERT INTO {table} VALUES ({row})" if chance.random() < 0.8 else ""
                    for execute in (pipeline.sql, plain.execute):
                        execute(f"DELETE FROM {table} WHERE id = {number}; {added}")
            pipeline.job(REFERENCE, force=True)
            reports = pipeline.job(MODELS, engine=engine, force=True)["tables"]
            for name, (_, sql) in models.items():
                stored, expected = pipeline.iceberg(f"SELECT * FROM gold.{name}"), plain.execute(to_duckdb(sql))
                assert as_numbers(stored) == as_numbers(expected.fetchall()), (night, reports[name], sql)
            paths += [each["path"] for each in reports.values() if night]
    assert paths.count("incremental") > len(paths) / 4


def test_a_ranking_is_recomputed_whole_when_its_reserve_is_lost_or_runs_out(pipeline, monkeypatch):
    monkeypatch.setattr(reserve, "SPARE_ROWS", 2)
    declare(pipeline, ["a"], COLUMNS, {"best": ("g", "SELECT g FROM a ORDER BY v DESC LIMIT 2")})

    def night(statement):
        pipeline.sql(statement)
        pipeline.job(REFERENCE, force=True)
        report = pipeline.job(MODELS, force=True)["tables"]["best"]
        return report["why"], sorted(row[0] for row in pipeline.iceberg("SELECT * FROM gold.best"))

    # The key repeats, but only beyond the limit.
    night("INSERT INTO a SELECT n, greatest(n, 2), 0, n FROM generate_series(1, 9) AS n")
    assert night("DELETE FROM a WHERE id > 7") == ("the changes touch 2 groups, by g", [6, 7])
    # The next row lies beyond the reserve, and must come before the one that has moved down.
    assert night("UPDATE a SET v = 0 WHERE id = 7") == ("the rows in reserve for its LIMIT have run out", [5, 6])
    [file] = pipeline.warehouse.glob("_athenafarm/reserves/*/*.parquet")
    file.unlink()
    assert night("DELETE FROM a WHERE id = 6") == ("the rows in reserve for its LIMIT are missing", [4, 5])
