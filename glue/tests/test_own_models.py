"""A project's own tables and checks, from gold to PostgreSQL."""

import json
import re

import pytest
from harness import MAINTENANCE, MODELS, SYNC, as_texts

from athenafarm.project.sql import portable
from athenafarm.project.sql.functions import times
from athenafarm.runtime.errors import DataError, GuardError, InputError
from athenafarm.runtime.resources import read_text

NAME, TARGET = "producers_per_farm", "reports.Per Farm"
SQL = """SELECT farm_identifier, count(DISTINCT core_customer_identifier) AS producers
    FROM tract_producer_year WHERE time_period_identifier = :period GROUP BY farm_identifier"""
IN_POSTGRES = 'reports."Per Farm"'


def declare(pipeline, sql=SQL, key=("farm_identifier",), **more):
    pipeline.files[f"models/{NAME}.sql"] = sql
    pipeline.models[NAME] = {"key": key, **more}


def build(pipeline, **arguments):
    return pipeline.job(MODELS, **arguments)["tables"][NAME]


def stored(pipeline):
    return as_texts(pipeline.iceberg(f"SELECT * FROM gold.{NAME}"))


def recomputed(pipeline, sql=SQL):
    sql = sql.replace(":period", "29").replace("tract_producer_year", "gold.tract_producer_year")
    return as_texts(pipeline.iceberg(sql))


def in_postgres(pipeline):
    return as_texts(pipeline.sql(f"SELECT * FROM {IN_POSTGRES}"))


def follow_the_advice(pipeline, statement):
    """The sync must fail, and say what to run."""
    with pytest.raises(DataError, match=f"Nothing was written.*{statement}") as refused:
        pipeline.sync()
    pipeline.sql(re.search("(CREATE|ALTER) .*;", str(refused.value))[0])


def test_a_night_follows_the_changed_farms_into_postgres(world, either_engine):
    pipeline = world.pipeline
    declare(pipeline, syncTo=TARGET)
    assert build(pipeline).items() >= {"rows": 150, "inserted": 150, "why": "first load"}.items()
    world.next_night(["crmd_partner"])
    pipeline.load()
    gold = pipeline.synced("tract_producer_year")
    follow_the_advice(pipeline, "CREATE TABLE")
    assert pipeline.synced("tract_producer_year") == gold
    assert pipeline.sync()[NAME]["inserted"] == 150

    for row in [row for row in world.rows["crmd_partner"].values() if row["partner_fct"] == "ZOTNT"][:5]:
        del world.rows["crmd_partner"][row["guid"], row["partner_fct"], row["partner_no"]]
    del world.rows["ibib"][(world.pick("ibib", zzfld000000="0000100")["ibase"],)]
    world.deliver()
    pipeline.load()
    built, synced = build(pipeline), pipeline.sync()[NAME]
    assert (built["path"], synced["path"], built["deleted"]) == ("incremental", "incremental", 1)
    assert 0 < built["updated"] == synced["updated"] < 10
    assert in_postgres(pipeline) == stored(pipeline) == recomputed(pipeline)

    commits = pipeline.commits()
    declare(pipeline, f"{SQL.lower()};\n-- Only a comment is new, and it describes nothing.", syncTo=TARGET)
    assert (build(pipeline)["path"], pipeline.sync()[NAME]["path"]) == ("idle", "idle")
    assert pipeline.commits() == commits


