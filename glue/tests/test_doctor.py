import json
import os
import shutil
import time
import uuid

import pyarrow.parquet
import pytest
from harness import CONTRACT, GOLD
from worked_example import CASE, SCHEMA, assert_gold_is, run_script
from world import World, qualified, write_parquet

from athenafarm.doctor import names, sample
from athenafarm.operate.actions import operate
from athenafarm.runtime.errors import JobError
from athenafarm.runtime.job import Run
from athenafarm.sources.files.job import ingest_sap

TRACT_TABLE, FARM_TABLE = GOLD
OPEN = "99991231235959"
HEADER = "ibase,parent,instance,valto"


def diagnose(landing, config=None, tables=("ibst",), engine="duckdb"):
    """Doctor's answer about these tables, with no database."""
    config = dict(config or {})
    arguments = {"iceberg_warehouse": landing.parent / "unused", "landing_path": landing, "action": "doctor"}
    arguments |= {"env": "test", "engine": engine, "request": json.dumps({"skipPostgres": True})}
    arguments |= {"contract": json.dumps(config.pop("contract", {})), "settings": json.dumps(config)}
    run = Run("Operate", [str(part) for name, value in arguments.items() for part in (f"--{name}", value)])
    run.contract["sap"] = {name: table for name, table in run.contract["sap"].items() if not tables or name in tables}
    if tables:  # The shipped SQL needs the others.
        run.shipped["models"], run.settings["models"], run.settings["period"]["names"] = {}, {}, None
    operate(run)
    return run.report["answer"]


def told(answer):
    return "\n".join(f"{each['level']} {each['subject']}: {each['found']} {each['fix']}" for each in answer["findings"])


def levels(answer):
    return {each["level"] for each in answer["findings"]}


def for_ibst(**keys):
    return {"contract": {"sap": {"ibst": keys}}}


@pytest.fixture
def land(tmp_path):
    def write(files):
        for name, lines in files.items():
            (tmp_path / "landing" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "landing" / name).write_text("\n".join(lines) + "\n")
        return tmp_path / "landing"

    return write


def deliver_as_dms(landing):
    """The worked example under other names, with a second client, and with a change file that deletes a false row."""
    renames = {"valto": "VALID_UNTIL", "zzfld000000": "FarmNumber", "in_guid": "NODE", "client": "MANDT"}
    for number, source in enumerate(sorted((CASE / "night1/landing").iterdir())):
        folder = landing / "SAPSR3" / (f"T{number}_EXPORT" if source.name == "IBPART" else f"CRM_{source.name}")
        for index, file in enumerate(sorted(source.rglob("*.parquet"))):
            table = pyarrow.parquet.read_table(file, coerce_int96_timestamp_unit="us")
            columns = {renames.get(name.lower(), name): table[name] for name in table.column_names}
            if source.name == "IBST":
                write_parquet(folder / f"other-client-{file.name}", columns | {"MANDT": ["200"] * len(table)})
                columns["MANDT"] = ["100"] * len(table)
            if source.name == "Z_IBASE_COMP_DETAIL":
                write_parquet(folder / f"LOAD0000000{index + 1}.parquet", columns)
                changes = {"Op": ["I", "D"], "instance": [9999] * 2, "ibase": [1] * 2, "prod_objnr": ["AB" * 16, None]}
                write_parquet(folder / "2026/09/02/20260902-013005123.parquet", changes)
            else:
                write_parquet(folder / file.name, columns)


def test_the_config_that_doctor_prints_loads_a_feed_with_other_names(pipeline):
    deliver_as_dms(pipeline.landing)
    answer = diagnose(pipeline.landing, tables=None)
    assert levels(answer) == {"warning", "failure"}
    assert "SAPSR3/CRM_IBST (" in told(answer)
    assert "The operation column Op holds" in told(answer)
    config, guessed = answer["configChanges"], {each["key"] for each in answer["guesses"]}
    assert {"landing.client", "contract.sap.ibpart.folder", "contract.sap.ibin.rename"} <= guessed
    assert "contract.sap.ibst.folder" not in guessed

    run_script(pipeline, SCHEMA)
    run_script(pipeline, CASE / "night1/postgres.sql")
    assert_gold_is(
        pipeline, pipeline.load(contract=config["contract"], settings={"landing": config["landing"]}), "night1"
    )


