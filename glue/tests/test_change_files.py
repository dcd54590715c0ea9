"""Tables that are delivered as a log of changes, by DMS, by ODP or by a tool that the config describes."""

from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from one_table import HEADER, ingest, others, run, text, use_one_table
from world import write_parquet

from athenafarm.runtime.errors import DataError, GuardError
from athenafarm.sources.files import table_ingest

DMS, ODP = f"Op,{HEADER}", f"ODQ_CHANGEMODE,{HEADER}"
BY_SEQUENCE = {"changes": {"order": ["SEQ"]}}


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


@pytest.fixture
def files_read(monkeypatch):
    """The names of the files that the ingest has opened since the list was last cleared."""
    names, inspect = [], table_ingest.inspect

    def noting(engine, files, table):
        names.extend(each.name for each in files)
        return inspect(engine, files, table)

    monkeypatch.setattr(table_ingest, "inspect", noting)
    return names


def changes(report):
    return report["inserted"], report["updated"], report["deleted"]


def test_the_last_change_of_a_key_wins_and_a_night_reads_only_its_own_files(pipeline, files_read):
    # With no date in its name, it would otherwise rank as the latest.
    text(pipeline, "LOAD00000001.csv", *(f"{key},,loaded,20260601," for key in range(1, 6)))
    ingest(pipeline)
    lines = ["U,1,,lost,20270101,", "u ,1,,older uptim,20200101,", "D,2,,,,", "D,3,,,,", "I,3,,back,,"]
    text(pipeline, "20200101-010203456.csv", *lines, "I,6,,brief,,", "D,6,,,,", "D,7,,,,", header=DMS)
    files_read.clear()
    report = run(pipeline)
    assert files_read == ["20200101-010203456.csv"]
    assert others(pipeline) == {"1": "older uptim", "3": "back", "4": "loaded", "5": "loaded"}
    assert (changes(report["tables"]["t"]), report["warnings"]) == ((0, 2, 1), [])
    assert changes(ingest(pipeline, full_load=True)) == (0, 0, 0)


def test_the_first_change_file_decides_anew_between_the_rows_of_one_key(pipeline):
    text(pipeline, "20260901.csv", "1,,newer uptim,20260102,", "1,,last,20260101,")
    ingest(pipeline)
    assert others(pipeline) == {"1": "newer uptim"}
    text(pipeline, "20260902.csv", "C,2,,new,,", ",3,,first extraction,,", header=ODP)
    ingest(pipeline)
    assert others(pipeline) == {"1": "last", "2": "new", "3": "first extraction"}


def test_a_deletion_needs_only_its_key(pipeline):
    text(pipeline, "LOAD00000001.csv", *(f"I,{key},,a,," for key in range(1, 7)), header=DMS)
    key = {"Op": ["D"], "part": [None]}
    write_parquet(pipeline.landing / "T/20260901.parquet", key | {"id": [1]})
    nothing = dict.fromkeys(["other", "uptim", "valto"], pa.nulls(1))
    write_parquet(pipeline.landing / "T/20260902.parquet", key | {"id": [2]} | nothing)
    text(pipeline, "20260903.csv", "D,3,", header="Op,id,part")
    text(pipeline, "20260904.csv", "D,4,,,junk,junk", "D,5,, , , ", header=DMS)
    assert (ingest(pipeline)["unreadable"], others(pipeline)) == ({}, {"6": "a"})

    text(pipeline, "20260905.csv", "D,6,", "U,1,", header="Op,id,part")
    with pytest.raises(DataError, match=r"20260905.csv lacks the column other, uptim, valto"):
        ingest(pipeline)


def test_deletions_may_empty_a_table_if_the_guard_is_passed(pipeline):
    text(pipeline, "LOAD00000001.csv", *(f"{key},,a,," for key in range(101)))
    ingest(pipeline)
    text(pipeline, "20260901.csv", *(f"D,{key},,,," for key in range(101)), header=DMS)
    with pytest.raises(
        GuardError, match=r"t would lose 101 of its 101 rows .* folder: 20260901\.csv \(`landing\.exclude`"
    ):
        ingest(pipeline)
    assert ingest(pipeline, force="row_loss")["rows"] == 0
    assert (ingest(pipeline, full_load=True)["rows"], others(pipeline)) == (0, {})
    text(pipeline, "20260902.csv", "I,1,,back,,", "D,2,,,,", header=DMS)
    assert (ingest(pipeline)["rows"], others(pipeline)) == (1, {"1": "back"})