def test_a_target_that_is_known_to_be_empty_is_not_scanned_once_for_each_row(world):
    pipeline = world.pipeline
    declare(pipeline, syncTo=TARGET)
    build(pipeline)
    follow_the_advice(pipeline, "CREATE TABLE")
    pipeline.sql(f"""
        ALTER TABLE {IN_POSTGRES} ENABLE ROW LEVEL SECURITY; -- Otherwise COPY would spare the scans.
        CREATE TABLE reports.scans (n bigint);
        CREATE FUNCTION reports.note_scans() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO reports.scans SELECT pg_stat_get_xact_numscans(TG_RELID); RETURN NULL; END';
        CREATE TRIGGER noted AFTER INSERT ON {IN_POSTGRES} EXECUTE FUNCTION reports.note_scans()""")
    pipeline.sql(f"VACUUM ANALYZE {IN_POSTGRES}")
    assert pipeline.sync()[NAME]["inserted"] == 150
    [(scans,)] = pipeline.sql("SELECT n FROM reports.scans")
    assert 0 < scans < 10


def test_the_sync_repairs_what_others_wrote_and_keeps_to_its_guard(world):
    pipeline = world.pipeline
    declare(pipeline, syncTo=TARGET)
    build(pipeline)
    follow_the_advice(pipeline, "CREATE TABLE")
    pipeline.sync()
    pipeline.sql(f"UPDATE {IN_POSTGRES} SET producers = 0; INSERT INTO {IN_POSTGRES} VALUES (-1, 1)")
    damaged = in_postgres(pipeline)
    with pytest.raises(GuardError, match=f"sync_changes: in PostgreSQL's {TARGET} the sync would update or remove 151"):
        pipeline.sync(limit=10)
    assert in_postgres(pipeline) == damaged
    synced = pipeline.sync(limit=10, force="sync_changes,foreign_rows")[NAME]
    assert synced.items() >= {"updated": 150, "deleted": 1, "why": "151 keys changed on either side"}.items()
    assert in_postgres(pipeline) == stored(pipeline)

    pipeline.sql(f"DELETE FROM {IN_POSTGRES}; ALTER TABLE {IN_POSTGRES} ALTER producers TYPE date USING NULL")
    with pytest.raises(DataError, match=rf"refused to insert a row of {TARGET}: .* The column is producers \(date"):
        pipeline.sync()


def test_columns_and_key_may_change_and_a_rollback_brings_them_back(world):
    pipeline = world.pipeline
    declare(pipeline, syncTo=TARGET)
    pipeline.load(run_id="narrow")
    build(pipeline, run_id="narrow")
    follow_the_advice(pipeline, "CREATE TABLE")
    pipeline.sync()
    narrow = stored(pipeline)

    wide = """SELECT farm_identifier, CAST(count(*) AS string) AS producers, max(farm_number) AS number, avg(1.5) AS d,
        TIMESTAMP '2026-01-02 03:04:05' AS at, '' AS blank, true AS yes FROM tract_producer_year GROUP BY 1"""
    declare(pipeline, wide, syncTo=TARGET)
    assert build(pipeline).items() >= {"updated": 150, "why": "the rules changed"}.items()
    follow_the_advice(pipeline, "ALTER TABLE")
    pipeline.sync()
    assert pipeline.sql(f"SELECT DISTINCT d::float, at = '2026-01-02 03:04:05Z', blank, yes FROM {IN_POSTGRES}") == [
        (1.5, True, "", True)
    ]

    by_number = "SELECT DISTINCT farm_number AS number FROM tract_producer_year"
    declare(pipeline, by_number, key=["number"])
    assert build(pipeline)["rows"] == 150
    assert stored(pipeline) == recomputed(pipeline, by_number)

    declare(pipeline, syncTo=TARGET)
    pipeline.job("Operate", action="rollback", request={"run": "narrow"})
    assert stored(pipeline) == narrow
    pipeline.sync()
    assert as_texts(pipeline.sql(f"SELECT farm_identifier, producers FROM {IN_POSTGRES}")) == narrow
    assert build(pipeline).items() >= {"updated": 0, "why": "the table was rolled back"}.items()


