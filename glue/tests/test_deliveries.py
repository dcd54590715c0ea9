"""The files in test/fixtures/deliveries, as SAP's export tools write them, from the landing zone to the raw table."""

import shutil
from datetime import datetime
from pathlib import Path

import pytest
from harness import CONTRACT, SAP
from one_table import ingest, others, text, use_one_table

from athenafarm.runtime import job
from athenafarm.runtime.errors import DataError, GuardError

CASES = Path(__file__).parents[2] / "test/fixtures/deliveries"
OPEN, JUNE = datetime(9999, 12, 31, 23, 59, 59), datetime(2026, 6, 30, 10, 11, 12)
GUID = "0050568A1B2C1EED9F00AABBCCDDEE01"

# By case: a column of `ibst`, and its value for each instance.
RIGHT = {
    "long-stamp": ("valto", {"10": JUNE.replace(microsecond=123456), "11": OPEN.replace(microsecond=999999)}),
    "hour-24": ("valto", {"10": datetime(2026, 7, 1), "11": datetime(2026, 7, 1)}),
    "dotted-with-time": ("valto", {"10": OPEN, "11": JUNE}),
    "odata-date": ("valto", {"10": OPEN, "11": JUNE}),
    "grouped-stamp": ("valto", {"11": OPEN, "12": OPEN}),
    "us-dates": ("valto", {"11": datetime(9999, 12, 31), "12": JUNE.replace(hour=22), "13": datetime(2026, 3, 4)}),
    "gui-list": ("valto", {"11": OPEN, "12": OPEN}),
    "nul-in-text": ("note", {"11": "north", "12": "south"}),
    "bare-quote": ("note", {"11": '"Old mill" field', "12": "south"}),
    "brotli": ("valto", {"11": OPEN, "12": OPEN}),
    "time-of-day": ("erzet", {"11": "10:11:12", "12": "10:11:12"}),
}


@pytest.fixture
def load(pipeline, monkeypatch):
    """Ingests a case, with the contract cut down to its table."""

    def run(case, **arguments):
        shutil.copytree(CASES / case, pipeline.landing, dirs_exist_ok=True)
        [table] = (folder.name.lower() for folder in pipeline.landing.iterdir())
        monkeypatch.setattr(job, "load_contract", lambda *_: CONTRACT | {"sap": {table: CONTRACT["sap"][table]}})
        return pipeline.job(SAP, **arguments)

    return run


@pytest.mark.parametrize(
    ("engine", "case"),
    [
        *(("duckdb", case) for case in RIGHT),
        *(pytest.param("spark", case, marks=pytest.mark.slow) for case in ("us-dates", "brotli", "time-of-day")),
    ],
)
def test_a_delivery_gives_its_values(pipeline, load, engine, case):
    column, expected = RIGHT[case]
    assert load(case, engine=engine)["tables"]["ibst"]["unreadable"] == {}
    assert dict(pipeline.iceberg(f"SELECT instance, {column} FROM raw.ibst")) == expected


def test_a_guid_may_come_in_base64(pipeline, load):
    load("guid-base64")
    assert pipeline.iceberg("SELECT product_guid, fragment_guid FROM raw.comm_pr_frg_rel") == [(GUID, GUID)]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("ambiguous-date", r"ibst\.csv: valto holds 03/04/2026, .*`landing\.dateOrder`"),
        ("total-row", r"ibst\.csv:4: ibase holds 'Total'"),
        ("bare-quote-swallows", r"ibst\.txt:2: a quote opens a field that ends on line 4"),
    ],
)
def test_a_delivery_is_refused_even_under_force(pipeline, load, case, message):
    with pytest.raises(DataError, match=message):
        load(case, force=True)
    assert pipeline.commits() == set()


def test_a_change_of_the_date_order_takes_effect_on_the_next_run(pipeline, load):
    for order, day in (("month-first", datetime(2026, 3, 4)), ("day-first", datetime(2026, 4, 3))):
        load("ambiguous-date", settings={"landing": {"dateOrder": order}})
        assert pipeline.iceberg("SELECT valto FROM raw.ibst") == [(day,)]


def test_a_spreadsheets_day_number_is_refused_each_night_until_it_is_forced(pipeline, load):
    for _ in range(2):
        with pytest.raises(
            GuardError, match=r"unreadable: ibst .* valto .*'41201' in row 1 of .*ibst\.csv.*spreadsheet"
        ):
            load("excel-day-number")
    assert pipeline.commits() == set()
    assert load("excel-day-number", force="unreadable")["tables"]["ibst"]["unreadable"] == {"valto": 1}
    assert pipeline.iceberg("SELECT instance, valto FROM raw.ibst") == [("11", None)]
    assert load("excel-day-number", full_load=True)["tables"]["ibst"]["unreadable"] == {"valto": 1}


def test_a_forced_row_does_not_trip_the_guard_again_but_a_new_one_does(pipeline, monkeypatch):
    use_one_table(monkeypatch)
    # The unreadable row loses its key, so the table does not hold it, and each replaced file brings it anew.
    lines = ["1,,won,20260101,", "1,,lost,soon,", *(f"{key},,a,," for key in range(2, 30))]
    text(pipeline, "t.csv", *lines)
    ingest(pipeline, force="unreadable")
    text(pipeline, "t.csv", "30,,a,,", *lines)
    assert (ingest(pipeline)["inserted"], others(pipeline)["1"]) == (1, "won")
    assert ingest(pipeline, landing={"dateOrder": "day-first"})["path"] == "whole"
    text(pipeline, "t.csv", "30,,a,soon,", *lines)
    with pytest.raises(GuardError, match="unreadable uptim in 1 of"):
        ingest(pipeline, landing={"dateOrder": "day-first"})


def test_an_unchanged_row_follows_the_order_that_its_replaced_file_shows(pipeline, monkeypatch):
    use_one_table(monkeypatch)
    lines = ["1,,a,,3/4/2026", *(f"{key},,a,," for key in range(3, 30))]
    for shown, day in (("12/31/9999", datetime(2026, 3, 4)), ("31/12/9999", datetime(2026, 4, 3))):
        text(pipeline, "t.csv", f"2,,a,,{shown}", *lines)
        report = ingest(pipeline)
        assert pipeline.iceberg("SELECT valto FROM raw.t WHERE id = '1'") == [(day,)]
    assert report["path"] == "incremental"
