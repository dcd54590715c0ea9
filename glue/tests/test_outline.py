"""What the synth finds in SQL without Spark's analyzer, and the descriptions that follow a column."""

import json
import os
import random
import re
import subprocess
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from sqlglot import exp
from test_public_sql import in_jar, spark_examples, tpcds_queries, tpcds_tables

from athenafarm.project.outline import Outline, mistakes_in
from athenafarm.project.sql.analysis import analyze
from athenafarm.project.sql.names import Columns, Names
from athenafarm.project.sql.parsing import parse_query
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run

TABLES = {"t": {"a": "int", "b": "string", "d": "date", "s": "struct<x:int,y:int>"}, "u": {"a": "int", "c": "string"}}
ACCEPTED = """
    SELECT A, T.b, `d` FROM T
    SELECT a + 1 AS n, n * 2 AS m FROM t
    SELECT b AS n, count(*) AS k FROM t GROUP BY n HAVING k > 1 AND max(a) > 1 ORDER BY k
    SELECT b, count(*) FROM t GROUP BY ALL ORDER BY ALL
    SELECT b, grouping__id FROM t GROUP BY ROLLUP (b)
    SELECT s.x, t.s.y, s.* FROM t
    SELECT x FROM (SELECT s.* FROM t)
    SELECT x FROM (SELECT s.x FROM t)
    SELECT x FROM (SELECT t.s.x FROM t)
    SELECT a FROM (SELECT CAST(a AS string) FROM t)
    SELECT a, b FROM (SELECT (a), try_cast(b AS int) FROM t)
    SELECT col FROM (SELECT explode(array(a)) FROM t)
    SELECT k, v FROM (SELECT explode(map(a, b)) AS (k, v) FROM t)
    SELECT abc FROM (SELECT 'abc')
    SELECT e, v.e, pos FROM t LATERAL VIEW explode(array(a)) v AS e LATERAL VIEW posexplode(array(e)) w
    SELECT transform(array(a), (X, i) -> x + i + a), transform(array(s), e -> e.x) FROM t
    SELECT timestampadd(HOUR, a, d), datediff(month, d, d), date_add(DAY, 1, d), extract(YEAR FROM d) FROM t
    SELECT a, t.a, u.a, c FROM t FULL JOIN u USING (a)
    SELECT c FROM t NATURAL JOIN u
    SELECT c, b FROM (t JOIN u ON t.a = u.a) JOIN u AS w USING (c)
    SELECT j.c FROM (t JOIN u ON t.a = u.a) AS j
    SELECT q.n, c FROM ((SELECT a AS n FROM t) AS q JOIN u ON q.n = u.a)
    SELECT b FROM t WHERE EXISTS (SELECT * FROM (SELECT c FROM u WHERE c = b) AS q)
    SELECT n FROM t, LATERAL (SELECT a + 1 AS n)
    SELECT n FROM t JOIN LATERAL (SELECT t.a + 1) AS q (n)
    SELECT p, q FROM u AS w (p, q)
    WITH t AS (SELECT a AS n FROM t), w (m) AS (SELECT n FROM t) SELECT m FROM w
    SELECT col1, v.k FROM (VALUES (1)) AS w, (VALUES (2)) AS v (k)
    SELECT a AS n FROM t UNION ALL SELECT a FROM u ORDER BY n
    (SELECT a FROM t) ORDER BY b
    SELECT a FROM t ORDER BY b, t.d
    SELECT a AS n FROM t SORT BY n
    SELECT window.start, count(*) FROM t GROUP BY b, window(d, '1 day')
    SELECT * FROM (t AS one JOIN u AS two ON one.a = two.a) AS j (a, b, c, d, e, f)
    SELECT sum(a) OVER w FROM t WINDOW w AS (PARTITION BY b ORDER BY d)
    SELECT one, two FROM u PIVOT (count(*) FOR a IN (1 AS one, 2 AS two))
    SELECT k, v FROM (SELECT a, a AS n FROM t) UNPIVOT (v FOR k IN (a, n))
    SELECT struct(a AS f).f, named_struct('g', b).g, "text", 1L, X'00', INTERVAL 2 DAYS FROM t
    SELECT t.a FROM t LEFT ANTI JOIN u ON b = c
"""
REFUSED = {
    "SELECT\nz FROM t": "2:1: There is no column z. The columns are a, b, d, s.",
    "SELECT z AS z FROM t": "1:8: There is no column z.",
    "SELECT a AS n FROM t WHERE n > 1": "1:28: There is no column n.",
    "SELECT t.c FROM t, u": "1:8: There is no column t.c.",
    "SELECT t.a FROM t AS w": "1:8: There is no column t.a, since nothing here is called t. FROM has w.",
    "SELECT z FROM (SELECT z FROM t)": "1:23: There is no column z.",
    "WITH w AS (SELECT a FROM t) SELECT b FROM w": "1:36: There is no column b.",
    "SELECT 1 FROM t JOIN u USING (b)": "1:31: There is no column u.b.",
    "SELECT 1 FROM t JOIN u USING (c)": "1:31: There is no column c before this join.",
    "SELECT sum(year) FROM t": "1:12: There is no column year.",
    "SELECT b, count(*) AS n FROM t GROUP BY z": "1:41: There is no column z.",
    "SELECT a, b,\nFROM t": "1:12: This is not valid Spark SQL: nothing follows this comma.",
    "SELECT a FROM t GROUP BY a,": "1:27: This is not valid Spark SQL: nothing follows this comma.",
    "SELECT concat(, b) FROM t": "1:15: This is not valid Spark SQL",
    "SELECT FROM t": "1:8: This is not valid Spark SQL",
}


