import random
import uuid
from datetime import UTC, datetime

import pytest

from athenafarm.sources.files.delivery_time import named_times

MODIFIED = datetime(2026, 12, 26, 9, 15, tzinfo=UTC).timestamp()
NO_DATE = None
UUID = "20260312-1130-4012-9b1c-20260101abcd"


def delivery_time(name, modified):
    return named_times("T", [(name, modified)], None)[0]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("day=20260901/part-20260902.csv", "2026-09-02"),
        ("20260901/part-20261399.csv", "2026-09-01"),
        ("IBST20261224b.csv", "2026-12-24"),
        ("cdc20261224013005.csv", "2026-12-24 01:30:05"),
        ("IBST_20261201_20261224.csv", "2026-12-24"),
        ("IBST_20121201_20121224.csv", "2012-12-24"),
        ("IBST_2026-12-01_2026-12-24.csv", "2026-12-24"),
        ("IBST_24.12.2026.csv", "2026-12-24"),
        ("archive/IBST_19991231.csv", "1999-12-31"),
        # DMS.
        ("20261224-013005123.parquet", "2026-12-24 01:30:05.123"),
        ("2026/12/24/01/20261224-013005123.csv.gz", "2026-12-24 01:30:05.123"),
        ("2026/12/24/01/changes.parquet", "2026-12-24 01:00"),
        ("2026122401/changes.parquet", "2026-12-24 01:00"),
        ("2026-12-24-01/changes.parquet", "2026-12-24 01:00"),
        ("LOAD00000001.parquet", NO_DATE),
        # AppFlow, Firehose, Athena and Airbyte.
        (f"2026/12/24/01/30/{UUID}/part-1", "2026-12-24 01:30"),
        (f"{UUID}-2026-12-24T01:30:05", "2026-12-24 01:30:05"),
        (f"{UUID}/-2010031205-2026-12-24T01:30:05", "2026-12-24 01:30:05"),
        (f"2026/12/24/{UUID}/-2010031205", "2026-12-24"),
        (f"2026/12/24/01/sap-1-2026-12-24-01-30-05-{UUID}", "2026-12-24 01:30:05"),
        (f"20261224_013005_00012_abcde_{UUID}", "2026-12-24 01:30:05"),
        ("2026_12_24_1712345678901_0.parquet", "2026-12-24"),
        # Hive and Spark.
        ("dt=2026-12-24/000001_0", "2026-12-24"),
        ("dt=2026-12-24/hr=7/a.csv", "2026-12-24 07:00"),
        ("dt=20261224/time=013005/a.csv", "2026-12-24 01:30:05"),
        ("year=2026/month=1/day=5/a.csv", "2026-01-05"),
        ("Year=2026/Month=12/Day=24/Hour=1/Minute=30/a.csv", "2026-12-24 01:30"),
        ("load_year=2026/load_month=12/load_day=24/a.csv", "2026-12-24"),
        ("2026/1/5/a.csv", "2026-01-05"),
        ("ts=2026-12-24 01%3A30%3A05/a.csv", "2026-12-24 01:30:05"),
        ("dt=20260910/part-00000-47110312-9b1c.parquet", "2026-09-10"),
        ("dt=20260910/part-00000-20261201-9b1c.parquet", "2026-09-10"),
        (f"dt=20260910/part-00000-{UUID}-c000.snappy.parquet", "2026-09-10"),
        ("dt=20260910/part-00000-tid-20261201013005123-1-c000.csv", "2026-09-10"),
        ("dt=20260910/9f20261201ab34cd.parquet", "2026-09-10"),
        # Export tools.
        ("IBST_20261224_01300512.parquet", "2026-12-24 01:30:05.12"),
        ("IBST_20261224_20100512.parquet", "2026-12-24 20:10:05.12"),
        ("IBST_20261224013005.csv", "2026-12-24 01:30:05"),
        ("IBST_20261224_202601051234.csv", "2026-12-24 20:26:01.051234"),
        ("IBST_202612240130.csv", "2026-12-24 01:30"),
        ("IBST_20261224_0130.csv", "2026-12-24 01:30"),
        ("IBST_20261224T013005Z.csv", "2026-12-24 01:30:05"),
        ("IBST.D20261224.T013005.txt", "2026-12-24 01:30:05"),
        ("IBST 2026-12-24 01.30.05 PM.csv", "2026-12-24 13:30:05"),
        ("IBST_2026-12-24T01:30:05.5+02:00.csv", "2026-12-23 23:30:05.5"),
        ("IBST_2026.12.24_01-30.csv", "2026-12-24 01:30"),
        ("20261224/013005/IBST.csv", "2026-12-24 01:30:05"),
        # Dates as a column may have them.
        ("IBST_12-24-2026.csv", "2026-12-24"),
        ("IBST_24_12_2026_0130.csv", "2026-12-24 01:30"),
        ("IBST_12242026.csv", "2026-12-24"),
        ("12/24/2026/IBST.csv", "2026-12-24"),
        ("IBST_3.4.2026.csv", "2026-04-03"),
        ("IBST_2026-1-5.csv", "2026-01-05"),
        ("IBST24DEC2026.csv", "2026-12-24"),
        ("IBST_24-Feb-2026_013005.csv", "2026-02-24 01:30:05"),
        ("IBST December 4, 2026.csv", "2026-12-04"),
        ("IBST_2026-Sept-04.csv", "2026-09-04"),
        # Counters and other numbers.
        ("IBST_20261224_01.csv", "2026-12-24"),
        ("IBST_20261224_00001.csv", "2026-12-24"),
        ("20261224/0001.csv", "2026-12-24"),
        ("IBST_202612249.csv", NO_DATE),
        ("IBST_01300512.csv", NO_DATE),
        ("IBST_20310101.csv", NO_DATE),
        ("IBST_20261224_99991231.csv", "2026-12-24"),
    ],
)
def test_the_path_gives_the_time_of_delivery(name, expected):
    assert delivery_time(name, MODIFIED) == (expected and datetime.fromisoformat(expected).replace(tzinfo=UTC))


def test_how_far_ahead_a_date_lies_is_measured_from_the_file_and_not_from_today():
    assert delivery_time("IBST_20400101.csv", datetime(2040, 1, 2, tzinfo=UTC).timestamp()).day == 1
    assert delivery_time("IBST_20261224.csv", modified=0).year == 2026


def test_a_random_id_is_never_a_date():
    chance = random.Random(1)
    for _ in range(3_000):
        digits = uuid.UUID(int=chance.getrandbits(128), version=4).hex
        # Few ids hold a likely date by chance, so each is given one.
        at, day = chance.randrange(25), f"2026{chance.randint(1, 12):02}{chance.randint(1, 28):02}"
        planted = uuid.UUID(digits[:at] + day + digits[at + 8 :])
        for name in (f"part-00000-{planted}-c000.parquet", f"{planted.hex}.csv", f"{str(planted).upper()}/0.csv"):
            assert delivery_time(f"dt=20250910/{name}", MODIFIED) == datetime(2025, 9, 10, tzinfo=UTC), name


def test_the_other_names_or_else_the_setting_say_whether_the_day_comes_first():
    def month(other, setting):
        return named_times("T", [("03-04-2026", MODIFIED), (other, MODIFIED)], setting)[0].month

    assert (month("12-31-2026", "day-first"), month("31-12-2026", None)) == (3, 4)
    assert (month("04-03-2026", "month-first"), month("04-03-2026", "day-first")) == (3, 4)
