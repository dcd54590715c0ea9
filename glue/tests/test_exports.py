"""Whole exports that lie side by side, and logs that lack their load."""

import pytest
from one_table import HEADER, ingest, others, text, use_one_table

from athenafarm.runtime.errors import DataError, GuardError

WHOLE, ADDITIVE = {"delivery": "whole"}, {"delivery": "additive"}
SIDE_BY_SIDE = "t seems to hold whole exports side by side: .* repeats 36 of the 40 keys .* omits 4 keys"


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


def export(pipeline, name, keys, value="a", parts=1, **options):
    for part in range(parts):
        text(pipeline, name.format(part), *(f"{key},,{value},," for key in keys[part::parts]), **options)


def held(pipeline):
    return sorted(map(int, others(pipeline)))


@pytest.mark.parametrize(
    ("older", "newer", "parts", "first_alone"),
    [
        ("T_20260901.csv", "T_20260902.csv", 1, True),
        ("T_20260901.csv", "T_20260902.csv", 1, False),
        ("dt=20260901/part-{}.csv", "dt=20260902/part-{}.csv", 3, True),
        ("T_20260901_010{}00.csv", "T_20260901_130{}00.csv", 2, False),
    ],
)
def test_an_export_that_omits_keys_stops_the_run_until_the_config_says_what_it_is(
    pipeline, older, newer, parts, first_alone
):
    export(pipeline, older, range(40), parts=parts)
    if first_alone:
        ingest(pipeline)
    export(pipeline, newer, range(4, 42), "b", parts)
    with pytest.raises(DataError, match=f'{SIDE_BY_SIDE}.*"delivery": "whole".*"delivery": "additive"'):
        ingest(pipeline, force=True)
    ingest(pipeline, WHOLE)
    assert held(pipeline) == list(range(4, 42))
    ingest(pipeline, ADDITIVE)
    assert held(pipeline) == list(range(42))


def test_exports_that_omit_nothing_and_small_changes_pass_until_one_omits_a_key(pipeline, either_engine):
    export(pipeline, "20260901.csv", range(40))
    ingest(pipeline)
    for day, keys in ((2, range(40)), (3, range(20))):
        export(pipeline, f"2026090{day}.csv", keys, str(day))
        assert ingest(pipeline)["why"] == "files were added"
    (pipeline.landing / "T/20260901.csv").unlink()
    export(pipeline, "20260904.csv", range(36))
    with pytest.raises(DataError, match=SIDE_BY_SIDE):
        ingest(pipeline)


def test_the_newest_export_keeps_its_early_parts_and_a_night_compares_only_hashes(pipeline):
    export(pipeline, "T_20260901.csv", range(50))
    ingest(pipeline, WHOLE)
    export(pipeline, "T_20260902_010000.csv", range(4))
    export(pipeline, "T_20260902_040000.csv", range(4, 45))
    assert (ingest(pipeline, WHOLE)["path"], held(pipeline)) == ("incremental", list(range(45)))


def test_two_exports_that_their_times_do_not_tell_apart_stop_the_run_under_whole_too(pipeline):
    export(pipeline, "pear/part-{}.csv", range(40), parts=2, modified=1_798_000_000)
    export(pipeline, "apple/part-{}.csv", range(36), parts=2, modified=1_798_000_001)
    with pytest.raises(DataError, match=f"{SIDE_BY_SIDE}.*remove the older files"):
        ingest(pipeline, WHOLE)


def test_a_second_load_in_a_log_is_an_export_too_but_updates_of_most_rows_are_not(pipeline):
    def deliver(day, code, keys):
        text(pipeline, f"{day}.csv", *(f"{code},{key},,{day},," for key in keys), header=f"ODQ_CHANGEMODE,{HEADER}")

    deliver(20260901, "", range(40))
    deliver(20260902, "U", range(36))
    ingest(pipeline)
    deliver(20260903, "", range(36))
    with pytest.raises(DataError, match=SIDE_BY_SIDE):
        ingest(pipeline)


@pytest.mark.parametrize(
    ("name", "column", "lines", "message"),
    [
        ("20260902-010000000.csv", "Op", ["I,1,,a,,"], "MigrationType"),
        ("changes.csv", "Op", ["U,1,,a,,", "I,2,,b,,", "D,2,,,,"], "MigrationType"),
        ("changes.csv", "ODQ_CHANGEMODE", ["U,1,,a,,"], "Deliver its load too. If"),
    ],
)
def test_a_log_with_no_load_stops_the_run(pipeline, name, column, lines, message):
    text(pipeline, name, *lines, header=f"{column},{HEADER}")
    with pytest.raises(DataError, match=f't has change files but no load.*{message}.*"delivery": "additive"'):
        ingest(pipeline, force=True)
    ingest(pipeline, ADDITIVE)
    assert others(pipeline) == {"1": "a"}


def test_a_key_that_leaves_out_many_rows_stops_the_run_once(pipeline):
    text(pipeline, "a.csv", *(f"{number // 2},,{number},," for number in range(200)))
    with pytest.raises(GuardError, match=r"t would lose 100 of its 200 rows .*`contract\.sap\.t\.key`"):
        ingest(pipeline)
    ingest(pipeline, force="row_loss")
    assert ingest(pipeline, full_load=True)["rows"] == 100