def unknown(query, tables):
    names = Names(query, {name: Columns(dict.fromkeys(columns, "")) for name, columns in tables.items()})
    return [str(each) for each in names.unknown()]


def is_accepted(query, tables):
    return not analyze(query, {name: tables[name] for name in query.tables}, {})[1]


def parsed(texts):
    """A run refuses the others with the same parser."""
    for text in texts:
        try:
            yield parse_query("t.sql", text)
        except InputError:
            continue


def test_no_name_that_spark_resolves_is_called_unknown():
    queries = [parse_query("t.sql", text) for text in ACCEPTED.strip().split("\n")]
    assert [each.text for each in queries if not is_accepted(each, TABLES)] == []
    assert {each.text: found for each in queries if (found := unknown(each, TABLES))} == {}


def test_nor_is_one_of_the_everyday_expressions():
    everyday = Path(__file__).with_name("everyday.txt").read_text().strip().split("\n")
    queries = list(parsed(f"SELECT {each} FROM t" for each in everyday))
    assert len(queries) > 150
    assert [found for each in queries for found in unknown(each, {"t": ["id", *"detsjnmax"]})] == []


@pytest.mark.parametrize(("text", "message"), REFUSED.items())
def test_a_mistake_is_named_by_its_line(text, message):
    try:
        found = unknown(parse_query("t.sql", text), TABLES)
    except InputError as error:
        found = [str(error)]
    assert [each[: len(message) + 6] for each in found] == [f"t.sql:{message}"]


@pytest.mark.slow
def test_tpch_and_tpcds_pass_and_nearly_every_misspelt_column_of_theirs_is_found(tmp_path):
    subprocess.run([os.environ["ATHENAFARM_TPCHGEN"], "parquet", "-s", "0.001", "--output-dir", tmp_path], check=True)
    tpch = {file.stem: pq.read_schema(file).names for file in tmp_path.glob("*.parquet")}
    chance, outcomes = random.Random(1), []
    for texts, tables in ((in_jar(r"tpch/.*\.sql"), tpch), (tpcds_queries(), tpcds_tables())):
        for text in texts.values():
            query = parse_query("t.sql", text)
            assert unknown(query, tables) == []
            ends = [each.this.meta["start"] for each in query.tree.find_all(exp.Column) if not each.is_star]
            for at in (each + (text[each] == "`") for each in chance.choices(ends, k=3)):
                outcomes.append(bool(unknown(parse_query("t.sql", f"{text[:at]}zz{text[at:]}"), tables)))
    assert len(outcomes) == 3 * (22 + 103)
    assert sum(outcomes) > 0.95 * len(outcomes)


