"""Spark, for data that outgrows one machine.

Most of a night's queries read only its few changed rows, and compiling and scheduling one would take far longer than
its work. So the engine knows which relations are small, and runs a query of only those as a single, interpreted task.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructField, StructType, _parse_datatype_string

from athenafarm.engine import frames, spark_files
from athenafarm.engine.protocol import FOLDER_COLUMN, POSITION_BITS, RELATION_NAME, Engine, RemoteQuery, Rows, Written
from athenafarm.engine.spark_session import SMALL_TUNING, is_small, spark_of
from athenafarm.formats import parquet
from athenafarm.formats.parquet import Footer
from athenafarm.formats.values import COLUMN, DELIMITED, Rule
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import CODEC
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import java_class
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import inline_table, literal, quoted
from athenafarm.runtime.threads import Item, Result

MOST_TASKS = 200
# A relation is small up to this many rows or, where only the size of its files is known, up to this many bytes.
FEW_ROWS = 30_000
FEW_BYTES = 400_000
# Up to this many paths, comparing a row's path with each costs less than a join.
FEW_FILES = 20


class Spark(Engine):
    name = "spark"
    hashed_by = "Spark"
    cannot_read = frozenset({parquet.RARE_TYPE, parquet.RARE_STORAGE})

    def __init__(self, run: Run, subject: str) -> None:
        super().__init__(run, subject)
        self.session, self._is_tuned_small = spark_of(run), is_small(run)
        self._usual_tuning: dict[str, str | None] = {}
        if not is_small(run):
            # A copy, since its settings change from query to query while other threads run theirs.
            self.session = SparkSession(self.session.sparkContext, self.session._jsparkSession.cloneSession())
            self._usual_tuning = {name: self.session.conf.get(name) for name in SMALL_TUNING}
        self._small: set[str] = set()
        self._job_group = self.new_name()
        self.session.sparkContext.setJobGroup(self._job_group, subject)

    def _named(self, frame: DataFrame, has_few_rows: bool) -> str:
        name = self.new_name()
        if has_few_rows or is_small(self.run):
            self._small.add(name)
            # With one partition a query needs no shuffle, and is a single task.
            frame = frame.coalesce(1)
        frame.createOrReplaceTempView(name)
        return name

    def _reads_few_rows(self, query: str) -> bool:
        return is_small(self.run) or self._small.issuperset(re.findall(RELATION_NAME, query))

    def _tune(self, is_few: bool) -> SparkSession:
        if is_few != self._is_tuned_small:
            self._is_tuned_small = is_few
            for name, value in (SMALL_TUNING if is_few else self._usual_tuning).items():
                self.session.conf.set(name, str(value))
        return self.session

    def _tuned(self, query: str) -> DataFrame:
        """Run it before the next query is tuned."""
        return self._tune(self._reads_few_rows(query)).sql(query)

    def statement(self, text: str) -> DataFrame:
        """For SQL that may also read the catalog's tables, whatever their size. It sees this engine's relations."""
        return self._tune(is_small(self.run)).sql(text)

    def _written(self, frame: DataFrame) -> Rows:
        kept, rows = frames.materialize(self.run, frame)
        return Rows(self._named(kept, rows <= FEW_ROWS), rows)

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
            values.append(f"{value} AS {quoted(parquet.column_name(name))}")
        stored = spark_files.read_as_stored(self.session, (each.as_stored or each for each in footers))
        frame = reduce(DataFrame.union, (each.selectExpr(*values, "_path", "_row") for each in stored))
        numbered = self._numbered(
            frame, list(map(quoted, physical)), "_path", "_row", [footer.path for footer in footers], first_number
        )
        return self._named(numbered, sum(footer.rows for footer in footers) <= FEW_ROWS and len(footers) <= FEW_FILES)

    def read_stored(self, paths: Sequence[str], layout: Layout, field_ids: Mapping[str, int]) -> str:
        types = {kind: _parse_datatype_string(kind) for kind in set(layout.columns.values())}
        fields = (
            StructField(name, types[kind], metadata={"parquet.field.id": field_ids[name]})
            for name, kind in layout.columns.items()
        )
        places = [storage.normalized(path) for path in paths]
        frame = spark_files.read_parquet(self.session, places, StructType(list(fields)))
        # The alias drops the id, which a result that mixes several tables must not be written with.
        values = [f"CAST({quoted(name)} AS {kind}) AS {quoted(name)}" for name, kind in layout.columns.items()]
        size = frame._jdf.queryExecution().analyzed().stats().sizeInBytes()
        numbered = self._numbered(frame, values, "_metadata.file_path", "_metadata.row_index", places, 0)
        return self._named(numbered, int(str(size)) <= FEW_BYTES)

    def _numbered(
        self, frame: DataFrame, values: Sequence[str], path: str, position: str, paths: Sequence[str], first_number: int
    ) -> DataFrame:
        """The `values`, and `_row` with the number of each row's file. `path` and `position` are SQL too."""
        number, files = str(first_number), enumerate(map(_uri, paths), start=first_number)
        unlisted = f"raise_error(concat('Spark read a file that was not listed: ', {path}))"
        if len(paths) > FEW_FILES:
            listed = self.session.sql(f"SELECT * FROM {inline_table(files, 'files (_number, _listed)')}")
            frame = frame.join(F.broadcast(listed), F.expr(f"{path} = _listed"), "left")
            number = f"coalesce(_number, {unlisted})"
        elif len(paths) > 1:
            number = (
                f"CASE {path} {' '.join(f'WHEN {literal(uri)} THEN {at}' for at, uri in files)} ELSE {unlisted} END"
            )
        return frame.selectExpr(*values, f"shiftleft(CAST({number} AS bigint), {POSITION_BITS}) + {position} AS _row")

    def read_remote(self, query: RemoteQuery) -> str:
        frame = spark_files.read_jdbc(self.session, query.url, query.sql, query.parts, query.properties())
        # Kept, so that PostgreSQL is read once and by no more connections than there are parts.
        return self._written(frame).name

    def apply(self, rule: Rule, column: str) -> str:
        return f"({rule.sql.replace(COLUMN, column)})"

    def hash(self, columns: Mapping[str, str]) -> str:
        # Each column has a salt of its own, since Spark's hash passes over NULL.
        return _xor([f"xxhash64({int(fingerprint(*each)[:15], 16)}L, {each[0]})" for each in columns.items()])

    def view(self, query: str) -> str:
        return self._named(self.session.sql(query), self._reads_few_rows(query))

    def materialize(self, query: str) -> Rows:
        frame = self._tuned(query)
        # Writing a few rows and reading them back would take longer than their query.
        if self._is_tuned_small and (kept := frames.on_driver(frame, FEW_ROWS)):
            return Rows(self._named(kept[0], has_few_rows=True), kept[1])
        return self._written(frame)

    def fetch(self, query: str) -> list[dict[str, Any]]:
        return [row.asDict() for row in self._tuned(query).collect()]

    def write_parquet(
        self, query: str, layout: Layout, field_ids: Mapping[str, int], *, is_sorted: bool = False
    ) -> Written:
        columns = [
            F.expr(f"CAST({quoted(name)} AS {kind})").alias(name, metadata={"parquet.field.id": field_ids[name]})
            for name, kind in layout.columns.items()
        ]
        copies = (
            {FOLDER_COLUMN: F.col(layout.partition).cast(layout.columns[layout.partition])} if layout.partition else {}
        )
        frame = self._tuned(query).select(*columns, *(column.alias(name) for name, column in copies.items()))
        if is_sorted:
            frame = frame.sortWithinPartitions(*map(quoted, layout.key))
        frame.write.parquet(folder := self.new_path(), partitionBy=list(copies), compression=CODEC)
        files = frames.written_files(folder)
        return Written.of(sum(files.values()), [path for path, rows in files.items() if rows])

    def write_csv(self, query: str) -> Written:
        rows, folder = self.materialize(query), self.new_path()
        frame = self._tuned(f"SELECT * FROM {rows}")
        frame.write.csv(folder, escape='"', ignoreLeadingWhiteSpace=False, ignoreTrailingWhiteSpace=False)
        paths = [file.path for file in storage.walk(folder) if file.path.endswith(".csv") and file.size]
        return Written.of(rows.count, paths)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        listed = list(items)
        return (
            self.session.sparkContext.parallelize(listed, min(len(listed), MOST_TASKS)).map(work).collect()
            if listed
            else []
        )

    def close(self) -> None:
        """Its views end with its session."""

    def _share_done(self) -> float | None:
        status = self.session.sparkContext.statusTracker()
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