def test_a_model_that_fails_changes_no_table(world):
    pipeline = world.pipeline
    declare(pipeline)
    build(pipeline)
    commits = pipeline.commits()
    declare(pipeline, f"{SQL} HAVING farm_identifier < 0")
    with pytest.raises(GuardError, match=f"row_loss: {NAME} would lose 150 of its 150 rows"):
        build(pipeline)

    declare(pipeline, SQL.replace("count(", "1 + count("))
    pipeline.models["later"] = {"key": ["one"]}
    pipeline.files["models/later.sql"] = f"SELECT 1 AS one FROM {NAME}"
    with pytest.raises(
        DataError, match=r"models/later.sql must return one row for each key of later, but one=1 comes 150 times"
    ):
        build(pipeline)
    pipeline.files["models/later.sql"] = f"SELECT 1 AS one,\nmax(crc32('a')) AS two FROM {NAME}"
    with pytest.raises(InputError, match=r'models/later.sql:2:5: .*crc32. Use md5, or set "engine": "spark"'):
        build(pipeline)
    assert pipeline.commits() == commits


def test_a_changed_row_may_not_take_the_key_of_another_group(world):
    pipeline = world.pipeline
    declare(pipeline, "SELECT concat('n', zzfld000000) AS number, ibase FROM ibib", key=["number"])
    build(pipeline)
    world.pick("ibib", zzfld000000="0000002")["zzfld000000"] = "0000001"
    world.deliver()
    pipeline.load()
    with pytest.raises(DataError, match="number=n0000001 comes 2 times"):
        build(pipeline)


def test_a_check_warns_or_blocks_until_it_is_forced(world):
    pipeline = world.pipeline
    pipeline.files = {
        "checks/few.sql": "SELECT farm_number, count(*) FROM tract_producer_year GROUP BY 1 HAVING count(*) > 3",
        "checks/none.sql": "SELECT * FROM farm_producer_year_rejects AS a, ibib WHERE a.ibase = 'x'",
    }
    pipeline.checks = {"few": "warn", "none": "block"}
    report = pipeline.job(MODELS)
    sample = [{"farm_number": f"000000{number}", "count(*)": "4"} for number in range(1, 6)]
    assert report["checks"] == {
        "few": {"level": "warn", "rows": 150, "sample": sample},
        "none": {"level": "block", "rows": 0, "sample": []},
    }
    assert report["warnings"] == ["Check few found 150 wrong rows."]

    pipeline.checks["few"] = "block"
    for job in (MODELS, SYNC):
        with pytest.raises(GuardError, match=re.escape('run with {"force": ["few"]}')):
            pipeline.job(job, run_id="blocked", force="none,row_loss")
        assert pipeline.job(job, force="few")["warnings"] == [
            "Check few found 150 wrong rows, and was passed by force."
        ]
    [blocked] = pipeline.warehouse.glob(f"_athenafarm/reports/blocked/{MODELS}/*")
    assert json.loads(blocked.read_text())["checks"]["few"]["sample"] == sample
    with pytest.raises(InputError, match=r"--force is 'many', but must be .*few, none"):
        pipeline.job(MODELS, force="many")


@pytest.mark.slow
def test_maintenance_and_sql_cover_an_own_table(world):
    pipeline = world.pipeline
    declare(pipeline)
    build(pipeline)
    assert f"athenafarm_test_gold.{NAME}" in pipeline.job(MAINTENANCE, snapshot_retention_hours=0)["maintenance"]
    assert build(pipeline)["path"] == "idle"
    request = {"query": f"SELECT count(*) AS n FROM {NAME}", "limit": 1}
    assert pipeline.job("Operate", action="sql", request=request)["answer"]["rows"] == [{"n": 150}]


