"""The sync makes PostgreSQL agree with gold, and writes no other row."""

import psycopg
import pytest
from harness import GOLD, SYNC, sourced
from model import Model, assert_postgres_is_right

from athenafarm.postgres.connection import Transaction
from athenafarm.runtime.errors import DataError, GuardError, TransientError
from athenafarm.sync import job

TRACTS, FARMS = (f"farm_records_reporting.{table}" for table in GOLD)
ID = "tract_producer_year_identifier"
NOTHING = {"inserted": 0, "updated": 0, "deactivated": 0, "deleted": 0}


def counts(report, table="tract_producer_year"):
    return {name: report[table][name] for name in NOTHING if report[table][name]}


def row_versions(pipeline):
    return dict(pipeline.sql(f"SELECT {ID}, xmin::text FROM {TRACTS}"))


def copy_row(pipeline, source, **changes):
    values = ", ".join(str(changes.get(name, name)) for name in sourced(GOLD[0]))
    insert = f"INSERT INTO {TRACTS} ({', '.join(sourced(GOLD[0]))}) SELECT {values} FROM {TRACTS} WHERE {ID} = {source}"
    return pipeline.sql(f"{insert} RETURNING {ID}")[0][0]


@pytest.mark.parametrize(("last_setting", "path"), [("deactivate", "incremental"), ("delete", "whole")])
def test_drift_is_repaired_and_no_other_row_is_written(world, either_engine, last_setting, path):
    pipeline = world.pipeline
    pipeline.sync(last_setting)
    # The sync would warn of an active row's twin.
    [(doubled,)] = pipeline.sql(f"SELECT max({ID}) FROM {TRACTS} WHERE data_status_code = 'D'")
    edited, endless, moved, deleted, unsourced, source = sorted(row_versions(pipeline))[:6]
    stray = copy_row(pipeline, source, core_customer_identifier=-1, data_status_code="'A'")
    out_of_scope = [
        copy_row(pipeline, source, core_customer_identifier=-2, data_status_code="'D'"),
        copy_row(pipeline, source, core_customer_identifier=-3, time_period_identifier=27),
        copy_row(pipeline, source, producer_involvement_code=999),
    ]
    twin = copy_row(pipeline, doubled, last_change_user_name="'TWIN'")
    pipeline.sql(f"""
        UPDATE {TRACTS} SET last_change_user_name = NULL WHERE {ID} IN ({edited}, {doubled});
        UPDATE {TRACTS} SET producer_involvement_end_date = 'infinity' WHERE {ID} = {endless};
        UPDATE {TRACTS} SET time_period_identifier = NULL WHERE {ID} = {moved};
        UPDATE {TRACTS} SET producer_involvement_interrupted_indicator = 'Y' WHERE {ID} IN ({unsourced}, {edited});
        DELETE FROM {TRACTS} WHERE {ID} = {deleted}""")
    before = row_versions(pipeline)

    report = pipeline.sync("deactivate")

    assert counts(report) == {"inserted": 1, "updated": 5, "deactivated": 1}
    assert report[GOLD[0]]["path"] == path
    written = [row for row, version in row_versions(pipeline).items() if before.get(row) != version]
    marks = pipeline.sql(
        f"SELECT {ID}, cdc_oper_cd FROM {TRACTS} WHERE {ID} = ANY(%s) AND cdc_dt IS NOT NULL", [written]
    )
    assert dict(marks) == dict.fromkeys([edited, endless, moved, doubled, twin, stray], "U") | {max(written): "I"}
    assert pipeline.sql(f"SELECT data_status_code FROM {TRACTS} WHERE {ID} = {stray}") == [("I",)]
    assert pipeline.sql(f"SELECT count(producer_involvement_interrupted_indicator) FROM {TRACTS}") == [(2,)]
    old = f"cdc.tract_producer_year VERSION AS OF {report[GOLD[0]]['mirrorSnapshot']}"
    assert pipeline.iceberg(f"SELECT last_change_user_name FROM {old} WHERE {ID} = {twin}") == [("TWIN",)]

    report = pipeline.sync("keep", full_load=True)
    assert (counts(report), report[GOLD[0]]["why"]) == ({}, "a full load was asked for")
    assert counts(pipeline.sync("deactivate", full_load=True)) == {}
    assert counts(pipeline.sync("delete", full_load=True)) == {"deleted": 2}
    pipeline.sql(f"DELETE FROM {TRACTS} WHERE {ID} = ANY(%s)", [[twin, *out_of_scope]])
    assert_postgres_is_right(world)


def test_a_full_load_deactivates_a_former_producer_and_keeps_it(world, either_engine):
    pipeline = world.pipeline
    former = copy_row(pipeline, min(row_versions(pipeline)), core_customer_identifier=-1, data_status_code="'A'")
    for expected in ({"deactivated": 1}, {}):
        assert counts(pipeline.sync("deactivate", full_load=True)) == expected
        assert pipeline.sql(f"SELECT data_status_code FROM {TRACTS} WHERE {ID} = {former}") == [("I",)]


def test_every_sync_tells_of_a_key_that_postgres_has_twice_until_it_is_mended(world, either_engine):
    pipeline = world.pipeline
    [(active,)] = pipeline.sql(f"SELECT min({ID}) FROM {TRACTS} WHERE data_status_code = 'A'")
    # The sync makes this copy active.
    twin = copy_row(pipeline, active, data_status_code="'I'")
    for path in ("incremental", "idle"):
        report = pipeline.job(SYNC, settings={"rds": {"onRemoved": "delete"}})
        [warning] = report["warnings"]
        assert warning.startswith("PostgreSQL's tract_producer_year has several active rows for 1 key of 2027")
        assert report["sync"][GOLD[0]]["path"] == path
    pipeline.sql(f"DELETE FROM {TRACTS} WHERE {ID} = {twin}")
    assert pipeline.job(SYNC, settings={"rds": {"onRemoved": "delete"}})["warnings"] == []


