"""`athenafarm test`, from where the command has read the YAML."""

import json
import random
from itertools import permutations

import pytest
from shop import CONTRACT, DECLARED, FILES

from athenafarm.operate.testing.action import run_tests
from athenafarm.operate.testing.matching import unmatched
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run

KINDS = {"n": "integer", "amount": "decimal", "ratio": "double", "day": "date", "time": "stamp", "flag": "boolean"}
KINDS |= {"name": "text", "code": "code", "number": "number:3", "id": "id", "guid": "guid"}
OWN_FILES = {
    "models/copied.sql": "SELECT *, :sizes[code] AS size, CAST(name AS binary) AS bytes, array(n) AS list FROM kinds",
    "models/each_order.sql": "SELECT order_id FROM items",
    "models/all_years.sql": "SELECT order_id, year FROM orders",
    "checks/is_cheap.sql": "SELECT product_id, count(*) FROM products WHERE price > 10 GROUP BY product_id",
}
MODELS = DECLARED | {"each_order": {"key": ["order_id"]}, "all_years": {"key": ["order_id"], "perPeriod": True}}


def case(subject, given=None, period=2026, **results):
    def cell(value):
        return {"place": "t.yaml:3:1", "text": None if value is None else str(value)}

    def rows(listed):
        cells = ({name: cell(value) for name, value in row.items()} for row in listed)
        return {"place": "t.yaml:2:1", "rows": [{"place": "t.yaml:3:1", "cells": each} for each in cells]}

    kind, _, name = subject.rpartition(" ")
    test = {"place": "t.yaml:1:1", "kind": kind or "model", "subject": cell(name)}
    test |= {"given": {table: rows(each) for table, each in (given or {}).items()}}
    return test | {key: rows(each) for key, each in results.items()} | ({"period": cell(period)} if period else {})


@pytest.fixture
def outcomes(tmp_path, either_engine):
    (tmp_path / "files").write_text(json.dumps(FILES | OWN_FILES))
    sources = CONTRACT["sap"] | {"kinds": {"key": ["n"], "columns": KINDS}}
    arguments = {
        "iceberg_warehouse": str(tmp_path),
        "env": "test",
        "engine": either_engine,
        "project_files": str(tmp_path / "files"),
        "settings": json.dumps({"farm": False, "period": {"column": "year"}, "models": MODELS}),
        "contract": json.dumps(CONTRACT | {"sap": sources, "codes": {"sizes": {"XL": 4}}}),
    }
    argv = [word for name, value in arguments.items() for word in (f"--{name}", value)]
    return lambda *tests: run_tests(Run("Operate", argv), {"tests": tests})["tests"]


def statuses(found):
    return [each["status"] if each["status"] == "PASSED" else each for each in found]


def test_a_test_of_the_sources_rows_gives_what_a_run_stored(shop, outcomes):
    def stored(table, columns):
        rows = shop.pipeline.iceberg(f"SELECT {columns} FROM gold.{table}")
        assert rows
        return [dict(zip(columns.split(", "), row, strict=True)) for row in rows]

    def given(*tables):
        return {name: list(shop.rows[name].values()) for name in tables}

    lines = stored("lines", "item_id, order_id, product_id, quantity, placed, amount")
    sold = given("orders", "items", "products")
    found = outcomes(
        case("lines", sold, expect=lines, rejects=stored("lines_rejects", "item_id, reason, amount")),
        case("spending", sold, expect=stored("spending", "customer_id, year, total, lines")),
        case("turnover", given(*shop.rows), expect=stored("turnover", "customers, total")),
        case("lines", sold, expect=[*lines[1:], lines[1]]),
    )
    assert statuses(found[:3]) == ["PASSED"] * 3
    [difference] = found[3]["differences"]
    items = [[row["item_id"] for row in difference[side]] for side in ("missing", "unexpected")]
    assert items == [[str(lines[1]["item_id"])], [str(lines[0]["item_id"])]]


def test_what_is_given_stands_for_all_behind_it_and_what_is_left_out_is_empty(outcomes):
    item = {"item_id": 1, "order_id": 1, "product_id": 1, "quantity": 2, "year": 2026}
    prices = {"products": [{"product_id": 1, "price": 11}]}
    found = outcomes(
        case("lines", {"ordered": [item, item | {"item_id": 2, "quantity": 3}]} | prices, expect=[{"amount": 33}]),
        case("lines", {"ordered": [item]}, expect=[], rejects=[{"item_id": 1, "reason": "no_price"}]),
        case("turnover", expect=[{"customers": 0, "total": None}], period=None),
        case("check is_cheap", prices, expect=[{"product_id": 1, "count(*)": 1}], period=None),
    )
    assert statuses(found) == ["PASSED"] * 4