@pytest.mark.parametrize(
    ("files", "config", "message"),
    [
        (
            {"SAP/ibst/dt=20261224/a.csv": [HEADER, f"1,0,11,{OPEN}"], "SAP/T000/a.csv": ["mandt,mtext", "100,a"]},
            for_ibst(folder="SAP/ibst"),
            "SAP/T000 (1 file): mandt, mtext",
        ),
        ({"SAP/CrmIbst/full/a.csv": [HEADER, f"1,0,11,{OPEN}"]}, for_ibst(folder="SAP/CrmIbst"), "By its name"),
        (
            {f"links/{kind}/a.csv": [HEADER, f"1,0,11,{OPEN}"] for kind in ("full", "delta")},
            for_ibst(folder="links"),
            "By its columns, links is this table",
        ),
        (
            {"IBST/a.csv": ["ibase,parent,instance,valfr,gueltig,dms_timestamp", f"1,0,11,20200101,{OPEN},20261224"]},
            for_ibst(rename={"gueltig": "valto"}),
            "Its files lack valto. They have ibase, parent, instance, valfr, gueltig",
        ),
        (
            {
                "IBST/a.csv": [f"{HEADER},operation_flag,change_number", f"1,0,11,{OPEN},I,1"],
                "IBST/b.csv": ["ibase,parent,instance,operation_flag,change_number", "1,0,12,D,2", "1,0,13,X,3"],
            },
            for_ibst(changes={"column": "operation_flag", "delete": ["D", "X"], "order": ["change_number"]}),
            "b.csv: operation_flag seems to mark deleted rows",
        ),
        (
            {"IBST/a.csv": [f"{HEADER},kz", f"1,0,11,{OPEN},U", f"1,0,12,{OPEN},D"]},
            for_ibst(changes={"column": "kz", "delete": ["D"]}),
            "It holds D (1 row), U (1 row)",
        ),
        (
            {"IBST/a.csv": [f"{HEADER},_is_deleted", f"1,0,11,{OPEN},false", f"1,0,12,{OPEN},true"]},
            for_ibst(changes={"column": "x_is_deleted", "delete": ["TRUE"]}),
            "a.csv: x_is_deleted seems to mark deleted rows",
        ),
        (
            {"IBST/a.csv": [f"{HEADER},op", f"1,0,11,{OPEN},insert", f"1,0,12,{OPEN},delete"]},
            for_ibst(changes={"write": ["INSERT"], "delete": ["D", "DELETE"]}),
            "op holds DELETE (1 row), INSERT (1 row)",
        ),
        ({"IBST/a.csv": [f"{HEADER},op", f"1,0,11,{OPEN},SMITH"]}, for_ibst(changes=False), "operation 'SMITH'"),
        (
            {"IBST/a.csv": [f"mandt,{HEADER}", *(f"{client},1,0,11,{OPEN}" for client in ("020", "20", "100"))]},
            {"landing": {"client": "020"}},
            "failure landing ibst: It holds the clients 020 (2 rows), 100 (1 row)",
        ),
        (
            {"IBST/a.csv": [HEADER, "1,0,11,03/04/2026"], "IBST/b.csv": [HEADER, "1,0,12,31/12/9999"]},
            {"landing": {"dateOrder": "day-first"}},
            "landing.dateOrder",
        ),
        (
            {"IBST/a.csv": [HEADER, f"1,0,11,{OPEN}"], "IBST/a.json": ["{}"], "IBST/b.json": ["{}"]},
            {"landing": {"exclude": ["IBST/*.json"]}},
            "neither Parquet nor delimited text",
        ),
    ],
)
def test_doctor_prints_the_config_under_which_it_finds_no_fault(land, files, config, message):
    landing = land(files)
    answer = diagnose(landing)
    assert answer["configChanges"] == config
    assert message in told(answer)
    assert "ok" not in levels(answer)
    mended = diagnose(landing, config)
    assert (levels(mended), mended.get("configChanges")) == ({"ok"}, None)


