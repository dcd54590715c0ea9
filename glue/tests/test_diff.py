"""`diff` as the proof of a cut-over: against PostgreSQL, a folder of Parquet, and another pipeline's Iceberg tables."""

import shutil

import iceberg_reader
import pyarrow
import pyarrow.parquet
import pytest
from harness import GOLD
from questions import ask, exported
from world import qualified

from athenafarm.iceberg.table import OWNER_PROPERTY, Table
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.sources.postgres import refresh

TRACT_TABLE, FARM_TABLE = GOLD


def counts(found):
    return [found[name] for name in ("agreed", "inserted", "updated", "deleted")]


def rows_of(world, table):
    return iceberg_reader.read_table(world.pipeline.warehouse / "athenafarm_test_gold" / table).to_pylist()


def test_diff_exports_each_value_and_leaves_out_ignored_columns(world):
    update = f"UPDATE {qualified(FARM_TABLE)} SET {{}} WHERE {FARM_TABLE}_identifier <= {{}}"
    world.pipeline.sql(update.format("last_change_user_name = '=1+1'", 2))
    world.pipeline.sql(update.format("creation_date = '1999-01-01'", 5))
    answer, lines = exported(world, "diff", samples=1, ignore=["CREATION_DATE"])
    assert counts(answer["tables"][FARM_TABLE]) == [148, 0, 2, 0]
    assert [(line["column"], line["postgres"], len(line["farm_number"])) for line in lines] == [
        ("last_change_user_name", "'=1+1", 7)
    ] * 2
    with pytest.raises(InputError, match="--ignore is 'creation'"):
        ask(world, "diff", samples=1, ignore=["creation"])


def test_diff_against_a_folder_of_parquet(world, tmp_path, either_engine):
    farms = rows_of(world, FARM_TABLE)
    farms[0]["last_change_user_name"] = "OLD"
    # The old table lacks one row, has another twice, and has one that gold lacks.
    farms = [*farms[:-1], farms[1], farms[2] | {"core_customer_identifier": 7}]
    as_text = [{name.upper(): value and str(value) for name, value in row.items()} for row in farms]
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(as_text), tmp_path / f"{FARM_TABLE}.parquet")
    tracts = rows_of(world, TRACT_TABLE)
    with_last_year = pyarrow.Table.from_pylist([*tracts, tracts[0] | {"time_period_identifier": 28}])
    pyarrow.parquet.write_to_dataset(
        with_last_year.drop_columns("creation_date"), tmp_path / TRACT_TABLE, ["time_period_identifier"]
    )
    with pytest.raises(DataError, match=r"has no column creation_date\. Leave it out with --ignore creation_date"):
        ask(world, "diff", samples=1, against=str(tmp_path))
    tables = ask(world, "diff", samples=1, against=str(tmp_path), ignore=["creation_date"])["tables"]
    assert [counts(tables[name]) for name in GOLD] == [[len(tracts), 0, 0, 0], [148, 1, 1, 2]]
    assert tables[FARM_TABLE]["samples"][-1]["other"] == "OLD"

    as_text[0]["FARM_IDENTIFIER"] = "n/a"
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(as_text), tmp_path / f"{FARM_TABLE}.parquet")
    with pytest.raises(DataError, match="has 'n/a' in farm_identifier"):
        ask(world, "diff", samples=1, against=str(tmp_path), ignore=["creation_date"])


def test_diff_against_iceberg_tables_that_are_not_ours(world):
    pipeline = world.pipeline
    # The mirrors hold gold's rows, and stand in for the old pipeline's tables once they lose our mark.
    pipeline.sql(f"DELETE FROM {qualified(FARM_TABLE)} WHERE {FARM_TABLE}_identifier = 1")
    pipeline.job("Ingest-PG-CDC-Targets")
    old = shutil.copytree(pipeline.warehouse / "athenafarm_test_cdc", pipeline.warehouse / "old")
    for name in GOLD:
        metadata = max((old / name / "metadata").glob("v*.metadata.json"))
        metadata.write_text(metadata.read_text().replace(OWNER_PROPERTY, "theirs"))
    with pytest.raises(DataError, match="did not create it"):
        Table(str(pipeline.warehouse), "old", FARM_TABLE)
    for against in ("old", str(old)):
        assert counts(ask(world, "diff", samples=1, against=against)["tables"][FARM_TABLE]) == [149, 1, 0, 0]
    with pytest.raises(InputError, match="no Iceberg table older"):
        ask(world, "diff", samples=1, against="older")


def test_diff_counts_the_keys_that_postgres_has_twice(world):
    table, identifier = qualified(FARM_TABLE), f"{FARM_TABLE}_identifier"
    world.pipeline.sql(f"CREATE TEMP TABLE copies AS SELECT * FROM {table} WHERE data_status_code = 'A' LIMIT 2")
    world.pipeline.sql(f"UPDATE copies SET {identifier} = -{identifier}")
    world.pipeline.sql(f"INSERT INTO {table} OVERRIDING SYSTEM VALUE SELECT * FROM copies; DROP TABLE copies")
    tables = ask(world, "diff", samples=1)["tables"]
    assert [tables[name].get("repeatedKeys") for name in GOLD] == [None, 2]


def test_diff_fetches_only_what_was_written_since_the_mirror_and_sees_all_of_it(world, monkeypatch):
    table, identifier = qualified(FARM_TABLE), f"{FARM_TABLE}_identifier"
    edited, moved, gone = (each for (each,) in world.pipeline.sql(f"SELECT {identifier} FROM {table} LIMIT 3"))
    world.pipeline.sql(f"""
        UPDATE {table} SET last_change_user_name = 'BY HAND' WHERE {identifier} = {edited};
        UPDATE {table} SET core_customer_identifier = 2000000000 WHERE {identifier} = {moved};
        DELETE FROM {table} WHERE {identifier} = {gone}""")
    commits = world.pipeline.commits()
    with monkeypatch.context() as patched:
        patched.delattr(refresh, "read_whole")
        found = ask(world, "diff", samples=5)["tables"]
    assert [found[FARM_TABLE][name] for name in ("inserted", "updated", "deactivated")] == [2, 1, 1]
    assert world.pipeline.commits() == commits

    monkeypatch.setattr(refresh, "MAX_TRANSACTIONS_BETWEEN_READS", 0)
    assert ask(world, "diff", samples=5)["tables"] == found