def test_a_plan_foretells_the_next_run_and_writes_nothing(world):
    pipeline = world.pipeline
    pipeline.sql("""CREATE TABLE farm_records_reporting.region AS
        SELECT farm_identifier, 'North' AS name FROM farm_records_reporting.farm ORDER BY 1 LIMIT 100""")
    region = {"key": ["farm_identifier"], "columns": {"farm_identifier": "integer", "name": "text"}}
    pipeline.contract = {
        "reference": {"region": region},
        "gold": {"farm_producer_year": {"columns": {"region": "text"}}},
    }
    outcomes = read_text("farm", "models", "farm_outcomes.sql").replace(
        "candidates.*,", "candidates.*, region.name AS region,"
    )
    join = "LEFT JOIN region ON farm_years.farm_identifier = region.farm_identifier"
    pipeline.files = {
        "models/farm_outcomes.sql": f"{outcomes} {join}",
        "checks/named.sql": "SELECT farm_number FROM farm_producer_year WHERE region IS NULL",
    }
    pipeline.checks = {"named": "warn"}
    sql = "SELECT region, count(*) AS n, (SELECT count(*) FROM tract) AS tracts FROM farm_producer_year GROUP BY region"
    declare(pipeline, sql, key=["region"], syncTo=TARGET)

    def plan(**request):
        return pipeline.job("Operate", action="plan", request=request)["answer"]

    def state():
        return pipeline.commits(), [path.read_text() for path in sorted(pipeline.warehouse.glob("*/checkpoints/*"))]

    before = state()
    assert "The plan takes region as empty" in plan(hasPostgres=False)["unseen"][-1]
    planned = plan(hasPostgres=True)
    assert state() == before
    tracts, farms, _, own = planned["tables"]
    assert (tracts["status"], farms["status"], own["status"]) == ("unchanged", "changed", "new")
    assert (farms["addedColumns"], farms["columns"], farms["isIncremental"]) == (
        {"region": "string"},
        {"region": 100},
        True,
    )
    assert sorted((each["table"], each["by"]) for each in own["inputs"]) == [
        ("farm_producer_year", ["region"]),
        ("tract", []),
    ]
    stops = ["ALTER TABLE", "CREATE TABLE"]
    assert [re.search("|".join(stops), each["message"])[0] for each in planned["stops"]] == stops

    ran, models = pipeline.load(), pipeline.job(MODELS)
    for entry, report in ((farms, ran["farm_producer_year"]), (own, models["tables"][NAME])):
        assert all(entry[figure] == report[figure] for figure in ("rows", "inserted", "updated", "deleted"))
    assert planned["checks"] == models["checks"]

    # On AWS, the project to be tried replaces the deployed one.
    files = pipeline.files | {f"models/{NAME}.sql": "SELECT 'North' AS region, 'many' AS n"}
    project = {"files": files, "contract": pipeline.contract, "settings": {"models": pipeline.models, "checks": {}}}
    expected = {"updated": 1, "deleted": 1, "retypedColumns": {"n": "string"}, "droppedColumns": ["tracts"]}
    assert plan(hasPostgres=False, project=project)["tables"][-1].items() >= expected.items()


def test_a_corrected_translation_rewrites_only_the_wrong_rows_and_later_nights_need_no_analyzer(
    world, monkeypatch, own_translations
):
    pipeline = world.pipeline
    declare(pipeline, "SELECT ibase, IF(ibase LIKE '%1', weekday(DATE '2026-01-31'), 0) AS day FROM ibib", ["ibase"])
    with pytest.MonkeyPatch.context() as earlier:
        earlier.setattr(portable, "RULES_VERSION", portable.RULES_VERSION - 1)
        earlier.setitem(times.FIELDS, "WeekDay", "isodow($0)")
        build(pipeline)
    [(wrong,)] = pipeline.iceberg(f"SELECT count(*) FROM gold.{NAME} WHERE day = 6")
    report = build(pipeline)
    assert 0 < wrong < report["rows"]
    assert (report["inserted"], report["updated"], report["deleted"]) == (0, wrong, 0)
    assert set(pipeline.iceberg(f"SELECT DISTINCT day FROM gold.{NAME}")) == {(0,), (5,)}
    monkeypatch.setattr(portable, "analyze", None)
    assert build(pipeline, full_load=True)["updated"] == 0
