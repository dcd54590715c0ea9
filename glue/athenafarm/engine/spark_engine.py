"""Spark, for data that outgrows one machine."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StructField, StructType, _parse_datatype_string

from athenafarm.engine import frames, spark_files
from athenafarm.engine.protocol import FOLDER_COLUMN, POSITION_BITS, Engine, RemoteQuery, Rows, Written
from athenafarm.engine.spark_session import is_small, spark_of
from athenafarm.formats import parquet
from athenafarm.formats.parquet import Footer
from athenafarm.formats.values import COLUMN, DELIMITED, MARK_BAD_BYTES, Rule
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import CODEC
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import java_class
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import inline_table, quoted
from athenafarm.runtime.threads import Item, Result

MOST_TASKS = 200
FEW_ROWS = 2_000


class Spark(Engine):
    name = "spark"
    hashed_by = "Spark"
    cannot_read = frozenset({parquet.RARE_TYPE, parquet.RARE_STORAGE})

    def __init__(self, run: Run, subject: str) -> None:
        super().__init__(run, subject)
        self._spark = spark_of(run)
        self._job_group = self.new_name()
        self._spark.sparkContext.setJobGroup(self._job_group, subject)

    def _named(self, frame: DataFrame) -> str:
        # With one partition a query needs no shuffle, and is a single task.
        (frame.coalesce(1) if is_small(self.run) else frame).createOrReplaceTempView(name := self.new_name())
        return name

    @property
    def scratch(self) -> str:
        return self.run.scratch

    def _read_delivered(self, footers: Sequence[Footer], first_number: int) -> str:
        physical, values = footers[0].physical, []
        for name, kind in footers[0].columns:
            shown = physical[parquet.column_name(name)].replace(DELIMITED, "string")
            value = f"CAST({quoted(name)} AS {shown})"
            if parquet.is_nested(kind):
                value = f"to_json({quoted(name)}, map('ignoreNullFields', 'false'))"
            elif kind == "string" and is_small(self.run):
                # `materialize` passes a small run's rows through Java's strings, which would replace such bytes.
                value = self.apply(MARK_BAD_BYTES, value)
            values.append(f"{value} AS {quoted(parquet.column_name(name))}")
        frame = spark_files.read_group(self._spark, footers)
        numbered = self._numbered(frame, [footer.path for footer in footers], first_number)
        return self._named(numbered.selectExpr(*values, "_row"))

    def read_stored(self, paths: Sequence[str], layout: Layout, field_ids: Mapping[str, int]) -> str:
        types = {kind: _parse_datatype_string(kind) for kind in set(layout.columns.values())}
        fields = (
            StructField(name, types[kind], metadata={"parquet.field.id": field_ids[name]})
            for name, kind in layout.columns.items()
        )
        places = [storage.normalized(path) for path in paths]
        frame = spark_files.read_parquet(self._spark, places, StructType(list(fields)))
        # The alias drops the id, which a result that mixes several tables must not be written with.
        values = [f"CAST({quoted(name)} AS {kind}) AS {quoted(name)}" for name, kind in layout.columns.items()]
        placed = frame.selectExpr(*values, "_metadata.file_path AS _path", "_metadata.row_index AS _row")
        return self._named(self._numbered(placed, places, 0))

    def _numbered(self, frame: DataFrame, paths: Sequence[str], first_number: int) -> DataFrame:
        """Replaces each row's `_path` by its file's number, in the high bits of `_row`."""
        number = f"{first_number}L"
        if len(paths) > 1:
            files = inline_table(enumerate(map(_uri, paths), start=first_number), "files (_number, _path)")
            frame = frame.join(F.broadcast(self._spark.sql(f"SELECT * FROM {files}")), "_path", "left")
            unlisted = "raise_error(concat('Spark read a file that was not listed: ', _path))"
            number = f"CAST(coalesce(_number, {unlisted}) AS bigint)"
        row = F.expr(f"shiftleft({number}, {POSITION_BITS}) + _row")
        return frame.withColumn("_row", row).drop("_path", "_number")

    def read_remote(self, query: RemoteQuery) -> str:
        frame = spark_files.read_jdbc(self._spark, query.url, query.sql, query.parts, query.properties())
        # Kept, so that PostgreSQL is read once and by no more connections than there are parts.
        return self._named(frames.materialize(self.run, frame)[0])

    def apply(self, rule: Rule, column: str) -> str:
        return f"({rule.sql.replace(COLUMN, column)})"

    def hash(self, columns: Mapping[str, str]) -> str:
        # Each column has a salt of its own, since Spark's hash passes over NULL.
        return _xor([f"xxhash64({int(fingerprint(*each)[:15], 16)}L, {each[0]})" for each in columns.items()])

    def view(self, query: str) -> str:
        return self._named(self._spark.sql(query))

    def materialize(self, query: str) -> Rows:
        frame = self._spark.sql(query)
        if is_small(self.run):
            # Writing a few rows and reading them back would take longer than their query.
            few = frame.limit(FEW_ROWS)._jdf.collectAsList()
            if len(few) < FEW_ROWS:
                kept = self._spark._jsparkSession.createDataFrame(few, frame._jdf.schema())
                return Rows(self._named(DataFrame(kept, self._spark)), len(few))
        frame, rows = frames.materialize(self.run, frame)
        return Rows(self._named(frame), rows)

    def fetch(self, query: str) -> list[dict[str, Any]]:
        return [row.asDict() for row in self._spark.sql(query).collect()]

    def write_parquet(
        self, query: str, layout: Layout, field_ids: Mapping[str, int], *, is_sorted: bool = False
    ) -> Written:
        columns = [
            F.expr(f"CAST({quoted(name)} AS {kind})").alias(name, metadata={"parquet.field.id": field_ids[name]})
            for name, kind in layout.columns.items()
        ]
        copies = {FOLDER_COLUMN: F.col(layout.partition)} if layout.partition else {}
        frame = self._spark.sql(query).select(*columns).withColumns(copies)
        if is_sorted:
            frame = frame.sortWithinPartitions(*map(quoted, layout.key))
        frame.write.parquet(folder := self.new_path(), partitionBy=list(copies), compression=CODEC)
        files = frames.written_files(folder)
        return Written.of(sum(files.values()), [path for path, rows in files.items() if rows])

    def write_csv(self, query: str) -> Written:
        rows, folder = self.materialize(query), self.new_path()
        frame = self._spark.table(rows.name)
        frame.write.csv(folder, escape='"', ignoreLeadingWhiteSpace=False, ignoreTrailingWhiteSpace=False)
        paths = [file.path for file in storage.walk(folder) if file.path.endswith(".csv") and file.size]
        return Written.of(rows.count, paths)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        listed = list(items)
        return (
            self._spark.sparkContext.parallelize(listed, min(len(listed), MOST_TASKS)).map(work).collect()
            if listed
            else []
        )

    def close(self) -> None:
        """Its views end with the job's session."""

    def _share_done(self) -> float | None:
        status = self._spark.sparkContext.statusTracker()
        jobs = filter(
            None,
            map(status.getJobInfo, set(status.getJobIdsForGroup(self._job_group)) & set(status.getActiveJobsIds())),
        )
        stages = [
            stage for job in jobs for stage in map(status.getStageInfo, job.stageIds) if stage and stage.numActiveTasks
        ]
        return (
            sum(each.numCompletedTasks for each in stages) / sum(each.numTasks for each in stages) if stages else None
        )


def _xor(terms: Sequence[str]) -> str:
    """In halves, since a chain of 2,000 would overflow the planner's stack."""
    half = len(terms) // 2
    return f"({_xor(terms[:half])} ^ {_xor(terms[half:])})" if half else terms[0]


def _uri(path: str) -> str:
    """As Spark spells it in `_metadata.file_path`."""
    return str(java_class("org.apache.hadoop.fs.Path")(path if "://" in path else f"file:{path}").toUri().toString())
