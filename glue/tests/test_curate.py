import bz2
import gzip
import json

import pyarrow
import pyarrow.parquet
import pytest

from athenafarm.runtime.errors import DataError

EVENTS, ERRORS = (f"glue_catalog.athenafarm_test_curated.{name}" for name in ("events", "errors"))


def event(message, key, hour, arrival=0, **payload):
    envelope = {"message_id": message, "idempotency_key": key, "period_reference": "2026-01", "ingestion_ts": arrival}
    return envelope | {"publish_time": f"2026-01-10T{hour:02}:00:00Z", "payload": json.dumps(payload or {"v": message})}


def deliver(pipeline, name, events):
    pipeline.landing.mkdir(exist_ok=True)
    if name.endswith(".parquet"):
        pyarrow.parquet.write_table(pyarrow.Table.from_pylist(events), pipeline.landing / name)
    else:
        (pipeline.landing / name).write_text("".join(f"{json.dumps(each)}\r\n\n" for each in events))


def curate(pipeline, **arguments):
    return pipeline.job("Curate-Events", SOURCE_PATH=pipeline.landing, **arguments)


def test_errors_hold_exactly_the_injected_rows_and_duplicates_lose_across_runs(pipeline):
    empty = [event(f"e{n}", f"e{n}", 1) | {"payload": ("", "{}", None)[n % 3]} for n in range(50)]
    keyless = [event(f"n{n // 2}", None, 1) for n in range(30)]
    good = [event(f"g{n}", f"g{n}", 1) for n in range(916)]
    rivals = [event("m1", "a", 9, 2, v="copy"), event("m1", "a", 1, 1), event("m2", "b", 2), event("m3", "b", 3)]
    deliver(pipeline, "day [1].jsonl", [*good[12:], *empty, *keyless])
    # Firehose puts nothing between its records, and need not say in a file's name that it is compressed.
    firehose = {"plain": rivals, "packed": good[:2], "named.gz": good[2:4], "misnamed.gz": good[4:6]}
    for name, events in firehose.items():
        content = "".join(map(json.dumps, events)).encode()
        (pipeline.landing / name).write_bytes(gzip.compress(content) if name in ("packed", "named.gz") else content)
    for name, pack, first in (("json", bytes, 6), ("gz", gzip.compress, 8), ("bz2", bz2.compress, 10)):
        indented = "\n".join(json.dumps(each, indent=2) for each in good[first : first + 2])
        (pipeline.landing / f"indented.{name}").write_bytes(pack(indented.encode()))
    report = curate(pipeline)
    assert report.items() >= {"rows": 918, "errors": 80, "duplicates_dropped": 2}.items()
    assert report["notes"][1].endswith("records: 1,000, rows written: 918, duplicates dropped: 2, new errors: 80")
    errors = pipeline.iceberg(f"SELECT raw_record, reason FROM {ERRORS}")
    injected = [(json.dumps(each), "empty_payload") for each in empty]
    assert sorted(errors) == sorted(injected + [(json.dumps(each), "null_key: idempotency_key") for each in keyless])

    # m2 was superseded, and still its second copy must lose.
    later = [event("m2", "b", 9), event("m4", "b", 1), event("m5", "a", 5, v="new", colour="red")]
    deliver(pipeline, "day2.parquet", later)
    figures = {"rows": 918, "errors": 80, "files_read": 1, "written": 1, "duplicates_dropped": 2}
    assert curate(pipeline).items() >= figures.items()
    query = f"SELECT message_id, v, colour FROM {EVENTS} WHERE idempotency_key IN ('a', 'b') ORDER BY 1"
    assert pipeline.iceberg(query) == [("m3", "m3", None), ("m5", "new", "red")]
    request = {"query": "SELECT count(*) AS n FROM athenafarm_test_curated.events", "limit": 1}
    assert pipeline.job("Operate", action="sql", request=request)["answer"]["rows"] == [{"n": 918}]
    ddl = pipeline.iceberg(f"SHOW CREATE TABLE {EVENTS}")[0][0]
    assert "PARTITIONED BY (period_reference, days(publish_time))" in ddl
    assert "'write.target-file-size-bytes' = '268435456'" in ddl

    commits = pipeline.commits()
    assert curate(pipeline)["files_read"] == 0
    assert pipeline.commits() == commits


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cut", "cut.gz"])
def test_a_compressed_file_that_is_cut_off_is_refused_by_name(pipeline, name):
    pipeline.landing.mkdir()
    (pipeline.landing / name).write_bytes(gzip.compress(json.dumps(event("m1", "a", 1)).encode())[:-20])
    with pytest.raises(DataError, match=rf"/{name} .*Deliver it again"):
        curate(pipeline)


@pytest.mark.slow
def test_a_crash_doubles_nothing_and_maintenance_causes_no_second_reading(pipeline):
    deliver(pipeline, "1.jsonl", [event("m1", "a", 1), event("m2", None, 1)])
    curate(pipeline)
    checkpoint = pipeline.warehouse / "_athenafarm/checkpoints/Curate-Events.json"
    before = checkpoint.read_bytes()
    deliver(pipeline, "2.jsonl", [event("m3", "a", 2), event("m4", "b", 1), event("m5", None, 1)])
    curate(pipeline)
    checkpoint.write_bytes(before)
    assert curate(pipeline).items() >= {"rows": 2, "errors": 2, "written": 0, "new_errors": 0}.items()

    maintained = pipeline.job("Iceberg-Maintenance", snapshot_retention_hours=0)["maintenance"]
    assert {table.partition(".")[2]: size["filesAfter"] for table, size in maintained.items()} == dict.fromkeys(
        ("errors", "events", "messages"), 1
    )
    assert curate(pipeline).items() >= {"rows": 2, "errors": 2, "files_read": 0}.items()