@pytest.mark.parametrize(
    ("lines", "config", "message"),
    [
        ([HEADER, "1,0,11,soon"], {}, "soon"),
        ([f"op,{HEADER}", f"I,1,0,11,{OPEN}", f"Q,1,0,12,{OPEN}"], {}, "unknown operation 'Q'"),
        ([f"I,1,0,11,{OPEN}", f"D,1,0,12,{OPEN}"], {}, "AddColumnName=true"),
        (["ibase,parent,instance,valid_from", "1,0,11,20200101"], {}, "Its files lack valto"),
        ([f"mandt,{HEADER}", f"200,1,0,11,{OPEN}"], {"landing": {"client": "100"}}, "no row is of client 100"),
        ([HEADER, f",0,11,{OPEN}"], {}, "no row has a whole key"),
        ([HEADER], {}, "no rows"),
    ],
)
def test_what_no_config_can_mend_is_a_failure_with_no_guess(land, lines, config, message):
    answer = diagnose(land({"IBST/a.csv": lines}), config)
    assert (levels(answer), answer.get("configChanges")) == ({"failure"}, None)
    assert message in told(answer)


def test_a_large_table_is_sampled_and_a_client_in_its_last_row_is_still_found(tmp_path, monkeypatch, either_engine):
    monkeypatch.setattr(sample, "MAX_ROWS", 10)
    columns = {"ibase": [1] * 50, "parent": [0] * 50, "instance": list(range(50)), "valto": [OPEN] * 50}
    write_parquet(tmp_path / "landing/IBST/a.parquet", columns | {"mandt": [100] * 49 + [200], "Op": ["I"] * 50})
    answer = diagnose(tmp_path / "landing", engine=either_engine)
    assert "clients 100 (49 rows), 200 (1 row)" in told(answer)
    assert "49 rows in 1 file. It leaves out 1 row of other clients." in told(answer)


def test_a_damaged_page_is_named_and_does_not_hide_the_next_table(land):
    landing = land({"IBIN/a.csv": ["client,instance,ibase,in_guid", f"100,11,1,{'AB' * 16}"]})
    write_parquet(path := landing / "IBST/a.parquet", {name: ["1"] for name in HEADER.split(",")})
    path.write_bytes(b"PAR1" + b"\xff" * 40 + path.read_bytes()[44:])
    damaged, sound = told(diagnose(landing, tables=("ibst", "ibin"))).split("\n")
    assert damaged.startswith(f"failure landing ibst: {path} cannot be read")
    assert sound.startswith("ok landing ibin: 1 row in 1 file.")


def test_a_fault_outside_the_sample_is_found(land, monkeypatch):
    monkeypatch.setattr(sample, "MAX_FILES", 4)
    landing = land({f"IBST/2026120{day}.csv": [HEADER, f"1,0,{day},{OPEN}"] for day in range(1, 10)})
    assert "ok landing ibst: 9 rows in 9 files." in told(diagnose(landing))
    land({"IBST/20261204.csv": [HEADER, "1,0"]})
    assert "20261204.csv:2" in told(diagnose(landing))


EXPORT = [HEADER, *(f"1,0,{instance},{OPEN}" for instance in range(20))]


@pytest.mark.parametrize(
    ("files", "old", "config"),
    [
        ({"IBST/20261201.csv": EXPORT, "IBST/20261202.csv": EXPORT[:-1]}, None, for_ibst(delivery="whole")),
        ({"IBST/20261202-010000000.csv": [f"op,{HEADER}", f"U,1,0,1,{OPEN}"]}, None, for_ibst(delivery="additive")),
        ({"IBST/a.csv": EXPORT, "IBST/_SUCCESS": []}, "IBST/_SUCCESS", {"landing": {"marker": False}}),
        ({"IBST/a.csv": EXPORT, "CDC_TXN-1.csv": ["I"]}, None, {"landing": {"exclude": ["*CDC_TXN-*"]}}),
        (
            {"IBST/LOAD00000001.csv": EXPORT, "IBST/20261202-010000000.csv": [f"op,{HEADER}", f"D,1,0,1,{OPEN}"]},
            "IBST/20261202-010000000.csv",
            {"landing": {"exclude": ["IBST/20261202-010000000.csv"]}},
        ),
        (
            {"IBST/03-04-2026.csv": EXPORT, "IBST/04-03-2026.csv": EXPORT},
            None,
            {"landing": {"dateOrder": "month-first"}},
        ),
    ],
)
def test_what_stops_a_run_fails_doctor_whose_config_passes_both(land, files, old, config):
    def ingest(contract=None, landing=None):
        arguments = [
            "--env",
            "test",
            "--iceberg_warehouse",
            str(zone.parent / "warehouse"),
            "--landing_path",
            str(zone),
        ]
        run = Run("test", [*arguments, "--contract", json.dumps(contract or {})])
        run.contract["sap"] = {"ibst": run.contract["sap"]["ibst"]}
        run.settings["landing"] |= {"waitMinutes": 0, **(landing or {})}
        ingest_sap(run)

    zone = land(files)
    if old:
        os.utime(zone / old, (time.time() - 86_400,) * 2)
    answer = diagnose(zone)
    assert "failure" in levels(answer) and answer["configChanges"] == config
    with pytest.raises(JobError):
        ingest()
    ingest(**config)
    assert levels(diagnose(zone, config)) == {"ok"}


