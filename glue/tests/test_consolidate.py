import json
import re
from datetime import UTC, datetime

import boto3
import pyarrow
import pyarrow.parquet
import pytest
from botocore.stub import Stubber

from athenafarm.runtime import folders, storage
from athenafarm.runtime.errors import DataError, InputError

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
