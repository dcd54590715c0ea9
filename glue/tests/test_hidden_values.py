"""A marked value, planted wherever a run can quote data, is in the whole message and never in the public one."""

import json
from contextlib import suppress

import one_table
import pyarrow
import pyarrow.parquet
import pytest
from harness import FARMS, MODELS, ejected, with_column
from one_table import HEADER, text, use_one_table

from athenafarm.doctor.findings import as_warning, checked
from athenafarm.runtime.errors import DataError, InputError, JobError, JobFailedError
from athenafarm.runtime.job import run_job
from athenafarm.runtime.message import say

MARK = "7391864"
REPORTING = "farm_records_reporting.farm_producer_year"
DAY = "20260101000000"


def assert_hidden(pipeline, start, *kept):
    """`kept` is what the public form must still say."""
    folder = pipeline.warehouse / "_athenafarm/reports"
    earlier = set(folder.rglob("*.json"))
    with suppress(JobError):
        start()
    [report] = [json.loads(path.read_text()) for path in set(folder.rglob("*.json")) - earlier]
    error = report.get("error", {})
    whole = " ".join([error.get("message", ""), *report["warnings"]])
    shown = " ".join([error.get("publicMessage", ""), *report.get("publicWarnings", [])])
    assert MARK in whole
    assert MARK not in shown
    assert [words for words in kept if words not in shown] == [], shown


def test_what_leaves_a_job_has_no_value_even_if_nobody_gave_it_a_public_form(tmp_path, capsys):
    def fail(run, error):
        run.warn(f"Odd: {MARK}")
        run.note(f"Seen: {MARK}")
        raise error

    for number, error in enumerate([KeyError(MARK), DataError(f"Bad: {MARK}")]):
        argv = ["--iceberg_warehouse", str(tmp_path), "--run_id", "r", "--JOB_RUN_ID", str(number)]
        with pytest.raises(JobFailedError) as raised:
            run_job("Any", lambda run, error=error: fail(run, error), argv)
        report = json.loads((tmp_path / f"_athenafarm/reports/r/Any/{number}.json").read_text())
        assert MARK in report["error"]["message"] and MARK in capsys.readouterr().err
        assert (raised.value.__cause__, raised.value.__context__) == (None, None)
        assert str(raised.value) == report["error"]["publicMessage"]
        assert MARK not in str([raised.value, report["publicWarnings"], report["publicNotes"]])


@pytest.mark.parametrize(
    ("header", "lines", "kept"),
    [
        (HEADER, [f"1,a,1,x{MARK},", f"2,a,2,{DAY},"], "uptim in 1 of its 2 new rows"),
        (HEADER, [f"1,a,1,,x{MARK}"], "Guard unreadable: t has an unreadable valto in 1 of its 1 new rows"),
        (HEADER, [f"1,a,1.{MARK}E+17,,"], "other holds [hidden]"),
        (HEADER, [f"1,a,1,,,{MARK}"], "a.csv:2"),
        (f"Op,{HEADER}", ["I,1,a,1,,", f"{MARK},2,a,1,,"], "row 2 has the unknown operation [hidden]"),
        (f"mandt,{HEADER}", ["100,1,a,1,,", f"{MARK},2,a,1,,"], "landing.client"),
        (HEADER, [f"1,a,1,01/02/2026 00:00:00.{MARK},"], "landing.dateOrder"),
    ],
)
def test_a_delivered_value(pipeline, monkeypatch, header, lines, kept):
    use_one_table(monkeypatch)
    text(pipeline, "a.csv", *lines, "", header=f"{header}," if lines[0].endswith(f",,,{MARK}") else header)
    assert_hidden(pipeline, lambda: one_table.run(pipeline), "a.csv", kept)


def test_a_value_that_would_replace_a_readable_one(pipeline, monkeypatch):
    use_one_table(monkeypatch)
    text(pipeline, "a.csv", f"1,a,1,{DAY},", f"2,a,2,{DAY},", "")
    one_table.run(pipeline)
    text(pipeline, "a.csv", f"1,a,1,x{MARK},", f"2,a,2,{DAY},", "")
    for force in ("false", "unreadable"):
        assert_hidden(pipeline, lambda force=force: one_table.run(pipeline, force=force), "Guard unreadable", "a.csv")


def test_doctor_warns_of_what_a_run_would_stop_at(pipeline, monkeypatch):
    use_one_table(monkeypatch)
    text(pipeline, "a.csv", f"1,a,1,,x. {MARK}", "")
    request = json.dumps({"skipPostgres": True})
    kept = "landing t: The guard unreadable would stop a run", "a.csv", '{"force": ["unreadable"]}'
    assert_hidden(pipeline, lambda: pipeline.job("Operate", action="doctor", request=request), *kept)


