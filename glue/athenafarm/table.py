"""An Iceberg table of ours: made by DDL, and never replaced."""

import json
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession

from athenafarm.checkpoint import TableState
from athenafarm.errors import DataError
from athenafarm.resources import Json
from athenafarm.session import CATALOG, java_class
from athenafarm.sqltext import listed, literal, quoted

OWNER_PROPERTY = "athenafarm.layout-version"
LAYOUT_VERSION = "1"
CODEC = "zstd"

PROPERTIES = {
    OWNER_PROPERTY: LAYOUT_VERSION,
    "format-version": "2",  # Athena cannot read 3.
    "write.parquet.compression-codec": CODEC,
    # A night's changes are scattered, so copy-on-write would rewrite every file.
    "write.merge.mode": "merge-on-read",
    # Nor could they skip any, so each task sorts and writes what it has, with no shuffle.
    "write.distribution-mode": "none",
    "write.merge.distribution-mode": "none",
    "write.metadata.delete-after-commit.enabled": "true",
}

# The columns that say where a row is stored.
PLACE = {"_file": "string", "_pos": "bigint"}


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, str]
    key: Sequence[str]
    partition: str | None = None
    # By default, the key.
    order: Sequence[str] = ()
    # Beside those that every table has.
    properties: Mapping[str, str] = field(default_factory=dict)

    @property
    def ddl(self) -> str:
        return ", ".join(f"{quoted(name)} {kind}" for name, kind in self.columns.items())

    @property
    def placed(self) -> "Layout":
        return replace(self, columns={**self.columns, **PLACE})

    def typed(self, name: str) -> str:
        return f"CAST({quoted(name)} AS {self.columns[name]}) AS {quoted(name)}"

    def only(self, names: Container[str]) -> "Layout":
        return replace(self, columns={name: kind for name, kind in self.columns.items() if name in names})

    def without(self, names: Container[str]) -> "Layout":
        return self.only([name for name in self.columns if name not in names])


def _has(table: Any, snapshot: str | None) -> bool:
    return bool(table and (snapshot is None or table.snapshot(int(snapshot))))


class Table:
    def __init__(self, spark: SparkSession, database: str, name: str) -> None:
        self.spark = spark
        self.name = name
        self.id = f"{database}.{name}"
        self.sql = f"{CATALOG}.{quoted(database)}.{quoted(name)}"
        self._loaded: Any = None

    def load(self) -> Any:
        """Iceberg's own Java object, or None. It answers from metadata, with no Spark job."""
        if self._loaded:
            self._loaded.refresh()
            return self._loaded
        try:
            loader = java_class(self.spark, "org.apache.iceberg.spark.Spark3Util")
            table = loader.loadIcebergTable(self.spark._jsparkSession, self.sql)
        except (AnalysisException, Py4JJavaError) as error:
            if "TABLE_OR_VIEW_NOT_FOUND" in str(error):
                return None
            raise
        version = table.properties().get(OWNER_PROPERTY)
        if version is None:
            raise DataError(
                f"{self.id} exists, but athenafarm did not create it and will not touch it. "
                "Give this pipeline another `project` name, or move that table away."
            )
        if version != LAYOUT_VERSION:
            raise DataError(f"{self.id} was written by a newer athenafarm (layout {version}). Upgrade this one.")
        self._loaded = table
        return table

    def snapshot(self) -> str | None:
        table = self.load()
        current = table.currentSnapshot() if table else None
        return str(current.snapshotId()) if current else None

    def is_at(self, state: TableState | None) -> bool:
        table = self.load()
        if not state or not table:
            return False
        current = table.currentSnapshot()
        return state.snapshot == (str(current.snapshotId()) if current else None)

    def has_snapshot(self, snapshot: str | None) -> bool:
        return _has(self.load(), snapshot)

    def load_with(self, snapshot: str | None) -> Any:
        table = self.load()
        if not _has(table, snapshot):
            raise DataError(f"{self.id} no longer has the snapshot of its last load. Run all of Main to rebuild it.")
        return table

    def read(self, snapshot: str | None) -> DataFrame:
        self.load_with(snapshot)
        version = f"VERSION AS OF {snapshot}" if snapshot else "LIMIT 0"
        return self.spark.sql(f"SELECT * FROM {self.sql} {version}")

    def ensure(self, layout: Layout) -> None:
        """Creates the table, or adds the columns that it lacks."""
        table = self.load()
        if not table:
            partitioning = f"PARTITIONED BY ({layout.partition})" if layout.partition else ""
            settings = {**PROPERTIES, **layout.properties}
            properties = ", ".join(f"{literal(name)} = {literal(value)}" for name, value in settings.items())
            self.spark.sql(
                f"CREATE TABLE {self.sql} ({layout.ddl}) USING iceberg {partitioning} TBLPROPERTIES ({properties})"
            )
            table = self.load()
        if table.sortOrder().isUnsorted():
            order = listed(layout.order or layout.key)
            self.spark.sql(f"ALTER TABLE {self.sql} WRITE LOCALLY ORDERED BY {order}")
        present = {each["name"] for each in self.fields(table)}
        if added := [f"{quoted(name)} {kind}" for name, kind in layout.columns.items() if name not in present]:
            self.spark.sql(f"ALTER TABLE {self.sql} ADD COLUMNS ({', '.join(added)})")

    def is_partitioned_otherwise(self, layout: Layout) -> bool:
        table = self.load()
        fields = [field.name() for field in table.spec().fields()] if table else None
        return fields not in (None, [layout.partition] if layout.partition else [])

    def columns(self) -> list[str]:
        table = self.load()
        return [each["name"] for each in self.fields(table)] if table else []

    def fields(self, loaded: Any) -> list[Json]:
        schema = java_class(self.spark, "org.apache.iceberg.SchemaParser").toJson(loaded.schema())
        return list(json.loads(schema)["fields"])
