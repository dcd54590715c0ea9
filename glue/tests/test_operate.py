"""The Operate job, on four farms with faults planted by hand."""

import codecs
import csv
from datetime import datetime

import pytest
from harness import FARMS, GOLD, MAINTENANCE, SYNC, TRACTS, TRANSFORMS, as_texts
from questions import ask, expire_history, exported
from world import Backup, World, qualified

from athenafarm.operate.export import as_cell
from athenafarm.runtime.errors import GuardError, InputError

TRACT_TABLE, FARM_TABLE = GOLD
HEALTHY, INACTIVE, UNKNOWN_TO_POSTGRES, FORMULA = range(4)


def farm(world, index):
    return list(world.rows["ibib"].values())[index]


def why(world, index, **more):
    row = farm(world, index)
    return ask(world, "why", state="19", county=row["zzfld000003"].lstrip("0"), farm=str(index + 1), **more)["tables"]


def outcomes(explanation):
    return [(each["reason"], each["isInTable"], each["lastChange"]) for each in explanation["producers"]]


def gold_and_rejects(pipeline):
    names = [name + suffix for name in GOLD for suffix in ("", "_rejects")]
    return [as_texts(pipeline.iceberg(f"SELECT * FROM gold.{name}")) for name in names]


@pytest.fixture(scope="module")
def four_farms(new_pipeline):
    world = World(new_pipeline(), seed=2, farms=4)
    farm(world, INACTIVE)["zzfld0000ai"] = "IACT"
    farm(world, FORMULA)["zzfld000000"] = "=1+1"
    del world.rows["farm"][list(world.rows["farm"])[UNKNOWN_TO_POSTGRES]]
    # The second tract of the healthy farm.
    list(world.rows["ibst"].values())[1]["valto"] = datetime(2020, 1, 1)
    world.deliver()
    world.pipeline.load(run_id="night-1")
    world.pipeline.sync()
    return Backup(world)


@pytest.fixture
def world(four_farms):
    """Replaces the larger world of conftest.py."""
    return four_farms.restore()


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\tx", "1234567890123456", "12E5"])
def test_a_cell_that_a_spreadsheet_would_run_or_round_is_marked_as_text(text):
    assert as_cell(text) == f"'{text}"


def test_other_cells_are_unchanged():
    assert [as_cell(text) for text in ("0001234", "a=b", None, -1)] == ["0001234", "a=b", "", "-1"]


def test_sql_takes_unqualified_table_names_and_renders_values_exactly(world):
    query = f"""-- ${{not a variable}}
        SELECT count(*) AS n, {2**53 + 1} AS n, max(valto) AS last, double('NaN') AS nan,
            (SELECT count(*) FROM {FARM_TABLE}) AS farms FROM ibst;"""
    row = {"n": 8, "n_": str(2**53 + 1), "last": "9999-12-31 23:59:59", "nan": "nan", "farms": 1}
    assert ask(world, "sql", query=query, limit=1) == {"columns": list(row), "rows": [row], "hasMore": False}
    assert ask(world, "sql", query="SHOW TABLES", limit=3)["hasMore"]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (f"DELETE FROM {FARM_TABLE}", "only reads"),
        (f"DROP TABLE {FARM_TABLE}", "only reads"),
        (f"WITH kept AS (SELECT * FROM {FARM_TABLE}) INSERT INTO {FARM_TABLE} SELECT * FROM kept", "only reads"),
        (f"FROM {FARM_TABLE} INSERT INTO {FARM_TABLE} SELECT *", "only reads"),
        (f"SELECT 1; DELETE FROM {FARM_TABLE}", "not valid"),
        (f"CALL system.expire_snapshots('{FARM_TABLE}')", "not valid"),
        ("SELECT * FROM tracks", f"`tracks`.*the tables are {TRACT_TABLE}"),
    ],
)
def test_sql_refuses_writes_and_unknown_tables(world, query, message):
    before = world.pipeline.commits()
    with pytest.raises(InputError, match=message):
        ask(world, "sql", query=query, limit=1)
    assert world.pipeline.commits() == before


def test_rejects_are_counted_by_reason_and_office_and_exported(world, either_engine):
    counts = ask(world, "rejects", run_id="export", file="all.csv")["counts"]
    assert {(since["runId"], since["isExact"]) for since in (each.pop("since") for each in counts)} == {
        ("night-1", True)
    }
    assert [tuple(each.values()) for each in counts] == [
        (table, reason, "19", farm(world, index)["zzfld000003"], count)
        for table, count in ((TRACT_TABLE, 4), (FARM_TABLE, 1))
        for reason, index in (("bad_number", FORMULA), ("unknown_farm_year", UNKNOWN_TO_POSTGRES))
    ]
    content = (world.pipeline.warehouse / "_athenafarm/reports/export/all.csv").read_bytes()
    assert content.startswith(codecs.BOM_UTF8)
    rows = list(csv.DictReader(content.decode("utf-8-sig").splitlines()))
    assert [row["farm_number"] for row in rows] == ["", "0000003", *[""] * 4, *["0000003"] * 4]
    numbers = {customer["partner_guid"]: customer["bpext"] for customer in world.rows["but000"].values()}
    assert [row["customer_number"] for row in rows] == [numbers[row["partner_no"]] for row in rows]


