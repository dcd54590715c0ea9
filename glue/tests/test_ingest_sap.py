"""Which row wins, what is counted and what is refused, on a contract cut down to one table."""

import json
import random

import pyarrow as pa
import pyarrow.parquet
import pytest
from harness import ENGINES
from one_table import COLUMNS, ingest, others, run, text, use_one_table
from world import write_parquet

from athenafarm.changes import log
from athenafarm.runtime.errors import DataError, GuardError


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


def test_the_winner_of_a_key_and_the_counts_of_faults(pipeline, either_engine):
    text(pipeline, "day=20260901/a b+%.csv", "1,,uptim,20260102,", "2,,lost,,", "3,,lost,,", modified=1_790_000_002)
    text(pipeline, "20260902-old.csv", "1,,lost,20260101,", "2,,day,,", "3,,lost,,99991231", modified=1_790_000_000)
    lines = ["3,,time,,", "4,,a,,20260101", "4,,valto,,99991231", "5,,10,,", "5,,9,,", "005,,9.0,,", "5,,,,"]
    text(pipeline, "20260902-new.csv", *lines, ",x,1,,", ",y,1,,", "6,,x,junk,20260230", modified=1_790_000_001)
    with pytest.raises(GuardError, match=r"Guard unreadable: .*uptim"):
        ingest(pipeline)
    whole_report = run(pipeline, force="unreadable")
    report = whole_report["tables"]["t"]
    assert others(pipeline) == {"1": "uptim", "2": "day", "3": "time", "4": "valto", "5": "9", "6": "x"}
    assert (report["null_key"], report["duplicate_key"], report["unreadable"]) == (2, 4, {"uptim": 1, "valto": 1})
    unreadable, null_key, duplicate_key = whole_report["warnings"][-3:]
    assert unreadable.startswith("t has unreadable values: 1 in uptim, 1 in valto.")
    assert "part of their key is empty or unreadable: 2 in t." in null_key
    assert "other values for their key too: 4 in t." in duplicate_key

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


@pytest.mark.parametrize(
    ("engine", "seed"), [*(("duckdb", seed) for seed in range(1, 6)), pytest.param("spark", 1, marks=pytest.mark.slow)]
)
def test_after_any_change_of_files_a_full_load_finds_nothing_to_do(pipeline, engine, seed):
    pipeline.engine = engine
    choose, files, table = random.Random(seed), {}, {"delivery": "additive"}

    def line():
        key = choose.choice(["{}", "00{}", "{}.0"]).format(choose.randrange(12))
        return f"{key},{choose.choice(['', 'p'])},{choose.randrange(3)},{choose.choice(['', '20260101', '20260102'])},"

    def deliver(day, lines):
        files[day] = lines
        text(pipeline, f"202609{day:02}.csv", *lines)

    for day in (1, 2):
        deliver(day, [line() for _ in range(15)])
    ingest(pipeline, table)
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
        assert ingest(pipeline, table, force=True)["path"] == "incremental"
        whole = ingest(pipeline, table, full_load=True)
        assert (whole["inserted"], whole["updated"], whole["deleted"]) == (0, 0, 0), f"night {night}: {change}"


def test_a_delivery_in_which_most_rows_differ_is_compared_whole(pipeline, monkeypatch):
    text(pipeline, "20260901.csv", "1,,a,,", "2,,a,,")
    ingest(pipeline)
    monkeypatch.setattr(log, "ALWAYS_FEW_ROWS", 2)
    text(pipeline, "20260901.csv", "1,,a,,", *(f"{key},,b,," for key in (2, 3, 4)))
    report = ingest(pipeline)
    assert (report["path"], report["why"]) == ("whole", "most of its rows differ from those that it holds")
    assert others(pipeline) == {"1": "a", "2": "b", "3": "b", "4": "b"}


def test_hashing_a_table_anew_on_the_other_engine_is_no_change_to_its_rows(pipeline):
    def state():
        return json.loads(next(pipeline.warehouse.glob("_athenafarm/checkpoints/*")).read_text())["tables"][
            "athenafarm_test_raw.t"
        ]

    # Only the carried column decides between the two rows of key 2.
    lines, header = ["1,,a,,,x", "2,,a,,,y", "2,,a,,,x"], "id,part,other,uptim,valto,more"
    text(pipeline, "a.csv", *lines, header=header)
    ingest(pipeline, engine="duckdb")
    revision = state()["revision"]
    assert ingest(pipeline, engine="spark")["path"] == "idle"
    for engine, other in (("spark", "DuckDB"), ("duckdb", "Spark")):
        text(pipeline, "a.csv", *lines, header=header).rename(pipeline.landing / f"T/{engine}.csv")
        report = ingest(pipeline, engine=engine)
        assert report["why"].startswith(f"its rows were hashed by {other}")
        assert (report["rows"], report["updated"], state()["revision"]) == (2, 0, revision)
        assert pipeline.iceberg("SELECT id, more FROM raw.t ORDER BY id") == [("1", "x"), ("2", "x")]
        assert pipeline.iceberg("SELECT count(*) FROM raw.t.delete_files") == [(0,)]


