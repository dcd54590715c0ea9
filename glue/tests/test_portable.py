# ruff: noqa: E501
"""A user's SQL gives on DuckDB what Spark makes of the text as written, or is refused."""

import random
import re
from decimal import Decimal
from pathlib import Path

import pytest
from awkward import ROW_BY_ROW, RefusedError, SparkFailsError, nested, on_columns, rows_differ, rows_sql, spellings
from function_list import page

from athenafarm.project.sql import expressions
from athenafarm.project.sql.analysis import analyze, spark_sql
from athenafarm.project.sql.functions import FORMS
from athenafarm.project.sql.parsing import parse_query
from athenafarm.project.sql.portable import Portable, to_duckdb
from athenafarm.runtime.sqltext import literal

PAGE = Path(__file__).parents[2] / "docs" / "functions.md"
ONE_ROW = """(SELECT DATE '2026-01-31' AS d, TIMESTAMP '2026-01-31 23:59:59' AS t,
    CAST(10.5 AS decimal(38,18)) AS price, CAST(10 AS decimal(38,18)) AS quantity, CAST(2.675 AS decimal(38,18)) AS x)"""
KNOWN_VALUES = {
    "floor(months_between(d, DATE '2020-02-15') / 12)": 5,
    "string(from_utc_timestamp(t, 'America/Chicago'))": "2026-01-31 17:59:59",
    "weekday(d)": 5,
    "datediff(YEAR, DATE '2020-06-30', d)": 5,
    """date_format(d, "Q'T'")""": "1T",
    "CAST(t AS bigint)": 1769903999,
    "round(avg(x) OVER (), 2)": Decimal("2.68"),
    "price * quantity": Decimal(105),
    "to_timestamp('00000000', 'yyyyMMdd')": None,
    "unix_timestamp(t)": 1769903999,
    "pmod(-7, 3)": 2,
    r"regexp_replace('Smith, John (Jr.)', '[\\s-_]+', '')": "Smith,John(Jr.)",
    r"regexp_replace('Jr Jr éJr', '\\bJr\\b', '-')": "- - éJr",
    "string(CAST('epoch' AS date)) || to_timestamp(' Epoch')": "1970-01-011970-01-01 00:00:00",
    "string(array(float(x), 1.1f))": "[2.675, 1.1]",
    "initcap('ǆa Ǉ აბ ßa')": "ǅa ǈ აბ ßa",
    "to_char(price, '9,999.99')": "   10.50",
    "2147483647 + day(d)": -2147483618,
    "(SELECT max_by(code, id) FROM VALUES (1, 'old'), (2, NULL) AS codes (id, code))": None,
}
# Each has the clauses or subqueries of one kind.
QUERIES = """
SELECT id, pos, crop FROM t LATERAL VIEW POSEXPLODE(SPLIT(string_0, ',')) c AS pos, crop
SELECT id, pos, n FROM t LATERAL VIEW OUTER posexplode(filter(array(small_0, small_1), x -> x > 2)) c AS pos, n
SELECT id, explode_outer(IF(boolean_0, map('a', int_0, 'b', 1), NULL)) FROM t
SELECT id, inline(array(struct(int_0, string_0), struct(int_1 AS int_0, 'x' AS string_0))) FROM t
SELECT id, a, b FROM t LATERAL VIEW json_tuple(json_0, 'a', 'b') j AS a, b
SELECT small_0, boolean_0, grouping(small_0), grouping_id(), sum(money_0) FROM t GROUP BY CUBE (small_0, boolean_0)
SELECT small_0 % 2 AS odd, count(DISTINCT string_0), max(small_0) FROM t GROUP BY small_0 % 2 WITH ROLLUP
SELECT year(date_0) + 1, count(*) FROM t GROUP BY year(date_0) HAVING min(id) < 9 AND year(date_0) > 2000
SELECT 1, sum(int_0), count(*), sort_array(collect_list(id)), avg(money_0), median(int_0) FROM t WHERE false
SELECT * FROM (SELECT boolean_0, small_0, money_0 FROM t) PIVOT (sum(money_0) FOR small_0 IN (1, 2 AS two, 99))
SELECT * FROM (SELECT boolean_0, small_0, string_0 FROM t) PIVOT (max(string_0), count(*) FOR small_0 IN (1, 99))
SELECT * FROM (SELECT id, int_0, int_1 FROM t) UNPIVOT (n FOR name IN (int_0, int_1))
SELECT id, stack(2, 'a', int_0, 'b', int_1) FROM t
SELECT small_0, small_0 FROM t UNION SELECT money_0, string_0 FROM t
SELECT small_0 FROM t EXCEPT ALL SELECT small_1 FROM t WHERE id < 50 INTERSECT SELECT int_0 FROM t
SELECT DISTINCT boolean_0, small_0 FROM t ORDER BY small_0 DESC, boolean_0 LIMIT 7 OFFSET 2
SELECT id + 1 AS next, next * 2 FROM t ORDER BY string_0, id LIMIT 9
SELECT small_0, a.id, b.id FROM t AS a FULL JOIN (SELECT * FROM t WHERE id < 9) AS b USING (small_0)
SELECT a.id, b.id FROM t AS a RIGHT JOIN t AS b ON a.string_0 = b.int_0 AND a.id < b.id
SELECT id FROM t AS a LEFT ANTI JOIN t AS b ON a.int_0 <=> b.small_0 LEFT SEMI JOIN t AS c ON a.id = c.int_1
SELECT id, (SELECT count(*) FROM t AS b WHERE b.small_0 = a.int_0) * (SELECT avg(decimal_0) FROM t) FROM t AS a
SELECT id FROM t AS a WHERE EXISTS (SELECT 1 FROM t WHERE t.id = a.int_0 + 1) OR int_0 NOT IN (SELECT small_0 FROM t)
SELECT id FROM t WHERE (small_0, int_0) IN (SELECT small_1, small_2 FROM t)
SELECT id FROM t WHERE (small_0, int_0) NOT IN (SELECT small_1, small_2 FROM t WHERE id < 9)
SELECT id, n FROM t AS a, LATERAL (SELECT max(id) AS n FROM t AS b WHERE b.small_0 = a.small_1)
WITH t AS (SELECT id, int_0 FROM t), u AS (SELECT * FROM t) SELECT /*+ BROADCAST(b) */ * FROM u JOIN u AS b ON u.id = b.int_0
SELECT id, sum(decimal_0) OVER (ORDER BY id ROWS BETWEEN 2 PRECEDING AND 1 FOLLOWING), rank() OVER w FROM t WINDOW w AS (ORDER BY string_0 DESC)
SELECT id, count(*) OVER (ORDER BY int_0 RANGE BETWEEN 7 PRECEDING AND CURRENT ROW) FROM t WHERE int_0 > -999
SELECT id, count(*) OVER (ORDER BY money_0 DESC RANGE 1.5 PRECEDING), count(*) OVER (ORDER BY date_0 RANGE 30 PRECEDING) FROM t
SELECT id, max(id) OVER (ORDER BY timestamp_0 RANGE BETWEEN INTERVAL 30 DAYS PRECEDING AND CURRENT ROW) FROM t
SELECT small_0, sum(money_0) / sum(sum(money_0)) OVER (), percentile_cont(0.3) WITHIN GROUP (ORDER BY int_0) FROM t GROUP BY ALL
SELECT * FROM VALUES (1, '$0 $period', 1.5, DATE '2026-01-01', array(1)), (2, 'it''s', NULL, NULL, NULL)
SELECT id, concat(string_0, '$1 $T $* <<x>> $table_t'), replace(string_0, '$v', '$0') FROM t
""".strip().split("\n")


