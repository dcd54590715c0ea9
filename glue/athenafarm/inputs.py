"""The raw and reference tables as a transform sees them: views of their checkpoints, whole or for some farms."""

from collections.abc import Mapping

import pyarrow as pa
from pyspark.sql import DataFrame

from athenafarm import checkpoint
from athenafarm.batches import as_frame, collected, stacked
from athenafarm.checkpoint import TableState
from athenafarm.ingest_postgres import reference_source
from athenafarm.ingest_sap import raw_layout
from athenafarm.job import Run
from athenafarm.products import FARMS, PERIOD, Product
from athenafarm.resources import Json
from athenafarm.sqltext import bound, model_text, quoted
from athenafarm.table import Layout, Table


class Inputs:
    def __init__(self, run: Run, product: Product) -> None:
        self.run = run
        self.product = product
        # Has the views.
        self.spark = run.spark
        self.parameters: Json = dict(run.contract["codes"])
        self.tables: dict[str, tuple[Table, TableState]] = {}
        for layer, job, kind in (
            ("raw", checkpoint.SAP_INGEST, "sap"),
            ("ref", checkpoint.REFERENCE_INGEST, "reference"),
        ):
            names = [name for name in run.contract[kind] if name in (*product.inputs, "time_period")]
            tables = [Table(run.spark, run.database(layer), name) for name in names]
            states = checkpoint.published(run, job, [table.id for table in tables])
            self.tables |= {table.name: (table, states[table.id]) for table in tables}

    def position(self) -> Json:
        return {
            table.id: {"revision": state.revision, "inserted_ever": state.inserted_ever}
            for table, state in self.tables.values()
        }

    def layout(self, name: str) -> Layout:
        sap = self.run.contract["sap"]
        layout = raw_layout(sap[name]) if name in sap else reference_source(self.run, name).layout
        return layout.without(["_hash"])

    def links_layout(self, name: str) -> Layout:
        """The columns that lead to other inputs, and say whether a row counts."""
        own = (column for link in self.product.links if link.table == name for column in (*link.on, *link.only))
        theirs = (column for link in self.product.links if link.parent == name for column in link.on.values())
        return self.layout(name).only({*own, *theirs, PERIOD, "valto", *(["ibase"] if name == FARMS else [])})

    def read(self, name: str) -> DataFrame:
        table, state = self.tables[name]
        return table.read(state.snapshot).selectExpr(*map(quoted, self.layout(name).columns))

    def query(self, text: str) -> DataFrame:
        return self.spark.sql(bound(text, self.parameters))

    def define(self, *models: str) -> None:
        for name in models:
            self.query(model_text(name)).createOrReplaceTempView(name)

    def farm_keys(self, *farms: pa.Table) -> pa.Table:
        self._show({FARMS: stacked(farms, self.links_layout(FARMS))})
        return collected(self.run, self.query(model_text("farms")), Layout({"farm_key": "string"}, ()))

    def open(self, period: int, only: Mapping[str, pa.Table] | None = None) -> None:
        self.parameters["period"] = period
        if only:
            self._show(only)
        else:
            self.spark = self.run.spark
            for name in self.product.inputs:
                self.read(name).createOrReplaceTempView(name)
        self.define("farms")

    def _show(self, tables: Mapping[str, pa.Table]) -> None:
        self.spark = self.run.spark_for(sum(map(len, tables.values())))
        for name, rows in tables.items():
            as_frame(self.run, rows, self.spark).createOrReplaceTempView(name)