def cut_off(path):
    path.write_bytes(path.read_bytes()[:-20])


def checksummed_and_altered(path):
    table = pyarrow.parquet.read_table(path).set_column(2, "other", [["as delivered"]])
    pyarrow.parquet.write_table(table, path, compression="none", write_page_checksum=True, write_statistics=False)
    path.write_bytes(path.read_bytes().replace(b"as delivered", b"as corrupted"))


def scrambled(path):
    content = path.read_bytes()
    path.write_bytes(content[:4] + b"\xff" * 40 + content[44:])


@pytest.mark.parametrize(
    ("name", "changes", "damage", "message"),
    [
        ("bad.parquet", {}, cut_off, "is cut off or damaged"),
        ("bad.parquet", {}, scrambled, "cannot be read"),
        ("bad.parquet", {}, checksummed_and_altered, "cannot be read"),
        ("bad.parquet", {"id": pa.array([1], "float32")}, None, "id is a 32-bit float"),
        ("bad.parquet", {"id": [2.0**60]}, None, r"id is a double above 2\^53"),
        ("bad.parquet", {"valto": None}, None, "lacks the column valto"),
        ("bad.xlsx", {}, lambda path: path.write_text("PK"), "neither Parquet nor delimited text"),
        ("bad.csv", {}, lambda path: path.write_text("id,part,other,uptim,valto\n1"), ":2: the row has 1 fields"),
    ],
)
@pytest.mark.parametrize("engine", ENGINES)
def test_a_bad_file_is_named_and_nothing_is_written(pipeline, engine, name, changes, damage, message):
    good = {column: ["1"] for column in COLUMNS}
    write_parquet(pipeline.landing / "T/good.parquet", good)
    write_parquet(
        path := pipeline.landing / "T" / name, {key: value for key, value in (good | changes).items() if value}
    )
    if damage:
        damage(path)
    with pytest.raises(DataError, match=f"T/{name}.*{message}"):
        ingest(pipeline, force=True, run_id="night", engine=engine)
    assert pipeline.commits() == set()
    [report] = pipeline.warehouse.glob("_athenafarm/reports/night/*/*")
    assert json.loads(report.read_text())["error"]["kind"] == "data"


def test_a_table_that_we_did_not_create_is_refused(pipeline):
    text(pipeline, "a.csv", "1,,,,")
    pipeline.iceberg("CREATE TABLE raw.t (id string) USING iceberg")
    with pytest.raises(DataError, match="athenafarm did not create it"):
        ingest(pipeline)


def test_columns_are_renamed_in_parquet_and_in_text(pipeline):
    text(pipeline, "a.csv", "1,,a,,", header="Nummer,part,VALTO,uptim,other")
    write_parquet(
        pipeline.landing / "T/b.parquet", {"NUMMER": [2], "part": [None], "valto": ["b"], "uptim": [0], "Other": [0]}
    )
    with pytest.raises(DataError, match=r"lacks the column id\..*`contract.sap.t.rename`"):
        ingest(pipeline)
    with pytest.raises(DataError, match=r"lacks the column id, and also numer, .* unused columns: nummer\."):
        ingest(pipeline, {"rename": {"numer": "id"}})
    ingest(pipeline, {"rename": {"nUmMeR": "ID", "valto": "other", "other": "valto"}})
    assert others(pipeline) == {"1": "a", "2": "b"}
    with pytest.raises(DataError, match="both are part"):
        ingest(pipeline, {"rename": {"nummer": "id", "other": "part"}})


def test_each_setting_takes_effect_on_the_next_run_and_an_unchanged_config_recomputes_nothing(pipeline):
    header = "op,mandt,id,part,other,uptim,valto,spare"
    text(pipeline, "20260901.csv", "I,100,1,,old,,,old", header=header)
    text(pipeline, "20260901.csv", "I,100,1,,a,,3/4/2026,x", "I,100,2,,b,,,y", header=header, folder="New/T")
    text(pipeline, "20260902.csv", "D,100,2,,gone,,,z", header=header, folder="New/T")
    table, landing = {}, {"dateOrder": "month-first"}
    for of_table, of_landing, rows in [
        ({}, {}, [("1", "old", None)]),
        ({"folder": "new/t"}, {}, [("1", "a", 3)]),
        ({}, {"dateOrder": "day-first"}, [("1", "a", 4)]),
        ({"changes": False}, {}, [("1", "a", 4), ("2", "gone", None)]),
        ({}, {"exclude": ["New/T/*02.csv"]}, [("1", "a", 4), ("2", "b", None)]),
        ({"rename": {"spare": "other", "other": "spare"}}, {}, [("1", "x", 4), ("2", "y", None)]),
    ]:
        table, landing = table | of_table, landing | of_landing
        ingest(pipeline, table, landing)
        assert pipeline.iceberg("SELECT id, other, month(valto) FROM raw.t ORDER BY id") == rows
        assert ingest(pipeline, table, landing)["path"] == "idle"