@pytest.mark.parametrize(
    ("header", "code", "table", "message"),
    [
        (DMS, "T", {}, "row 2 has the unknown operation 'T' in op, where I, U, D are known"),
        (DMS, "", {}, "row 2 has no operation in op"),
        (DMS, "D", {"changes": {"delete": ["X"]}}, "unknown operation 'D' in op, where I, U, X are known"),
        (ODP, "I", {}, "unknown operation 'I' in odq_changemode, where C, U, D are known"),
        (f"flag,{HEADER}", "X", {"changes": {"column": "FLAG"}}, "unknown operation 'X' in flag"),
        (DMS, "U", BY_SEQUENCE, "lacks the column seq, which `contract.sap.t.changes.order` names"),
        (DMS.replace("valto", "valto,odq_changemode"), None, {}, "two operation columns, op and odq_changemode"),
    ],
)
def test_a_change_that_cannot_be_understood_fails_the_run_by_file(pipeline, header, code, table, message):
    lines = ["U,1,,a,,,U"] if code is None else ["U,1,,a,,", f"{code},2,,b,,"]
    text(pipeline, "20260901.csv", *lines, header=header)
    with pytest.raises(DataError, match=f"T/20260901.csv.*{message}"):
        ingest(pipeline, table, force=True)
    assert pipeline.commits() == set()


def test_the_config_names_another_operation_column_or_none(pipeline):
    text(pipeline, "a.csv", "x,D,1,,a,,", "L,D,2,,b,,", ",D,3,,c,,", header=f"Is Gone,{DMS}")
    ingest(pipeline, {"changes": {"column": "IS GONE", "delete": ["X"]}, "rename": {"is gone": "gone"}})
    assert others(pipeline) == {"2": "b", "3": "c"}
    assert run(pipeline, {"changes": False})["warnings"] == []
    assert others(pipeline) == {"1": "a", "2": "b", "3": "c"}
    with pytest.raises(DataError, match="op seems to mark deleted rows"):
        ingest(pipeline, {"changes": {"column": "misspelt"}})
    text(pipeline, "a.csv", "x,1,,a,,", header=f"Is Gone,{HEADER}")
    with pytest.raises(DataError, match="is gone seems to mark deleted rows"):
        ingest(pipeline, {"changes": {"column": "is_gone", "delete": ["X"]}})
    text(pipeline, "a.csv", "1,,a,,")
    [warning] = run(pipeline, {"changes": {"column": "misspelt"}})["warnings"]
    assert warning.startswith("No file of t has the column misspelt")


# In each pair the first comes before the second.
ORDERED_PAIRS = [
    ("9", "10"),
    ("009", 10),
    (None, 0),
    ("1.25", Decimal("1.5")),
    (Decimal("9.900"), "10"),
    (999_999_999.5, 1_000_000_000.25),
    ("2" * 34 + "1", "2" * 35),
    ("0000001A", "00000020"),
    ("31.12.2025", "01.01.2026"),
    ("2026-01-01T12:00:00+05:00", datetime(2026, 1, 1, 8)),
    (datetime(2026, 1, 1, 8, 0, 0, 250_000), "2026-01-01 08:00:00.5"),
    (20260101080000, datetime(2026, 1, 1, 8, 0, 1)),
    ("0/16B", "0/16C"),
]


def test_order_columns_compare_by_meaning(pipeline, either_engine):
    by_type = {}
    for key, (earlier, later) in enumerate(ORDERED_PAIRS):
        # Were the two values equal, the place in the file would let the earlier one win.
        for other, value in (("later", later), ("earlier", earlier)):
            by_type.setdefault((other == "earlier", type(value).__name__), []).append((key, other, value))
    for day, (_, rows) in enumerate(sorted(by_type.items()), start=1):
        columns = dict(zip(["id", "other", "seq"], zip(*rows, strict=True), strict=True))
        rest = {"op": ["U"] * len(rows)} | dict.fromkeys(["part", "uptim", "valto"], pa.nulls(len(rows)))
        write_parquet(pipeline.landing / f"T/202609{day:02}.parquet", columns | rest)
    ingest(pipeline, BY_SEQUENCE | {"delivery": "additive"})
    assert others(pipeline) == {str(key): "later" for key in range(len(ORDERED_PAIRS))}


def test_a_change_that_order_columns_put_before_a_deletion_does_not_bring_the_row_back(pipeline, files_read):
    header = f"seq,{DMS}"
    text(pipeline, "LOAD00000001.csv", "99,I,1,,loaded,,", "99,I,2,,loaded,,", header=header)
    ingest(pipeline, BY_SEQUENCE)
    text(pipeline, "20260901.csv", "5,D,1,,,,", "6,U,2,,six,,", header=header)
    files_read.clear()
    ingest(pipeline, BY_SEQUENCE)
    assert (files_read, others(pipeline)) == (["20260901.csv"], {"2": "six"})
    text(pipeline, "20260902.csv", "4,U,1,,stale,,", "6,U,2,,six again,,", "3,I,3,,new,,", header=header)
    assert ingest(pipeline, BY_SEQUENCE)["why"] == "changes arrived out of order"
    assert others(pipeline) == {"2": "six again", "3": "new"}
