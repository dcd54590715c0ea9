"""What each engine does for itself: hashing, being chosen, and running short of memory."""

import json
import random
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pytest
from harness import ENGINES, REFERENCE, SAP
from world import World, write_parquet

from athenafarm.engine import spark_engine, translation
from athenafarm.engine.choice import choose_engine
from athenafarm.engine.duckdb_database import MEMORY_VARIABLE, connect, limits
from athenafarm.engine.protocol import POSITION_BITS
from athenafarm.engine.translation import to_duckdb
from athenafarm.formats import parquet
from athenafarm.runtime import progress, storage
from athenafarm.runtime.conventions import DISK_IS_FULL
from athenafarm.runtime.errors import InputError, JobError, TransientError
from athenafarm.runtime.job import Run, _failure_of
from athenafarm.runtime.sqltext import literal, quoted

GB = 10**9


@pytest.mark.parametrize("name", ENGINES)
def test_rows_that_differ_little_have_different_hashes(new_engine, tmp_path, name):
    # DuckDB's own hash gives one in sixteen of these texts a value of its own.
    texts = [f"aaaaaaa{one}bbbbbbb{other}" for one, other in product("0123456789ABCDEFGHIJKLMNOPQRSTUV", repeat=2)]
    rows = [*((text, None, 0) for text in texts), *product([None, "", "x", "y"], [None, "", "x", "y"], [None, 0, -1])]
    a, b, c = zip(*rows, strict=True)
    write_parquet(tmp_path / "t.parquet", {"a": a, "b": pa.array(b, "binary"), "c": pa.array(c, pa.decimal128(30, 0))})
    [footer] = map(parquet.read_footer, storage.walk(str(tmp_path)))
    with new_engine(name) as engine:
        hashes = engine.fetch(f"SELECT {engine.hash(footer.physical)} AS h FROM {engine.read_delivered([footer], 0)}")
    assert len({row["h"] for row in hashes}) == len(rows)


@pytest.mark.parametrize(
    ("module", "call"),
    [("engine.translation", "to_duckdb('SELECT 1L')"), ("project.sql.parsing", "parse_query('a.sql', 'SELECT 1L')")],
)
def test_sql_dialects_are_whole_before_any_thread_can_use_them(module, call):
    # A thread that found one half built wrote another dialect's SQL.
    dialects = "print(sorted(name for name in sys.modules if name.startswith('sqlglot.dialects')))"
    script = f"import sys; from athenafarm.{module} import *; {dialects}; {call}; {dialects}"
    output = subprocess.check_output([sys.executable, "-Bc", script], cwd=Path(__file__).parents[1], text=True)
    on_import, after_use = output.splitlines()
    assert on_import == after_use


@pytest.mark.slow
def test_code_too_long_for_one_method_leaves_no_error_in_sparks_log(tmp_path):
    script = f"""
from athenafarm.engine.spark_session import open_session
spark = open_session({str(tmp_path)!r})
spark.conf.set("spark.sql.codegen.wholeStage", "true")
print(spark.range(1).selectExpr(*(f"IF(id = {{n}}, 'a', trim(concat(id, ' {{n}} ')))" for n in range(900))).first()[-1])
"""
    done = subprocess.run([sys.executable, "-Bc", script], capture_output=True, text=True, check=True)
    assert done.stdout == "0 899\n"
    assert "codegen" not in done.stderr.lower()


@pytest.fixture(scope="module")
def loaded(new_pipeline):
    world = World(new_pipeline(), seed=5, farms=1)
    world.deliver()
    world.pipeline.jobs(SAP, REFERENCE)
    return world.pipeline


@pytest.mark.parametrize(
    ("arguments", "limit", "engine"),
    [
        ({}, 10**9, "duckdb"),
        ({}, 1_000, "spark"),
        ({"cluster": True}, 10**9, "spark"),
        ({"default_engine": "spark"}, 10**9, "spark"),
        ({"default_engine": "spark", "engine": "auto"}, 10**9, "duckdb"),
        ({"engine": "DuckDB", "cluster": True}, 1_000, "duckdb"),
    ],
)
def test_every_job_chooses_the_same_engine(loaded, arguments, limit, engine):
    settings = {"engines": {"mostLandingBytesForDuckdb": limit}}
    reports = [loaded.job(job, settings=settings, **arguments) for job in (SAP, REFERENCE)]
    assert [report["engine"] for report in reports] == [engine] * 2
    is_outgrown = not arguments and engine == "spark"
    assert ["too large for DuckDB" in str(report["warnings"]) for report in reports] == [is_outgrown, False]


@pytest.mark.parametrize(
    ("warehouse", "landing", "free", "engine"),
    [
        ("s3://b/w", 15, 78, "duckdb"),
        ("s3://b/w", 15, 44, "spark"),
        ("s3://b/w", 14, 44, "duckdb"),
        ("/w", 15, 44, "duckdb"),
    ],
)
def test_a_worker_without_room_for_duckdb_uses_spark(monkeypatch, warehouse, landing, free, engine):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free * GB))
    run = Run("test", ["--iceberg_warehouse", warehouse])
    assert choose_engine(run, landing * GB) == engine
    assert ("workerType" in str(run.report["warnings"])) == (engine == "spark")


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), TransientError(DISK_IS_FULL)])
def test_a_full_disk_on_aws_names_the_keys_of_the_config(error):
    on_aws, here = (str(_failure_of(Run("test", ["--iceberg_warehouse", each]), error)) for each in ("s3://b/w", "/w"))
    assert '"workerType"' in on_aws
    assert '"engine"' in on_aws
    assert "free some space" in here