@pytest.fixture(scope="module")
def awkward(engines):
    engines.add("t", engines.spark.sql(rows_sql()))
    return engines


def test_everyday_expressions_have_their_known_values(engines):
    expected, found = engines.results(f"SELECT {', '.join(KNOWN_VALUES)} FROM {ONE_ROW}")
    assert found == expected == [list(KNOWN_VALUES.values())]


@pytest.mark.parametrize(
    ("seed", "count", "kinds"), [(1, 120, 250), pytest.param(2, 1200, None, marks=pytest.mark.slow)]
)
def test_nested_expressions_are_equal(awkward, seed, count, kinds):
    differences = awkward.differences(nested(awkward, seed, count, kinds), size=40)
    untried = [each for each, found in differences.items() if isinstance(found, SparkFailsError)]
    assert {each: found for each, found in differences.items() if each not in untried} == {}
    assert len(untried) < count / 20


def test_classes_in_brackets_are_equal(awkward):
    chance = random.Random(1)
    members = [
        *[
            r"\s",
            r"\S",
            r"\d",
            r"\w",
            r"\W",
            r"\p{L}",
            r"\p{Alpha}",
            r"\t",
            r"\-",
            r"\]",
            r"\x41",
            r"a-f",
            r"0-9",
            r"a",
            r"z",
            r"_",
            r".",
            r",",
            r"(",
            r"^",
            r":",
            r"&",
            r"ñ",
        ],
        *"------",
    ]
    classes = {
        f"[{chance.choice(['', '^'])}{''.join(chance.sample(members, chance.randint(2, 4)))}]" for _ in range(150)
    }

    def is_valid(each):
        try:
            return awkward.spark._jvm.java.util.regex.Pattern.compile(each)
        except Exception:
            return False

    every = literal("".join(map(chr, range(9, 127))) + "ñ")
    calls = [f"regexp_replace({every}, {literal(each)}, '')" for each in sorted(classes) if is_valid(each)]
    assert len(calls) > 100
    assert awkward.differences(calls, "", "1", size=150) == {}


