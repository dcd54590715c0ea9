"""SQL that others wrote is equal on both engines, or refused. It is fetched, and none of it lies in the project."""

import os
import random
import re
import subprocess
from collections import Counter, defaultdict
from datetime import date, timedelta
from decimal import Decimal
from zipfile import ZipFile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlglot
from awkward import RefusedError, SparkFailsError, rows_differ
from sqlglot import exp

from athenafarm.project.sql.parsing import parse_query
from athenafarm.runtime.errors import InputError

pytestmark = pytest.mark.slow


def in_jar(pattern):
    with ZipFile(os.environ["ATHENAFARM_SPARK_TESTS"]) as jar:
        return {name: jar.read(name).decode(errors="replace") for name in jar.namelist() if re.fullmatch(pattern, name)}


def verdict(engines, text):
    try:
        parse_query("t.sql", text)
        return rows_differ(engines, text) or "equal"
    except (InputError, RefusedError):
        return "refused"
    except SparkFailsError:
        return "fails on Spark"


def tally(verdicts):
    assert {name: each for name, each in verdicts.items() if not isinstance(each, str)} == {}
    print(counts := Counter(verdicts.values()))
    return counts


def spark_examples(spark):
    """What DESCRIBE FUNCTION EXTENDED shows, without those that need a SET before them."""
    catalog, name_of = (
        spark._jsparkSession.sessionState().catalog(),
        spark._jvm.org.apache.spark.sql.catalyst.FunctionIdentifier,
    )
    texts = (
        catalog.lookupFunctionInfo(name_of(row[0])).getExamples()
        for row in spark.sql("SHOW FUNCTIONS").collect()
        if row[0] not in ("!=", "<>", "between", "case", "||")
    )
    return sorted(
        {each for text in texts for each in re.findall(r"(?ms)^\s*> (SELECT .*?);$", text.partition("> SET ")[0])}
    )


def test_sparks_examples_of_its_functions(engines):
    assert tally({each: verdict(engines, each) for each in spark_examples(engines.spark)})["equal"] >= 557


def load_tpch(engines, folder):
    """Its amounts have the type of a bare `decimal` source, which is the hardest."""
    subprocess.run([os.environ["ATHENAFARM_TPCHGEN"], "parquet", "-s", "0.01", "--output-dir", folder], check=True)
    for file in folder.glob("*.parquet"):
        frame = engines.spark.read.parquet(str(file))
        widened = (
            f"CAST({name} AS decimal(38,18)) {name}" if "decimal" in kind else name for name, kind in frame.dtypes
        )
        engines.add(file.stem, frame.selectExpr(*widened), is_small=False)


def test_tpch_as_written(engines, tmp_path):
    load_tpch(engines, tmp_path)
    assert tally({name: verdict(engines, text) for name, text in in_jar(r"tpch/.*\.sql").items()}) == {"equal": 22}


def _asked_for(queries):
    """By column, the values that the queries compare it with. A small table of those gives most queries some rows."""
    values = defaultdict(list)
    for text in queries:
        for test in sqlglot.parse_one(text, read="spark").find_all(exp.EQ, exp.In, exp.Between):
            if isinstance(test.this, exp.Column):
                values[test.this.name.lower()] += [
                    each.name for each in test.iter_expressions() if isinstance(each, exp.Literal)
                ]
    return values


def tpcds_tables():
    [source] = in_jar(r".*/TPCDSSchema\.class").values()
    prefixes = dict(
        re.findall(
            r"(\w+):(\w+)",
            "ss:store_sales sr:store_returns cs:catalog_sales cr:catalog_returns ws:web_sales wr:web_returns "
            "inv:inventory "
            "s:store cc:call_center cp:catalog_page web:web_site wp:web_page w:warehouse c:customer "
            "ca:customer_address "
            "cd:customer_demographics d:date_dim hd:household_demographics i:item ib:income_band p:promotion r:reason "
            "sm:ship_mode t:time_dim",
        )
    )
    tables = defaultdict(dict)
    for name, kind in re.findall(r"`(\w+)` ([A-Z]+(?:\([\d,]+\))?)", source):
        tables[prefixes[name.partition("_")[0]]][name] = re.sub(r"(var)?char.*", "string", kind.lower())
    return tables


def load_tpcds(engines, folder, queries):
    chance, asked = random.Random(1), _asked_for(queries)
    days = [date(year, 1, 2) + timedelta(days) for year in range(1998, 2003) for days in range(0, 364, 15)]

    def value(name, kind, row, is_key):
        if name.startswith("d_"):
            day = days[row]
            facts = {"d_date": day, "d_year": day.year, "d_moy": day.month, "d_qoy": (day.month + 2) // 3}
            facts |= {"d_month_seq": (day.year - 1900) * 12 + day.month - 1, "d_week_seq": row * 2}
            if name in facts:
                return facts[name]
        if is_key:
            return row
        if chance.random() < 0.03:
            return None
        if name.endswith(("_sk", "_number")) and kind != "string":
            return chance.randrange(
                len(days) if "date" in name else 20 if re.search("item|customer|demo|addr", name) else 4
            )
        if kind == "date":
            return chance.choice(days)
        wanted = chance.choice(asked[name]) if asked[name] and chance.random() < 0.85 else None
        if kind == "string":
            return wanted or chance.choice("abcd")
        if kind.startswith("decimal"):
            return Decimal(wanted) if wanted and abs(Decimal(wanted)) < 999 else Decimal(chance.randrange(15_000)) / 100
        return int(wanted or chance.randrange(100))

    for table, columns in tpcds_tables().items():
        is_fact = table.endswith(("sales", "returns", "inventory"))
        count = (
            1500
            if table.endswith(("sales", "inventory"))
            else 300
            if is_fact
            else len(days)
            if table == "date_dim"
            else 20
        )
        rows = {
            name: [value(name, kind, row, not (at or is_fact)) for row in range(count)]
            for at, (name, kind) in enumerate(columns.items())
        }
        pq.write_table(pa.table(rows), folder / table)
        typed = (f"CAST({name} AS {kind}) {name}" for name, kind in columns.items())
        engines.add(table, engines.spark.read.parquet(str(folder / table)).selectExpr(*typed), is_small=False)


def tpcds_queries():
    """Their last LIMIT is left out, since the order before it has ties."""
    return {name: re.sub(r"(?i)limit\s+100\s*$", "", text) for name, text in in_jar(r"tpcds/.*\.sql").items()}


def test_tpcds(engines, tmp_path):
    load_tpcds(engines, tmp_path, (queries := tpcds_queries()).values())
    assert tally({name: verdict(engines, text) for name, text in queries.items()}) == {"equal": 103}