@pytest.mark.slow
def test_no_query_of_sparks_own_tests_is_refused_if_spark_takes_it(spark):
    tried, wronged = 0, {}
    for script in [";\n".join(spark_examples(spark)), *in_jar(r"sql-tests/inputs/.*\.sql").values()]:
        tables = {}
        for text in re.split(r";\s*\n", re.sub(r"(?m)^\s*--.*", "", script)):
            view = re.match(r"(?is)\s*create .{0,30}?view (\w+) as\s(.*)", text)
            table = re.match(r"(?is)\s*create table (\w+) ?\((.*)\) using", text)
            if table:
                tables[table[1].lower()] = dict(re.findall(r"(?:^|,)\s*(\w+) +([a-z]+)\b", table[2].lower()))
            for query in parsed(
                [view[2] if view else text] if view or re.match(r"(?i)\s*(select|with|\()", text) else []
            ):
                if not query.tables.keys() <= tables.keys():
                    continue
                tried += 1
                if (found := unknown(query, tables)) and is_accepted(query, tables):
                    wronged[query.text] = found
                if view and (analysis := analyze(query, {name: tables[name] for name in query.tables}, {})[0]):
                    tables[view[1].lower()] = dict(analysis.output)
    assert wronged == {}
    assert tried > 5000


def arguments(tmp_path, files, models):
    (tmp_path / "files").write_text(json.dumps(files))
    settings = json.dumps({"models": models})
    return ["--iceberg_warehouse", "none", "--settings", settings, "--project_files", str(tmp_path / "files")]


def test_a_model_has_the_columns_that_its_declaration_gives_it(tmp_path):
    files = {
        "models/one.sql": "SELECT ibase, crnam AS reason FROM ibib",
        "models/two.sql": "SELECT one.ibase, one.reason, r.reason FROM one, one_rejects AS r",
        "models/three.sql": "SELECT farm_key,\nibase FROM farm_producer_year",
    }
    models = {name: {"key": ["ibase"]} for name in ("two", "three")} | {"one": {"key": [], "rejects": {"key": []}}}
    found = [each.partition(": There is no column ")[::2] for each in mistakes_in(arguments(tmp_path, files, models))]
    assert [(place, rest.split()[0]) for place, rest in found] == [
        ("models/three.sql:2:1", "ibase."),
        ("models/two.sql:1:19", "one.reason."),
    ]


def test_a_description_follows_its_column_through_views_and_models(tmp_path):
    files = {
        "models/view.sql": """
            WITH first AS (SELECT ibase, -- The farm's own.
                crnam AS name -- Who.
                FROM ibib)
            SELECT first.*, tracts.farm_number FROM first, tract_producer_year AS tracts
            UNION ALL SELECT 'a', 'b', 'c' -- Not the first part.
        """,
        "models/one.sql": """-- One row per farm,\r
            -- and no more.\r

            -- A note.
            SELECT
                -- Not of ibase.
                ibase AS farm,
                name, upper(name) AS `Shouted`, /* In
                    * capitals. */
                CAST(farm_number AS decimal(9, 0)) -- As a number.
                , farm_number AS padded, '-- no' AS dashes
                -- Nor of dashes.
                , concat(name, -- Inside.
                    'x') AS longer, shouted AS again
            FROM view -- Of no column.
        """,
        "models/two.sql": "-- two.sql\n/* All of it. */ SELECT * FROM (SELECT farm, name FROM one) AS t (id, who);",
    }
    found = Outline(Run("test", arguments(tmp_path, files, {"one": {"key": []}, "two": {"key": []}}))).descriptions
    assert (found["one"].table, found["two"].table, found["view"].table) == (
        "One row per farm, and no more.",
        "All of it.",
        "",
    )
    assert found["one"].columns == {
        "farm": "The farm's own.",
        "name": "Who.",
        "shouted": "In capitals.",
        "farm_number": "As a number.",
        "padded": found["tract_producer_year"].columns["farm_number"],
        "again": "In capitals.",
    }
    assert found["two"].columns == {"id": "The farm's own.", "who": "Who."}