def test_a_finding_keeps_its_public_form_or_says_how_to_see_it():
    def shown(error):
        def examine():
            raise error

        return [as_warning(each).public for each in checked("t", examine)]

    lines = say("{file} holds {value}. Mend it.\nSo does {file}. Drop it.", ["a", f"x. {MARK}", "b"])
    assert shown(InputError(lines)) == ["t: a holds [hidden]. Mend it.", "t: So does b. Drop it."]
    whole = "`athenafarm doctor` shows it whole."
    assert shown(DataError(say("a holds {value}", [f"x. {MARK}"]))) == [f"t: a holds [hidden] {whole}"]
    assert shown(DataError(f"{MARK} is bad. Drop {MARK}.")) == [f"t: The check found a failure. {whole}"]


@pytest.mark.slow
def test_a_time_that_orders_nothing(pipeline):
    (day := pipeline.folder / "in/2026-12-23").mkdir(parents=True)
    pyarrow.parquet.write_table(pyarrow.table({"id": [1, 1], "at": [f"x{MARK}", "2026-01-01"]}), day / "a.parquet")
    given = {"SOURCE_PATH": day, "OUTPUT_PATH": pipeline.folder / "out", "KEY_COLUMNS": "id", "ORDER_COLUMNS": "at"}
    given["ENABLE_PARTITION_FILTER"] = False
    assert_hidden(pipeline, lambda: pipeline.job("Consolidate-Landing", **given), "a.parquet", "at is [hidden]")


@pytest.mark.slow
def test_a_value_in_the_projects_own_sql(world, either_engine):
    pipeline = world.pipeline
    marked = f"concat('x', {MARK} + 0 * farm_identifier)"
    pipeline.models = {"own": {"key": ["one"], "syncTo": "public.own"}}
    pipeline.files = {"models/own.sql": f"SELECT {marked} AS one FROM farm"}
    assert_hidden(pipeline, lambda: pipeline.job(MODELS), "models/own.sql must return one row", "one=[hidden] comes")

    pipeline.files = {"models/own.sql": f"SELECT DISTINCT {marked} AS one FROM farm"}
    pipeline.job(MODELS)
    pipeline.sql("CREATE TABLE own (one date PRIMARY KEY)")
    assert_hidden(pipeline, pipeline.sync, "refused to insert a row of public.own", "The column is one (date)")

    pipeline.models, pipeline.files = {}, with_column("farm_outcomes", f"concat('x', {MARK}) AS extra")
    contract = {"gold": {"farm_producer_year": {"columns": {"extra": "integer"}}}}
    assert_hidden(pipeline, lambda: pipeline.job(FARMS, contract=contract), "(farm_key=[hidden]) with extra = [hidden]")

    reasons = f"CASE WHEN candidates.farm_number % 2 = 0 THEN 'own_reason' WHEN true THEN concat('x', {MARK})"
    pipeline.files = ejected("farm_outcomes", "CASE", reasons)
    report = pipeline.job(FARMS, force=True)
    assert f"x{MARK}" in report["tables"]["farm_producer_year"]["rejected"]
    assert "own_reason" in report["publicReasons"] and f"x{MARK}" not in report["publicReasons"]


@pytest.mark.slow
def test_a_value_that_the_engine_fails_on(world):
    pipeline = world.pipeline
    pipeline.models = {"own": {"key": ["one"]}}
    failing = f"string(raise_error(string({MARK} + 0 * farm_identifier)))"
    pipeline.files = {"models/own.sql": f"SELECT {failing} AS one FROM farm"}
    assert_hidden(pipeline, lambda: pipeline.job(MODELS, engine="spark"), "models/own.sql: The SQL failed on spark")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "kept"),
    [
        (f"ALTER TABLE {REPORTING} ADD CONSTRAINT short CHECK (last_change_user_name !~ '^x7')", 'constraint "short"'),
        (f"ALTER TABLE {REPORTING} ALTER last_change_user_name TYPE date USING NULL", "last_change_user_name (date)"),
        (
            f"""CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE name text; BEGIN
                name := NEW.last_change_user_name;
                RAISE check_violation USING MESSAGE = name, DETAIL = name, HINT = name; END $$;
            CREATE TRIGGER refuse BEFORE INSERT OR UPDATE ON {REPORTING} FOR EACH ROW EXECUTE FUNCTION refuse()""",
            "the trigger function refuse()",
        ),
    ],
)
def test_a_row_that_postgresql_refuses(world, change, kept):
    pipeline = world.pipeline
    for farm in world.rows["ibib"].values():
        farm["upnam"] = f"x{MARK}"
    world.deliver()
    pipeline.load()
    pipeline.sql(change)
    assert_hidden(pipeline, pipeline.sync, REPORTING, "The row is core_customer_identifier=[hidden]", kept)


def test_a_new_database_is_closed_to_other_accounts_from_the_start(pipeline, monkeypatch):
    use_one_table(monkeypatch)
    text(pipeline, "a.csv", f"1,a,1,{DAY},", "")
    one_table.run(pipeline)
    assert [path.parents[1].stat().st_mode & 0o777 for path in pipeline.warehouse.glob("*/t/metadata")] == [0o700]