def test_with_the_warehouse_doctor_foresees_the_guards_that_compare_with_it(world):
    def failures():
        request = {"skipPostgres": True, "localWarehouse": str(pipeline.warehouse)}
        arguments = ["--env", "test", "--iceberg_warehouse", str(pipeline.folder / "own"), "--action", "doctor"]
        operate(
            run := Run(
                "Operate", [*arguments, "--landing_path", str(pipeline.landing), "--request", json.dumps(request)]
            )
        )
        return [each["found"] for each in run.report["answer"]["findings"] if each["level"] == "failure"]

    pipeline = world.pipeline
    stored = sorted(pipeline.warehouse.rglob("*"))
    assert failures() == []
    world.pick("ibsp", zzfld0000b8="DELE")["zzfld0000b8"] = "DELETED"
    world.deliver()
    [found] = failures()
    assert found.startswith("The guard unreadable would stop a run: in 1 row of ibsp, an unreadable zzfld0000b8")
    assert sorted(pipeline.warehouse.rglob("*")) == stored


def test_names_that_are_alike_by_design_are_not_taken_for_each_other():
    spare = ["ZZFLD0000F2", "/BIC/ZZFLD0000EZ", "VALFR", "ChangedAt", "PARTNER_FUNCTION"]
    missing = ["zzfld0000f0", "zzfld0000ez", "valto", "uptim", "partner_fct"]
    synonyms = CONTRACT["sap"]["ibib"]["synonyms"] | CONTRACT["sap"]["ibst"]["synonyms"]
    assert names.likely_renames(spare, missing, {"synonyms": synonyms}) == {
        "/BIC/ZZFLD0000EZ": "zzfld0000ez",
        "ChangedAt": "uptim",
        "PARTNER_FUNCTION": "partner_fct",
    }


def test_doctor_finds_every_fault_and_its_sql_fixes_them(new_pipeline):
    world = World(new_pipeline(), seed=3, farms=1)
    world.deliver()
    pipeline, user = world.pipeline, f"etl {uuid.uuid4().hex}"
    pipeline.sql(f"""
        CREATE ROLE "{user}" LOGIN PASSWORD 'secret';
        ALTER TABLE {qualified("farm")} DROP COLUMN farm_number;
        ALTER TABLE {qualified("tract")} DROP CONSTRAINT tract_pkey;
        ALTER TABLE {qualified(FARM_TABLE)} ADD COLUMN owner text NOT NULL, ADD COLUMN serial_number serial""")
    pipeline.secret = json.dumps(json.loads(pipeline.secret) | {"username": user, "password": "secret"})
    shutil.rmtree(pipeline.landing / "IBIN")
    (pipeline.landing / "IBST/notes.docx").write_text("?")

    def faults():
        findings = pipeline.job("Operate", action="doctor")["answer"]["findings"]
        # The world's data has unknown codes on purpose.
        return [each for each in findings if each["level"] != "ok" and "unreadable values" not in each["found"]]

    found = faults()
    told = "\n".join(f"{each['level']} {each['subject']}: {each['found']}" for each in found)
    for expected in (
        "failure PostgreSQL farm: It has no column farm_number",
        f'failure PostgreSQL {TRACT_TABLE}: "{user}" lacks SELECT, INSERT, UPDATE, DELETE',
        f"failure PostgreSQL {FARM_TABLE}: owner is required",
        f'failure PostgreSQL {FARM_TABLE}: "{user}" may not number new rows',
        "warning PostgreSQL tract: No index starts with tract_identifier",
    ):
        assert expected in told
    for each in found:
        if each["fix"].endswith(";"):
            pipeline.sql(each["fix"])
    assert [(each["subject"], each["fix"]) for each in faults()] == [
        ("landing ibst", "Remove it, start its name with _, or list it in `landing.exclude`."),
        ("landing ibin", "Deliver the files and run again."),
    ]