@pytest.mark.parametrize(
    ("machine", "cores", "memory", "threads"),
    [
        (64, 2, 5, 2),
        (8, 2, 4, 2),
        (3, 2, 1.5, 2),
        (16, 1, 5, 1),
        (16, 4, 8, 4),
        (32, 8, 16, 8),
        (4, 64, 2, 2),
        (1, 8, 0.5, 1),
    ],
)
def test_memory_and_threads_follow_the_machine(machine, cores, memory, threads):
    assert limits(machine * GB, cores) == (memory * GB, threads)


def test_duckdb_runs_with_the_memory_asked_for_and_threads_to_match(monkeypatch):
    monkeypatch.setenv(MEMORY_VARIABLE, "512 MiB")
    with connect() as connection:
        found = connection.execute("SELECT current_setting('memory_limit'), current_setting('threads')").fetchall()
    assert found == [("512.0 MiB", 1)]


def test_an_unknown_engine_is_refused(loaded):
    with pytest.raises(InputError, match="--engine is 'athena', but must be auto, duckdb or spark"):
        loaded.job(SAP, engine="athena")


@pytest.mark.parametrize(
    ("memory", "message"),
    [
        ("1MB", "DuckDB ran out of memory. Nothing is lost. Run with --engine spark.*which is 1MB"),
        ("lots", "must be a size such as"),
    ],
)
def test_too_little_memory_names_the_way_out_and_changes_nothing(loaded, monkeypatch, memory, message):
    commits = loaded.commits()
    monkeypatch.setenv(MEMORY_VARIABLE, memory)
    with pytest.raises(JobError, match=message):
        loaded.job(SAP, full_load=True, run_id=memory)
    assert loaded.commits() == commits
    [report] = loaded.warehouse.glob(f"_athenafarm/reports/{memory}/*/*")
    assert json.loads(report.read_text())["status"] == "FAILED"


def test_progress_names_the_table_and_how_many_are_done(loaded, monkeypatch):
    told = []
    monkeypatch.setattr(progress, "TICK_SECONDS", 0.01)
    monkeypatch.setattr(progress, "listeners", [lambda _, event: told.append(event["text"])])
    loaded.job(SAP, full_load=True)
    assert any(text.startswith("0 of 9 tables done; ") and "ibib: " in text for text in told)
    assert any(text.startswith("5 of 9 tables done") or text.startswith("8 of 9 tables done") for text in told)


@pytest.mark.slow
@pytest.mark.parametrize("few", [0, 3, 100])
def test_spark_gives_the_same_rows_whichever_of_them_it_takes_for_few(new_engine, tmp_path, monkeypatch, few):
    for name in ("FEW_ROWS", "FEW_FILES"):
        monkeypatch.setattr(spark_engine, name, few)
    texts = pa.array([b"a", b"\xff"]).view("string")
    for number in range(2):
        write_parquet(tmp_path / f"it's {number}.parquet", pa.table({"text": texts, "n": [number, 5]}))
    with new_engine("spark") as engine:
        rows = engine.read_delivered(list(map(parquet.read_footer, sorted(storage.walk(str(tmp_path)), key=str))), 7)
        fives = engine.materialize(f"SELECT * FROM {rows} WHERE n = 5")
        again = engine.materialize(f"SELECT * FROM {fives}")
        pairs = engine.materialize(f"SELECT one.* FROM {again} AS one CROSS JOIN {fives}")
        joined = f"SELECT hex(text) AS text, _row FROM {pairs} LEFT SEMI JOIN {rows} USING (_row) ORDER BY _row"
        assert (fives.count, again.count, pairs.count) == (2, 2, 4)
        assert engine.fetch(joined) == [{"text": "FF", "_row": (file << POSITION_BITS) + 1} for file in (7, 7, 8, 8)]


@pytest.mark.parametrize("numbers", [(0, 1, 2), (2, 1, 0), (10, 1, 10), (7, 7, "007")])
def test_statements_of_one_shape_keep_their_own_relations_and_texts(numbers):
    sql = "SELECT 'a relation_{}' FROM relation_{} UNION ALL SELECT relation_{} FROM t".format(*numbers)
    assert to_duckdb(sql) == sql


def test_a_statement_is_translated_alike_with_and_without_stand_ins():
    choose = random.Random(1).choice
    names = ["a", "b", "A", "relation_1", "é", "it's", 'a"b', "a`b", "a, b", "`a`, `b`", "x FROM y", "--", "/a.parquet"]
    forms = [
        "SELECT {0}, {1} FROM relation_1",
        "SELECT {0}, {1}, {3} AS {2}, concat({0}, {1}) FROM relation_2 AS t",
        "SELECT {0}, {1} IS NULL, struct({1}, t.{2}) FROM relation_1 AS t -- It's {0}\nWHERE {2} <=> {3}",
        "SELECT {0}, {1}, {2} FROM t /* ' */ LEFT SEMI JOIN (VALUES (0, {3})) AS f ({0}, {1}) USING ({0}, {1})",
    ]
    for _ in range(300):
        text = choose([*names, "SELECT `a`, `b` FROM t", 's3://b/a "b".parquet', "/it's.parquet", "/a\\`b`.parquet"])
        sql = choose(forms).format(*(quoted(choose(names)) for _ in range(3)), literal(text))
        assert to_duckdb(sql) == translation._translated(sql), sql
