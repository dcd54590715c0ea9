"""An order of files that is in doubt stops the run, if it decides a row."""

import os
from datetime import UTC, datetime

import pytest
from one_table import HEADER, ingest, others, run, text, use_one_table

from athenafarm.runtime.errors import DataError, GuardError
from athenafarm.runtime.storage import File
from athenafarm.sources.files.file_order import is_in_suggested_order, with_suggested_ranks
from athenafarm.sources.files.landing import in_delivery_order

DMS = f"Op,{HEADER}"
NOW, HOUR, DAY = 1_798_000_000, 3_600, 86_400


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


def test_the_names_order_copied_files_whose_dates_have_the_year_last(pipeline):
    text(pipeline, "ZMI_12-31-2026.csv", "1,,older,,", modified=NOW + 9 * DAY)
    text(pipeline, "ZMI_01-01-2027.csv", "1,,newer,,", modified=NOW)
    ingest(pipeline)
    assert others(pipeline) == {"1": "newer"}


def test_names_that_show_no_order_of_day_and_month_need_the_setting(pipeline):
    text(pipeline, "03-04-2026.csv", "1,,4 March or 3 April,,")
    text(pipeline, "04-03-2026.csv", "1,,3 April or 4 March,,")
    with pytest.raises(DataError, match=r'T/0.-0.-2026.csv has a date in its name.*"dateOrder": "month-first"'):
        ingest(pipeline)
    for order, winner in (("month-first", "3 April or 4 March"), ("day-first", "4 March or 3 April")):
        ingest(pipeline, landing={"dateOrder": order})
        assert others(pipeline) == {"1": winner}


@pytest.mark.parametrize(
    ("first", "second"),
    [("ZMI.csv", "ZMI_20260902.csv"), ("delta_9.csv", "delta_10.csv"), ("20260902_1.csv", "20260902_2.csv")],
)
@pytest.mark.parametrize("in_one_night", [True, False])
def test_a_copy_that_puts_files_against_their_names_stops_the_run(pipeline, first, second, in_one_night):
    older = text(pipeline, first, "1,,older,,", "2,,same,,", modified=NOW)
    if not in_one_night:
        ingest(pipeline)
    os.utime(older, (NOW + 60, NOW + 60))
    text(pipeline, second, "2,,same,,", modified=NOW + 30)
    assert run(pipeline)["warnings"][1:] == [], "the order decides no row"
    text(pipeline, second, "1,,newer,,", "2,,same,,", modified=NOW + 30)
    with pytest.raises(GuardError, match=f"Guard delivery_order: in t, {first} would overrule {second} for 1 key,"):
        ingest(pipeline)
    ingest(pipeline, force="delivery_order")
    assert ingest(pipeline, full_load=True)["updated"] == 0
    assert others(pipeline) == {"1": "older", "2": "same"}


@pytest.mark.parametrize(
    "names",
    [
        ("Z_FULL_20261201", "Z_DELTA_20261201"),
        ("Z", "Z_delta"),
        ("Z_20261201", "Z_20261201_v2"),
        ("Z_12-31-26", "Z_01-01-27"),
        ("Z_30.11.26", "Z_01.12.26", "Z_02.12.26"),
        ("Z_Dec2026", "Z_Jan2027"),
        ("run9/part", "run10/part"),
        ("Z_1798000000", "Z_1798086400"),
    ],
)
def test_names_suggest_an_order(names):
    def is_doubted(ordered):
        files = [(f"{name}.csv", File(name, 1, NOW + second)) for second, name in enumerate(ordered)]
        return not is_in_suggested_order(with_suggested_ranks(in_delivery_order("T", files, None), {}))

    assert (is_doubted(names), is_doubted(names[::-1])) == (False, True)


def test_a_copy_of_the_repeated_hours_files_is_no_cause_for_doubt():
    files = [(f"20261101-02{minute}00000.csv", File(minute, 1, NOW - int(minute) / 10)) for minute in ("05", "35")]
    assert is_in_suggested_order(with_suggested_ranks(in_delivery_order("T", files, None), {}))


