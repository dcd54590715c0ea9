import json
import random
import re
import uuid
from datetime import UTC, date, datetime, time
from decimal import Decimal

import boto3
import pyarrow
import pyarrow.parquet
import pytest
from botocore.stub import Stubber

from athenafarm.runtime import folders, storage
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.tools.consolidate.times import read_times

DAY = "year=2025/month=11/day=02"


def at(hour):
    return datetime(2025, 11, 2, hour, tzinfo=UTC)


def land(pipeline, name, **columns):
    (folder := pipeline.landing / "2025/11/02").mkdir(parents=True, exist_ok=True)
    pyarrow.parquet.write_table(pyarrow.table(columns), folder / name)


def consolidate(pipeline, **arguments):
    given = {"SOURCE_PATH": pipeline.landing, "OUTPUT_PATH": pipeline.landing.with_name("out"), "KEY_COLUMNS": "id"}
    return pipeline.job("Consolidate-Landing", **given | {"PARTITION_DATE": "2025-11-02"} | arguments)


def written(pipeline):
    return [pyarrow.parquet.ParquetFile(file) for file in pipeline.landing.with_name("out").glob(f"{DAY}/*")]


def test_the_latest_row_of_each_key_lands_in_exactly_the_files_asked_for(pipeline):
    nanoseconds = pyarrow.array([at(5), at(5), at(5), at(5)], pyarrow.timestamp("ns", "UTC"))
    land(pipeline, "a.parquet", id=[1, 2, 3, None], Status=["old", "kept", "old", "none"], updated_at=nanoseconds)
    land(
        pipeline,
        "b [1].parquet",
        id=pyarrow.array([1, 2, 3, 4], pyarrow.int32()),
        status=["kept", "old", "kept", "kept"],
        updated_at=[at(6), None, None, None],
        event_timestamp=["2025-11-02T01:00:00Z", "2025-11-02T06:00:00+02:00", "2025-11-02T07:00:00Z", None],
    )
    report = consolidate(pipeline, DRY_RUN=True)
    assert (report["rows"], pipeline.landing.with_name("out").exists()) == (4, False)

    report = consolidate(pipeline, OUTPUT_FILE_COUNT=9, COMPRESSION_CODEC="gzip")
    metrics = r"METRICS: records_processed=8, duplicates_removed=3, output_files=4, duration_seconds=\d+\.\d\d"
    assert re.fullmatch(metrics, report["notes"][-1])
    assert [file.metadata.row_group(0).column(0).compression for file in written(pipeline)] == ["GZIP"] * 4
    [keyless] = pipeline.landing.with_name("out").glob(f"_null_keys/{DAY}/*")
    assert (report["null_keys"], json.loads(keyless.read_text())["Status"]) == (1, "none")

    consolidate(pipeline, OUTPUT_FILE_COUNT=1)
    [rows] = [file.read() for file in written(pipeline)]
    assert rows.column_names == ["id", "Status", "updated_at", "event_timestamp"]
    assert (sorted(rows["id"].to_pylist()), set(rows["Status"].to_pylist())) == ([1, 2, 3, 4], {"kept"})

    (pipeline.landing / "2025/11/02/cut.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(DataError, match=r"cut\.parquet is cut off"):
        consolidate(pipeline)
    assert len(written(pipeline)) == 1


def only_file(pipeline, **arguments):
    consolidate(pipeline, OUTPUT_FILE_COUNT=1, **arguments)
    [file] = written(pipeline)
    return file.read()


def test_every_type_comes_out_as_it_went_in(pipeline):
    nanoseconds = pyarrow.timestamp("ns", "UTC")
    columns = {
        "id": pyarrow.array([uuid.UUID(int=n).bytes for n in (1, 2)], pyarrow.uuid()),
        "time": pyarrow.array([time(10, 11, 12), None], pyarrow.time32("ms")),
        "fine_times": pyarrow.array([[36_672_000_000_001], []], pyarrow.list_(pyarrow.time64("ns"))),
        "nested": pyarrow.array([{"at": 1_762_000_000_123_456_789}, None], pyarrow.struct({"at": nanoseconds})),
        "local": pyarrow.array([[("a", datetime(9999, 12, 31))], []], pyarrow.map_("string", pyarrow.timestamp("us"))),
        "unsigned": pyarrow.array([[2**64 - 1], None], pyarrow.list_(pyarrow.uint64())),
        "span": pyarrow.array([5, None], pyarrow.duration("ms")),
    }
    land(pipeline, "a.parquet", **columns)
    assert only_file(pipeline).equals(pyarrow.table(columns))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (pyarrow.array([2**60 + 1, 2**60 + 2]), [7.0], pyarrow.array([2**60 + 1, 2**60 + 2, 7])),
        ([1], [0.5], [1.0, 0.5]),
        ([-1], pyarrow.array([2**64 - 1], "uint64"), pyarrow.array([-1, 2**64 - 1], pyarrow.decimal128(20))),
        ([Decimal("1.5")], [Decimal("10.25")], [Decimal("1.50"), Decimal("10.25")]),
        ([1], pyarrow.array(["x"]).dictionary_encode(), ["1", "x"]),
        ([[]], [[]], pyarrow.array([[], []], pyarrow.list_(pyarrow.string()))),
        ([[]], [[1]], [[], [1]]),
        ([None], [{"a": 1}], [None, {"a": 1}]),
        ([{"a": 2**60 + 1}], [{"b": "x", "a": 1.0}], [{"a": 2**60 + 1, "b": None}, {"a": 1, "b": "x"}]),
        (pyarrow.array([time(1)], pyarrow.time32("ms")), [time(0, 0, 0, 1)], [time(1), time(0, 0, 0, 1)]),
        (
            [date(1, 1, 1)],
            pyarrow.array([at(5)], pyarrow.timestamp("ns", "UTC")),
            [datetime(1, 1, 1, tzinfo=UTC), at(5)],
        ),
    ],
)
def test_files_that_differ_in_a_type_get_one_that_holds_every_value(pipeline, first, second, expected):
    land(pipeline, "a.parquet", id=range(len(first)), value=first)
    land(pipeline, "b.parquet", id=[9], value=second)
    assert only_file(pipeline)["value"].equals(pyarrow.chunked_array([expected]))