def test_the_edges_of_words_are_equal(awkward):
    chance = random.Random(1)
    parts = [
        *[r"\w+", r"\d", r"\W", r"\S+", r".", r".*?", r"[a-z]+", r"[^,]", r"(?:a|OZ)", r"\s*", r",", r"-?", r"\Qa,\E"],
        *[r"\b"] * 4,
    ]
    calls = []
    for call in [
        "regexp_replace(string_0, {}, '<$0>')",
        "regexp_extract_all(string_0, {}, 0)",
        "string_0 RLIKE {}",
    ] * 10:
        pattern = [chance.choice(parts[:5]), r"\b", *chance.sample(parts, chance.randint(0, 2))]
        calls.append(call.format(literal("".join(chance.sample(pattern, len(pattern))))))
    assert awkward.differences([*calls, r"regexp_extract(string_0, '\\b\\w+$', 0)"]) == {}


def test_json_with_repeated_names_line_ends_or_text_after_it_is_equal(awkward):
    assert awkward.differences([on_columns(each) for each in spellings("JSON") if "$json" in each]) == {}
    assert rows_differ(awkward, "SELECT id, json_tuple(json_0, 'a', 'c') FROM t") is None


def test_in_with_a_subquery_treats_null_as_spark_does(awkward):
    one, two = "small_0 IN (SELECT small_1 FROM t WHERE id < 4)", "(small_0, int_0) IN (SELECT small_1, small_2 FROM t)"
    shapes = ["{}", "NOT ({} OR id = 5)", "NOT (NOT {} AND boolean_0)", "IF(NOT ({} AND id > 9), 1, 0)"]
    assert awkward.differences([shape.format(each) for shape in shapes for each in (one, two)]) == {}
    assert rows_differ(awkward, f"SELECT id FROM t WHERE NOT ({two} OR id = 5)") is None
    with pytest.raises(RefusedError, match="IN with a subquery as a value"):
        awkward.results(f"SELECT id FROM (SELECT id, {one} AS found FROM t) WHERE NOT found")


@pytest.mark.parametrize(
    ("text", "rows", "serves_every_year"),
    [
        ("SELECT :period - 1 AS y GROUP BY :period - 1", [(2025,)], True),
        (
            "SELECT * FROM VALUES (:period - 1, concat('FY', :period), try_add(:period, 1))",
            [(2025, "FY2026", 2027)],
            False,
        ),
        (
            "SELECT * FROM VALUES (2026, 1), (2025, 2) v (y, n) PIVOT (sum(n) FOR y IN (:period a, :period - 1 b))",
            [(1, 2)],
            False,
        ),
    ],
)
def test_the_period_has_its_value_where_the_analyzer_computes_with_it(engines, text, rows, serves_every_year):
    query = parse_query("t.sql", text)
    analysis, _ = analyze(query, {}, {})
    sql, _ = to_duckdb(analysis)
    view = Portable(query, {}, {}, analysis.output, sql).view(engines.duckdb, {}, 2026)
    assert engines.duckdb._execute(f"FROM {view}") == rows
    assert engines.spark.sql(spark_sql(query, {}, {}, 2026)).collect() == rows
    assert bool(sql) == serves_every_year