def test_rejects_of_one_office_say_what_they_mean_and_since_when(world):
    pipeline, county = world.pipeline, farm(world, HEALTHY)["zzfld000003"]
    del world.rows["farm"][next(iter(world.rows["farm"]))]
    world.deliver()
    pipeline.job("Ingest-PG-Reference-Tables")
    pipeline.jobs(*TRANSFORMS, run_id="night-2")
    answer, lines = exported(world, "rejects", state="19", county=county.lstrip("0"))
    assert {(each["county"], each["since"]["runId"]) for each in answer["counts"]} == {(county, "night-2")}
    assert [each["farm_number"] for each in answer["candidates"]] == [line["farm_number"] for line in lines]
    assert [(line["meaning"], line["rejected_since_run"]) for line in lines] == [
        ("farm or farm_year lacks this farm for the period", "night-2")
    ] * 3
    older = [each["since"]["runId"] for each in ask(world, "rejects")["counts"] if each["county"] != county]
    assert older == ["night-1"] * 4


@pytest.mark.slow
def test_sql_reads_the_tables_as_a_run_left_them_and_exports(world):
    farm(world, HEALTHY)["zzfld0000ai"] = "IACT"
    world.deliver()
    world.pipeline.job("Ingest-SSS-Farmrecords", run_id="night-2")
    world.pipeline.job(FARMS, run_id="night-2")
    query = f"""SELECT (SELECT count(*) FROM {FARM_TABLE}) AS farms, zzfld000000 AS number, -1.5 AS share
        FROM ibib WHERE zzfld0000ai = 'ACTV' ORDER BY 2"""
    answer, lines = exported(world, "sql", query=query, at="night-1")
    assert [tuple(line.values()) for line in lines] == [("1", each, "-1.5") for each in ("0000001", "0000003", "'=1+1")]
    assert (answer["exported"], answer["hasMore"]) == (3, False)
    assert [row["farms"] for row in ask(world, "sql", query=query, at="night-2", limit=5)["rows"]] == [0, 0]
    with pytest.raises(InputError, match="bare names"):
        ask(world, "sql", query="SELECT * FROM athenafarm_test_raw.ibib", at="night-1", limit=1)
    expire_history(world, "raw")
    with pytest.raises(InputError, match=r"history of athenafarm_test_raw\.ibib at run night-1 has expired"):
        ask(world, "sql", query=query, at="night-1", limit=1)


def test_why_names_the_join_at_which_a_tract_dropped_out(world):
    explanation = why(world, HEALTHY, tract="2")[TRACT_TABLE]
    assert (explanation["producers"], explanation["droppedAt"]) == ([], "ibst")
    assert [row["dropped"] for row in explanation["steps"][1]["rows"]] == ["the link has ended"]


def test_why_gives_each_producers_outcome(world, either_engine):
    tables = why(world, INACTIVE)
    assert outcomes(tables[TRACT_TABLE]) == [(None, True, {"runId": "night-1", "change": "inserted"})] * 4
    assert (tables[FARM_TABLE]["producers"], tables[FARM_TABLE]["droppedAt"]) == ([], "ibib")


def test_why_explains_a_reject_and_filters_by_customer(world, either_engine):
    explanation = why(world, UNKNOWN_TO_POSTGRES, tract="1")[TRACT_TABLE]
    assert (outcomes(explanation), explanation["droppedAt"]) == ([("unknown_farm_year", False, None)] * 2, "farm")
    customer = explanation["producers"][0]["core_customer_identifier"]
    [only] = why(world, UNKNOWN_TO_POSTGRES, tract="1", customer=f"00{customer}")[TRACT_TABLE]["producers"]
    assert only["core_customer_identifier"] == customer
    unknown = why(world, HEALTHY, tract="1", customer="7")[TRACT_TABLE]
    assert (unknown["droppedAt"], unknown["isCustomerUnknown"]) == ("crmd_partner", True)


