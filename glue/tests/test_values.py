"""Each physical type, written by pyarrow and read as the ingest reads it, on both engines."""

import random
import re
from base64 import b64encode
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from itertools import product
from uuid import UUID

import pyarrow as pa
import pytest
from harness import ENGINES
from world import write_parquet

from athenafarm.engine.meaning import by_meaning, unreadable_flag
from athenafarm.engine.spark_session import open_session
from athenafarm.formats import parquet, stamps, values
from athenafarm.runtime import storage

GUID = "0A1B2C3D4E5F60718293A4B5C6D7E8F9"
NOON = "2026-09-01 12:00:00"
DAY = "2026-09-01 00:00:00"
BAD = "unreadable"
OPEN = "9999-12-31 23:59:59"
LAST = f"{OPEN}.999999"

SPELLINGS = {
    NOON: [
        *("01.09.2026 12:00:00", "1.9.2026 12:00", "01.09.2026, 12:00:00", "2026.09.01 12:00:00", "2026/9/1 12:00 PM"),
        *("20260901 120000", "20260901 12:00:00", "20260901-120000", "2026-09-01 12:00:00 UTC", "2026-09-01t12:00z"),
        *("20.260.901.120.000", "20,260,901,120,000.0000000", "20 260 901 120 000", "2.0260901120000E+13"),
        *("/Date(1788264000000)/", "\\/Date(1788264000000+0000)\\/", "1 Sep 2026 12:00", "2026/9/1 7:00:00 am -05:00"),
    ],
    DAY: [
        *("20260831240000", "2026-08-31T24:00:00", "31.08.2026 24:00", "20260831240000.0000000", "2026-09-01 12:00 AM"),
        *("2026-08-31T24:00:00Z", "20.260.901", "2026/09/01", "2026-9-1", "1.9.2026", "2.0260901E7", "01-SEP-2026"),
        *("September 1, 2026", "1. Sept. 2026", "01SEP2026"),
    ],
    f"{NOON}.123456": ["20260901120000.1234567", "20260901120000,123456", "20.260.901.120.000,1234560"],
    f"{NOON}.123": ["20260901120000123", "/Date(1788264000123)/"],
    "2026-09-01 22:11:12": ["2026/9/1 10:11:12 PM", "2026-09-01 10:11:12pm", "2026-09-01 11:11:12 PM +01"],
    OPEN: [
        "31.12.9999 23:59:59",
        "/Date(253402300799000)/",
        "99.991.231.235.959",
        "99991231240000",
        "9999-12-31T23:59:59-06:00",
    ],
    "9999-12-31 00:00:00": ["9999-12-31T00:00:00+01:00", "9999-12-31T00:00+14", "/Date(253402210800000+0060)/"],
    "9999-12-30 23:59:59": ["99991230235959"],
    LAST: ["99991231235959.9999999"],
    "0001-01-01 00:00:00": ["10101", "10.101.000.000", "/Date(-62135596800000)/", "0001-01-01T00:00:00+01:00"],
    None: ["00.00.0000", "00/00/0000 00:00:00", "0,0000000", ".  ."],
    (None, BAD): [
        *("41201", "2026-09-01 24:00:01", "2026-09-01 24:00:00.5", "2026-09-01 13:00 PM", "31.02.2026 10:00", "1.9.26"),
        *(
            "/Date()/",
            "/Date(999999999999999)/",
            "202609011200",
            "202609011200001",
            "2.02609E+13",
            "12+2026-09-01 1:00",
        ),
        *("@1788264000000", "2026-09-01 10", "1 Sepx 2026", "2026-09-01 12:00 CET", "2026-09-01 12:60"),
    ],
}

