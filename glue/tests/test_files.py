"""Files that are empty, cut off, JSON Lines or hold what must not be copied, from the landing zone to the raw table."""

import gzip
import json
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet
import pytest
from one_table import COLUMNS, HEADER, ingest, others, run, text, use_one_table
from world import write_parquet

from athenafarm.runtime.errors import DataError, GuardError, InputError

GUID = "0050568A1B2C1EED9F00AABBCCDDEE01"


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


@pytest.mark.parametrize("name", ["b.parquet", "b.csv", "b"])
def test_a_file_of_no_bytes_stops_the_run_until_it_is_excluded(pipeline, name):
    text(pipeline, "a.csv", "1,,a,,")
    text(pipeline, name, header="")
    with pytest.raises(DataError, match=f'T/{name} is empty .* add "T/{name}" to `landing.exclude`'):
        ingest(pipeline, force=True)
    assert pipeline.commits() == set()
    assert ingest(pipeline, landing={"exclude": [f"T/{name}"]})["rows"] == 1


def test_a_header_or_a_footer_alone_is_a_delivery_of_no_rows(pipeline, either_engine):
    text(pipeline, "a.csv", "1,,a,,")
    text(pipeline, "b.csv")
    pyarrow.parquet.write_table(pa.table({}), pipeline.landing / "T/c.parquet")
    report = run(pipeline)
    assert (report["tables"]["t"]["rows"], report["warnings"]) == (1, [])


@pytest.mark.parametrize(
    ("kind", "whole", "cut", "fault"),
    [("guid", GUID, GUID[:20], "unreadable"), ("stamp", "20260630101112", "20260630", "shorter than")],
)
def test_a_file_that_is_cut_in_its_last_field_stops_the_run(pipeline, either_engine, kind, whole, cut, fault):
    table, header = {"columns": {"last": kind}}, f"{HEADER},last"
    text(pipeline, "a.csv", f"1,,,,,{whole}", f"2,,,,,{cut}", header=header)
    with pytest.raises(GuardError, match=rf"a\.csv seems to be cut off: .* its last is {fault}"):
        ingest(pipeline, table)
    assert pipeline.commits() == set()
    assert ingest(pipeline, table, force="unreadable")["rows"] == 2
    text(pipeline, "b.csv", f"3,,,,,{whole}", f"4,,,,,{cut}", "", header=header)
    assert ingest(pipeline, table, full_load=True)["rows"] == 4


def test_the_word_null_needs_the_setting_which_can_be_set_back(pipeline, either_engine):
    text(pipeline, "a.csv", "1,NULL, NULL,NULL,NULL", "2,NULLS,7,,")
    with pytest.raises(DataError, match=r'a\.csv:2: part holds the word NULL, .*`landing\.nullText` .* "NULL"'):
        ingest(pipeline)
    for word, value in (("NULL", None), ("(no value)", "NULL"), ("NULL", None)):
        ingest(pipeline, landing={"nullText": word}, force="unreadable")
        assert pipeline.iceberg("SELECT part, other FROM raw.t ORDER BY id") == [(value, value), ("NULLS", "7")]


def test_an_omitted_column_never_reaches_the_raw_table_and_leaves_one_that_has_it(pipeline, either_engine):
    text(pipeline, "a.csv", "1,,,,,123-45,north", header=f"{HEADER},STCD1,Note")
    ingest(pipeline, {"omit": ["Stcd1"]})
    assert not any("stcd1" in path.read_text() for path in pipeline.commits())
    for omit, row in (([], ("123-45", "north")), (["STCD1"], (None, "north")), ([], ("123-45", "north"))):
        assert run(pipeline, {"omit": omit})["warnings"] == []
        assert pipeline.iceberg("SELECT stcd1, note FROM raw.t") == [row]
    assert "No file of t has the column stdc1" in run(pipeline, {"omit": ["STDC1"]})["warnings"][0]
    with pytest.raises(InputError, match="omit` lists other"):
        ingest(pipeline, {"omit": ["OTHER"]})


def test_a_parquet_string_in_another_encoding_is_counted_on_any_night(pipeline, either_engine):
    table, keys = {"columns": {"name": "text"}}, list(range(30))
    for name, expected in (("MUNOZ", "MUNOZ"), ("MUÑOZ", None)):
        names = pa.array([name.encode("cp1252"), *[b"what?"] * 29], "binary").view(pa.string())
        columns = {column: pa.nulls(30, "string") for column in COLUMNS} | {"id": keys, "name": names}
        write_parquet(pipeline.landing / "T/a.parquet", columns)
        if not expected:
            with pytest.raises(GuardError, match="an unreadable name would replace a readable one"):
                ingest(pipeline, table)
        report = ingest(pipeline, table, force="unreadable")
        assert pipeline.iceberg("SELECT name FROM raw.t ORDER BY id")[:2] == [(expected,), ("what?",)]
    assert (report["path"], report["updated"], report["unreadable"]) == ("incremental", 1, {"name": 1})
    assert ingest(pipeline, table, full_load=True)["updated"] == 0


def test_json_lines_are_read_under_any_name_with_every_digit(pipeline, either_engine):
    first = (
        '{"ID":1,"Part":"NULL","other":123456789012345678901234567890,"uptim":null,"valto":"/Date(253402214400000)/",'
        '"area":2.804,"extra":{"a":[0.10,true,null,"é"]}}\r\n\n'
        '{"id":"02","area":12345678901234567890.123456789012345678,"late":1e3}'
    )
    blank = dict.fromkeys([*COLUMNS, "area"])
    files = {
        "flow-2026-12-24T01:00:00": first.encode(),
        "packed": gzip.compress(json.dumps(blank | {"id": 3, "area": "1,5"}).encode()),
        "b.jsonl.gz": gzip.compress(json.dumps(blank | {"id": 4, "area": 1e-7}).encode()),
    }
    (pipeline.landing / "T").mkdir(parents=True)
    for name, content in files.items():
        (pipeline.landing / "T" / name).write_bytes(content)
    assert ingest(pipeline, {"columns": {"area": "decimal"}}, {"decimalMark": ","})["unreadable"] == {}
    assert others(pipeline)["1"] == "123456789012345678901234567890"
    assert pipeline.iceberg("SELECT part, valto, area, extra, late FROM raw.t ORDER BY id") == [
        ("NULL", datetime(9999, 12, 31), Decimal("2.804"), '{"a":[0.10,true,null,"é"]}', None),
        (None, None, Decimal("12345678901234567890.123456789012345678"), None, "1000"),
        (None, None, Decimal("1.5"), None, None),
        (None, None, Decimal("1e-7"), None, None),
    ]


def test_an_id_with_a_point_between_thousands_is_refused(pipeline):
    text(pipeline, "a.csv", "950,,a,,", "25.000,,b,,")
    with pytest.raises(DataError, match=r"a\.csv:3: id holds 25\.000, a number that a spreadsheet has reformatted"):
        ingest(pipeline)
