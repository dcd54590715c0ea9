"""Reads one entry's rows into a scratch folder, laid out as they will be published."""

import uuid
from collections.abc import Mapping

from pyspark.sql import DataFrame

from athenafarm.engine.frames import counted
from athenafarm.extract import columns as types
from athenafarm.extract.batch import Entry, read_predicates
from athenafarm.extract.source import DECIMALS, TEXTS, Column, Source
from athenafarm.postgres.connection import key_ranges
from athenafarm.postgres.source import ROWS_PER_CONNECTION
from athenafarm.runtime import folders
from athenafarm.runtime.errors import DataError, root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.storage import File

UNSPLIT = ["1 = 1"]


def extract_table(run: Run, source: Source, entry: Entry) -> tuple[dict[str, File], Json]:
    """The files by their names below the table's folder, and the figures for the report."""
    table, columns, key = source.describe(entry.table)
    asked = f"{table} WHERE {_filter(entry, columns)}"
    split, predicates = _split(run, source, entry, asked, key)
    aliases = {f"athenafarm_{index}": column for index, column in enumerate(columns.values())}
    as_text = [alias for alias, column in aliases.items() if types.travels_as_text(source, column)]
    cast = "::text" if source.is_postgres else ""
    selected = [
        f"{it.sql}{cast if alias in as_text else ''} AS {source.quoted(alias)}" for alias, it in aliases.items()
    ]
    # Predicates must see the columns as they are stored, or they would compare text and miss the indexes.
    selected += [column.sql for column in columns.values() if column.sql[1:-1].lower() in " ".join(predicates).lower()]
    fetched = source.read(f"SELECT {', '.join(selected)} FROM {asked}", predicates, as_text)

    nans = {alias: f"{alias} = 'NaN'" for alias, column in aliases.items() if column.type_code in DECIMALS}
    observed, counts = counted(fetched.select(*aliases).coalesce(_connections(run)), {"rows": "true", **nans})
    rows = _typed(run, source, entry, table, aliases, observed)
    folder = f"{run.scratch}/{uuid.uuid4().hex}"
    try:
        gathered = rows.repartition(*map(quoted, entry.filters)) if entry.filters else rows.repartition(1)
        gathered.write.partitionBy(*entry.filters).parquet(folder, compression="zstd")
    except Exception as error:
        if types.DOES_NOT_FIT in (cause := root_cause(error)):
            raise DataError(f"{cause}. Override its type with a wider one, or with string.") from error
        raise
    for alias in nans:
        if counts.get[alias] and dict(rows.dtypes)[aliases[alias].name].startswith(("decimal", *types.WHOLE)):
            run.warn(f"{entry.table}.{aliases[alias].name}: NaN became NULL in {counts.get[alias]:,} of its rows.")
    written = folders.data_files(folder)
    files = {"/".join([*name.split("/")[:-1], "part-0.parquet"]): file for name, file in written.items()}
    if len(files) < len(written):
        raise DataError("Spark split a partition into several files. Unset spark.sql.files.maxRecordsPerFile.")
    return files, {"rows": counts.get["rows"], "files": len(files), "split": split, "reads": len(predicates)}


def _connections(run: Run) -> int:
    """One more holds the snapshot."""
    return int(max(1, run.settings["rds"]["maxConnections"] - 1))


def _filter(entry: Entry, columns: Mapping[str, Column]) -> str:
    conditions = []
    for name, values in entry.filters.items():
        if name not in columns:
            fields = "min_year and max_year" if isinstance(values, range) else "cur"
            raise DataError(f"There is no column {name}. Set {fields} to null, or configure the column's name.")
        column = columns[name]
        if isinstance(values, range) and column.type_code not in TEXTS:
            conditions.append(f"{column.sql} BETWEEN {values[0]} AND {values[-1]}")
        else:
            texts = ("'" + str(value).replace("'", "''") + "'" for value in values)
            conditions.append(f"{column.sql} IN ({', '.join(texts)})")
    return " AND ".join(conditions or UNSPLIT)


def _split(run: Run, source: Source, entry: Entry, asked: str, key: list[Column]) -> tuple[str, list[str]]:
    if entry.predicates_path is None:
        return "none", UNSPLIT
    if predicates := read_predicates(run, entry.predicates_path):
        matches = " + ".join(f"CASE WHEN ({predicate}) THEN 1 ELSE 0 END" for predicate in predicates)
        tally = "COUNT(CASE WHEN n = 0 THEN 1 END), COUNT(CASE WHEN n > 1 THEN 1 END)"
        missed, doubled = map(int, source.rows(f"SELECT {tally} FROM (SELECT {matches} AS n FROM {asked}) q")[0])
        faults = [f"leave out {missed:,} of its rows"] * (missed > 0) + [f"overlap in {doubled:,} of its rows"] * (
            doubled > 0
        )
        if faults:
            raise DataError(
                f"The predicates of {entry.predicates_path} {' and '.join(faults)}. "
                "Each row must match exactly one, also a row that holds NULL."
            )
        return "predicates", predicates
    # A key such as (taxyr, id) is best cut where its values spread the widest.
    ranges = []
    for column in (column for column in key if column.is_integer):
        found = source.rows(f"SELECT COUNT(*), MIN({column.sql}), MAX({column.sql}) FROM {asked}")[0]
        rows, low, high = (int(value or 0) for value in found)
        parts = min(_connections(run), rows // ROWS_PER_CONNECTION + 1)
        ranges.append((high - low, key_ranges(column.sql, low, high, parts) if parts > 1 and high > low else UNSPLIT))
    return ("key", max(ranges)[1]) if ranges else ("none", UNSPLIT)


def _typed(
    run: Run, source: Source, entry: Entry, table: str, aliases: Mapping[str, Column], fetched: DataFrame
) -> DataFrame:
    values = []
    for alias, column in aliases.items():
        kind = types.override(run.settings["extract"]["types"], entry.table, column)
        if column.name in entry.filters:
            # A folder's name must read as the batch wrote it.
            kind = "int" if isinstance(entry.filters[column.name], range) else "string"
            alias = f"rtrim({alias})"
        elif not kind:
            kind = types.natural_type(source, table, column)
            if types.is_unconstrained(column) and kind != types.USUAL_DECIMAL:
                run.warn(
                    f"{entry.table}.{column.name} does not fit {types.USUAL_DECIMAL}, and was written as {kind}. "
                    "Override its type, so that all runs agree."
                )
        values.append(f"{types.converted(alias, kind, column.name) if kind else alias} AS {quoted(column.name)}")
    return fetched.selectExpr(*values)