# With the point as the decimal mark. test_numbers.py has the other notation.
AMOUNTS = {
    "1234567": [
        "1,234,567",
        "1 234 567",
        "1'234'567",
        "1\u202f234\u202f567.00",
        "12,34,567",
        "+1234567",
        "1.234567E+06",
    ],
    "-1234": ["1234-", "1,234.00 -", "(1,234)", "\u22121234", "-$1,234", "$-1234", "($1,234.00)", "- 1234", "001234-"],
    "12": ["\uff11\uff12", "12.", "12 €", "£12", "12+", "1.2e1", "120e-1"],
    "0": ["-0", "0.000", "(0)"],
}
NO_AMOUNTS = [
    "12 kg",
    "n/a",
    "-",
    "1,23,4",
    "--1",
    "(1",
    "-1-",
    "1 2",
    "1.23457E+11",
    "1e99",
    "12%",
    "NaN",
    "1_000",
    ".",
]
BAD_NAME = "MUÑOZ".encode("cp1252")


def decimal(text):
    return f"{Decimal(text):.18f}"


# Kind, physical type, and pairs of what is delivered and what it means.
CASES = [
    *(("integer", "string", [(text, meaning) for text in texts]) for meaning, texts in AMOUNTS.items()),
    *(("decimal", "string", [(text, decimal(meaning)) for text in texts]) for meaning, texts in AMOUNTS.items()),
    *((kind, "string", [(text, (None, BAD)) for text in NO_AMOUNTS]) for kind in ("integer", "decimal")),
    ("integer", "string", [(text, (None, BAD)) for text in ("2.5", "0.999", "-0.4", "1e-1", str(2**63))]),
    ("integer", "string", [(str(2**63 - 1), str(2**63 - 1)), (" ", None)]),
    ("integer", "float64", [(25.0, "25"), (2.804, (None, BAD)), (1e18, (None, BAD))]),
    ("decimal", "float64", [(2.804, decimal("2.804")), (-0.00025, decimal("-0.00025"))]),
    ("decimal", "string", [(".5-", decimal("-0.5")), ("1.5E-03", decimal("0.0015")), ("9" * 21, (None, BAD))]),
    ("decimal", "binary", [("€".encode("cp1252"), (None, BAD)), (b"1.5", decimal("1.5"))]),
    ("stamp", pa.timestamp("us", "Europe/Berlin"), [(datetime(9999, 12, 30, 23, tzinfo=UTC), "9999-12-31 00:00:00")]),
    ("stamp", "int64", [(number, (None, BAD)) for number in (260630, 260630101112, 1701101101000)]),
    ("text", "string", [(" a b\t", "a b"), ("  ", None), ("007", "007")]),
    ("text", "float64", [(0.0, "0"), (1.5, "1.5")]),
    ("text", "float64", [(12345678.5, "1.23456785E7"), (-0.00025, "-2.5E-4"), (1e20, "1.0E20")]),
    ("text", pa.decimal128(12, 12), [(Decimal("1E-12"), "0.000000000001")]),
    ("text", "binary", [("é".encode(), "é"), ("MUÑOZ".encode("cp1252"), (None, BAD)), (b"north\0 \0", "north")]),
    ("text", "string", [("north\0\0", "north"), ("so\0uth", "south"), ("\0", None), ("\ufffd?", "\ufffd?")]),
    ("carried", "binary", [(b"\xff\x00", "FF00"), (b" north\0", "north")]),
    ("id", "string", [(text, (text, BAD)) for text in ("1,475", "1.475", "1 475,00", "1.23E+17", "Total", "*")]),
    ("id", "string", [('="0012"', "12"), ("'0012", "12"), ('12"', '12"'), ("1E5", "1E5"), ("TOTALLY", "TOTALLY")]),
    ("guid", "string", [(text, GUID) for text in ("ChssPU5fYHGCk6S1xtfo+Q==", "ChssPU5fYHGCk6S1xtfo-Q==")]),
    ("guid", "binary", [(b"ChssPU5fYHGCk6S1xtfo+Q==", GUID), (b"ChssPU5fYHGCk6S1xtfo+Q", (None, BAD))]),
    ("guid", "string", [(form.format(GUID.lower()), GUID) for form in ("0x{}", "\\x{}", "X'{}'")]),
    ("guid", "string", [(form.format(UUID(GUID)), GUID) for form in ("{{{}}}", "guid'{}'")]),
    ("code:hel", "string", [(" lt ", "LT"), ("zz", ("ZZ", BAD))]),
    (
        "id",
        "string",
        [("000123", "123"), ("123.0", "123"), ("000", "0"), ("100", "100"), ("0x", "0x"), ("1.50", "1.50")],
    ),
    ("id", "string", [("1.475E+03", "1475"), ("1.200000e1", "12"), ("0E+00", "0"), ("1.48E+03", ("1.48E+03", BAD))]),
    ("id", "string", [("9.007199254740993E+15", "9007199254740993"), ("1.475E+02", ("1.475E+02", BAD))]),
    ("id", "uint64", [(2**64 - 1, str(2**64 - 1))]),
    ("id", "float64", [(123.0, "123"), (2.0**53, str(2**53)), (float("nan"), None)]),
    ("id", pa.decimal128(38, 10), [(Decimal(0), "0"), (Decimal(10**24), str(10**24))]),
    ("id", pa.null(), [(None, None)]),
    ("number:3", "string", [("7", "007"), ("00007.0", "007"), ("1234", ("1234", BAD)), ("7a", ("7a", BAD))]),
    ("number:3", "int16", [(7, "007"), (-7, ("-7", BAD))]),
    ("guid", "string", [(str(UUID(GUID)), GUID), (GUID[1:], (None, BAD)), ("", None)]),
    ("guid", "binary", [(bytes.fromhex(GUID), GUID), (GUID.lower().encode(), GUID), (b"\xff", (None, BAD))]),
    ("guid", pa.uuid(), [(bytes.fromhex(GUID), GUID)]),
    ("stamp", pa.timestamp("ns"), [(datetime(2026, 9, 1, 12), NOON), (-1, "1969-12-31 23:59:59.999999")]),
    ("stamp", pa.timestamp("ms", "Asia/Tokyo"), [(datetime(2026, 9, 1, 12, tzinfo=UTC), NOON)]),
    ("stamp", pa.timestamp("us"), [(datetime(1, 1, 1), "0001-01-01 00:00:00"), (2**58, (None, BAD))]),
    ("stamp", "date32", [(date(1, 1, 1), "0001-01-01 00:00:00"), (date(2026, 9, 1), DAY)]),
    ("stamp", "int64", [(20260901120000, NOON), (10101, "0001-01-01 00:00:00"), (10101000000, "0001-01-01 00:00:00")]),
    ("stamp", "float64", [(20260901120000.0, NOON), (0.0, None), (20260931.0, (None, BAD))]),
    ("stamp", "string", [("20260901120000", NOON), ("20260901", DAY), ("2026.09.01", DAY), ("01.09.2026", DAY)]),
    ("stamp", "string", [("2026-09-01", DAY), ("2026-09-01T14:00+02:00", NOON), ("20260901T120000Z", NOON)]),
    ("stamp", "string", [("2026-09-01 07:00:00-0500", NOON), ("2026-09-01T12:00:00,250Z", f"{NOON}.25")]),
    ("stamp", "string", [("99991231235959", "9999-12-31 23:59:59"), ("00000000", None), ("0000-00-00", None)]),
    ("stamp", "string", [(text, (None, BAD)) for text in ("20260931120000", "20260901240001", "+2026090112000")]),
    ("stamp", "string", [(text, (None, BAD)) for text in ("20260230", "00000101", "2026", "now", "9/1/2026")]),
    ("stamp", "int32", [(41201, (None, BAD)), (2958465, (None, BAD)), (9990101, "0999-01-01 00:00:00")]),
    ("stamp", "float64", [(20260901120000.5, f"{NOON}.5"), (99991231235959.9999999, LAST), (41201.5, (None, BAD))]),
    ("stamp", pa.decimal128(21, 7), [(Decimal("99991231235959.9999999"), LAST), (Decimal(20260831240000), DAY)]),
    *(("stamp", "string", [(text, meaning) for text in texts]) for meaning, texts in SPELLINGS.items()),
]


