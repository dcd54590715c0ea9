"""Which row wins, what is counted and what is refused, on a contract cut down to one table."""

import json
import os
import random

import pyarrow as pa
import pytest
from harness import CONTRACT, SAP
from world import write_parquet

from athenafarm import batches, job, scan
from athenafarm.errors import DataError

COLUMNS = {"id": "id", "part": "text", "other": "id", "uptim": "stamp", "valto": "stamp"}


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    table = {"key": ["id", "part"], "nullableKey": ["part"], "columns": COLUMNS}
    monkeypatch.setattr(job, "load_contract", lambda _: CONTRACT | {"sap": {"t": table}})


def text(pipeline, name, *lines, header="id,part,other,uptim,valto", modified=None):
    path = pipeline.landing / "T" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([header, *lines]))
    if modified:
        os.utime(path, (modified, modified))
    return path


def ingest(pipeline, **arguments):
    return pipeline.job(SAP, **arguments)["tables"]["t"]


def others(pipeline):
    return dict(pipeline.iceberg("SELECT id, other FROM raw.t"))


def test_the_winner_of_a_key_and_the_counts_of_faults(pipeline):
    text(pipeline, "day=20260901/a b+%.csv", "1,,uptim,20260102,", "2,,lost,,", "3,,lost,,", modified=1_790_000_002)
    text(pipeline, "20260902-old.csv", "1,,lost,20260101,", "2,,day,,", "3,,lost,,99991231", modified=1_790_000_000)
    lines = ["3,,time,,", "4,,a,,20260101", "4,,valto,,99991231", "5,,10,,", "5,,9,,", "005,,9.0,,", "5,,,,"]
    text(pipeline, "20260902-new.csv", *lines, ",x,1,,", ",y,1,,", "6,,x,junk,20260230", modified=1_790_000_001)
    report = ingest(pipeline)
    assert others(pipeline) == {"1": "uptim", "2": "day", "3": "time", "4": "valto", "5": "9", "6": "x"}
    assert (report["null_key"], report["duplicate_key"], report["unreadable"]) == (2, 4, {"uptim": 1, "valto": 1})

    added = {"ID": pa.array([1, 2, 7], "int32"), "PART": [None] * 3, "OTHER": ["older", "added", "new"]}
    write_parquet(
        pipeline.landing / "T/20260903", added | {"UPTIM": [20250101, 0, 0], "VALTO": [0] * 3, "/BIC/Z.1": [1.0] * 3}
    )
    assert ingest(pipeline)["why"] == "files were added"
    assert pipeline.iceberg("SELECT id, other, `/bic/z.1` FROM raw.t WHERE id IN (1, 2, 7) ORDER BY id") == [
        ("1", "uptim", None),
        ("2", "added", "1"),
        ("7", "new", "1"),
    ]

    commits = pipeline.commits()
    assert ingest(pipeline, full_load=True)["path"] == "whole"
    assert pipeline.commits() == commits

    (pipeline.landing / "T/20260903").unlink()
    report = ingest(pipeline)
    assert (report["inserted"], report["updated"], report["deleted"]) == (0, 1, 1)
    assert others(pipeline)["2"] == "day"


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
def test_after_any_change_of_files_a_full_load_finds_nothing_to_do(pipeline, monkeypatch, seed):
    monkeypatch.setattr(scan, "BATCH_ROWS", 4)
    choose, files = random.Random(seed), {}

    def line():
        key = choose.choice(["{}", "00{}", "{}.0"]).format(choose.randrange(12))
        return f"{key},{choose.choice(['', 'p'])},{choose.randrange(3)},{choose.choice(['', '20260101', '20260102'])},"

    def deliver(day, lines):
        files[day] = lines
        text(pipeline, f"202609{day:02}.csv", *lines)

    for day in (1, 2):
        deliver(day, [line() for _ in range(15)])
    ingest(pipeline)
    for night, change in enumerate([*choose.sample(["add", "edit", "edit", "move"], 4), "remove"]):
        day = choose.choice(list(files))
        if change in ("move", "remove"):
            (pipeline.landing / f"T/202609{day:02}.csv").unlink()
        if change == "edit":
            deliver(day, [*choose.sample(files[day], len(files[day]) - 2), line(), line()])
        elif change == "remove":
            del files[day]
        else:
            deliver(10 + night, files.pop(day) if change == "move" else [line() for _ in range(5)])
        assert ingest(pipeline, force=True)["path"] == "incremental"
        whole = ingest(pipeline, full_load=True)
        assert (whole["inserted"], whole["updated"], whole["deleted"]) == (0, 0, 0), f"night {night}: {change}"


@pytest.mark.slow
def test_more_changes_than_the_driver_may_hold_are_left_to_spark(pipeline, monkeypatch):
    text(pipeline, "20260901.csv", "1,,a,,", "2,,a,,")
    ingest(pipeline)
    monkeypatch.setattr(batches, "DRIVER_ROWS", 2)
    for other in ("added", "replaced"):
        text(pipeline, "20260902.csv", *(f"{key},,{other},," for key in (2, 3, 4)))
        report = ingest(pipeline)
        assert (report["path"], report["why"]) == ("whole", "the changes reach over 2 rows of one table")
        assert others(pipeline) == {"1": "a", "2": other, "3": other, "4": other}


def cut_off(path):
    path.write_bytes(path.read_bytes()[:-20])


def scrambled(path):
    content = path.read_bytes()
    path.write_bytes(content[:4] + b"\xff" * 40 + content[44:])


@pytest.mark.parametrize(
    ("name", "changes", "damage", "message"),
    [
        ("bad.parquet", {}, cut_off, "is cut off or damaged"),
        ("bad.parquet", {}, scrambled, "cannot be read"),
        ("bad.parquet", {"id": pa.array([1], "float32")}, None, "id is a 32-bit float"),
        ("bad.parquet", {"id": [2.0**60]}, None, r"id is a double above 2\^53"),
        ("bad.parquet", {"valto": None}, None, "lacks the column valto"),
        ("bad.xlsx", {}, lambda path: path.write_text("PK"), "neither Parquet nor delimited text"),
        ("bad.csv", {}, lambda path: path.write_text("id,part,other,uptim,valto\n1"), ":2: the row has 1 fields"),
    ],
)
def test_a_bad_file_is_named_and_nothing_is_written(pipeline, name, changes, damage, message):
    good = {column: ["1"] for column in COLUMNS}
    write_parquet(pipeline.landing / "T/good.parquet", good)
    write_parquet(
        path := pipeline.landing / "T" / name, {key: value for key, value in (good | changes).items() if value}
    )
    if damage:
        damage(path)
    with pytest.raises(DataError, match=f"T/{name}.*{message}"):
        ingest(pipeline, force=True, run_id="night")
    assert pipeline.commits() == set()
    [report] = pipeline.warehouse.glob("_athenafarm/reports/night/*/*")
    assert json.loads(report.read_text())["error"]["kind"] == "data"


def test_a_table_that_we_did_not_create_is_refused(pipeline):
    text(pipeline, "a.csv", "1,,,,")
    pipeline.iceberg("CREATE TABLE raw.t (id string) USING iceberg")
    with pytest.raises(DataError, match="athenafarm did not create it"):
        ingest(pipeline)
