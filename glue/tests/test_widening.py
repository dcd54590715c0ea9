"""Files whose types were inferred one by one are read together, and give the rows that they give apart."""

import random
from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow
import pytest
from one_table import ingest, use_one_table
from world import write_parquet

from athenafarm.formats import parquet, widening
from athenafarm.runtime import storage

# For each column, the values that one file may hold.
CHOICES = {
    "other": [[None, None], [7, 8], [7.0, None], [2**53 + 1, 1], ["007", "x"], pyarrow.array([1, 2], "int32")],
    "uptim": [[None, None], [20260102030405, 20260103], [20260102030405.0, None]],
    "valto": [[None, None], [datetime(2026, 1, 2, 3, tzinfo=UTC), None]],
    "amount": [[None, None], [Decimal("1.5"), None], [Decimal("111.5"), Decimal("2.0")], [Decimal("1.50"), None]],
    "share": [[None, None], [1, -(2**53)], [0.25, 3.0], pyarrow.array([None, None], "string")],
    "day": [[None, None], [date(9999, 12, 31), None]],
    "note": [[None, None], pyarrow.array([None, None], "int32"), pyarrow.array([b" a ", b"\xff"]).view("string")],
}


def deliver(folder, choices, files):
    choose = random.Random(3)
    for number in range(files):
        columns = {"id": [2 * number + 1, 2 * number + 2], "part": [None, None]}
        columns |= {name: choose.choice(values) for name, values in choices.items()}
        write_parquet(
            folder / f"{number:02}.parquet", pyarrow.table(dict(choose.sample([*columns.items()], len(columns))))
        )


@pytest.mark.slow
def test_widening_changes_no_value(pipeline, either_engine, monkeypatch):
    use_one_table(monkeypatch)
    deliver(pipeline.landing / "T", CHOICES, 12)
    query = f"SELECT id, {', '.join(f'CAST({name} AS string)' for name in CHOICES)} FROM raw.t"
    ingest(pipeline)
    together = sorted(pipeline.iceberg(query))
    assert len(together) == 24 and str(2**53 + 1) in {row[1] for row in together}

    monkeypatch.setattr(widening, "FEW_SCHEMAS", 100)
    ingest(pipeline, full_load=True)
    assert sorted(pipeline.iceberg(query)) == together


def test_empty_columns_and_narrower_numbers_make_no_schema_of_their_own(tmp_path):
    deliver(tmp_path, {name: CHOICES[name][:3] for name in CHOICES}, 30)
    footers = [parquet.read_footer(file) for file in storage.walk(str(tmp_path))]
    assert len(parquet.by_schema(footers)) > 20
    assert len(parquet.by_schema(widening.widened(footers, []))) == 1
    assert len(parquet.by_schema(widening.widened(footers, ["share"]))) == 3