def read(new_engine, name, folder, kinds):
    """The rows of the folder's one file, as text. A value that is unreadable comes paired with BAD."""
    [footer] = (parquet.read_footer(file) for file in storage.walk(str(folder)) if file.path.endswith(".parquet"))
    readings = {
        column: values.reading(kind, footer.physical[column], {"hel": {"LT": 1}})
        if kind != "carried"
        else values.Reading(values.carried(footer.physical[column]))
        for column, kind in kinds.items()
    }
    flags = [unreadable_flag(column) for column, reading in readings.items() if reading.unreadable]
    with new_engine(name) as engine:
        typed = by_meaning(engine, engine.read_delivered([footer], 0), readings, ["_row"])
        texts = [f"CAST({column} AS string) AS {column}" for column in kinds]
        rows = engine.fetch(f"SELECT {', '.join([*texts, *flags, '_row'])} FROM ({typed}) AS typed")
    for column in (column for column, kind in kinds.items() if kind == "decimal"):
        # Spark prints a small decimal with an exponent.
        rows = [row | {column: row[column] and decimal(row[column])} for row in rows]
    rows.sort(key=lambda row: row["_row"])
    return {c: [(row[c], BAD) if row.get(unreadable_flag(c)) else row[c] for row in rows] for c in kinds}


