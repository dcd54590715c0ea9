"""A delivery may not take away a value that a table holds, by being unreadable or by leaving it out."""

import pytest
from one_table import HEADER, ingest, others, text, use_one_table

from athenafarm.runtime.errors import GuardError

TYPED = {"columns": {"status": "code:tract_status", "since": "stamp", "state": "number:2"}}
DMS = f"Op,{HEADER}"


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


@pytest.mark.parametrize(
    ("name", "arguments"), [("20260902.csv", {}), ("20260901.csv", {}), ("20260901.csv", {"full_load": True})]
)
def test_an_unreadable_value_may_come_in_a_new_row_but_not_replace_a_readable_one(
    pipeline, either_engine, name, arguments
):
    def deliver(name, *rows):
        text(pipeline, name, *(f"{row},,,," for row in rows), header="status,since,state,id,part,other,uptim,valto")

    deliver("20260901.csv", "DELE,20260101,19,1", "ODD,,,2")
    ingest(pipeline, TYPED)
    deliver(name, "DELETED,41201,IA,1", "ODDER,soon,,2", "NEW,,,3")
    with pytest.raises(GuardError) as stop:
        ingest(pipeline, TYPED, **arguments)
    for column, value in (("status", "DELETED"), ("since", "41201"), ("state", "IA")):
        found = f"in 1 row of t, an unreadable {column} would replace a readable one. The first is '{value}' in row 1"
        assert found in str(stop.value)
    assert stop.value.force == ["unreadable"]
    deliver(name, "DELE,20260101,19,1", "ODDER,soon,,2", "NEW,,,3")
    assert ingest(pipeline, TYPED, **arguments)["unreadable"] == {"status": 2, "since": 1}


def test_a_held_row_that_comes_again_without_its_key_stops_the_run(pipeline, either_engine):
    text(pipeline, "a.csv", "1,,a,,", "2,,b,,", "3,,c,,")
    ingest(pipeline)
    text(pipeline, "a.csv", "1,,a,,", "2,,b,,", ",,never held,,")
    assert ingest(pipeline)["null_key"] == 1
    text(pipeline, "a.csv", "1,,a,,", ",,b,,")
    with pytest.raises(GuardError, match=r"Guard unreadable: .* would leave the table.* row 2 of .*a\.csv"):
        ingest(pipeline)


def test_a_deletion_without_its_key_stops_the_run_once(pipeline):
    text(pipeline, "LOAD00000001.csv", "1,,a,,")
    text(pipeline, "20260902-010000000.csv", "D,,,a,,", header=DMS)
    with pytest.raises(GuardError, match="`key` must be the source's primary key"):
        ingest(pipeline)
    ingest(pipeline, force="unreadable")
    assert ingest(pipeline, full_load=True)["null_key"] == 1


@pytest.mark.parametrize("load_alone", [True, False])
def test_updates_that_blank_many_values_stop_the_run_once(pipeline, either_engine, load_alone):
    text(pipeline, "LOAD00000001.csv", *(f"{key},,a,20260101,99991231" for key in range(1, 6)))
    text(pipeline, "20260901-010000000.csv", "U,5,,,20260102,99991231", "D,4,,,,", header=DMS)
    if load_alone:
        ingest(pipeline)
    text(pipeline, "20260902-010000000.csv", "U,1,,b,,", "U,2,,b,,", "U,3,,b,,", header=DMS)
    with pytest.raises(GuardError, match=r"Guard blanked_values: . updates of t would blank . values.*supplemental"):
        ingest(pipeline)
    ingest(pipeline, force="blanked_values")
    ingest(pipeline, full_load=True)
    assert others(pipeline) == {"1": "b", "2": "b", "3": "b", "5": None}


def test_an_update_that_clears_a_few_codes_and_keeps_the_rest_passes(pipeline):
    table = {"columns": dict.fromkeys("abcd", "text")}
    text(pipeline, "LOAD00000001.csv", "1,,x,20260101,99991231,a,b,c,d", header=f"{HEADER},a,b,c,d")
    text(pipeline, "20260902-010000000.csv", "U,1,,x,20260102,99991231,,,,d", header=f"{DMS},a,b,c,d")
    assert ingest(pipeline, table)["rows"] == 1