def test_large_keys_stay_apart_beside_a_file_of_doubles(pipeline):
    land(pipeline, "a.parquet", id=[2**60 + 1, 2**60 + 2, 7])
    land(pipeline, "b.parquet", id=[7.0])
    assert only_file(pipeline)["id"].to_pylist() == [2**60 + 1, 2**60 + 2, 7]


@pytest.mark.parametrize(
    ("first", "second"), [(2**60 + 1, 0.5), (Decimal(2**60 + 1), 1.0), ([1], 1), (True, 1), (time(1), at(1))]
)
def test_types_that_nothing_joins_exactly_are_refused_with_both_files(pipeline, first, second):
    land(pipeline, "a.parquet", id=[1], value=[first])
    land(pipeline, "b.parquet", id=[2], value=[second])
    with pytest.raises(DataError, match=r"The column value is .* in .*/a\.parquet and .* in .*/b\.parquet\. "):
        consolidate(pipeline)
    assert written(pipeline) == []


def test_a_row_without_a_key_is_set_aside_with_every_digit(pipeline):
    row = {"id": None, "sum": Decimal("12345678901234567890.10"), "at": at(5), "more": {"times": [time(1)], "b": b"x"}}
    land(pipeline, "a.parquet", **{name: [value] for name, value in row.items()})
    assert consolidate(pipeline).items() >= {"rows": 0, "null_keys": 1, "output_files": 0}.items()
    [file] = pipeline.landing.with_name("out").glob(f"_null_keys/{DAY}/*")
    assert json.loads(file.read_text(), parse_float=Decimal) == row | {
        "at": "2025-11-02T05:00:00.000000Z",
        "more": {"times": ["01:00:00.000000"], "b": "eA=="},
        "_path": str(pipeline.landing / "2025/11/02/a.parquet"),
    }


def test_times_rank_alike_in_every_spelling(pipeline):
    seconds = int(at(0).timestamp())
    ascending = [seconds - 1, 20251102, "2025-11-2 1:00:00", seconds + 7200, "2025-11-02T05:00:00+02:00"]
    ascending += [(seconds + 14400) * 1000, "2025-11-02 05:00:00 UTC", 20251102053000, (seconds + 21600) * 10**9]
    for index, (later, earlier) in enumerate(zip(ascending[1:], ascending, strict=False)):
        land(pipeline, f"{index}.parquet", id=[index] * 2, updated_at=[str(later), str(earlier)], wins=[True, False])
    assert only_file(pipeline)["wins"].to_pylist() == [True] * 8


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ({"updated_at": ["2025-11-01", "02/11/2025"]}, "b.parquet .* updated_at is '02/11/2025'"),
        ({"updated_at": ["later", "sooner"]}, "a.parquet .* updated_at is 'later'"),
        ({"updated_at": [1.0, float("nan")], "event_timestamp": [1, 2]}, "b.parquet .* updated_at is 'nan'"),
        ({"updated_at": [1, 1], "event_timestamp": ["2025-11-01", "?"]}, r"b.parquet .* event_timestamp is '\?'"),
        ({"updated": [2, 1]}, "No file has updated_at or event_timestamp"),
    ],
)
def test_an_unreadable_time_that_decides_between_rows_stops_the_job(pipeline, times, cause):
    for row, name in enumerate("ab"):
        land(pipeline, f"{name}.parquet", id=[1], file=[name], **{key: [each[row]] for key, each in times.items()})
    with pytest.raises(DataError, match=f"{cause}.*--ALLOW_UNKNOWN_ORDER true"):
        consolidate(pipeline)
    assert written(pipeline) == []
    report = consolidate(pipeline, ALLOW_UNKNOWN_ORDER=True)
    assert (report["rows"], len(report["warnings"])) == (1, 1)