@pytest.fixture(scope="module", params=ENGINES)
def meanings(request, new_engine, tmp_path_factory):
    """All cases as the columns of one file, so that the engine runs once."""
    folder, height = tmp_path_factory.mktemp("values"), max(len(pairs) for *_, pairs in CASES)
    columns = {
        f"c{index}": pa.array([given for given, _ in pairs] + [None] * (height - len(pairs)), physical)
        for index, (_, physical, pairs) in enumerate(CASES)
    }
    # DuckDB has columns of its own by these names.
    write_parquet(folder / "[a] b*.parquet", columns | dict.fromkeys(["file_row_number", "file_index"], ["x"] * height))
    return read(new_engine, request.param, folder, {f"c{index}": case[0] for index, case in enumerate(CASES)})


@pytest.mark.parametrize("index", range(len(CASES)), ids=[f"{kind} from {physical}" for kind, physical, _ in CASES])
def test_a_value_is_read_by_its_meaning(meanings, index):
    expected = [meaning for _, meaning in CASES[index][2]]
    assert meanings[f"c{index}"][: len(expected)] == expected


@pytest.mark.parametrize("name", ENGINES)
def test_a_parquet_string_that_is_no_utf8_is_unreadable(new_engine, tmp_path, name):
    column = pa.array([BAD_NAME, b"\x80", "Ñ?".encode(), None], "binary").view(pa.string())
    kinds = {kind: kind for kind in ("text", "code", "id", "carried")}
    write_parquet(tmp_path / "t.parquet", dict.fromkeys(kinds, column))
    found = read(new_engine, name, tmp_path, kinds)
    assert found.pop("carried") == ["4D55D14F5A", "80", "Ñ?", None]
    assert found == {kind: [(None, BAD), (None, BAD), "Ñ?", None] for kind in found}


