"""Several SAP clients in one table."""

import pytest
from harness import SAP
from one_table import HEADER, ingest, others, run, text, use_one_table
from world import write_parquet

from athenafarm.changes import log
from athenafarm.runtime.errors import DataError

WITH_MANDT = f"MANDT,{HEADER}"
OURS = {"client": "010"}
BOTH_CLIENTS = r"t holds rows of the SAP clients 010 \(in .*01.csv\) and 200 \(in .*02.csv\).*`landing.client`"


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


def test_the_rows_of_other_clients_are_left_out_and_counted(pipeline, either_engine, monkeypatch):
    theirs = ["200,1,,theirs,20270101,", "200,2,,theirs,,junk", "200,,,theirs,,"]
    text(pipeline, "20260901.csv", "010,1,,ours,,", *theirs, ",3,,unnamed,,", header=WITH_MANDT)
    report = run(pipeline, landing=OURS)
    counts = [report["tables"]["t"][name] for name in ("other_clients", "null_key", "duplicate_key", "unreadable")]
    assert (others(pipeline), counts) == ({"1": "ours", "3": "unnamed"}, [3, 0, 0, {}])
    [warning] = report["warnings"]
    assert "other SAP clients: 3 in t." in warning

    # However many they are, they are no reason to compare the table whole.
    monkeypatch.setattr(log, "ALWAYS_FEW_ROWS", 2)
    text(pipeline, "20260901.csv", "010,1,,new,,", *theirs, ",3,,unnamed,,", header=WITH_MANDT)
    report = ingest(pipeline, landing=OURS)
    assert (report["path"], report["other_clients"], others(pipeline)["1"]) == ("incremental", 3, "new")


def test_choosing_another_client_takes_effect_on_the_next_run(pipeline):
    columns = {"Client": [10, 200], "id": [1, 1], "other": ["ours", "theirs"]}
    write_parquet(pipeline.landing / "T/a.parquet", columns | dict.fromkeys(["part", "uptim", "valto"], (None, None)))
    for client, other in (("010", "ours"), ("200", "theirs")):
        ingest(pipeline, landing={"client": client})
        assert others(pipeline) == {"1": other}
    with pytest.raises(DataError, match=r"no row is of client 300. Check `landing.client`"):
        ingest(pipeline, landing={"client": "300"}, force=True)


@pytest.mark.parametrize("operation", ["", "op"])
def test_a_second_client_is_refused_also_in_a_later_file_of_its_own(pipeline, operation):
    header, code = (f"op,{WITH_MANDT}", "I,") if operation else (WITH_MANDT, "")
    first = text(pipeline, "20260901.csv", f"{code}010,1,,a,,", f"{code}10,2,,a,,", header=header)
    ingest(pipeline)
    text(pipeline, "20260902.csv", f"{code}200,3,,b,,", header=header)
    commits = pipeline.commits()
    for full_load in (False, True):
        with pytest.raises(DataError, match=BOTH_CLIENTS):
            ingest(pipeline, force=True, full_load=full_load)
    assert pipeline.commits() == commits

    first.unlink()
    ingest(pipeline)
    assert others(pipeline) == {"3": "b"}


def test_mandt_serves_for_a_client_in_the_key_and_a_second_one_is_refused_there_too(pipeline):
    table = {"key": ["client", "id"], "columns": {"client": "id"}}
    text(pipeline, "a.csv", "100,1,,a,,", header=WITH_MANDT)
    text(pipeline, "b.csv", "200,1,,b,,", header=f"client,{HEADER}")
    with pytest.raises(DataError, match=r"SAP clients 100 \(in .*a.csv\) and 200"):
        ingest(pipeline, table, force=True)
    assert ingest(pipeline, table, {"client": "100"})["other_clients"] == 1
    assert pipeline.iceberg("SELECT client, other FROM raw.t") == [("100", "a")]


def test_two_tables_of_different_clients_are_refused(pipeline):
    text(pipeline, "a.csv", "100,1,,a,,", header=WITH_MANDT)
    text(pipeline, "a.csv", "200,1", header="MANDANT,id", folder="U")
    with pytest.raises(DataError, match=r"SAP clients 100 \(in t\) and 200 \(in u\).*`landing.client`"):
        pipeline.job(SAP, contract={"sap": {"u": {"key": ["id"], "columns": {"id": "id"}}}})
