"""A source's decimals of a given size, doubles, booleans and days, from a file or PostgreSQL to a model."""

from datetime import date
from decimal import Decimal

import pytest
from harness import MODELS, REFERENCE
from one_table import ingest, text, use_one_table
from world import write_parquet

from athenafarm.runtime.errors import DataError

COLUMNS = {"price": "decimal(9,2)", "share": "double", "flag": "boolean", "day": "date"}
DAY = date(2026, 1, 31)


def test_a_file_may_write_them_in_many_ways(pipeline, either_engine, monkeypatch):
    use_one_table(monkeypatch)
    rows = {
        "1.234,56;1,5;X;31.01.2026": (Decimal("1234.56"), 1.5, True, DAY),
        "2,675-;1e-300;false;20260131": (Decimal("-2.68"), 1e-300, False, DAY),
        "0;1,23456789012E+11;Yes;2026-01-31T00:00:00+01:00": (0, 123456789012, True, DAY),
        "1,23457E+11;1,23457E+11;;": (None, None, None, None),
        ";;;00000000": (None, None, None, None),
        "10000000;1e999;maybe;2026-02-30": (None, None, None, None),
    }
    header = f"id;part;other;uptim;valto;{';'.join(COLUMNS)}"
    text(pipeline, "a.csv", *(f"{key};;;;;{row}" for key, row in enumerate(rows)), "", header=header)
    typed = {"id": [6], "price": [0.1 + 0.2], "share": [99999999.9], "flag": [False], "day": [DAY]}
    write_parquet(pipeline.landing / "T/b.parquet", dict.fromkeys(header.split(";"), (None,)) | typed)
    unreadable = ingest(pipeline, {"columns": COLUMNS}, force=True)["unreadable"]
    assert unreadable == {"price": 2, "share": 2, "flag": 1, "day": 1}
    found = pipeline.iceberg(f"SELECT {', '.join(COLUMNS)} FROM raw.t ORDER BY id")
    assert found == [*rows.values(), (Decimal("0.3"), 99999999.9, False, DAY)]


def test_a_model_computes_with_those_of_postgresql_night_after_night(pipeline, either_engine):
    columns = {"id": "integer", **COLUMNS, "amount": "decimal"}
    pipeline.settings = {"farm": False}
    pipeline.contract = {"reference": {"t": {"key": ["id"], "columns": columns, "schema": "farm_records_reporting"}}}
    pipeline.sql("""
        CREATE SCHEMA farm_records_reporting;
        CREATE TABLE farm_records_reporting.t (
            id int PRIMARY KEY, price numeric, share float8, flag bool, day date, amount numeric);
        INSERT INTO farm_records_reporting.t
        VALUES (1, 19.99, 1e-300, true, '2026-01-31', 9.5), (2, 'NaN', 'NaN', NULL, NULL, NULL)""")
    pipeline.models["m"] = {"key": ["id"]}
    pipeline.files["models/m.sql"] = (
        "SELECT id, price * 3 AS cost, share, NOT flag AS off, day, amount * amount AS area FROM t"
    )
    for area in ("90.25", "110.25"):
        pipeline.job(REFERENCE)
        pipeline.job(MODELS)
        assert pipeline.iceberg("SELECT * FROM gold.m ORDER BY id") == [
            (1, Decimal("59.97"), 1e-300, False, DAY, Decimal(area)),
            (2, None, None, None, None, None),
        ]
        pipeline.sql("UPDATE farm_records_reporting.t SET amount = amount + 1")
    pipeline.sql("UPDATE farm_records_reporting.t SET price = 1e7")
    with pytest.raises(DataError, match=r"farm_records_reporting.t has a number in price that is too large"):
        pipeline.job(REFERENCE)
