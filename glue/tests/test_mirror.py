"""The mirror keeps an Iceberg table equal to a PostgreSQL table, and fetches only the rows that changed."""

import json
import random

import psycopg
import pytest
from harness import CONTRACT, REFERENCE

from athenafarm.changes import log
from athenafarm.postgres import source
from athenafarm.postgres.connection import Transaction, key_ranges
from athenafarm.runtime import job
from athenafarm.runtime.errors import DataError, TransientError
from athenafarm.sources.postgres import refresh

TABLE = "farm_records_reporting.tract_year"
COLUMNS = "tract_year_identifier, farm_year_identifier, tract_identifier, farmland_acreage"


def mirror_only(monkeypatch, table):
    monkeypatch.setattr(
        job, "load_contract", lambda *_: CONTRACT | {"reference": {table: CONTRACT["reference"][table]}}
    )


def connect(pipeline, **options):
    return psycopg.connect(pipeline.database.info.dsn, password=pipeline.database.info.password, **options)


def assert_mirrored(pipeline):
    held = pipeline.sql(
        f"SELECT {COLUMNS.replace('farmland_acreage', 'nullif(farmland_acreage, $$NaN$$)')} FROM {TABLE}"
    )
    assert set(pipeline.iceberg(f"SELECT {COLUMNS} FROM ref.tract_year")) == set(held)


def test_a_parallel_read_sees_one_snapshot_and_the_next_read_only_the_changes(pipeline, either_engine, monkeypatch):
    mirror_only(monkeypatch, "tract_year")
    monkeypatch.setattr(source, "ROWS_PER_CONNECTION", 100)
    pipeline.sql(f"""
        CREATE SCHEMA farm_records_reporting;
        CREATE TABLE {TABLE} ({COLUMNS}, more) AS
        SELECT n, n::numeric, n, CASE WHEN n = 1 THEN 'NaN' ELSE 1.5 END, 'x' FROM generate_series(-200, 299) AS n;
        CREATE UNIQUE INDEX key ON {TABLE} (tract_year_identifier)""")
    export = Transaction.export_snapshot

    def export_and_write(pg):
        export(pg)
        pipeline.sql(f"DELETE FROM {TABLE} WHERE tract_year_identifier IN (-200, -1, 63, 64, 299)")

    # Begun before the read and committed after it, so its id is older than rows that we have seen.
    with connect(pipeline) as slow, pytest.MonkeyPatch.context() as patch:
        slow.execute(f"UPDATE {TABLE} SET tract_identifier = NULL WHERE tract_year_identifier = 7")
        patch.setattr(Transaction, "export_snapshot", export_and_write)
        assert pipeline.jobs(REFERENCE)["tract_year"]["rows"] == 500
    pipeline.sql(
        f"INSERT INTO {TABLE} VALUES (5000, 1, 1, 1); UPDATE {TABLE} SET more = 'y' WHERE tract_identifier = 8"
    )

    report = pipeline.jobs(REFERENCE)["tract_year"]
    assert (report["inserted"], report["updated"], report["deleted"]) == (1, 1, 5)
    assert report["why"] == "3 written and 5 deleted since the last read"
    assert_mirrored(pipeline)

    pipeline.sql(f"DROP INDEX farm_records_reporting.key; INSERT INTO {TABLE} VALUES (9, 0, 0, 0)")
    with pytest.raises(DataError, match=r"1 keys of tract_year \(tract_year_identifier\) come more than once"):
        pipeline.job(REFERENCE)
    pipeline.sql(f"ALTER TABLE {TABLE} DROP COLUMN tract_identifier")
    with pytest.raises(DataError, match="no column tract_identifier in farm_records_reporting"):
        pipeline.job(REFERENCE)


def test_an_incremental_read_gives_any_text_as_a_full_read_does(pipeline, either_engine, monkeypatch):
    mirror_only(monkeypatch, "but000")
    table, choose = "crm_ods.but000", random.Random(1)
    pipeline.sql(
        f"CREATE SCHEMA crm_ods; CREATE TABLE {table} (partner text PRIMARY KEY, partner_guid text, bpext text)"
    )
    pipeline.job(REFERENCE)
    monkeypatch.setattr(refresh, "MOST_ADDRESSES", 3)
    texts = ["", " ", "NULL", "\\.", "\\N", 'a,"b"', "two\r\nlines", "\n", "é", "007", "7"]
    for most_pages in (refresh.MOST_PAGES, 0):
        monkeypatch.setattr(refresh, "MOST_PAGES", most_pages)
        pipeline.sql(f"DELETE FROM {table} WHERE partner = ANY(%s)", [choose.sample(texts, 5)])
        for key in choose.sample(texts, 8):
            upsert = (
                f"INSERT INTO {table} VALUES (%s, NULL, %s) ON CONFLICT (partner) DO UPDATE SET bpext = excluded.bpext"
            )
            pipeline.sql(upsert, [key, choose.choice([None, *texts])])
        assert pipeline.jobs(REFERENCE)["but000"]["path"] == "incremental"
        whole = pipeline.jobs(REFERENCE, full_load=True)["but000"]
        assert (whole["inserted"], whole["updated"], whole["deleted"]) == (0, 0, 0)

    monkeypatch.setattr(log, "ALWAYS_FEW_ROWS", 2)
    pipeline.sql(f"UPDATE {table} SET bpext = 'all'")
    [(rows,)] = pipeline.sql(f"SELECT count(*) FROM {table}")
    assert pipeline.jobs(REFERENCE)["but000"]["why"] == f"{rows} of its {rows} rows were written"
    assert pipeline.iceberg("SELECT DISTINCT bpext FROM ref.but000") == [("all",)]


