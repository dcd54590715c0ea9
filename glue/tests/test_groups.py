"""Wherever a column is found to be bound, the rows of the other groups must make no difference to a group's result."""

import random

import duckdb
import sqlglot
from sqlglot import exp

from athenafarm.engine.translation import to_duckdb
from athenafarm.gold.models import as_sql
from athenafarm.models.groups import Groups
from athenafarm.project.sql.qualified import qualified

SCHEMA = {name: {"x": "bigint", "y": "bigint"} for name in "abc"}
JOINS = ["INNER", "INNER", "LEFT", "LEFT", "RIGHT", "FULL", "LEFT SEMI", "LEFT ANTI"]


def random_query(chance, depth):
    """Returns the columns x and y, from random joins, subqueries, groups, windows and unions."""

    def source():
        return f"({random_query(chance, depth - 1)})" if depth and chance.random() < 0.3 else chance.choice("abc")

    def column(aliases):
        return f"{chance.choice(aliases)}.{chance.choice('xxy')}"

    seen = [f"t{depth}_0"]
    tables, conditions = f"{source()} AS {seen[0]}", ["true"]
    for number in range(1, chance.randint(1, 3)):
        alias, kind = f"t{depth}_{number}", chance.choice(JOINS)
        on = f"{column(seen)} {chance.choice(['=', '=', '=', '<=>'])} {column([alias])}"
        tables += f" {kind} JOIN {source()} AS {alias} ON {on}"
        tables += chance.choice(["", "", f" AND {column(seen)} = {column(seen)}", f" OR {column(seen)} = 1"])
        seen += [] if " " in kind else [alias]
    other = f"FROM {chance.choice('abc')} AS s WHERE s.x = {column(seen)}"
    conditions += [f"{column(seen)} = {column(seen)}", f"NOT EXISTS (SELECT 1 {other} AND s.y = 1)"]
    conditions += [
        f"{column(seen)} {word} (SELECT x FROM {chance.choice('abc')} WHERE y = 2)" for word in ("IN", "NOT IN")
    ]
    rest = f"FROM {tables} WHERE {chance.choice([*conditions, *['true'] * 4])}"
    x = chance.choice([column(seen), column(seen), f"coalesce({column(seen)}, {column(seen)})"])
    return chance.choice(
        [
            f"SELECT {x} AS x, {column(seen)} AS y {rest}",
            f"SELECT {x} AS x, count(*) AS y {rest} GROUP BY 1",
            f"SELECT {x} AS x, count(*) OVER (PARTITION BY {chance.choice([x, column(seen)])}) AS y {rest}",
            f"SELECT {x} AS x, (SELECT count(*) {other}) AS y {rest}",
            f"SELECT {x} AS x, {column(seen)} AS y {rest} {chance.choice(['UNION', 'EXCEPT'])} SELECT y, x FROM b",
        ]
    )


def test_a_group_depends_only_on_its_own_rows():
    chance, restricted_reads = random.Random(1), 0
    with duckdb.connect(config={"threads": 1}) as database:
        for name in SCHEMA:
            rows = [[chance.choice([None, 1, 2, 3]) for _ in "xy"] for _ in range(7)]
            database.execute(f"CREATE TABLE {name} (x bigint, y bigint)")
            database.executemany(f"INSERT INTO {name} VALUES (?, ?)", rows)

        for _ in range(100):
            sql, value = random_query(chance, 1), chance.choice(["NULL", 1, 2, 3])
            tree = qualified(sqlglot.parse_one(sql, read="spark"), SCHEMA)
            groups, whole = Groups(tree, SCHEMA, {"x": "bigint"}), as_sql(tree)
            for read in groups.reads:
                for own in groups.links(read, ["x"]).values():
                    rows = sqlglot.parse_one(f"SELECT * FROM {read.name} WHERE {own} <=> {value}", read="spark")
                    read.replace(exp.Subquery(this=rows, alias=read.args["alias"]))
                    restricted_reads += 1
            expected, found = (
                database.execute(to_duckdb(f"SELECT * FROM ({each}) WHERE x <=> {value} ORDER BY y")).fetchall()
                for each in (whole, as_sql(tree))
            )
            assert found == expected, f"{sql}, for x = {value}"
    assert restricted_reads > 60
