"""Each physical type, written by pyarrow and read as the ingest reads it."""

from datetime import UTC, date, datetime
from decimal import Decimal
from uuid import UUID

import pyarrow as pa
import pytest
from world import write_parquet

from athenafarm import parquet, storage
from athenafarm.values import by_meaning, unreadable_flag

GUID = "0A1B2C3D4E5F60718293A4B5C6D7E8F9"
NOON = "2026-09-01 12:00:00"
DAY = "2026-09-01 00:00:00"
BAD = "unreadable"

# Kind, physical type, and pairs of what is delivered and what it means.
CASES = [
    ("text", "string", [(" a b\t", "a b"), ("  ", None), ("007", "007")]),
    ("text", "float64", [(0.0, "0"), (1.5, "1.5")]),
    ("code:hel", "string", [(" lt ", "LT"), ("zz", ("ZZ", BAD))]),
    (
        "id",
        "string",
        [("000123", "123"), ("123.0", "123"), ("000", "0"), ("100", "100"), ("0x", "0x"), ("1.50", "1.50")],
    ),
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
    ("stamp", "string", [(text, (None, BAD)) for text in ("20260931120000", "20260901240000", "+2026090112000")]),
    ("stamp", "string", [(text, (None, BAD)) for text in ("20260230", "00000101", "2026", "now", "9/1/2026")]),
]


@pytest.fixture(scope="module")
def meanings(spark, tmp_path_factory):
    """All cases as the columns of one file, so that Spark runs once."""
    folder, height = tmp_path_factory.mktemp("values"), max(len(pairs) for *_, pairs in CASES)
    columns = {
        f"c{index}": pa.array([given for given, _ in pairs] + [None] * (height - len(pairs)), physical)
        for index, (_, physical, pairs) in enumerate(CASES)
    }
    write_parquet(folder / "[a] b.parquet", columns)
    [(frame, physical)] = parquet.read_by_schema(spark, map(parquet.read_footer, storage.walk(str(folder))))
    read = by_meaning(frame, physical, {f"c{index}": case[0] for index, case in enumerate(CASES)}, {"hel": {"LT": 1}})
    texts = (name if name.startswith("_") else f"string({name}) AS {name}" for name in read.columns)
    return [row.asDict() for row in read.selectExpr(*texts).collect()]


@pytest.mark.parametrize("index", range(len(CASES)), ids=[f"{kind} from {physical}" for kind, physical, _ in CASES])
def test_a_value_is_read_by_its_meaning(meanings, index):
    name, expected = f"c{index}", [meaning for _, meaning in CASES[index][2]]
    found = [(row[name], BAD) if row.get(unreadable_flag(name)) else row[name] for row in meanings]
    assert found[: len(expected)] == expected
