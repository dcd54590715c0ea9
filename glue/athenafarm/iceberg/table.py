"""An Iceberg table of ours, through Iceberg's Java library. It is created once, and never replaced."""

import copy
import gzip
import json
import os
import re
from collections.abc import Mapping
from typing import Any, Self

from py4j.protocol import Py4JJavaError

from athenafarm.iceberg.catalog import iceberg_class, open_catalog
from athenafarm.iceberg.checkpoint import TableState
from athenafarm.iceberg.layout import ICEBERG_TYPES, Layout
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, is_java
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json

OWNER_PROPERTY = "athenafarm.layout-version"
LAYOUT_VERSION = "1"
CODEC = "zstd"
PLAIN_TYPES = re.compile(r"boolean|int|long|float|double|decimal\(.*|date|timestamptz|string|binary")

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


def retention(settings: Json) -> dict[str, str]:
    """The properties by which other programs, such as Glue's optimizer, keep the snapshots that Maintenance would."""
    kept = settings["maintenance"]
    return {
        "history.expire.max-snapshot-age-ms": str(max(1, round(kept["snapshotRetentionHours"] * 3_600_000))),
        "history.expire.min-snapshots-to-keep": str(kept["goldMinSnapshots"]),
        # Each metadata file lists all snapshots, so the earlier ones add nothing. A reader may still be opening one.
        "write.metadata.previous-versions-max": "5",
    }


class MisplacedTableError(DataError):
    """The table's files lie outside the warehouse, as those of a copied warehouse do."""


