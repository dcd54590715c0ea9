"""Arrow gives a delivered row the hash that Spark gave it, whatever its types and however it is encoded."""

import random
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from athenafarm import parquet, row_hash, storage
from athenafarm.batches import WholeRunError
from athenafarm.job import Run
from athenafarm.landing import Delivered
from athenafarm.number_set import number_set
from athenafarm.session import open_session
from athenafarm.sift import sifted

ROWS = 300


def columns(choose):
    def whole(bits):
        return choose.getrandbits(choose.randrange(1, bits)) * choose.choice([1, -1])

    def moment():
        return choose.choice([datetime(1, 1, 1), datetime(2026, 9, 1) + timedelta(milliseconds=whole(40))])

    def real():
        return choose.choice([0.0, -0.0, float("nan"), float("inf"), choose.random()])

    makers = [
        ("string", lambda: "".join(choose.choices("aé ", k=choose.randrange(70)))),
        ("string", lambda: choose.choice(["", "X"])),
        ("large_string", lambda: str(whole(40))),
        (pa.dictionary(pa.int8(), pa.string()), lambda: choose.choice("abc")),
        ("binary", lambda: choose.randbytes(choose.randrange(20))),
        (pa.uuid(), lambda: choose.randbytes(16)),
        ("bool", lambda: choose.random() < 0.5),
        *((f"int{bits}", lambda bits=bits: whole(bits)) for bits in (8, 32, 64)),
        *((f"uint{bits}", lambda bits=bits: choose.getrandbits(bits)) for bits in (16, 32, 64)),
        ("float32", real),
        ("float64", real),
        (pa.decimal128(9, 0), lambda: Decimal(whole(29))),
        (pa.decimal128(18, 2), lambda: Decimal(f"{whole(59)}E-2")),
        (pa.decimal128(38, 10), lambda: Decimal(f"{whole(126)}E-10")),
        ("date32", lambda: choose.choice([date.min, date.max, date(2026, 9, 1)])),
        (pa.time32("ms"), lambda: time(choose.randrange(24))),
        (pa.timestamp("ms"), moment),
        (pa.timestamp("us", "Asia/Tokyo"), lambda: moment().replace(tzinfo=UTC)),
        (pa.timestamp("ns"), lambda: whole(50) * 1000),
        (pa.null(), lambda: None),
    ]
    return {
        f"C{index}": pa.array([None if choose.random() < 0.2 else make() for _ in range(ROWS)], kind)
        for index, (kind, make) in enumerate(makers)
    }


def hashes_in_spark(spark, footer):
    [(frame, physical)] = parquet.read_by_schema(spark, [footer])
    return sorted(row[0] for row in frame.selectExpr(row_hash.in_spark(physical)).collect())


def sift(folder, choose):
    [footer] = map(parquet.read_footer, parquet_in(folder))
    run = Run("test", ["--iceberg_warehouse", str(folder.parent / "warehouse")])
    return sifted(run, {Delivered(None, "t.parquet", date.min, 0): footer}, choose)


def parquet_in(folder):
    return [file for file in storage.walk(str(folder)) if file.path.endswith(".parquet")]


@pytest.mark.parametrize("writer", ["Arrow", "Spark, with INT96"])
def test_sifting_keeps_exactly_the_rows_that_have_these_hashes_in_spark(spark, tmp_path, writer):
    (folder := tmp_path / "arrow").mkdir()
    pq.write_table(pa.table(columns(random.Random(1))), folder / "t.parquet", row_group_size=200)
    if writer != "Arrow":
        int96 = {"outputTimestampType": "INT96", "int96RebaseModeInWrite": "CORRECTED"}
        other = open_session(str(tmp_path), {f"spark.sql.parquet.{name}": value for name, value in int96.items()})
        [(frame, _)] = parquet.read_by_schema(other, map(parquet.read_footer, parquet_in(folder)))
        frame.drop("_path").coalesce(1).write.parquet(str(folder := tmp_path / "spark"))
    wanted = hashes_in_spark(spark, parquet.read_footer(parquet_in(folder)[0]))[::2]
    [kept] = sift(folder, lambda hashes: np.isin(hashes, wanted)).values()
    assert hashes_in_spark(spark, kept) == wanted
    assert len(set(wanted)) == kept.rows == ROWS / 2


@pytest.mark.parametrize(("value", "why"), [(datetime(1960, 1, 1, 12), "has INT96 timestamps"), ([1], "is nested")])
def test_what_arrow_would_get_wrong_is_left_to_spark(tmp_path, value, why):
    pq.write_table(pa.table({"a": [value]}), tmp_path / "t.parquet", use_deprecated_int96_timestamps=True)
    with pytest.raises(WholeRunError, match=why):
        sift(tmp_path, lambda hashes: hashes != 0)


def test_a_time_in_the_old_calendar_survives_sifting_or_is_left_to_spark(spark, tmp_path):
    def written(others):
        modes = {
            "outputTimestampType": "INT96",
            "int96RebaseModeInWrite": "LEGACY",
            "datetimeRebaseModeInWrite": others,
        }
        writer = open_session(str(tmp_path), {f"spark.sql.parquet.{name}": value for name, value in modes.items()})
        writer.sql("SELECT TIMESTAMP '0001-01-01' AS a").write.parquet(str(tmp_path / others))
        return tmp_path / others

    [kept] = sift(written("LEGACY"), lambda hashes: hashes != 0).values()
    [(frame, _)] = parquet.read_by_schema(spark, [kept])
    assert frame.selectExpr("string(a)").first()[0] == "0001-01-01 00:00:00"
    with pytest.raises(WholeRunError, match="has INT96 timestamps"):
        sift(written("CORRECTED"), lambda hashes: hashes != 0)


def test_moving_a_value_or_a_null_to_another_column_changes_the_hash():
    rows = pa.record_batch({"a": ["x", None, "x", "y", "", None, "x"], "b": [None, "x", "y", "x", None, None, "x"]})
    assert len(set(row_hash.in_arrow(rows, {"a": "string", "b": "string"}))) == len(rows)


@pytest.mark.parametrize("size", [0, 1, 500])
def test_a_number_set_has_what_was_added(size):
    choose = np.random.default_rng(size)
    added, asked = (choose.integers(-400, 400, count) << 54 for count in (size, 1_000))
    with number_set() as numbers:
        for part in np.array_split(added, 3):
            numbers.add(part)
        assert numbers.has(asked).tolist() == [number in added for number in asked]
