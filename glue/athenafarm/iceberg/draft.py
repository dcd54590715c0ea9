"""The next version of a table, which no reader sees until it is committed, all at once."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Any

from py4j.protocol import Py4JJavaError

from athenafarm.iceberg.catalog import iceberg_class, open_catalog
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import PROPERTIES, Table
from athenafarm.runtime import storage
from athenafarm.runtime.errors import TransientError, is_java
from athenafarm.runtime.message import say

RACES = ("ValidationException", "CommitFailedException", "AlreadyExistsException")


def raced(table: Table) -> TransientError:
    return TransientError(
        say("Something else wrote {table} while this job ran. Run again: that repairs it.", [table.id])
    )


@contextmanager
def racing(table: Table) -> Iterator[None]:
    try:
        yield
    except Py4JJavaError as error:
        if is_java(error, *RACES):
            raise raced(table) from error
        raise


class Draft(Table):
    """It has the layout's columns from the start. After a change through `java`, call `refresh` to see it."""

    def __init__(self, table: Table, layout: Layout) -> None:
        if not table.java:
            table.refresh()
        vars(self).update(vars(table))
        self.transaction = table.java.newTransaction() if table.java else creation(table, layout)
        self.java = self.transaction.table()
        # This is the file that it builds on, which may be newer than the one that the table had loaded.
        self.file = storage.normalized(self.transaction.startMetadata().metadataFileLocation()) if table.java else None
        if not table.java or self.file != table.file:
            self.refresh()
        self.add_columns(layout)

    def refresh(self) -> None:
        # Through a file, since it is longer than PROMPT_ANSWER_BYTES.
        with TemporaryDirectory() as folder:
            file = iceberg_class("Files").localOutput(path := f"{folder}/next.metadata.json")
            iceberg_class("TableMetadataParser").write(self.transaction.currentMetadata(), file)
            self.metadata = json.loads(storage.read(path))

    def commit(self) -> None:
        with racing(self):
            self.transaction.commitTransaction()

    def partition_as(self, layout: Layout) -> None:
        """Gives the table the layout's partitioning, unless it has had that. Its files stay as they are."""
        if not self.spec(layout):
            change = self.java.updateSpec()
            for field in self.java.spec().fields():
                change.removeField(field.name())
            (change.addField(layout.partition) if layout.partition else change).commit()
            self.refresh()

    def drop_other_columns(self, layout: Layout) -> None:
        """Older snapshots keep them."""
        if dropped := droppable_columns(self, layout):
            self._sort(layout)
            for name in dropped:
                self.java.updateSchema().deleteColumn(name).commit()
            self.refresh()

    def describe(self, layout: Layout) -> None:
        properties, comments = self.lacks_comments(layout)
        if properties:
            change = self.java.updateProperties()
            for name, value in properties.items():
                change = change.remove(name) if value is None else change.set(name, value)
            change.commit()
        if comments:
            change = self.java.updateSchema()
            for name, text in comments.items():
                change.updateColumnDoc(name, text)
            change.commit()

    def rename(self, column: str, name: str) -> None:
        self.java.updateSchema().renameColumn(column, name).commit()
        self.refresh()

    def add_columns(self, layout: Layout) -> None:
        """Iceberg cannot change a column's type at will, so such a column is replaced. Older snapshots keep it."""
        if not (names := self.lacks(layout)):
            return
        replaced = [name for name in names if name in self.columns]
        if replaced:
            self.java.replaceSortOrder().commit()  # A column by which the table is sorted cannot be deleted.
        for name in replaced:
            self.java.updateSchema().deleteColumn(name).commit()
        self.java.updateSchema().unionByNameWith(_schema(layout.only(names))).commit()
        if replaced:
            self._sort(layout)
        self.refresh()

    def _sort(self, layout: Layout) -> None:
        sorting = self.java.replaceSortOrder()
        for name in layout.order or layout.key:
            sorting.asc(iceberg_class("expressions.Expressions").ref(name), iceberg_class("NullOrder").NULLS_FIRST)
        sorting.commit()


def droppable_columns(table: Table, layout: Layout) -> list[str]:
    """Iceberg cannot read a table again once it has lost a column by which it was ever partitioned."""
    needed = {field["source-id"] for each in table.metadata["partition-specs"] for field in each["fields"]}
    return [name for name, number in table.columns.items() if name not in layout.columns and number not in needed]


def ensure(table: Table, layout: Layout) -> None:
    """Creates the table, or adds the columns that it lacks."""
    table.refresh()
    if not table.metadata or table.lacks(layout):
        Draft(table, layout).commit()
        table.refresh()


def creation(table: Table, layout: Layout) -> Any:
    """Returns Iceberg's transaction that would create the table."""
    schema = _schema(layout)
    spec, order = iceberg_class("PartitionSpec").builderFor(schema), iceberg_class("SortOrder").builderFor(schema)
    if layout.partition:
        spec.identity(layout.partition)
    if layout.daily_by:
        spec.day(layout.daily_by)
    for name in layout.order or layout.key:
        order.asc(name)
    if not storage.is_s3(table.warehouse):
        # The warehouse's own folder stays open to other accounts if it holds other things too.
        os.makedirs(f"{table.warehouse}/{table.database}", mode=0o700, exist_ok=True)
    builder = open_catalog(table.warehouse).buildTable(table.identifier, schema)
    builder.withPartitionSpec(spec.build()).withSortOrder(order.build())
    return builder.withProperties({**PROPERTIES, **table.retention, **layout.properties}).createTransaction()


def _schema(layout: Layout) -> Any:
    return iceberg_class("SchemaParser").fromJson(json.dumps(layout.iceberg_schema))
