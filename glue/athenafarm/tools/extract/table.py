"""Reads one entry's rows into a scratch folder, laid out as they will be published."""

import uuid
from collections.abc import Mapping, Sequence

from pyspark.sql import DataFrame

from athenafarm.engine.frames import count_where, materialize
from athenafarm.postgres.connection import key_ranges
from athenafarm.postgres.source import ROWS_PER_CONNECTION, parallel_readers
from athenafarm.runtime import folders
from athenafarm.runtime.errors import DataError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.parquet_footer import read_metadata
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.storage import File
from athenafarm.tools.extract.batch import Entry, read_predicates
from athenafarm.tools.extract.casts import DOES_NOT_FIT, checked_cast, null_conditions
from athenafarm.tools.extract.columns import Conversion, choose_conversion
from athenafarm.tools.extract.source import TEXTS, Column, Database

ALL_ROWS = ["1 = 1"]
# Oracle takes no longer list.
MOST_LISTED = 1_000


def extract_table(run: Run, database: Database, entry: Entry) -> tuple[dict[str, File], Json]:
    """Returns the files, by their names below the table's folder, and the figures for the report."""
    table, columns, key = database.describe(entry.table)
    filtered = f"{table} WHERE {_filter(entry, columns)}"
    split, predicates = _split(run, database, entry, filtered, key)
    conversions = {
        f"athenafarm_{index}": choose_conversion(run, database, entry, table, column)
        for index, column in enumerate(columns.values())
    }
    fetched = _fetch(database, filtered, conversions, predicates).coalesce(parallel_readers(run))
    conditions = {
        f"{alias} {special}": condition
        for alias, conversion in conversions.items()
        for special, condition in null_conditions(alias, conversion.spark_type).items()
    }
    counts: dict[str, int] = {}
    if conditions:
        # The rows are gone through twice, but the database is read once.
        fetched, _ = materialize(run, fetched)
        counts = count_where(fetched, conditions)
    lost = [(conversions[name.split()[0]].column.name, name.split()[1], rows) for name, rows in counts.items() if rows]
    # NaN means no number, as NULL does. Infinity means more, such as that a period has no end.
    if not entry.infinity_as_null and (infinite := [name for name, special, _ in lost if special == "infinity"]):
        raise DataError(
            say(
                "The type of {column} has no room for infinity. Nothing was written. Override it with string, or add "
                '"infinity_as_null": true to the entry.',
                [", ".join(infinite)],
            )
        )
    files = _write(run, entry, _converted(entry, conversions, fetched))
    for name, special, count in lost:
        run.warn(
            say("{table}.{column}: {words} became NULL in {count:,} of its rows.", [entry.table, name, special, count])
        )
    rows = sum(read_metadata(file).num_rows for file in files.values())
    return files, {"rows": rows, "files": len(files), "split": split, "reads": len(predicates)}


def _fetch(
    database: Database, filtered: str, conversions: Mapping[str, Conversion], predicates: Sequence[str]
) -> DataFrame:
    """Returns the rows with each column under its alias, which is its key in `conversions`."""
    as_text = [alias for alias, conversion in conversions.items() if conversion.is_fetched_as_text]
    selected = []
    for alias, conversion in conversions.items():
        cast = "::text" if alias in as_text and database.is_postgres else ""
        selected.append(f"{conversion.column.sql}{cast} AS {database.quoted(alias)}")
    # Predicates must see the columns as they are stored, or they would compare text and miss the indexes.
    mentioned = " ".join(predicates).lower()
    selected += [each.column.sql for each in conversions.values() if each.column.sql[1:-1].lower() in mentioned]
    return database.read(f"SELECT {', '.join(selected)} FROM {filtered}", predicates, as_text).select(*conversions)


def _converted(entry: Entry, conversions: Mapping[str, Conversion], fetched: DataFrame) -> DataFrame:
    values = []
    for alias, conversion in conversions.items():
        name = conversion.column.name
        # The padding of a char(n) must not reach a folder's name.
        value = f"rtrim({alias})" if name in entry.filters else alias
        if conversion.spark_type:
            value = checked_cast(value, conversion.spark_type, name)
        values.append(f"{value} AS {quoted(name)}")
    return fetched.selectExpr(*values)


