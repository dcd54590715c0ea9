"""`athenafarm sql` gives Spark's answer, and starts Spark only for a query that needs it."""

import uuid

import pytest
from harness import MODELS, REFERENCE, SAP, as_texts
from questions import exported

from athenafarm.runtime.errors import DataError, InputError

GOLD = "athenafarm_test_gold"
WITHOUT_SPARK = [
    "SELECT Year, count(*), sum(amount), avg(quantity), max(placed) AS `A b` FROM LINES GROUP BY 1 ORDER BY 1",
    "SELECT * FROM lines ORDER BY amount DESC, item_id",
    "SELECT item_id FROM lines ORDER BY quantity, placed, item_id LIMIT 7 OFFSET 3;",
    "SELECT DISTINCT name FROM customers ORDER BY name DESC",
    "SELECT item_id + 1 FROM (SELECT * FROM items ORDER BY -item_id) WHERE quantity > 3",
    "WITH top AS (SELECT * FROM buyers ORDER BY total DESC, 1) SELECT name, total / 3 FROM top LIMIT 4",
    "SELECT 'z', count(*) FROM items UNION ALL SELECT 'a', 1 UNION ALL SELECT 'm', count(*) FROM lines_rejects",
    "SELECT *, rank() OVER (ORDER BY price) FROM products ORDER BY product_id",
    "SELECT * FROM orders ORDER BY order_id",
    "SELECT count(*) FROM (SELECT * FROM lines LIMIT 3)",
    "SELECT * FROM ordered ORDER BY item_id",
    "SELECT * FROM period",
    f"SELECT lines.item_id, b.name FROM {GOLD}.lines JOIN `{GOLD}`.buyers b USING (customer_id) ORDER BY 1",
    "SELECT NULL",
    "SELECT 1 WHERE false",
    """SELECT float(0.1), -1e-7, 1e300 * 1e300, -1.50, 0.0000000000, true, NULL, X'0aff', '', '-5', 'a"\\n,b', -5,
        array(1, NULL), DATE '0001-01-01', TIMESTAMP '2026-01-01 01:02:03.040', -9223372036854775807, 1 / 0,
        1 AS a, 2 a""",
]
ONLY_ON_SPARK = {
    "SELECT crc32('a') AS a": 3904355907,
    "SELECT first(x) AS a FROM VALUES (NULL), (1) AS given (x)": None,
    "SELECT named_struct('x', 1) AS a": "{1}",
    "SELECT count(*) > 0 AS a FROM lines WHERE _file LIKE '%.parquet'": True,
    f"SELECT count(*) AS a FROM {GOLD}.lines.snapshots": 1,
    "SELECT count(*) AS a FROM turnover TIMESTAMP AS OF '2999-01-01'": 1,
    "SELECT count(*) > 0 AND current_date() IS NOT NULL AS a FROM ordered JOIN products USING (product_id)": True,
}


def report(shop, query, engine="duckdb", **request):
    request = {"query": query, "limit": 1000} | request
    return shop.pipeline.job("Operate", action="sql", request=request, engine=engine)


def rows(shop, query, engine="duckdb", **request):
    done = report(shop, query, engine, **request)
    assert done["engine"] == engine
    return [tuple(row.values()) for row in done["answer"]["rows"]]


def test_an_ordinary_query_needs_no_spark_and_keeps_its_order(shop):
    assert as_texts(rows(shop, "SELECT * FROM lines")) == shop.expected()["lines"]
    items = sorted(shop.rows["items"].values(), key=lambda each: (-each["quantity"], each["item_id"]))
    answer = report(shop, "SELECT item_id FROM items ORDER BY quantity DESC, item_id", limit=9)["answer"]
    assert (answer["rows"], answer["hasMore"]) == ([{"item_id": each["item_id"]} for each in items[:9]], True)
    assert rows(shop, f"SELECT count(*) FROM (SELECT * FROM {GOLD}.lines LIMIT 3)") == [(3,)]
    with pytest.raises(InputError, match=r"^There is no column amout\. Did you mean .*amount"):
        report(shop, "SELECT amout FROM lines")


@pytest.mark.slow
def test_both_engines_give_the_same_answer_and_the_same_file(shop):
    def outcome(query, engine):
        run_id, request = uuid.uuid4().hex, {"query": query, "file": "out.csv"}
        reports = [
            report(shop, query, engine, limit=200),
            shop.pipeline.job("Operate", action="sql", request=request, engine=engine, run_id=run_id),
        ]
        assert {each["engine"] for each in reports} == {engine}, query
        file = shop.pipeline.warehouse / f"_athenafarm/reports/{run_id}/out.csv"
        return [each["answer"] for each in reports], file.read_text()

    shop.change()
    shop.night()
    for query in WITHOUT_SPARK:
        assert outcome(query, "duckdb") == outcome(query, "spark"), query