def test_a_small_correction_with_no_date_counts_from_its_day(pipeline):
    text(pipeline, "20260901.csv", *(f"{key},,delivered,," for key in range(9)), modified=NOW)
    text(pipeline, "fix.csv", "1,,corrected,,", modified=NOW + 1)
    ingest(pipeline)
    assert others(pipeline)["1"] == "corrected"


def test_a_copy_that_turns_round_files_whose_names_say_nothing_stops_the_run(pipeline, either_engine):
    older = text(pipeline, "pear.csv", "1,,older,,", modified=NOW)
    text(pipeline, "apple.csv", "1,,newer,,", modified=NOW + DAY)
    ingest(pipeline)
    os.utime(older, (NOW + 2 * DAY, NOW + 2 * DAY))
    with pytest.raises(GuardError, match=r"pear\.csv would overrule apple\.csv"):
        ingest(pipeline)
    assert others(pipeline) == {"1": "newer"}


@pytest.mark.parametrize("in_one_night", [True, False])
def test_names_in_the_hour_that_local_time_repeats_stop_the_run(pipeline, either_engine, in_one_night):
    summer = datetime(2026, 11, 1, 6, 50, tzinfo=UTC).timestamp()
    text(pipeline, "LOAD00000001.csv", "1,,loaded,,", modified=summer - DAY)
    text(pipeline, "20261101-015000000.csv", "U,1,,older,,", header=DMS, modified=summer)
    if not in_one_night:
        ingest(pipeline)
    newer = text(pipeline, "20261101-011000000.csv", "U,1,,newer,,", header=DMS, modified=summer + HOUR / 3)
    with pytest.raises(GuardError, match=r"015000000\.csv would overrule .* DatePartitionTimezone"):
        ingest(pipeline)
    newer.rename(newer.with_name("20261101-071000000.csv"))
    ingest(pipeline)
    assert others(pipeline) == {"1": "newer"}


def test_the_files_of_a_parallel_load_come_before_all_changes(pipeline):
    text(pipeline, "20260902-010000000.csv", "U,1,,changed,,", "D,2,,,,", header=DMS)
    text(pipeline, "SEGMENT1_LOAD00000001.csv", "1,,loaded,,")
    text(pipeline, "SEGMENT2_LOAD0000000A.csv", "2,,loaded,,")
    ingest(pipeline)
    assert others(pipeline) == {"1": "changed"}


@pytest.mark.parametrize("evidence", ["the times", "the checkpoint"])
def test_changes_from_before_a_reload_stop_the_run_until_they_are_gone(pipeline, evidence):
    age = 2 * HOUR if evidence == "the times" else 0
    text(pipeline, "20260902-010000000.csv", "U,1,,old change,,", header=DMS, modified=NOW - age)
    if evidence == "the checkpoint":
        text(pipeline, "LOAD00000001.csv", "1,,loaded,,", modified=NOW)
        ingest(pipeline)
    text(pipeline, "LOAD00000001.csv", "1,,reloaded,,", modified=NOW)
    with pytest.raises(GuardError, match=r"t seems to have been reloaded.*: 20260902-010000000\.csv\. Move"):
        ingest(pipeline)
    ingest(pipeline, landing={"exclude": ["T/202609*"]})
    assert others(pipeline) == {"1": "reloaded"}


def test_a_forced_order_after_a_reload_does_not_stop_the_next_night(pipeline):
    text(pipeline, "20260902-010000000.csv", "U,1,,changed,,", header=DMS, modified=NOW - DAY)
    text(pipeline, "LOAD00000001.csv", "1,,loaded,,", modified=NOW)
    ingest(pipeline, force="delivery_order")
    text(pipeline, "20260903-010000000.csv", "I,2,,new,,", header=DMS, modified=NOW + DAY)
    ingest(pipeline)
    assert others(pipeline) == {"1": "changed", "2": "new"}