def test_a_test_fails_where_a_run_would_stop(outcomes):
    repeated, other_year = outcomes(
        case("each_order", {"items": [{"order_id": 1}, {"order_id": 1}]}, expect=[{"order_id": 1}, {"order_id": 1}]),
        case("all_years", {"orders": [{"order_id": 1, "year": 2025}]}, expect=[{"order_id": 1}]),
    )
    assert "order_id=1 comes 2 times" in repeated["error"]
    assert "year = 2025, which is other than :period" in other_year["error"]
    assert (repeated["status"], other_year["status"]) == ("FAILED", "FAILED")


def test_values_keep_every_digit_and_a_sources_text_is_read_as_an_ingest_reads_it(outcomes):
    kept = {"n": 2**63 - 1, "amount": "-12345678901234567890.123456789012345678", "ratio": "1e-7", "flag": "FALSE"}
    kept |= {"day": "0001-01-01", "time": "2026-01-02 03:04:05.000006", "name": "it's \\ :period $table_x", "guid": "A"}
    typed = {"n": "007", "name": " NO ", "code": "xl", "number": 7, "id": "007", "guid": "{" + "ab" * 16 + "}"}
    read = {"n": 7, "name": "NO", "code": "XL", "number": "007", "id": 7, "guid": "AB" * 16, "size": 4, "bytes": "4e4f"}
    typed["time"], read["time"] = "2026-01-02T00:00-06:00", "2026-01-02 06:00:00"
    near = {"amount": kept["amount"][:-1] + "9", "ratio": "1.0000000001e-7", "time": "2026-01-02 03:04:05", "id": ""}
    found = outcomes(
        case("copied", {"kinds": [kept, typed]}, expect=[read, kept]),
        *(case("copied", {"kinds": [kept]}, expect=[{name: value}]) for name, value in near.items()),
    )
    assert statuses(found[:1]) == ["PASSED"]
    assert [each["status"] for each in found[1:]] == ["FAILED"] * len(near)


def test_all_mistakes_of_the_tests_are_named_at_once(outcomes):
    unfit = [("n", "1.5"), ("n", 2**63), ("n", "0x1F"), ("amount", "1e20"), ("amount", "1e-19"), ("ratio", "1,5")]
    unfit += [
        ("day", "2026-02-30"),
        ("day", "2026-01-02 03:04"),
        ("time", "1/2/2026"),
        ("flag", "NO"),
        ("id", "1.2E+11"),
    ]
    wrong = {
        f"3:1: '{value}' does not fit kinds.{name}": case("copied", {"kinds": [{name: value}]}, expect=[])
        for name, value in unfit
    }
    wrong |= {
        "3:1: There is no model line. Did you mean lines?": case("line", expect=[]),
        "3:1: There is no model lines_rejects. Write `model: lines`": case("lines_rejects", expect=[]),
        "3:1: There is no check lines. Write it in checks/lines.sql.": case("check lines", expect=[]),
        "2:1: There is no table item. Did you mean items?": case("lines", {"item": []}, expect=[]),
        "2:1: lines does not read customers": case("lines", {"customers": []}, expect=[]),
        "2:1: lines does not read items": case("lines", {"items": [], "ordered": []}, expect=[]),
        "3:1: items has no column quantiy. Did you mean quantity?": case(
            "lines", {"items": [{"quantiy": 1}]}, expect=[]
        ),
        "3:1: lines has no column reason.": case("lines", expect=[{"reason": None}]),
        "3:1: copied.list has the type array<bigint>": case("copied", expect=[{"list": 1}]),
        "3:1: kinds holds one row for each key, but n=7": case("copied", {"kinds": [{"n": 7}, {"n": "07"}]}, expect=[]),
        "2:1: buyers has no rejects.": case("buyers", rejects=[]),
        "1:1: lines needs the value of :period.": case("lines", expect=[], period=None),
        "1:1: period uses :as_of.": case("period", expect=[]),
    }
    with pytest.raises(InputError) as raised:
        outcomes(*wrong.values())
    assert [each for each in wrong if f"t.yaml:{each}" not in str(raised.value)] == []
    assert len(str(raised.value).splitlines()) == len(wrong)


def test_rows_match_whenever_some_order_of_them_does():
    chance, columns = random.Random(1), {"a": "string", "b": "string"}
    for _ in range(500):
        found = [{name: chance.choice(["x", "y", None]) for name in columns} for _ in range(4)]
        expected = [
            {name: row[name] for name in columns if chance.random() < 0.6} for row in chance.choices(found, k=4)
        ]
        most = max(
            sum(wanted.items() <= row.items() for wanted, row in zip(expected, order, strict=True))
            for order in permutations(found)
        )
        assert list(map(len, unmatched(columns, expected, found))) == [4 - most] * 2