def random_columns(choose, height):
    """By physical type: well-formed values of every kind, and near misses."""

    def whole(bits):
        return choose.getrandbits(choose.randrange(1, bits)) * choose.choice([1, 1, -1])

    def moment():
        near = datetime(2026, 9, 1) + timedelta(milliseconds=whole(42))
        return choose.choice([datetime(1, 1, 1), datetime(9999, 12, 31, 23, 59, 59), near, near, near])

    def stamp_number():
        return int(moment().strftime(choose.choice(["%Y%m%d", "%Y%m%d%H%M%S"]))) + choose.choice([0, 0, 0, 40, 240000])

    def text():
        forms = ["%Y%m%d", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%Y.%m.%d", "%d.%m.%Y", "%Y-%m-%d", "%Y-%m-%dT%H:%M"]
        form = choose.choice([*forms, "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f", "%Y-%m-%d %H:%M:%S,%f123"])
        rare = ["%Y%m%d%H%M%S.%f0", "%Y%m%d240000", "%d.%m.%Y 24:00", "%Y/%-m/%-d %-I:%M:%S %p", "%-d %b %Y %H:%M"]
        form = choose.choice([form, *[choose.choice([*rare, "%B %d, %Y", "%Y%m%d %H%M%S", "%d.%m.%Y %T"])] * 2])
        zone = choose.choice(["", "", "", "Z", "+02", "-0530", " +14:00", "+18:00", "+19", "-00:60", ".0"])
        guid = UUID(int=choose.getrandbits(128))
        made = choose.choice(
            [
                *[moment().strftime(form) + zone] * 3,
                str(whole(70)).zfill(choose.randrange(20)) + choose.choice(["", "", ".0", ".00", ".5", "e2"]),
                str(choose.randrange(1200)),
                f"{choose.choice([stamp_number(), whole(30)]):,}".replace(",", choose.choice(",. '")),
                f"/Date({whole(50)}{choose.choice(['', '+0000', '-60'])})/",
                choose.choice([text for texts in SPELLINGS.values() for text in texts]),
                choose.choice([b64encode(guid.bytes).decode(), f"0x{guid.hex}", f'="{whole(20)}"', "Sub total"]),
                f"{abs(whole(40)):.{choose.randrange(12)}E}",
                choose.choice([str(guid), guid.hex.upper(), f"{{{guid}}}", f"-{guid.hex}-"]),
                choose.choice(["", "lt", "LT", "0", "0000-00-00", "Maß", "é", "1_000", "0x1F", "infinity", "epoch"]),
            ]
        )
        if made and choose.random() < 0.3:
            at = choose.randrange(len(made))
            made = made[:at] + choose.choice([*"0123456789", *"-+.,:/ Tx\n\0", "", "\u0663"]) + made[at + 1 :]
        pads = ["", "", "", "", " ", "\t ", " \r\n", "\u00a0", "\u2003"]
        return choose.choice(pads) + made + choose.choice(pads)

    def real():
        fraction = round(choose.uniform(-9, 9), 3) * 10.0 ** choose.randrange(-6, 12)
        return choose.choice(
            [-0.0, float("nan"), float("-inf"), float(whole(53)), float(stamp_number()), fraction, 1e20]
        )

    makers = [
        *[("string", text)] * 3,
        ("large_string", text),
        (pa.dictionary(pa.int32(), pa.string()), text),
        ("binary", lambda: choose.choice([text().encode(), choose.randbytes(16), choose.randbytes(3)])),
        (pa.binary(16), lambda: choose.randbytes(16)),
        (pa.uuid(), lambda: choose.randbytes(16)),
        ("bool", lambda: choose.random() < 0.5),
        *((f"int{bits}", lambda bits=bits: whole(bits)) for bits in (8, 32)),
        ("int64", lambda: choose.choice([whole(64), stamp_number()])),
        *((f"uint{bits}", lambda bits=bits: choose.getrandbits(bits)) for bits in (16, 32, 64)),
        ("float32", lambda: choose.choice([float(whole(24)), whole(16) / 8, 0.1, float("nan")])),
        ("float64", real),
        (pa.decimal128(15, 0), lambda: Decimal(stamp_number())),
        (pa.decimal128(18, 2), lambda: Decimal(f"{whole(52) * choose.choice([1, 100])}E-2")),
        (pa.decimal128(38, 10), lambda: Decimal(f"{whole(90) * choose.choice([1, 10**10])}E-10")),
        ("date32", lambda: moment().date()),
        (pa.time32("ms"), lambda: time(choose.randrange(24), 1, 2)),
        (pa.time64("us"), lambda: time(choose.randrange(24), 1, 2, 3)),
        (pa.time64("ns"), lambda: choose.getrandbits(46)),
        (pa.timestamp("ms"), moment),
        (pa.timestamp("us", "Asia/Tokyo"), lambda: moment().replace(tzinfo=UTC)),
        *((pa.timestamp("ns", zone), lambda: whole(62)) for zone in (None, "UTC")),
        (pa.null(), lambda: None),
        (pa.list_(pa.int32()), lambda: [whole(30), None][: choose.randrange(3)]),
        (pa.struct({"a": pa.string(), "b": pa.bool_()}), lambda: {"a": choose.choice([None, 'é "x"']), "b": True}),
    ]
    return [
        pa.array([None if choose.random() < 0.05 else make() for _ in range(height)], kind) for kind, make in makers
    ]


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
def test_the_engines_agree_on_every_rule_and_physical_type(new_engine, tmp_path, seed):
    columns = {f"c{index}": column for index, column in enumerate(random_columns(random.Random(seed), 1_000))}
    write_parquet(tmp_path / "t.parquet", columns)
    differences = set()
    for kind in ("carried", "text", "code:hel", "id", "number:3", "guid", "stamp", "integer", "decimal"):
        ours, theirs = (read(new_engine, name, tmp_path, dict.fromkeys(columns, kind)) for name in ENGINES)
        for name, column in columns.items():
            found = [(a, b) for a, b in zip(ours[name], theirs[name], strict=True) if a != b]
            differences |= {(kind, str(column.type), repr(column[ours[name].index(a)]), a, b) for a, b in found[:2]}
    assert sorted(differences, key=str) == []


@pytest.mark.parametrize("calendar", ["LEGACY", "CORRECTED"])
@pytest.mark.parametrize("stored_as", ["INT96", "TIMESTAMP_MICROS"])
def test_an_old_day_survives_in_whichever_calendar_spark_wrote_it(new_engine, tmp_path, calendar, stored_as):
    days = [
        "0001-01-01",
        *(f"{year:04}-{day}" for year in range(100, 1700, 100) for day in ("02-28", "03-01")),
        "1582-10-04",
    ]
    writer = open_session(str(tmp_path))
    writer.conf.set("spark.sql.parquet.outputTimestampType", stored_as)
    for setting in ("int96RebaseModeInWrite", "datetimeRebaseModeInWrite"):
        writer.conf.set(f"spark.sql.parquet.{setting}", calendar)
    frame = writer.sql(f"SELECT explode(array({', '.join(map(repr, days))})) AS day")
    frame.selectExpr("date(day) AS a", "timestamp(day) AS b").coalesce(1).write.parquet(str(tmp_path / "t"))
    for name in ENGINES:
        found = read(new_engine, name, tmp_path / "t", {"a": "stamp", "b": "stamp"})
        assert found["a"] == found["b"] == [f"{day} 00:00:00" for day in days], name


def test_the_order_of_the_patterns_within_a_stage_of_stamps_does_not_matter():
    days = ["20260630", "2026-6-3", "3.6.2026", "30-JUN-2026", "2026-MAY-3", "JUN 3, 2026", "20.260.630", "10101"]
    times = ["", "101112", " 9:05", "T12:00:01,5", " 24:00:00", "101112123", " 00:10:00.1234567"]
    choose = random.Random(1)

    def rewritten(text, order):
        for stage in stamps.STAGES.values():
            for pattern in order(list(stage)):
                text = re.sub(pattern, re.sub(r"\$(\d)", r"\\g<\1>", stage[pattern]), text)
        return text

    results = {text: rewritten(text, list) for text in map("".join, product(days, times, ["", " PM", "AM", " -5"]))}
    assert results["3.6.2026 9:05 PM"] == "12+2026-06-03 09:05:00"
    for text, result in [*results.items()] * 3:
        assert rewritten(text, lambda patterns: choose.sample(patterns, len(patterns))) == result, text
