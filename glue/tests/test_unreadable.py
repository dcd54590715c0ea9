"""The order of day and month, and the guard `unreadable`, on a few rows and both engines."""

import pyarrow as pa
import pytest
from harness import ENGINES
from world import write_parquet

from athenafarm.engine.meaning import by_meaning
from athenafarm.formats import parquet, values
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError
from athenafarm.sources.files import date_order, unreadable

KINDS = {"ibase": "id", "valto": "stamp", "crtim": "stamp", "state": "number:2", "name": "text"}


@pytest.fixture(params=[pytest.param(name, marks=[pytest.mark.slow] * (name == "spark")) for name in ENGINES])
def engine(request, new_engine):
    with new_engine(request.param) as opened:
        yield opened


@pytest.fixture
def deliver(engine, tmp_path_factory):
    """Reads files, each given by its columns. Returns their stamps `valto` in order, and a function to check them."""

    def read(*files):
        folder = tmp_path_factory.mktemp("delivery")
        for number, columns in enumerate(files):
            height = len(next(iter(columns.values())))
            blanks = dict.fromkeys(KINDS, pa.nulls(height, "string")) | {"ibase": [str(row) for row in range(height)]}
            write_parquet(folder / f"{number}.parquet", blanks | columns)
        footers = sorted(map(parquet.read_footer, storage.walk(str(folder))), key=lambda footer: footer.path)
        paths, physical = [footer.path for footer in footers], footers[0].physical
        rows = date_order.resolve(engine, engine.read_delivered(footers, 0), physical, KINDS, paths)
        readings = {name: values.reading(kind, physical[name], {}) for name, kind in KINDS.items()}
        typed = engine.materialize(by_meaning(engine, rows, readings, ["_row"]))
        stamps = [row["v"] for row in engine.fetch(f"SELECT CAST(valto AS string) AS v FROM {typed} ORDER BY _row")]
        definition = {"key": ["ibase"], "columns": KINDS, "latest": ["uptim", "valto"]}
        return stamps, lambda **memory: unreadable.find(engine, typed, [(rows, physical)], paths, definition, **memory)

    return read


@pytest.mark.parametrize("stored_as", ["string", "binary"])
def test_each_file_and_column_shows_its_own_order(deliver, stored_as):
    american = {"valto": ["3/4/2026", " 12/31/9999", "6-30-2026 10:11:12 PM"], "crtim": ["13/1/2026", "2/1/2026", None]}
    british = {"valto": ["03/04/2026 22:11", "31/12/9999", "20260102"], "crtim": ["1/1/2026", None, None]}
    files = ({name: pa.array(texts, stored_as) for name, texts in file.items()} for file in (american, british))
    stamps, find = deliver(*files)
    assert stamps[:3] == ["2026-03-04 00:00:00", "9999-12-31 00:00:00", "2026-06-30 22:11:12"]
    assert stamps[3:] == ["2026-04-03 22:11:00", "9999-12-31 00:00:00", "2026-01-02 00:00:00"]
    assert find().counts == {}


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["03/04/2026", "2026-06-30"], r"1\.parquet: valto holds 03/04/2026, and no other .*`landing\.dateOrder`"),
        (["13/04/2026", "04/13/2026"], r"1\.parquet: valto holds both 04/13/2026, .* 13/04/2026, .*landing\.dateOrder"),
    ],
)
def test_a_file_that_shows_no_single_order_is_refused(deliver, dates, message):
    with pytest.raises(DataError, match=message):
        deliver({"valto": ["12/31/9999"]}, {"valto": dates})


def test_the_setting_decides_and_a_date_against_it_is_unreadable(engine, deliver):
    engine.run.settings["landing"]["dateOrder"] = "day-first"
    stamps, find = deliver({"valto": ["03/04/2026", "12/31/9999"]})
    assert stamps == ["2026-04-03 00:00:00", None]
    [trip] = find().trips
    assert "'12/31/9999' in row 2 of" in trip.finding and "landing.dateOrder" in trip.finding


def test_one_unreadable_valto_trips_the_guard_once(deliver):
    _, find = deliver({"valto": [20260101]}, {"valto": [20260101, 41201]})
    found = find()
    [trip] = found.trips
    assert (trip.guard, found.counts) == ("unreadable", {"valto": 1})
    assert trip.finding.startswith("t has an unreadable valto in 1 of its 3 new rows")
    assert "'41201' in row 2 of" in trip.finding and "1.parquet. That is how a spreadsheet counts days" in trip.finding
    assert (len(find(known=[0]).trips), find(known=[1]).trips) == (1, [])

    _, find_again = deliver({"valto": ["soon", "41201", "41201"]})
    again = find_again(passed=found.passed)
    assert "in 2 of its 3 new rows" in again.trips[0].finding
    assert find_again(passed=again.passed).trips == []


@pytest.mark.parametrize(("bad", "rows", "trips"), [(100, 100, 0), (101, 1009, 1), (101, 1010, 0)])
def test_another_column_trips_it_above_a_tenth_and_the_least_rows(deliver, bad, rows, trips):
    found = deliver({"name": ["MUÑOZ".encode("cp1252")] * bad + [b"fine"] * (rows - bad)})[1]()
    assert (found.counts, len(found.trips)) == ({"name": bad}, trips)
    assert found.examples["name"].endswith("0.parquet. Its bytes are not UTF-8")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"ibase": ["7", "1,475"]}, "row 2: ibase holds 1,475, a number that a spreadsheet has reformatted"),
        ({"ibase": ["7", "Total"]}, "row 2: ibase holds 'Total', so the row is a total"),
        ({"state": ["XX", "1.2E+17"]}, r"row 2: state holds 1.2E\+17"),
        ({"crtim": ["soon", "2.02606E+13"]}, r"row 2: crtim holds 2.02606E\+13"),
    ],
)
def test_parquet_is_refused_for_what_text_is_refused_for(deliver, columns, message):
    with pytest.raises(DataError, match=rf"0\.parquet, {message}"):
        deliver(columns)[1]()
