"""Our own reading and writing of Iceberg's files agrees with Iceberg's reader for Spark."""

import random
import shutil
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pytest
from world import write_parquet

from athenafarm.changes import compaction
from athenafarm.changes.stage import stage
from athenafarm.changes.stored import read_snapshot
from athenafarm.changes.target import Target
from athenafarm.engine.spark_session import spark_of, sql_name
from athenafarm.formats import parquet
from athenafarm.iceberg import commit as committing
from athenafarm.iceberg.catalog import iceberg_class
from athenafarm.iceberg.draft import ensure
from athenafarm.iceberg.layout import Layout
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, TransientError

COLUMNS = {"id": "string", "part": "bigint", "day": "date", "at": "timestamp", "acres": "decimal(38,18)"}
SCHEMA = pa.schema(
    zip(COLUMNS, ["string", "int64", "date32", pa.timestamp("us", "UTC"), pa.decimal128(38, 18)], strict=True)
)
VALUES = {
    "part": [None, 1, 2],
    "day": [None, date(1, 1, 1), date(9999, 12, 31)],
    "at": [None, datetime(1, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, 999_999, UTC)],
    "acres": [None, Decimal("1.000000000000000001")],
}
LAYOUT = Layout(COLUMNS, ["id"], "part")
AS_TEXT = ", ".join(f"CAST(`{name}` AS string) AS `{name}`" for name in COLUMNS)


@pytest.fixture
def engine(new_engine, either_engine):
    with new_engine(either_engine) as opened:
        yield opened


def find(engine):
    return Target.find(engine.run, "raw", "t", {})


def staged(engine, rows, layout=LAYOUT):
    folder = Path(engine.new_path())
    write_parquet(folder / "t.parquet", pa.Table.from_pylist(rows, SCHEMA))
    wanted = engine.read_delivered([parquet.read_footer(file) for file in storage.walk(str(folder))], 0)
    target = find(engine)
    return wanted, stage(
        engine,
        target,
        layout,
        engine.view(f"SELECT {', '.join(f'`{c}`' for c in COLUMNS)} FROM {wanted}"),
        target.read(engine, layout),
    )


def texts(rows):
    return sorted((tuple(row[name] for name in COLUMNS) for row in rows), key=str)


def assert_holds(engine, wanted, where="true"):
    target = find(engine)
    expected = texts(engine.fetch(f"SELECT {AS_TEXT} FROM {wanted} WHERE {where}"))
    # Iceberg skips files by their partitions and bounds, so a condition checks those too.
    assert (
        texts(spark_of(engine.run).sql(f"SELECT {AS_TEXT} FROM {sql_name(target.table)} WHERE {where}").collect())
        == expected
    )
    assert texts(engine.fetch(f"SELECT {AS_TEXT} FROM {target.read(engine, LAYOUT)} WHERE {where}")) == expected != []


def random_rows(choose):
    keys = choose.sample([None, *(f"{'aé'[key % 8 == 0]}{key}" for key in range(40))], 35)
    return [{"id": key, **{name: choose.choice(values) for name, values in VALUES.items()}} for key in keys]


@pytest.mark.parametrize(
    "foreign",
    [
        "UPDATE {} SET acres = 5 WHERE part = 1",
        "ALTER TABLE {} DROP PARTITION FIELD part; INSERT INTO {} SELECT * FROM {} WHERE part = 2",
        "ALTER TABLE {} ADD PARTITION FIELD days(`at`); ALTER TABLE {} ADD PARTITION FIELD `at`;"
        "ALTER TABLE {} ADD PARTITION FIELD acres; UPDATE {} SET day = NULL WHERE part = 1",
        "ALTER TABLE {} SET TBLPROPERTIES ('write.metadata.compression-codec' = 'gzip')",
        "ALTER TABLE {} RENAME COLUMN day TO earlier; ALTER TABLE {} DROP COLUMN acres",
    ],
)
def test_after_any_changes_the_table_holds_the_wanted_rows(engine, foreign):
    choose = random.Random(1)
    for night in range(3):
        for statement in foreign.split(";") if night == 2 else ():
            spark_of(engine.run).sql(statement.replace("{}", sql_name(find(engine).table)))
        wanted, difference = staged(engine, random_rows(choose))
        difference.commit({})
        assert_holds(engine, wanted)
    table = find(engine).table
    compaction.compact(engine.run, table, compaction.plan(table))
    assert (table.summary["total-records"], table.summary["total-delete-files"]) == (35, 0)
    assert compaction.plan(table) == []
    assert_holds(engine, wanted)
    for where in (
        "part IS NULL AND day > DATE '2000-01-01'",
        "`at` < TIMESTAMP '0002-01-01'",
        "id < 'b'",
        "id IS NOT NULL",
    ):
        assert_holds(engine, wanted, where)
    assert engine.count(find(engine).read(engine, LAYOUT, 2)) == engine.count(wanted, "part = 2")


