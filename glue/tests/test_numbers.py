"""Numbers whose points and commas can be read in two ways, from the landing zone to the raw table."""

import random
from decimal import Decimal

import pytest
from one_table import ingest, text, use_one_table
from test_doctor import diagnose, levels
from world import write_parquet

from athenafarm.runtime.errors import DataError, GuardError

TABLE = {"columns": {"bales": "integer", "area": "decimal"}}
HEADER = "id;part;other;uptim;valto;bales;area"


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


def deliver(pipeline, name, rows, first=0):
    lines = (f"{key};;;;;{bales};{area}" for key, (bales, area) in enumerate(rows, start=first))
    text(pipeline, name, *lines, "", header=HEADER)


def amounts(pipeline):
    rows = sorted((int(key), *rest) for key, *rest in pipeline.iceberg("SELECT id, bales, area FROM raw.t"))
    return [row[1:] for row in rows]


def test_each_file_and_column_shows_its_own_notation(pipeline, either_engine):
    choose, expected = random.Random(1), []
    for gap, mark in [(",", "."), (".", ","), (" ", ","), ("'", "."), ("\u00a0", ","), ("", ","), ("", ".")]:

        def written(number, places, gap=gap, mark=mark):
            digits = f"{abs(Decimal(number)):,.{places}f}".translate({ord(","): gap, ord("."): mark})
            return choose.choice(["-{}", "{}-", "({})"]).format(digits) if number < 0 else digits

        wholes = [25_000, 1_234_567, *(choose.randrange(-(10**size), 10**size) for size in range(1, 18))]
        parts = [Decimal("2.804"), *(Decimal(whole).scaleb(-3) for whole in wholes[1:])]
        rows = [(written(whole, 0), written(part, 3)) for whole, part in zip(wholes, parts, strict=True)]
        deliver(pipeline, f"{len(expected)}.csv", rows, len(expected))
        expected += zip(wholes, parts, strict=True)
    assert ingest(pipeline, TABLE, {"decimalMark": "."})["unreadable"] == {}
    assert amounts(pipeline) == expected


def test_the_setting_decides_what_a_column_leaves_open_and_can_be_set_back(pipeline, either_engine):
    deliver(pipeline, "a.csv", [("950", "2.804"), ("1.000", "1.234,5"), ("25.000", "")])
    deliver(pipeline, "b.csv", [("1.000.000", "1,5")], 3)
    write_parquet(
        pipeline.landing / "T/c.parquet",
        dict.fromkeys(HEADER.split(";"), (None,)) | {"id": [4], "bales": [25.0], "area": [Decimal("2.804")]},
    )
    with pytest.raises(DataError, match=r"a\.csv: bales holds 1\.000, .*`landing\.decimalMark`"):
        ingest(pipeline, TABLE, force=True)
    areas = [2804, Decimal("1234.5"), None, Decimal("1.5"), Decimal("2.804")]
    for mark, thousand in ((",", 1000), (".", 1), (",", 1000)):
        ingest(pipeline, TABLE, {"decimalMark": mark})
        assert amounts(pipeline) == list(zip([950, thousand, 25 * thousand, 10**6, 25], areas, strict=True))


def test_an_unchanged_row_follows_the_notation_that_its_replaced_file_shows(pipeline):
    for shown, area in (("1.5", Decimal("2.804")), ("1,5", 2804)):
        deliver(pipeline, "a.csv", [("", "2.804"), ("", shown), *[("1", "1")] * 30])
        report = ingest(pipeline, TABLE)
        assert amounts(pipeline)[0] == (None, area)
    assert report["path"] == "incremental"


def test_a_column_in_both_notations_decides_nothing(pipeline):
    deliver(pipeline, "a.csv", [("", "1.5"), ("", "1,5"), ("", "2.804")])
    with pytest.raises(DataError, match=r"area holds 2\.804, .* both 1\.5 and 1,5"):
        ingest(pipeline, TABLE)


def test_a_column_that_is_mostly_unreadable_stops_the_run_until_it_is_forced(pipeline, either_engine):
    deliver(pipeline, "a.csv", [("1", "12 ha")] * 3)
    with pytest.raises(GuardError, match=r"a\.csv has an unreadable area in 3 of its 3 rows. One is '12 ha'"):
        ingest(pipeline, TABLE)
    assert ingest(pipeline, TABLE, force="unreadable")["unreadable"] == {"area": 3}
    assert ingest(pipeline, TABLE, {"decimalMark": "."})["path"] == "whole"


def test_a_number_among_words_stops_the_run_but_a_word_alone_is_only_counted(pipeline, either_engine):
    deliver(pipeline, "a.csv", [("1", "n/a"), ("2.5", "#DIV/0!")])
    assert ingest(pipeline, TABLE)["unreadable"] == {"bales": 1, "area": 2}
    deliver(pipeline, "b.csv", [("1", "1"), ("1", "about 3")], 2)
    with pytest.raises(GuardError, match=r"b\.csv holds 'about 3' in area"):
        ingest(pipeline, TABLE)


def test_a_row_of_units_is_refused(pipeline):
    text(pipeline, "a.csv", ";;;;;pcs;ha", "1;;;;;1;1", header=HEADER)
    with pytest.raises(DataError, match=r"a\.csv:2: .* a row of units"):
        ingest(pipeline, TABLE)


def test_doctor_proposes_the_settings_under_which_a_run_passes(pipeline):
    deliver(pipeline, "a.csv", [("25.000", "NULL")])
    text(pipeline, "b.csv", header="")
    config = {"contract": {"sap": {"t": TABLE}}}
    landing = diagnose(pipeline.landing, config, ["t"])["configChanges"]["landing"]
    assert landing == {"exclude": ["T/b.csv"], "nullText": "NULL", "decimalMark": ","}
    assert levels(diagnose(pipeline.landing, config | {"landing": landing}, ["t"])) == {"ok"}
    ingest(pipeline, TABLE, landing)
    assert amounts(pipeline) == [(25_000, None)]
