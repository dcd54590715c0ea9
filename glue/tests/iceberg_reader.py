"""Runs a SELECT over a warehouse without Spark, and without the product's own way of reading Iceberg.

Iceberg's generic Java reader applies the delete files, and a DuckDB of the test's own runs the query on its rows.
"""

from tempfile import TemporaryDirectory

import duckdb
import pyarrow
import pyarrow.parquet
import sqlglot
from pyiceberg.table import StaticTable
from sqlglot import exp

from athenafarm.runtime.jvm import java_class

LAYERS = ("raw", "ref", "cdc", "gold")


def is_plain_select(query):
    """Whether it reads only the current rows of tables named LAYER.TABLE."""
    if not query.lstrip().upper().startswith("SELECT"):
        return False
    tables = sqlglot.parse_one(query, read="spark").find_all(exp.Table)
    return all(table.db in LAYERS and not table.catalog and not table.args.get("version") for table in tables)


def select(warehouse, query):
    tree = sqlglot.parse_one(query, read="spark")
    with duckdb.connect(config={"threads": 1}) as database:
        for table in [each for each in tree.find_all(exp.Table) if each.db]:
            database.register(
                f"{table.db}_{table.name}", read_table(warehouse / f"athenafarm_test_{table.db}" / table.name)
            )
            table.set("alias", table.args.get("alias") or exp.TableAlias(this=table.this.copy()))
            table.set("this", exp.to_identifier(f"{table.db}_{table.name}"))
            table.set("db", None)
        return database.execute(tree.sql(dialect="duckdb")).fetchall()


def read_table(folder):
    """Returns the rows as an Arrow table. Times are in UTC, and have no zone."""
    table = iceberg("hadoop.HadoopTables")().load(str(folder))
    schema = table.schema()
    # Through a file, since Py4J would make a round trip for every value.
    with TemporaryDirectory() as scratch:
        path = f"{scratch}/rows.parquet"
        factory = iceberg("data.GenericAppenderFactory")(schema).set("write.parquet.compression-codec", "uncompressed")
        writer = factory.newAppender(iceberg("Files").localOutput(path), iceberg("FileFormat").PARQUET)
        # Without a first row of NULLs, an empty table would leave no file.
        writer.add(iceberg("data.GenericRecord").create(schema))
        writer.addAll(iceberg("data.IcebergGenerics").read(table).build())
        writer.close()
        rows = pyarrow.parquet.ParquetFile(path).read().slice(1)
    columns = [each.cast("timestamp[us]") if pyarrow.types.is_timestamp(each.type) else each for each in rows.columns]
    return pyarrow.table(columns, names=[field.name() for field in schema.columns().toArray()])


def iceberg(name):
    return java_class(f"org.apache.iceberg.{name}")


def everything():
    return iceberg("expressions.Expressions").alwaysTrue()


def seen_by_pyiceberg(warehouse):
    """What an outside reader finds in each table of gold: its rows as sorted texts, by column."""
    seen = {}
    for folder in (warehouse / "athenafarm_test_gold").glob("*"):
        if files := list(folder.glob("metadata/v*.metadata.json")):
            newest = max(files, key=lambda each: int(each.name[1:].partition(".")[0]))
            rows = StaticTable.from_metadata(str(newest)).scan().to_arrow().to_pylist()
            seen[folder.name] = sorted(sorted((name, str(value)) for name, value in row.items()) for row in rows)
    return seen