def test_values_of_many_megabytes_are_read(pipeline, either_engine, monkeypatch):
    columns = {"partner": "id", "partner_guid": "guid", "bpext": "verbatim", "note": "text"}
    contract = CONTRACT | {"reference": {"but000": {"schema": "crm_ods", "key": ["partner"], "columns": columns}}}
    monkeypatch.setattr(job, "load_contract", lambda *_: contract)
    pipeline.sql("""
        CREATE SCHEMA crm_ods;
        CREATE TABLE crm_ods.but000 (partner text PRIMARY KEY, partner_guid text, bpext text, note text)""")
    # The last looks like many rows.
    values = ["x" * 3_000_000, "é" * 10**6, '9,,"a",b\n' * 2_000_000 + "end"]
    for key, value in enumerate(values):
        pipeline.sql("INSERT INTO crm_ods.but000 VALUES (%s, NULL, %s, %s)", [key, value, value[:3_000_001].strip()])
        pipeline.job(REFERENCE)
    digests = "SELECT _stored_key, md5(bpext), md5(note) FROM ref.but000 ORDER BY 1"
    assert pipeline.iceberg(digests) == pipeline.sql(
        digests.replace("_stored_key", "partner").replace("ref", "crm_ods")
    )
    assert pipeline.jobs(REFERENCE, full_load=True)["but000"]["updated"] == 0


def test_two_null_keys_are_refused_but_one_is_mirrored(pipeline, either_engine, monkeypatch):
    mirror_only(monkeypatch, "tract_year")
    pipeline.sql(f"""
        CREATE SCHEMA farm_records_reporting;
        CREATE TABLE {TABLE} ({COLUMNS}) AS SELECT nullif(n / 2, 0), n, n, 1.5 FROM generate_series(0, 2) AS n;
        CREATE UNIQUE INDEX ON {TABLE} (tract_year_identifier)""")
    with pytest.raises(DataError, match="1 keys of tract_year"):
        pipeline.job(REFERENCE)
    for change in (f"DELETE FROM {TABLE} WHERE tract_identifier = 0", f"UPDATE {TABLE} SET tract_identifier = 9"):
        pipeline.sql(change)
        pipeline.job(REFERENCE)
        assert_mirrored(pipeline)


def test_customers_may_be_in_a_database_of_their_own(pipeline, monkeypatch):
    mirror_only(monkeypatch, "but000")
    pipeline.sql('CREATE DATABASE "CRM_ODS"')
    try:
        with connect(pipeline, dbname="CRM_ODS") as crm:
            crm.execute(
                "CREATE SCHEMA crm_ods; CREATE TABLE crm_ods.but000 (partner text, partner_guid uuid, bpext char(9))"
            )
            crm.execute("INSERT INTO crm_ods.but000 VALUES ('007', md5(''):: uuid, '12'), ('7', NULL, '')")
        pipeline.job(REFERENCE)
    finally:
        pipeline.sql('DROP DATABASE "CRM_ODS" WITH (FORCE)')
    assert pipeline.iceberg("SELECT partner, partner_guid, bpext FROM ref.but000 ORDER BY _stored_key") == [
        ("7", "D41D8CD98F00B204E9800998ECF8427E", "12"),
        ("7", None, None),
    ]


def test_an_unreachable_database_is_named_without_its_password(pipeline):
    pipeline.secret = json.dumps(json.loads(pipeline.secret) | {"port": 9, "password": "hunter2"})
    with pytest.raises(TransientError, match=r"PostgreSQL at 127\.0\.0\.1:9/") as failure:
        pipeline.job(REFERENCE)
    assert "hunter2" not in str(failure.value)


def test_a_missing_password_is_not_a_transient_error(pipeline):
    pipeline.secret = json.dumps(json.loads(pipeline.secret) | {"password": ""})
    with pytest.raises(DataError, match="PGPASSWORD"):
        pipeline.job(REFERENCE)


def test_key_ranges_hold_each_key_once(pipeline):
    choose = random.Random(1).randrange
    for _ in range(50):
        low = choose(-20, 20)
        ranges = key_ranges("k", low, low + choose(0, 30), choose(1, 9))
        hits = " + ".join(f"(({each}) IS TRUE)::int" for each in ranges)
        keys = "(SELECT generate_series(-30, 60) UNION SELECT NULL) AS keys (k)"
        assert pipeline.sql(f"SELECT DISTINCT {hits} FROM {keys}") == [(1,)]