@pytest.mark.slow
def test_each_form_is_equal_for_each_type_that_it_takes(awkward, monkeypatch):
    used, form_of = set(), expressions.form_of

    def noting(node):
        used.add((node.kind, form := form_of(node)))
        return form

    monkeypatch.setattr("athenafarm.project.sql.expressions.form_of", noting)
    monkeypatch.setattr("athenafarm.project.sql.plans.form_of", noting)
    aggregates, windows = ([*map(on_columns, spellings(each))] for each in ("Aggregates", "Window functions"))
    over = " OVER (PARTITION BY id % 4 ORDER BY id)"
    windows += [each for each in aggregates if not re.search(r"DISTINCT|FILTER|collect|_agg|median|percentile", each)]
    # The manual names this difference: in a window alone, Spark averages a sum of more than 38 digits.
    windows.remove("avg(abs(tiny_0))")
    assert awkward.differences([*map(on_columns, spellings(*ROW_BY_ROW))]) == {}
    assert awkward.differences(aggregates, "FROM t GROUP BY 1", "id % 12") == {}
    assert awkward.differences([each + over for each in windows]) == {}
    assert [(kind, form.takes) for kind, forms in FORMS.items() for form in forms if (kind, form) not in used] == []


@pytest.mark.parametrize("text", [QUERIES[0], *(pytest.param(each, marks=pytest.mark.slow) for each in QUERIES[1:])])
def test_each_kind_of_query_is_equal(awkward, text):
    assert rows_differ(awkward, text) is None


@pytest.mark.slow
def test_at_most_one_in_twenty_everyday_expressions_is_refused(awkward):
    everyday = Path(__file__).with_name("everyday.txt").read_text().strip().split("\n")
    rows = "FROM (SELECT id, date_0 d, date_1 e, timestamp_0 t, string_0 s, json_0 j, int_0 n, money_0 m, decimal_0 a, amount_0 x FROM t)"
    differences = awkward.differences(everyday, rows)
    assert {each: found for each, found in differences.items() if not isinstance(found, RefusedError)} == {}
    assert len(differences) <= len(everyday) / 20


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("1 + crc32(string_0)", "1:12: .* the function crc32. Use md5, or set"),
        ("date_format(date_0, 'yyyy G')", "1:8: .* G in a pattern of times. Use the letters"),
        ("date_format(date_0, 'G yyyy F')", "1:8: .* G and F in a pattern of times"),
        ("user", "1:8: .* the function current_user"),
        ("hash(int_0)", "1:8: .* the function hash"),
        ("filter(array(id), x -> x > (SELECT min(id) FROM t))", r"1:\d+: .* a subquery inside a lambda"),
        ("array_sort(array(id), (left, right) -> if(left IS NULL AND right IS NULL, 0, 1))", "1:8: .* array_sort with"),
        ("(id IN (SELECT int_0 FROM t)) = false", r"1:\d+: .* IN with a subquery as a value. Write CASE"),
        ("date_format(date_0, string_0)", "1:8: .* a pattern that is not a constant"),
        ("string_0 RLIKE 'a(?=b)'", r"1:\d+: .* \(\?= in a regular expression"),
        ("regexp_replace(string_0, 'a*', '-')", "1:8: .* can match empty text"),
        ("CAST(timestamp_0 AS decimal(20,6))", "1:8: .* from timestamp to decimal"),
        ("array(int_0) < array(1)", r"1:\d+: .* of array<int>"),
        ("1,\n  zip_with(array(1), array(2), (a, b) -> a)", "2:3: .* the function zip_with"),
    ],
)
def test_what_is_not_listed_is_refused_at_its_place(awkward, expression, message):
    with pytest.raises(RefusedError, match=f"^t.sql:{message}"):
        awkward.results(f"SELECT {expression} FROM t")


def test_the_manual_has_the_list():
    renew = "PYTHONPATH=glue ~/.cache/athenafarm/jobs-*/bin/python glue/tests/function_list.py > docs/functions.md"
    assert PAGE.read_text() == page(), f"Run: {renew}"
