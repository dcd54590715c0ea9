"""Our own reading and writing of Iceberg's files agrees with Spark's."""

import random
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from athenafarm import scan
from athenafarm.batches import WholeRunError, as_frame, collected, conformed, stacked
from athenafarm.difference import Target, stage
from athenafarm.errors import TransientError
from athenafarm.job import Run
from athenafarm.small_difference import stage_few
from athenafarm.table import Layout

COLUMNS = {"id": "string", "part": "bigint", "day": "date", "at": "timestamp", "acres": "decimal(38,18)"}
VALUES = {
    "part": [None, 1, 2],
    "day": [None, date(1, 1, 1), date(9999, 12, 31)],
    "at": [None, datetime(1, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, 999_999, UTC)],
    "acres": [None, Decimal("0.000000000000000001")],
}


def as_set(rows):
    return {tuple(row[name] for name in COLUMNS) for row in rows}


def find(run):
    return Target.find(run, "raw", "t", {})


def make_equal(run, layout, rows):
    """Places the held rows through Spark, so that a fault of the lookup cannot hide one of the commit."""
    wanted, target = conformed(pa.Table.from_pylist(rows), layout), find(run)
    held = stacked([], layout.placed)
    if target.snapshot:
        held = collected(run, run.spark.sql(f"SELECT *, _file, _pos FROM {target.table.sql}"), layout.placed)
    stage_few(target, layout, wanted, held).commit({})
    assert_holds(run, as_frame(run, wanted, run.spark))


def assert_holds(run, wanted):
    held = find(run).rows().select(*COLUMNS)
    assert held.exceptAll(wanted).union(wanted.exceptAll(held)).isEmpty()


@pytest.mark.parametrize(
    "spread",
    [{"partition": "part"}, pytest.param({}, marks=pytest.mark.slow)],
)
def test_after_any_changes_a_search_finds_the_live_rows_that_match(spark, tmp_path, monkeypatch, spread):
    monkeypatch.setattr(scan, "BATCH_ROWS", 4)
    run = Run("test", ["--iceberg_warehouse", str(tmp_path / "a + %20"), "--env", "test"])
    layout, choose, rows = Layout(COLUMNS, ["id"], **spread), random.Random(1), {}
    for _ in range(3):
        for key in choose.sample(range(40), 25):
            rows[key] = {"id": f"é{key}", **{name: choose.choice(values) for name, values in VALUES.items()}}
        for key in choose.sample(sorted(rows), 5):
            del rows[key]
        make_equal(run, layout, list(rows.values()))

        pairs = [{"id": f"é{key}", "part": choose.choice(VALUES["part"])} for key in range(40)]
        found = find(run).lookup().find(layout, pa.Table.from_pylist(pairs), pa.table({"id": ["é1", "é2", None]}))
        matching = [
            row
            for key, row in rows.items()
            if key in (1, 2) or (row["part"] is not None and row["part"] == pairs[key]["part"])
        ]
        assert (len(found), as_set(found.to_pylist())) == (len(matching), as_set(matching))

    if "partition" in spread:
        in_partition = find(run).lookup(2).find(layout, pa.table({"id": [row["id"] for row in rows.values()]}))
        assert as_set(in_partition.to_pylist()) == as_set(row for row in rows.values() if row["part"] == 2)
        run.spark.sql(f"ALTER TABLE {find(run).table.sql} DROP PARTITION FIELD part")
        with pytest.raises(WholeRunError, match="changed the partitioning of t"):
            find(run).lookup(2)
        wanted = as_frame(run, conformed(pa.Table.from_pylist(list(rows.values())[3:]), layout), run.spark)
        stage(find(run), layout, wanted, find(run).rows(), is_whole=True).commit({})
        assert_holds(run, wanted)


def test_a_table_that_is_partitioned_otherwise_gets_no_row_delta(spark, tmp_path):
    run, layout = Run("test", ["--iceberg_warehouse", str(tmp_path), "--env", "test"]), Layout(COLUMNS, ["id"])
    find(run).table.ensure(Layout(COLUMNS, ["id"], "bucket(4, id)"))
    with pytest.raises(WholeRunError, match="t is not partitioned as we would"):
        make_equal(run, layout, [{"id": "1"}])


def staged_first(run, layout, rows):
    wanted = as_frame(run, conformed(pa.Table.from_pylist(rows), layout), run.spark)
    return wanted, stage(find(run), layout, wanted.repartition(2), None, is_whole=True, is_unique=True)


@pytest.mark.parametrize("partition", ["part", pytest.param(None, marks=pytest.mark.slow)])
def test_a_new_table_gets_the_very_files_that_were_staged(spark, tmp_path, partition):
    run = Run("test", ["--iceberg_warehouse", str(tmp_path / "a + %20"), "--env", "test"])
    layout, choose = Layout(COLUMNS, ["id"], partition), random.Random(1)
    rows = [
        {"id": f"é{key}", **{name: choose.choice(values) for name, values in VALUES.items()}}
        for key in choose.sample(range(99), 40)
    ]
    wanted, difference = staged_first(run, layout, rows)
    staged = {path.read_bytes() for path in Path(difference.path).rglob("*.parquet")}
    assert find(run).table.load() is None

    assert difference.commit({}).rows == 40
    assert_holds(run, wanted)
    table = find(run).table
    files = [Path(row.file_path) for row in run.spark.sql(f"SELECT file_path FROM {table.sql}.files").collect()]
    assert {path.read_bytes() for path in files} == staged
    ids = {field["name"]: field["id"] for field in table.fields(table.load())}
    for stored in map(pq.ParquetFile, files):
        assert {field.name: int(field.metadata[b"PARQUET:field_id"]) for field in stored.schema_arrow} == ids
        keys = stored.read()["id"].to_pylist()
        assert keys == sorted(keys)
    # Iceberg skips files by their partitions and bounds.
    skipping = find(run).rows().where("part IS NULL AND day > DATE '2000-01-01'").select("id").collect()
    expected = {row["id"] for row in rows if row["part"] is None and row["day"] == date.max}
    assert {row.id for row in skipping} == expected != set()
    make_equal(run, layout, rows[5:])


def test_first_rows_never_go_into_a_table_whose_columns_are_numbered_otherwise(spark, tmp_path):
    run, layout = Run("test", ["--iceberg_warehouse", str(tmp_path), "--env", "test"]), Layout(COLUMNS, ["id"])
    rows = [{"id": "1", "part": 2}]
    _, difference = staged_first(run, layout, rows)
    find(run).table.ensure(Layout(dict(reversed(COLUMNS.items())), ["id"]))
    with pytest.raises(TransientError, match="Something else wrote"):
        difference.commit({})

    wanted, difference = staged_first(run, layout, rows)
    difference.commit({})
    assert_holds(run, wanted)