def test_an_unreadable_time_that_decides_nothing_is_kept_as_it_is(pipeline):
    alone, copy, kept = (1, "soon", None), (2, "soon", None), (3, "2", "soon")
    rows = [alone, copy, copy, kept, (3, "1", "soon"), (None, "soon", None), (None, "later", None)]
    land(
        pipeline,
        "a.parquet",
        **dict(zip(("id", "updated_at", "event_timestamp"), zip(*rows, strict=True), strict=True)),
    )
    assert [tuple(row.values()) for row in only_file(pipeline).to_pylist()] == [alone, copy, kept]


def test_a_parquet_file_of_no_bytes_stops_the_job(pipeline):
    land(pipeline, "a.parquet", id=[1])
    (pipeline.landing / "2025/11/02/b.parquet").touch()
    with pytest.raises(DataError, match=r"b\.parquet is cut off"):
        consolidate(pipeline)


@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_files_gives_the_latest_row_of_each_key(pipeline, seed):
    chance, latest = random.Random(seed), {}
    for file in range(9):
        rows = [
            {"id": chance.randrange(9), "part": chance.choice("ab"), "updated_at": chance.choice([None, 1, 2, 3])}
            | {"row": f"{file} {row}"}
            for row in range(chance.randint(1, 9))
        ]
        land(pipeline, f"{file}.parquet", **{name: [row[name] for row in rows] for name in rows[0]})
        for row in rows:
            key = row["id"], row["part"]
            latest[key] = max(row, latest.get(key, row), key=lambda each: each["updated_at"] or 0)
    consolidate(pipeline, KEY_COLUMNS="id,part", OUTPUT_FILE_COUNT=4)
    parts = [file.read()["row"].to_pylist() for file in written(pipeline)]
    assert sorted(row for part in parts for row in part) == sorted(row["row"] for row in latest.values())
    assert (len(parts), max(map(len, parts)) - min(map(len, parts)) <= 1) == (4, True)


def test_a_day_without_data_says_so_and_is_yesterday_by_default(pipeline):
    pipeline.landing.mkdir()
    report = consolidate(pipeline, PARTITION_DATE="default", EXECUTION_TIME="2025-11-03T23:00:00-06:00")
    assert report["warnings"][0].startswith("No data found for 2025-11-03")
    for wrong in ({"OUTPUT_FILE_COUNT": 0}, {"COMPRESSION_CODEC": "rar"}, {"PARTITION_DATE": "2025-02-30"}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            consolidate(pipeline, **wrong)


def test_the_catalog_may_say_where_the_source_is(pipeline, monkeypatch):
    land(pipeline, "a.parquet", id=[1, 1], updated_at=[1, 2])
    glue = boto3.client(
        "glue",
        "us-east-1",
        endpoint_url="http://127.0.0.1:9",
        aws_access_key_id="testing",
        aws_secret_access_key="testing",
    )
    monkeypatch.setattr(storage, "aws", lambda service: glue)
    table = {"Name": "chargebacks", "StorageDescriptor": {"Location": f"{pipeline.landing}/"}}
    arguments = {"SOURCE_PATH": "", "SOURCE_DATABASE": "stream", "SOURCE_TABLE": "chargebacks", "DRY_RUN": True}
    with Stubber(glue) as answers:
        answers.add_response("get_table", {"Table": table}, {"DatabaseName": "stream", "Name": "chargebacks"})
        answers.add_client_error("get_table", "EntityNotFoundException")
        assert consolidate(pipeline, **arguments)["duplicates_removed"] == 1
        with pytest.raises(DataError, match=r"no table stream\.chargebacks"):
            consolidate(pipeline, **arguments)


def test_a_crash_while_replacing_leaves_the_old_files(tmp_path):
    (tmp_path / "day").mkdir()
    for name in ("day/old", "new"):
        (tmp_path / name).write_text(name)
    new, lost = (storage.File(str(tmp_path / name), 3, 0) for name in ("new", "lost"))
    with pytest.raises(FileNotFoundError):
        folders.replace(str(tmp_path / "day"), [new, lost], ".txt")
    assert [file.read_text() for file in tmp_path.glob("day/*")] == ["day/old"]
    folders.replace(str(tmp_path / "day"), [new], ".txt")
    assert [file.read_text() for file in tmp_path.glob("*/*")] == ["new"]


def test_zeros_and_the_last_day_do_not_make_compact_times_into_counts():
    texts = ["20251101130500", "20251103", "99991231", "00000000"]
    *times, blank = read_times(pyarrow.chunked_array([texts])).values.to_pylist()
    assert (times, blank) == (sorted(times), None)