class Table:
    """Answers from the metadata that it last loaded. `refresh` loads it anew."""

    def __init__(
        self, warehouse: str, database: str, name: str, *, metadata: Json | None = None, java: Any = None
    ) -> None:
        """With `metadata`, it is the table as that describes it, and can only be read. `java` is in no catalog."""
        self.warehouse, self.database, self.name = warehouse, database, name
        self.id = f"{database}.{name}"
        # Iceberg's own object, its metadata, and the file that holds this. All are empty while there is no such table.
        self.java = java
        self.metadata: Json = metadata or {}
        self.file: str | None = None
        self._field_ids: Mapping[str, int] = {}
        self._indexed: tuple[object, dict[str, Json]] = None, {}
        # A job that writes the table gives these. See `retention`.
        self.retention: dict[str, str] = {}
        if not metadata:
            self.refresh()

    def refresh(self) -> None:
        if self.java:
            self.java.refresh()
        else:
            try:
                self.java = open_catalog(self.warehouse).loadTable(self.identifier)
            except Py4JJavaError as error:
                if is_java(error, "NoSuchTableException"):
                    return
                raise
        # From its file, since it is longer than PROMPT_ANSWER_BYTES.
        path = storage.normalized(self.java.operations().current().metadataFileLocation())
        if path == self.file:
            return
        stored = storage.read(path)
        self.metadata = json.loads(gzip.decompress(stored) if path.endswith(".gz.metadata.json") else stored)
        self._check_owner()
        self._check_location()
        self.file = path

    @property
    def identifier(self) -> Any:
        return iceberg_class("catalog.TableIdentifier").parse(self.id)

    def _check_owner(self) -> None:
        version = self.metadata.get("properties", {}).get(OWNER_PROPERTY)
        if version is None:
            raise DataError(
                say(
                    "{table} exists, but athenafarm did not create it and will not touch it. Give this pipeline "
                    "another `project` name, or move that table away.",
                    [self.id],
                )
            )
        if version != LAYOUT_VERSION:
            raise DataError(
                say("{table} was written by a newer athenafarm (layout {count}). Upgrade this one.", [self.id, version])
            )

    def _check_location(self) -> None:
        location = storage.normalized(self.metadata["location"])
        home = location.removesuffix(f"/{self.database}/{self.name}")
        found = say(
            "A table lies in {file}, outside the warehouse {file}. Nothing was changed.", [home, self.warehouse]
        )
        if storage.is_s3(self.warehouse):
            if not location.startswith(f"{self.warehouse}/"):
                raise MisplacedTableError(
                    say("{found} Set icebergWarehouse back to the folder that holds the tables.", [found])
                )
        elif os.path.realpath(location) != os.path.realpath(f"{self.warehouse}/{self.database}/{self.name}"):
            raise MisplacedTableError(
                say(
                    "{found} Iceberg records absolute paths, so a copied or moved warehouse still points to the "
                    "original's files. If the original is still there, keep it and use it; else restore this backup to "
                    "its path, or leave a symbolic link at {file} that points to the new place.",
                    [found, home],
                )
            )

    @property
    def snapshot(self) -> str | None:
        current = self.metadata.get("current-snapshot-id")
        return None if current in (None, -1) else str(current)

    @property
    def snapshots(self) -> dict[str, Json]:
        """By their ids. A week of frequent runs leaves thousands, so they are indexed only once."""
        if self._indexed[0] is not (listed := self.metadata.get("snapshots", ())):
            self._indexed = listed, {str(each["snapshot-id"]): each for each in listed}
        return self._indexed[1]

    @property
    def summary(self) -> dict[str, int]:
        """The current snapshot's totals."""
        stated = self.snapshots[self.snapshot]["summary"] if self.snapshot else {}
        return {name: int(value) for name, value in stated.items() if name.startswith("total-")}

    def is_at(self, state: TableState[Any] | None) -> bool:
        """Whether the table holds the checkpoint's rows. It still does after a compaction, whoever made that."""
        return bool(state and self.metadata and state.snapshot in self.same_rows(self.snapshot))

    def same_rows(self, snapshot: str | None) -> list[str | None]:
        """The snapshot, and then each one from which it came by compaction alone. The last may have expired."""
        chain, listed = [snapshot], self.snapshots
        while (last := chain[-1]) in listed and listed[last]["summary"]["operation"] == "replace":
            chain.append(self.parent(last))
        return chain

    def parent(self, snapshot: str) -> str | None:
        parent = self.snapshots[snapshot].get("parent-snapshot-id")
        return None if parent is None else str(parent)

    def has_snapshot(self, snapshot: str | None) -> bool:
        return bool(self.metadata and (snapshot is None or snapshot in self.snapshots))

    @property
    def _fields(self) -> list[Json]:
        schemas = {each["schema-id"]: each["fields"] for each in self.metadata.get("schemas", [])}
        return list(schemas.get(self.metadata.get("current-schema-id"), []))

    @property
    def columns(self) -> dict[str, int]:
        """Each with its field id."""
        return {each["name"]: each["id"] for each in self._fields}

    @property
    def types(self) -> dict[str, str]:
        """Each column with its type in Spark SQL."""
        in_spark = {theirs: ours for ours, theirs in ICEBERG_TYPES.items()}
        named = {each["name"]: str(each["type"]).replace(" ", "") for each in self._fields}
        return {name: in_spark.get(kind, kind) for name, kind in named.items()}

    @property
    def order(self) -> list[str]:
        """The columns by which it is meant to be sorted."""
        [order] = (
            each for each in self.metadata["sort-orders"] if each["order-id"] == self.metadata["default-sort-order-id"]
        )
        names = {number: name for name, number in self.columns.items()}
        return [names[each["source-id"]] for each in order["fields"] if each["source-id"] in names]

    @property
    def has_plain_columns(self) -> bool:
        """Whether an engine's `read_stored` finds all of them by their ids, and has their types."""
        is_mapped = "schema.name-mapping.default" in self.metadata["properties"]
        return not is_mapped and all(PLAIN_TYPES.fullmatch(str(each["type"])) for each in self._fields)

    def lacks(self, layout: Layout) -> list[str]:
        """The layout's columns that the table does not have, or has with another type. They are read as NULL."""
        held = self.types
        lacking = [name for name, kind in layout.columns.items() if held.get(name) != kind.replace(" ", "")]
        if not layout.is_rebuildable and (name := next((name for name in lacking if name in held), None)):
            raise DataError(
                say(
                    "{table} holds {column} as {type}, but the project now makes it {type}. Nothing was changed, since "
                    "the column's earlier values could not be made again. Set its type back, or add a column of the "
                    "new type under another name.",
                    [self.id, name, held[name], layout.columns[name]],
                )
            )
        return lacking

    def lacks_comments(self, layout: Layout) -> tuple[Json, Json]:
        """See `Description.changes`."""
        return layout.description.changes(self.metadata["properties"], self._fields) if layout.description else ({}, {})

    def with_field_ids(self, field_ids: Mapping[str, int]) -> Self:
        """For reading an earlier snapshot, since a column may have been dropped or replaced after it."""
        earlier = copy.copy(self)
        earlier._field_ids = field_ids
        return earlier

    def field_ids(self, layout: Layout) -> dict[str, int]:
        """Those that the layout's columns have, or that a draft will give them."""
        if self._field_ids:
            return self.columns | dict(self._field_ids)
        held, first = self.columns, self.metadata.get("last-column-id", 0) + 1
        added = {name: number for number, name in enumerate(self.lacks(layout), start=first)}
        return {name: added.get(name) or held[name] for name in layout.columns}

    def spec(self, layout: Layout) -> Json:
        """The layout's partitioning, or nothing if the table has never had it. Iceberg keeps each earlier one."""
        wanted = [("identity", self.columns.get(layout.partition))] if layout.partition else []
        specs = self.metadata["partition-specs"]
        return next(
            (each for each in specs if [(f["transform"], f["source-id"]) for f in each["fields"]] == wanted), {}
        )

    def record_retention(self) -> None:
        self.set_properties(self.retention)

    def set_properties(self, properties: Mapping[str, str]) -> None:
        if not properties.items() <= self.metadata["properties"].items():
            change = self.java.updateProperties()
            for name, value in properties.items():
                change.set(name, value)
            change.commit()
            self.refresh()