def test_equality_deletes_of_another_program_are_refused(engine):
    layout = Layout(COLUMNS, ["id"])
    staged(engine, [{"id": "1"}], layout)[1].commit({})
    table = find(engine).table.java
    [path] = (each.path for each in find(engine).read(engine, layout).files)
    ids = iceberg_class("util.ArrayUtil").toIntArray([1])
    deletes = iceberg_class("FileMetadata").deleteFileBuilder(table.spec()).ofEqualityDeletes(ids)
    deletes.withPath(f"{path}.deletes.parquet").withFileSizeInBytes(1).withRecordCount(1)
    table.newRowDelta().addDeletes(deletes.build()).commit()
    with pytest.raises(DataError, match="equality deletes"):
        find(engine).read(engine, layout)


def test_a_new_table_gets_the_very_files_that_were_staged(engine):
    _, difference = staged(engine, random_rows(random.Random(1)))
    contents = {Path(path).read_bytes() for path, _ in difference.files.data}
    assert find(engine).table.java is None
    assert difference.commit({}).rows == 35
    files = spark_of(engine.run).sql(f"SELECT file_path FROM {sql_name(find(engine).table)}.files").collect()
    assert {Path(row.file_path).read_bytes() for row in files} == contents


def test_rows_never_go_into_a_table_whose_columns_are_numbered_otherwise(engine):
    rows = [{"id": "1", "part": 2}]
    _, difference = staged(engine, rows)
    ensure(find(engine).table, Layout(dict(reversed(COLUMNS.items())), ["id"], "part"))
    with pytest.raises(TransientError, match="Something else wrote"):
        difference.commit({})

    wanted, difference = staged(engine, rows)
    difference.commit({})
    assert_holds(engine, wanted)


def compact(table):
    """As another program would: a `replace` snapshot moves the rows of each data file into a new one."""
    table.refresh()
    rewrite = table.java.newRewrite().validateFromSnapshot(int(table.snapshot))
    for task in iter_java(table.java.newScan().planFiles().iterator()):
        path = task.file().location()
        copy = shutil.copy(path, Path(path).with_name(f"{uuid.uuid4()}.parquet"))
        moved = iceberg_class("DataFiles").builder(table.java.spec()).copy(task.file()).withPath(str(copy)).build()
        rewrite.deleteFile(task.file()).addFile(moved)
    rewrite.commit()
    table.refresh()


def iter_java(iterator):
    while iterator.hasNext():
        yield iterator.next()


def held(engine, layout):
    return sorted(
        (row["id"], row["part"]) for row in engine.fetch(f"SELECT id, part FROM {find(engine).read(engine, layout)}")
    )


@pytest.mark.parametrize("moment", ["before", "during"])
@pytest.mark.parametrize(
    ("parts", "is_committed"), [([1, 2], False), ([2, 2], False), ([1, 1, 1], True)], ids=["update", "all", "insert"]
)
def test_an_outside_compaction_at_a_commit_doubles_no_row(engine, monkeypatch, moment, parts, is_committed):
    layout, old, new = Layout(COLUMNS, ["id"]), [("0", 1), ("1", 1)], [(str(n), part) for n, part in enumerate(parts)]
    staged(engine, [{"id": key, "part": part} for key, part in old], layout)[1].commit({})
    rows = [{"id": key, "part": part} for key, part in new]
    _, difference = staged(engine, rows, layout)
    with monkeypatch.context() as patch:
        if moment == "before":
            compact(find(engine).table)
        else:
            run = committing.in_parallel
            patch.setattr(committing, "in_parallel", lambda *given: (compact(find(engine).table), run(*given))[1])
        if not is_committed:
            with pytest.raises(TransientError, match="Something else wrote"):
                difference.commit({})
            assert held(engine, layout) == old
            patch.undo()
            _, difference = staged(engine, rows, layout)
        difference.commit({})
    assert held(engine, layout) == new


def test_compaction_leaves_a_table_at_its_checkpoint_and_a_write_does_not(engine):
    layout = Layout(COLUMNS, ["id"])
    state = staged(engine, [{"id": "1"}], layout)[1].commit({})
    table = find(engine).table
    compact(table)
    compact(table)
    table.java.expireSnapshots().expireSnapshotId(int(state.snapshot)).commit()
    table.refresh()
    assert (table.is_at(state), table.has_snapshot(state.snapshot)) == (True, False)
    assert engine.count(read_snapshot(engine, table, state.snapshot, layout)) == 1

    staged(engine, [{"id": "1"}, {"id": "2"}], layout)[1].commit({})
    compact(table)
    assert not table.is_at(state)


def test_an_outside_expiry_keeps_the_history_of_new_and_of_older_tables(engine):
    kept = {"history.expire.max-snapshot-age-ms": "604800000", "history.expire.min-snapshots-to-keep": "50"}
    staged(engine, [{"id": "1"}])[1].commit({})
    table = find(engine).table
    assert table.metadata["properties"].items() >= kept.items()
    for name in kept:
        table.java.updateProperties().remove(name).commit()
    staged(engine, [{"id": "1"}])[1].commit({})
    assert not kept.keys() & find(engine).table.metadata["properties"].keys()
    staged(engine, [{"id": "2"}])[1].commit({})
    find(engine).table.java.expireSnapshots().expireOlderThan(2**60).commit()
    assert len(find(engine).table.snapshots) == 2
