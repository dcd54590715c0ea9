"""TPC-H's queries, as models, through nights of changes to each table. They are fetched, and lie not in the project."""

import json
import os
import random
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path
from zipfile import ZipFile

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from harness import MODELS, SAP

from athenafarm.build.incremental import reserve
from athenafarm.engine.translation import to_duckdb

pytestmark = pytest.mark.slow

TPCH = json.loads((Path(__file__).parents[2] / "bench/tpch.json").read_text())
KINDS = {"int": "integer", "decimal": "decimal(15,2)", "date": "date", "string": "text"}


def queries():
    """A model's columns need names. At this scale, three rankings need other constants to have some rows."""
    with ZipFile(os.environ["ATHENAFARM_SPARK_TESTS"]) as jar:
        texts = {name: jar.read(f"tpch/{name}.sql").decode() for name in TPCH["queries"]}
    named = texts["q18"].replace("sum(l_quantity)", "sum(l_quantity) AS quantity", 1)
    return texts | {
        "q2": texts["q2"].replace("p_size = 15", "p_size < 15"),
        "q18": named.replace("300", "230"),
        "q21": texts["q21"].replace("SAUDI ARABIA", "INDIA"),
    }


def change(chance, rows, spare, key):
    """Some rows come and go, and others take another row's values. Names stay unique."""
    for _ in range(1 + len(rows) // 200):
        row, other = chance.sample(rows, 2)
        row |= {name: value for name, value in other.items() if name not in key and not name.endswith("_name")}
    for _ in range(len(rows) // 400):
        spare.insert(0, rows.pop(chance.randrange(len(rows))))
        rows.append(spare.pop())


def comparable(rows, key):
    """DuckDB divides decimals as floating point."""
    rows = sorted(rows, key=lambda row: [str(row[index]) for index in key])
    return [float(value) if isinstance(value, Decimal) else value for row in rows for value in row]


def test_every_query_is_exact_and_the_rankings_are_incremental(pipeline, tmp_path, monkeypatch):
    monkeypatch.setattr(reserve, "SPARE_ROWS", 50)
    subprocess.run([os.environ["ATHENAFARM_TPCHGEN"], "parquet", "-s", "0.004", "--output-dir", tmp_path], check=True)
    chance, texts, plain = random.Random(1), queries(), duckdb.connect(config={"threads": 1})
    schemas, rows, spare, sources = {}, {}, {}, {}
    for table, key in TPCH["tables"].items():
        given = pq.read_table(tmp_path / f"{table}.parquet")
        kinds = {each.name: next(v for k, v in KINDS.items() if k in str(each.type)) for each in given.schema}
        found = [{k: v.strip() if isinstance(v, str) else v for k, v in row.items()} for row in given.to_pylist()]
        # At this scale the generator repeats some keys.
        found = list({tuple(row[name] for name in key): row for row in found}.values())
        chance.shuffle(found)
        schemas[table], sources[table] = given.schema, {"key": key, "columns": kinds}
        spare[table], rows[table] = found[: len(found) // 100], found[len(found) // 100 :]
    pipeline.settings, pipeline.contract = {"farm": False}, {"sap": sources}
    pipeline.files = {f"models/{name}.sql": text for name, text in texts.items()}
    pipeline.models = {name: {"key": key} for name, key in TPCH["queries"].items()}

    def night(number, tables):
        for table in tables:
            change(chance, rows[table], spare[table], TPCH["tables"][table])
            shutil.rmtree(folder := pipeline.landing / table, ignore_errors=True)
            folder.mkdir(parents=True)
            plain.register(table, delivered := pa.Table.from_pylist(rows[table], schemas[table]))
            pq.write_table(delivered, folder / f"202601{number:02}.parquet")
        pipeline.job(SAP, force=True)
        reports = pipeline.job(MODELS, force=True)["tables"]
        for name, text in texts.items():
            result = plain.execute(to_duckdb(text))
            key = [index for index, (column, *_) in enumerate(result.description) if column in TPCH["queries"][name]]
            values = comparable(result.fetchall(), key)
            expected = [pytest.approx(each, abs=1e-6) if isinstance(each, float) else each for each in values]
            assert comparable(pipeline.iceberg(f"SELECT * FROM gold.{name}"), key) == expected, (tables, name)
        return reports

    night(1, list(rows))
    for number, tables in enumerate([*([table] for table in rows), ["orders", "lineitem"], list(rows)], start=2):
        reports = night(number, tables)
        assert [name for name in TPCH["rankings"] if reports[name]["path"] == "whole"] == [], (tables, reports)
        print(tables, {path: [n for n in texts if reports[n]["path"] == path] for path in ("incremental", "whole")})
    assert all(reports[name]["rows"] for name in TPCH["rankings"])
    full = pipeline.job(MODELS, full_load=True)["tables"]
    assert [name for name, each in full.items() if each["inserted"] or each["updated"] or each["deleted"]] == []