def _write(run: Run, entry: Entry, rows: DataFrame) -> dict[str, File]:
    """Writes one file for each partition."""
    folder = f"{run.scratch}/{uuid.uuid4().hex}"
    by_partition = rows.repartition(*map(quoted, entry.filters)) if entry.filters else rows.repartition(1)
    try:
        by_partition.write.partitionBy(*entry.filters).parquet(folder, compression="zstd")
    except Exception as error:
        if DOES_NOT_FIT in (cause := root_cause(error)):
            raise DataError(say("{words}", [str(cause)])) from error
        raise
    written = folders.data_files(folder)
    files = {"/".join([*name.split("/")[:-1], "part-0.parquet"]): file for name, file in written.items()}
    if len(files) < len(written):
        raise DataError(say("Spark split a partition into several files. Unset spark.sql.files.maxRecordsPerFile."))
    return files


def _filter(entry: Entry, columns: Mapping[str, Column]) -> str:
    conditions = []
    for name, values in entry.filters.items():
        if name not in columns:
            fields = "min_year and max_year" if isinstance(values, range) else "cur"
            raise DataError(
                say("There is no column {column}. Set {words} to null, or configure the column's name.", [name, fields])
            )
        column = columns[name]
        if isinstance(values, range) and column.type_code not in TEXTS:
            conditions.append(f"{column.sql} BETWEEN {values[0]} AND {values[-1]}")
        elif isinstance(values, range) and len(values) > MOST_LISTED:
            conditions.append(f"{column.sql} BETWEEN '{values[0]:04}' AND '{values[-1]:04}'")
        else:
            texts = ("'" + str(value).replace("'", "''") + "'" for value in values)
            conditions.append(f"{column.sql} IN ({', '.join(texts)})")
    return " AND ".join(conditions or ALL_ROWS)


def _split(run: Run, database: Database, entry: Entry, filtered: str, key: list[Column]) -> tuple[str, list[str]]:
    """Returns how the read is split, for the report, and the condition of each part."""
    if entry.predicates_path is None:
        return "none", ALL_ROWS
    if predicates := read_predicates(run, entry.predicates_path):
        _check_predicates(database, filtered, predicates, entry.predicates_path)
        return "predicates", predicates
    if not database.is_postgres:  # Its connections share no snapshot, so a write could lose or repeat a row.
        return "none", ALL_ROWS
    # A key such as (taxyr, id) is best cut on the column whose values spread the widest.
    choices = []
    for column in (column for column in key if column.is_integer):
        [bounds] = database.rows(f"SELECT COUNT(*), MIN({column.sql}), MAX({column.sql}) FROM {filtered}")
        rows, low, high = (int(value or 0) for value in bounds)
        parts = min(parallel_readers(run), rows // ROWS_PER_CONNECTION + 1)
        choices.append((high - low, key_ranges(column.sql, low, high, parts) if parts > 1 and high > low else ALL_ROWS))
    return ("key", max(choices)[1]) if choices else ("none", ALL_ROWS)


def _check_predicates(database: Database, filtered: str, predicates: Sequence[str], path: str) -> None:
    matches = " + ".join(f"CASE WHEN ({predicate}) THEN 1 ELSE 0 END" for predicate in predicates)
    [counts] = database.rows(f"""
        SELECT COUNT(CASE WHEN n = 0 THEN 1 END), COUNT(CASE WHEN n > 1 THEN 1 END)
        FROM (SELECT {matches} AS n FROM {filtered}) q""")
    faults = [
        f"{verb} {count:,} of its rows"
        for verb, count in zip(("leave out", "overlap in"), map(int, counts), strict=True)
        if count
    ]
    if faults:
        raise DataError(
            say(
                "The predicates of {file} {words}. Each row must match exactly one, also a row that holds NULL.",
                [path, " and ".join(faults)],
            )
        )
