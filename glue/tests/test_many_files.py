"""The two ways out of the limit of files that docs/deliveries.md gives. Neither may change a row."""

import shutil

import duckdb
import pytest
from harness import SAP
from worked_example import CASE, deliver
from world import write_parquet

from athenafarm.runtime.errors import DataError
from athenafarm.sources.files import landing

OPEN, ENDED = "99991231235959", "20261223000000"
LOAD = [("I", 11, OPEN), ("I", 12, OPEN), ("I", 13, OPEN)]
# A deletion, an update that lowers valto, a deletion followed by an insert, and an insert followed by a deletion.
CHANGES = [("D", 12, None), ("U", 11, ENDED), ("D", 13, None), ("I", 13, ENDED), ("I", 14, OPEN), ("D", 14, None)]


def write(path, rows):
    operations, instances, ends = zip(*rows, strict=True)
    same = {"ibase": [1] * len(rows), "parent": [0] * len(rows)}
    write_parquet(path, {"Op": operations, **same, "instance": instances, "valto": [end or "" for end in ends]})


def export_afresh(folder):
    shutil.move(folder, folder.parents[1] / "archive")
    write(folder / "LOAD00000001.parquet", [("I", 11, ENDED), ("I", 13, ENDED)])


def join_in_order(folder):
    old = sorted(folder.glob("2026*.parquet"))
    duckdb.connect().execute(f"""
        COPY (FROM read_parquet('{folder}/2026*.parquet', union_by_name = true) ORDER BY filename, file_row_number)
        TO '{folder}/_joined.parquet'""")
    (folder / "_joined.parquet").replace(old[-1])
    for file in old[:-1]:
        file.unlink()


@pytest.mark.parametrize("way_out", [export_afresh, join_in_order])
def test_a_way_out_of_too_many_files_keeps_every_row_and_every_deletion(pipeline, monkeypatch, way_out):
    deliver(pipeline, CASE / "night1/landing")
    folder = pipeline.landing / "IBST"
    shutil.rmtree(folder)
    write(folder / "LOAD00000001.parquet", LOAD)
    for hour, change in enumerate(CHANGES):
        write(folder / f"20261224-{hour:02}0000000.parquet", [change])
    pipeline.job(SAP)
    query = "SELECT instance, year(valto) FROM raw.ibst"
    assert sorted(pipeline.iceberg(query)) == [("11", 2026), ("13", 2026)]

    monkeypatch.setattr(landing, "MAX_FILES", len(CHANGES))
    with pytest.raises(DataError, match=r"IBST holds more than 6 files.*exported afresh"):
        pipeline.job(SAP)
    way_out(folder)
    write(folder / "20261225-000000000.parquet", [("I", 15, OPEN)])
    pipeline.job(SAP)
    assert sorted(pipeline.iceberg(query)) == [("11", 2026), ("13", 2026), ("15", 9999)]
