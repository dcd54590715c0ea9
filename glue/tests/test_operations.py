"""The operation codes of replication tools, and columns that seem to hold such codes."""

import pytest
from one_table import HEADER, ingest, others, text, use_one_table

from athenafarm.runtime.errors import DataError, SettingError


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


def deliver(pipeline, name, columns, *changes):
    """Each change is its operation, its key and its value."""
    lines = (f"{code},{key},,{value},," for code, key, value in changes)
    text(pipeline, name, *lines, header=f"{columns},{HEADER}")


@pytest.mark.parametrize(
    ("column", "load", "update", "deletion"),
    [
        ("__operation_type", "L", "A", "X"),
        ("__operation_type", "L", "U", "M"),
        ("__operation_type", "I", "U", "B"),
        ("IUUC_OPERATION", " ", "U", "D"),
        ("/1DH/OPERATION", "L", "U", "X"),
        ("__op", "r", "u", "d"),
        ("RECORDMODE", "N", " ", "R"),
        ("hvr_op", "1", "2", "0"),
    ],
)
def test_a_known_tool_needs_no_config(pipeline, column, load, update, deletion):
    deliver(pipeline, "a.csv", column, (load, 1, "a"), (load, 2, "a"), (update, 1, "b"), (deletion, 2, ""))
    ingest(pipeline)
    assert others(pipeline) == {"1": "b"}


def test_dataspheres_own_times_order_its_files(pipeline):
    columns = "__operation_type,__sequence_number,__timestamp"
    deliver(pipeline, "part-ab.csv", columns, ("U,10,2026-09-02T01:00:00Z", 1, "last"))
    deliver(pipeline, "part-cd.csv", columns, ("U,9,2026-09-02T01:00:00Z", 1, "b"), ("X,8,2026-09-02T01:00:00Z", 2, ""))
    deliver(pipeline, "part-ef.csv", columns, ("L,,2026-09-01T01:00:00Z", 1, "a"), ("L,,2026-09-01T01:00:00Z", 2, "a"))
    ingest(pipeline)
    assert others(pipeline) == {"1": "last"}


@pytest.mark.parametrize(
    ("columns", "insert", "before", "after", "table"),
    [
        ("ODQ_CHANGEMODE,ODQ_ENTITYCNTR", "C,1", "U,1-", "U,1", {}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("header__change_oper", "I", "B", "U", {}),
                ("__$operation", "2", "3", "4", {}),
                ("_change_type", "insert", "update_preimage", "update_postimage", {}),
            ]
        ),
        ("kz", "I", "UB", "UA", {"changes": {"column": "kz", "write": ["UA"], "before": ["UB"]}}),
    ],
)
def test_a_before_image_is_never_a_row_and_deletes_only_a_key_that_changed(
    pipeline, either_engine, columns, insert, before, after, table
):
    deliver(pipeline, "20260901.csv", columns, *((insert, key, "a") for key in range(1, 6)))
    ingest(pipeline, table)
    in_order, turned = [(before, 1, "a"), (after, 1, "b")], [(after, 2, "b"), (before, 2, "a")]
    new_key, cut = [(before, 3, "a"), (after, 6, "b")], [(before, 4, "a")]
    deliver(pipeline, "20260902.csv", columns, *in_order, *turned, *new_key, *cut)
    deliver(pipeline, "20260903.csv", columns, (before, 5, "never"))
    ingest(pipeline, table)
    assert others(pipeline) == {"1": "b", "2": "b", "4": "a", "5": "a", "6": "b"}
    assert {ingest(pipeline, table, full_load=True)[count] for count in ("inserted", "updated", "deleted")} == {0}


@pytest.mark.parametrize(
    ("column", "write", "deletion"),
    [
        ("OPERATION_FLAG", "U", "D"),
        ("op_type", "update", "delete"),
        ("kz", "U", "D"),
        ("CHNGIND", "", "D"),
        ("_fivetran_deleted", "false", "true"),
        ("_ab_cdc_deleted_at", "", "2026-09-02T01:00:00Z"),
    ],
)
def test_a_column_that_seems_to_mark_deletions_stops_the_run_with_its_config(pipeline, column, write, deletion):
    text(pipeline, "20260901.csv", "1,,a,,", "2,,a,,")
    ingest(pipeline)
    deliver(pipeline, "20260902.csv", column, (write, 1, "b"), (deletion, 2, "a"))
    with pytest.raises(SettingError, match=r"20260902\.csv: .* seems to mark deleted rows") as stop:
        ingest(pipeline, force=True)
    ingest(pipeline, stop.value.config["contract"]["sap"]["t"])
    assert others(pipeline) == {"1": "b"}


def test_columns_that_only_look_like_operations_stop_nothing(pipeline, either_engine):
    columns, rest = "loevm,spras,debit,status,joint_operation", [("X,D,C,A,X", 1, "a"), (",D,D,A,", 2, "a")]
    deliver(pipeline, "a.csv", columns, *rest, (",D,C,I,", 3, "a"), (",D,C,I,", 4, "a"))
    ingest(pipeline)
    deliver(pipeline, "a.csv", columns, *rest, (",D,C,I,", 3, "b"), (",D,C,D,", 4, "b"))
    assert ingest(pipeline)["rows"] == 4


def test_a_code_that_nobody_has_explained_is_never_a_write(pipeline):
    deliver(pipeline, "a.csv", "flag", ("I", 1, "a"), ("Z", 2, "a"), ("X", 3, "a"))
    changes = {"column": "flag", "delete": ["X"]}
    with pytest.raises(DataError, match=r"row 2 has the unknown operation 'Z' in flag.*`write`"):
        ingest(pipeline, {"changes": changes}, force=True)
    ingest(pipeline, {"changes": changes | {"write": ["Z"]}})
    assert others(pipeline) == {"1": "a", "2": "a"}


def test_a_column_of_the_source_is_no_suspect_in_a_log_of_a_known_tool(pipeline):
    deliver(pipeline, "LOAD00000001.csv", "is_deleted", ("true", 1, "a"), ("false", 2, "a"))
    assert ingest(pipeline)["rows"] == 2
    (pipeline.landing / "T/LOAD00000001.csv").rename(pipeline.landing / "T/20260901.csv")
    deliver(pipeline, "20260902.csv", "Op,is_deleted", ("D,false", 2, "a"))
    ingest(pipeline)
    assert others(pipeline) == {"1": "a"}


def test_an_operation_column_with_a_code_that_nobody_has_explained_stops_the_run(pipeline):
    deliver(pipeline, "a.csv", "OPERATION_FLAG", ("U", 1, "a"), ("R", 2, "a"))
    with pytest.raises(SettingError, match=r"operation_flag seems to mark deleted rows.* R \(1 row\)"):
        ingest(pipeline)


def test_a_key_that_changes_twice_in_one_file_leaves_only_its_last_row(pipeline, either_engine):
    images = zip("IBUBUBU", (1, 1, 2, 2, 3, 3, 3), "aabbccd", strict=True)
    deliver(pipeline, "a.csv", "header__change_oper", *images)
    ingest(pipeline)
    assert others(pipeline) == {"3": "d"}


def test_in_one_commit_of_delta_lake_a_deletion_comes_before_an_insert(pipeline):
    changes = ("insert,1", 1, "a"), ("insert,2", 1, "b"), ("delete,2", 1, "a")
    deliver(pipeline, "a.csv", "_change_type,_commit_version", *changes)
    ingest(pipeline)
    assert others(pipeline) == {"1": "b"}