@pytest.mark.slow
def test_spark_gets_what_duckdb_cannot_answer(shop):
    # Spark then runs as it does on large tables.
    shop.pipeline.settings["engines"] = {"smallLandingBytes": 1}
    for query, value in ONLY_ON_SPARK.items():
        done = report(shop, query)
        assert (done["engine"], done["answer"]["rows"]) == ("spark", [{"a": value}]), query
    for name, column in (("lines", "# Partition Information"), ("items", "quantity"), ("ordered", "placed")):
        assert column in [row["col_name"] for row in report(shop, f"DESCRIBE {name}")["answer"]["rows"]]
    [plan] = report(shop, "EXPLAIN SELECT quantity AS ordered FROM items")["answer"]["rows"]
    assert "Physical Plan" in plan["plan"]
    with pytest.raises(DataError, match="The query failed: no good"):
        report(shop, "SELECT raise_error('no good') FROM items")
    with pytest.raises(InputError, match="There is no table `nothing`"):
        report(shop, "DESCRIBE nothing")
    with pytest.raises(InputError, match="Only a project's files can use :period"):
        report(shop, "SELECT * FROM lines WHERE year = :period")


def test_a_view_shows_the_period_that_was_built_also_as_of_a_run(shop, either_engine):
    def ordered():
        years = {number: each["year"] for number, each in shop.rows["orders"].items()}
        return [
            (number,) for number, each in sorted(shop.rows["items"].items()) if years.get(each["order_id"]) == shop.year
        ]

    query, first = "SELECT item_id FROM ordered ORDER BY 1", ordered()
    shop.year = 2027
    shop.change(["items"])
    shop.night()
    # No model reads this one.
    shop.pipeline.files["models/sold.sql"] = "SELECT count(*) AS n FROM ordered JOIN lines USING (item_id, year)"
    assert rows(shop, query, either_engine) == ordered() != first
    assert rows(shop, query, either_engine, at="first") == first
    assert rows(shop, "SELECT n FROM sold", either_engine) == [(len(shop.expected()["lines"]),)]


def test_a_shipped_view_can_be_read(world):
    held = "SELECT (SELECT count(*) FROM tract_producer_year) + (SELECT count(*) FROM tract_producer_year_rejects)"
    [(outcomes, candidates)] = rows(world, f"{held}, count(*) FROM tract_candidates")
    assert candidates >= outcomes >= len(world.pipeline.gold("tract_producer_year")) > 0


def test_a_bare_name_reads_the_checkpoint_and_a_full_name_the_table(shop, either_engine):
    checkpoints = shop.pipeline.warehouse / "_athenafarm/checkpoints"
    saved = {job: (checkpoints / f"{job}.json").read_bytes() for job in (SAP, REFERENCE, MODELS)}
    before = shop.expected()["lines"], len(shop.rows["items"])
    for number in range(20):
        del shop.rows["items"][number]
    shop.night()
    # As if the jobs had been killed after their commits.
    for job, content in saved.items():
        (checkpoints / f"{job}.json").write_bytes(content)
    assert as_texts(rows(shop, "SELECT * FROM lines", either_engine)) == before[0]
    assert rows(shop, "SELECT count(*) FROM items", either_engine) == [(before[1],)]
    assert as_texts(rows(shop, f"SELECT * FROM {GOLD}.lines", either_engine)) == shop.expected()["lines"] != before[0]


def test_a_negative_number_stays_a_number_in_every_file_and_text_stays_text(shop):
    line = next(each for each in shop.expected()["lines"])
    shop.rows["items"][int(line[0])]["quantity"] = -3
    shop.rows["products"][int(line[2])]["price"] = -2
    shop.rows["customers"][int(line[4])]["name"] = "-5"
    shop.night()
    assert "-3" in [each["quantity"] for each in exported(shop, "rejects")[1]]
    changes = {(each["column"], each["new"]) for each in exported(shop, "changes")[1]}
    assert ("name", "'-5") in changes
    amounts = [new for column, new in changes if column == "amount"]
    assert any(each.startswith("-") for each in amounts)
    assert not any(each.startswith("'") for each in amounts)
    _, lines = exported(shop, "sql", query="SELECT -1.50 AS a, -2 AS b, -1e0 AS c, '-3' AS d")
    assert lines == [{"a": "-1.50", "b": "-2", "c": "-1.0", "d": "'-3"}]