def sync_while(pipeline, meanwhile):
    """Runs the statement after the sync has compared, and before it writes. Returns the job's report."""
    write = job.write

    def write_later(*arguments):
        pipeline.sql(meanwhile)
        return write(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(job, "write", write_later)
        return pipeline.job(SYNC, settings={"rds": {"onRemoved": "delete"}})


def test_a_key_that_arrives_during_the_sync_is_not_inserted_again(world):
    pipeline, columns = world.pipeline, ", ".join(sourced(GOLD[0]))
    first, second = sorted(row_versions(pipeline))[:2]
    pipeline.sql(f"""
        CREATE TEMP TABLE taken AS SELECT * FROM {TRACTS} WHERE {ID} = {first};
        DELETE FROM {TRACTS} WHERE {ID} IN ({first}, {second})""")
    report = sync_while(pipeline, f"INSERT INTO {TRACTS} ({columns}) SELECT {columns} FROM taken")
    assert (counts(report["sync"]), report["warnings"]) == ({"inserted": 1}, [])
    assert_postgres_is_right(world)


@pytest.mark.parametrize(
    ("statement", "row", "repair"),
    [
        ("UPDATE {} SET farm_number = 'late'", "unsent", {"updated": 1}),
        ("DELETE FROM {}", "unsent", {"inserted": 1}),
        ("DELETE FROM {}", "sent", {"inserted": 1}),
    ],
)
def test_a_write_during_the_sync_is_reported_and_then_repaired(world, either_engine, statement, row, repair):
    pipeline = world.pipeline
    rows = dict(zip(["sent", "also sent", "unsent"], sorted(row_versions(pipeline)), strict=False))
    pipeline.sql(f"UPDATE {TRACTS} SET farm_number = 'old' WHERE {ID} IN ({rows['sent']}, {rows['also sent']})")
    report = sync_while(pipeline, f"{statement.format(TRACTS)} WHERE {ID} = {rows[row]}")
    [warning] = report["warnings"]
    assert warning.startswith("1 row of tract_producer_year still differs from gold")
    assert counts(pipeline.sync()) == repair
    assert_postgres_is_right(world)


def test_rows_that_a_trigger_changes_are_reported(world):
    pipeline = world.pipeline
    rows = sorted(row_versions(pipeline))
    pipeline.sql(f"""
        UPDATE {TRACTS} SET farm_number = 'old' WHERE {ID} <= {rows[2]};
        DELETE FROM {TRACTS} WHERE {ID} = {rows[3]};
        CREATE FUNCTION farm_records_reporting.sign() RETURNS trigger LANGUAGE plpgsql
            AS $$BEGIN NEW.last_change_user_name = 'TRIGGER'; RETURN NEW; END$$;
        CREATE TRIGGER signed BEFORE INSERT OR UPDATE ON {TRACTS}
            FOR EACH ROW WHEN (NEW.{ID} <> {rows[0]}) EXECUTE FUNCTION farm_records_reporting.sign()""")
    [warning] = pipeline.job(SYNC, settings={"rds": {"onRemoved": "delete"}})["warnings"]
    assert warning.startswith("3 rows of tract_producer_year still differ from gold")
    assert "`athenafarm diff`" in warning


def test_both_tables_commit_together_and_a_mass_change_needs_force(world):
    pipeline = world.pipeline
    pipeline.sql(f"UPDATE {TRACTS} SET farm_number = 'old'; UPDATE {FARMS} SET farm_number = 'old'")
    before = row_versions(pipeline)
    with pytest.raises(GuardError, match=r'tract_producer_year .* \(100.0%; the limit is 10%\).*"sync_changes"'):
        pipeline.sync(limit=10)
    with psycopg.connect(pipeline.database.info.dsn, password=pipeline.database.info.password) as other:
        other.execute(f"SELECT FROM {FARMS} LIMIT 1 FOR UPDATE")
        with pytest.raises(TransientError, match="lock timeout"):
            pipeline.sync(limit=10, force="sync_changes", rds={"lockTimeoutSeconds": 1})
    with pytest.MonkeyPatch.context() as patch, pytest.raises(TransientError, match="PostgreSQL at"):
        patch.setattr(Transaction, "commit", lambda pg: pg.rows("SELECT pg_terminate_backend(pg_backend_pid())"))
        pipeline.sync()
    assert row_versions(pipeline) == before
    assert counts(pipeline.sync(limit=10, force="sync_changes")) == {"updated": len(before)}
    assert_postgres_is_right(world)


def test_truncate_renumbers_and_needs_force_to_lose_a_period(world):
    pipeline, refill = world.pipeline, {"full_load": True, "rds": {"fullLoad": "truncate"}}
    newest = copy_row(pipeline, min(row_versions(pipeline)), core_customer_identifier=-1, time_period_identifier=27)
    with pytest.raises(GuardError, match="would lose period 27"):
        pipeline.sync(**refill)
    pipeline.sync(force="truncate_history", **refill)
    assert min(row_versions(pipeline)) > newest
    assert pipeline.synced(GOLD[0]) == Model(world).result(GOLD[0])[0]


def test_a_year_that_gold_lacks_is_refused(world):
    with pytest.raises(DataError, match="no rows for program year 2026"):
        world.pipeline.sync(as_of="2026-01-01")
    with pytest.raises(DataError, match="no active row for program year 2031"):
        world.pipeline.sync(as_of="2031-01-01")
