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


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"20260902_010000": range(25), "20260902_040000": range(25, 48)}, range(48)),
        ({"20260901_233000": range(9), "20260902_004000": range(9, 48)}, range(48)),
        ({"20260902_010000": range(50), "20260902_013000": range(5, 50)}, range(5, 50)),
        ({"20260902_010000": range(99), "20260902_090000_1": range(20), "20260902_090000_2": range(20, 48)}, range(48)),
    ],
)
def test_the_keys_tell_the_parts_of_the_newest_export_from_an_earlier_one(pipeline, either_engine, files, expected):
    export(pipeline, "T_20260831.csv", range(50))
    ingest(pipeline, WHOLE)
    for name, keys in files.items():
        export(pipeline, f"T_{name}.csv", keys)
    assert (ingest(pipeline, WHOLE)["path"], held(pipeline)) == ("incremental", list(expected))
    assert ingest(pipeline, WHOLE)["path"] == "idle"


def test_exports_whose_files_a_copy_has_mixed_stop_the_run(pipeline):
    for second, (folder, part) in enumerate([("pear", 0), ("apple", 1), ("apple", 0), ("pear", 1)]):
        export(pipeline, f"{folder}/{'ab'[part]}.csv", range(part, 40, 2), folder, modified=1_798_000_000 + second)
    with pytest.raises(DataError, match="t holds several exports whose files lie in no clear order"):
        ingest(pipeline, WHOLE)


@pytest.mark.parametrize(("older", "newer"), [("T.csv", "T_20260902.csv"), ("T_1.csv", "T_2.csv")])
def test_an_old_export_that_a_copy_has_made_the_newest_stops_the_run(pipeline, older, newer):
    export(pipeline, newer, range(36), modified=1_798_000_000)
    export(pipeline, older, range(40), modified=1_798_000_001)
    with pytest.raises(GuardError, match=f"Guard delivery_order: in t, {older} would overrule {newer}"):
        ingest(pipeline, WHOLE)


def test_a_folder_of_daily_changes_is_no_export(pipeline):
    export(pipeline, "full/20260901.csv", range(50))
    for day in range(4):
        export(pipeline, f"delta/2026091{day}.csv", range(day * 10, day * 10 + 10), "b")
    assert ingest(pipeline)["rows"] == 50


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