def test_diff_predicts_the_sync_and_writes_nothing(world, either_engine):
    pipeline, table = world.pipeline, qualified(TRACT_TABLE)
    third = pipeline.sql(f"SELECT {TRACT_TABLE}_identifier FROM {table} ORDER BY 1")[2][0]
    pipeline.sql(f"UPDATE {table} SET last_change_user_name = 'DBA' WHERE {TRACT_TABLE}_identifier <= 2")
    pipeline.sql(
        f"UPDATE {table} SET tract_year_identifier = 7, data_status_code = 'A' WHERE {TRACT_TABLE}_identifier = {third}"
    )
    before = pipeline.commits(), pipeline.synced(TRACT_TABLE)
    tables = ask(world, "diff", samples=1)["tables"]
    assert (pipeline.commits(), pipeline.synced(TRACT_TABLE)) == before
    samples = [(each["change"], each["column"], each["postgres"]) for each in tables[TRACT_TABLE].pop("samples")]
    assert samples == [
        ("deactivated", None, None),
        ("inserted", None, None),
        ("updated", "last_change_user_name", "DBA"),
    ]
    counts = {"inserted": 1, "updated": 2, "deactivated": 1, "deleted": 0}
    assert tables[TRACT_TABLE] == counts | {"columns": {"last_change_user_name": 2}, "agreed": 3}
    assert tables[FARM_TABLE] == dict.fromkeys(counts, 0) | {"columns": {}, "samples": [], "agreed": 1}
    assert counts.items() <= pipeline.sync("deactivate")[TRACT_TABLE].items()


def test_rollback_restores_gold_rejects_and_postgres_and_the_next_run_compares_everything(world):
    pipeline = world.pipeline
    good = gold_and_rejects(pipeline)
    farm(world, HEALTHY)["zzfld0000ai"] = farm(world, UNKNOWN_TO_POSTGRES)["zzfld0000ai"] = "IACT"
    world.deliver()
    pipeline.job("Ingest-SSS-Farmrecords")
    pipeline.job(FARMS, run_id="night-2")
    assert pipeline.sync()[FARM_TABLE]["deleted"] == 1
    assert [each["runId"] for each in ask(world, "restorable")["runs"]] == ["night-2", "night-1"]
    with pytest.raises(InputError, match=r"No runs .* are called 'night-3'"):
        ask(world, "rollback", run="night-3")

    report = pipeline.job("Operate", action="rollback", request={"run": "night-1"}, run_id="undo")
    assert "stops at the guard rolled_back, since this undoes IBIB/" in report["warnings"][0]
    assert gold_and_rejects(pipeline) == good
    assert pipeline.job(SYNC)["sync"][FARM_TABLE]["inserted"] == 1
    with pytest.raises(GuardError, match="Guard rolled_back"):
        pipeline.job(FARMS)
    again = pipeline.job(FARMS, run_id="night-3", force="rolled_back")["tables"][FARM_TABLE]
    assert (again["path"], again["why"], again["deleted"]) == ("whole", "the table was rolled back", 1)


@pytest.mark.slow
def test_why_names_the_run_that_removed_a_row(world):
    farm(world, HEALTHY)["zzfld0000ai"] = "IACT"
    world.deliver()
    world.pipeline.load(run_id="night-2")
    # The rollback brings the row back, so it is removed a second time.
    ask(world, "rollback", run="night-1")
    world.pipeline.job(FARMS, run_id="night-3", force="rolled_back")
    assert outcomes(why(world, HEALTHY)[FARM_TABLE]) == [(None, False, {"runId": "night-3", "change": "deleted"})]


@pytest.mark.slow
def test_rollback_keeps_a_later_year_and_outlives_the_snapshots(world):
    pipeline = world.pipeline
    farm(world, HEALTHY)["zzfld0000ai"] = "IACT"
    world.deliver()
    assert pipeline.load(run_id="night-2")[FARM_TABLE]["rows"] == 0
    for row in world.rows["farm_year"].values():
        row["time_period_identifier"] = 30 if row["time_period_identifier"] == 28 else 29
    world.deliver()
    pipeline.job("Ingest-PG-Reference-Tables")
    pipeline.jobs(*TRANSFORMS, as_of="2027-10-01", run_id="new-year")
    later = pipeline.gold(TRACT_TABLE, period=30), ask(world, "rejects", as_of="2027-10-01")
    assert len(later[0]) == 6

    ask(world, "rollback", run_id="undo-2", run="night-1")
    assert len(pipeline.gold(FARM_TABLE)) == 1
    assert (pipeline.gold(TRACT_TABLE, period=30), ask(world, "rejects", as_of="2027-10-01")) == later
    again = pipeline.job(TRACTS, as_of="2027-10-01", run_id="after", force="rolled_back")["tables"][TRACT_TABLE]
    assert (again["path"], again["inserted"], again["rows"]) == ("whole", 0, 6)

    pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
    assert "night-2" in [each["runId"] for each in ask(world, "restorable")["runs"]]
    ask(world, "rollback", run="night-2")
    assert (pipeline.gold(FARM_TABLE), pipeline.gold(TRACT_TABLE, period=30)) == ([], later[0])
