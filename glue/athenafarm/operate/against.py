"""Reads another pipeline's tables, from Iceberg or from a folder of Parquet, and compares gold with them."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError

from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine
from athenafarm.formats import parquet
from athenafarm.iceberg.catalog import iceberg_class
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.operate.comparison import Comparison, compare
from athenafarm.project.built import Built
from athenafarm.runtime import folders, storage
from athenafarm.runtime.errors import DataError, InputError, root_cause
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import grouping, literal, quoted
from athenafarm.sync.plan import year_to_sync

# Numbers the rows that share a key. Gold has each key once, so every further copy is a difference.
COPY = "_copy"
METADATA_FILE = re.compile(r"metadata/v?(\d+)[^/]*\.metadata\.json")


class AbsentError(InputError):
    """The other pipeline has no table of that name."""


class Part(NamedTuple):
    """Some of the other table's rows, with SQL for each column and its type. The names are in lower case."""

    rows: str
    columns: Mapping[str, tuple[str, str]]


class ForeignTable(Table):
    """A table that is only read, so it may be anyone's and lie anywhere."""

    def _check_owner(self) -> None:
        pass

    def _check_location(self) -> None:
        pass


def _iceberg_part(engine: Engine, table: Table) -> Part:
    columns = {name: kind for name, kind in table.types.items() if "{" not in kind}  # Gold has no nested column.
    rows = read_snapshot(engine, table, table.snapshot, Layout(columns, []))
    return Part(rows.name, {name.lower(): (quoted(name), kind) for name, kind in columns.items()})


def _folder_parts(engine: Engine, root: str, name: str) -> list[Part]:
    own = re.compile(rf"{name}(/|\.parquet$)", re.IGNORECASE)
    files = {path: file for path, file in folders.data_files(root).items() if own.match(path)}
    # The data files of an Iceberg table hold its deleted rows too, so only its metadata can say what is in it.
    numbered = [(int(found[1]), file.path) for path, file in files.items() if (found := METADATA_FILE.search(path))]
    if numbered and storage.is_s3(root):
        raise InputError(
            say("{file} is an Iceberg table. Give --against the name of its database.", [f"{root}/{name}"])
        )
    if numbered:
        java = iceberg_class("hadoop.HadoopTables")().load(max(numbered)[1])
        return [_iceberg_part(engine, ForeignTable(root, root, name, java=java))]
    if not files:
        raise AbsentError(
            say("{file} has no folder {table} and no file {table}.parquet. Check --against.", [root, name, name])
        )
    # A folder such as year=2027 gives a value that its files lack.
    partitions = defaultdict(list)
    for path, file in files.items():
        if not parquet.is_parquet(file):
            raise DataError(say("{file} is no Parquet file. Move it out of the folder.", [file.path]))
        partitions[tuple(re.findall(r"([^/=]+)=([^/]*)/", path))].append(parquet.read_footer(file))
    parts = []
    for pairs, footers in partitions.items():
        given = {column.lower(): (_partition_value(value), "string") for column, value in pairs}
        for group in parquet.by_schema(footers):
            columns = {column: (quoted(column), kind) for column, kind in group[0].physical.items()}
            parts.append(Part(engine.read_delivered(group, 0), given | columns))
    return parts


def _partition_value(text: str) -> str:
    return "CAST(NULL AS string)" if text == "__HIVE_DEFAULT_PARTITION__" else literal(unquote(text))


def _parts(engine: Engine, against: str, name: str) -> list[Part]:
    if "/" in against:
        return _folder_parts(engine, storage.normalized(against), name)
    try:
        table = ForeignTable(engine.run.warehouse, against, name)
    except Py4JJavaError as error:
        raise DataError(
            say(
                "{table} cannot be read: {cause} On AWS, name its database and folder in the config's `diffAgainst`, "
                "and deploy.",
                [f"{against}.{name}", root_cause(error)],
            )
        ) from error
    if not table.java:
        raise AbsentError(
            say("There is no Iceberg table {table}. Give --against a database that has it, or a folder.", [table.id])
        )
    return [_iceberg_part(engine, table)]


def _in_our_types(engine: Engine, part: Part, layout: Layout, place: str, ignored: Collection[str]) -> str:
    """A query of the layout's columns. A value that our type cannot hold would pass for NULL, so it is refused."""

    def advice(name: str) -> str:
        return "Gold cannot be matched without it." if name in layout.key else f"Leave it out with --ignore {name}."

    if missing := [name for name in layout.columns if name not in part.columns and name not in ignored]:
        raise DataError(say("{table} has no column {column}. {words}", [place, ", ".join(missing), advice(missing[0])]))
    values, doubts = {}, {}
    for name, kind in layout.columns.items():
        value, stored = part.columns.get(name, ("NULL", kind))
        values[name] = f"TRY_CAST({value} AS {kind})"
        if kind not in (stored, "string") and name not in ignored:
            text = f"CAST({value} AS string)"
            is_rounded = f" OR {values[name]} <> TRY_CAST({value} AS double)" if kind == "bigint" else ""
            doubts[name] = f"min(IF(trim({text}) <> '' AND ({values[name]} IS NULL{is_rounded}), {text}, NULL))"
    if doubts:
        terms = ", ".join(f"{doubt} AS {quoted(name)}" for name, doubt in doubts.items())
        for name, example in engine.fetch(f"SELECT {terms} FROM {part.rows}")[0].items():
            if example is not None:
                raise DataError(
                    say(
                        "{table} has {value!r} in {column}, which is no {type}. {words}",
                        [place, example, name, layout.columns[name], advice(name)],
                    )
                )
    return f"SELECT {', '.join(f'{value} AS {quoted(name)}' for name, value in values.items())} FROM {part.rows}"


def compare_with_other(
    engine: Engine, table: Built, layout: Layout, against: str, ignored: Collection[str]
) -> Comparison:
    """`against` is a database of the warehouse's catalog or, if it has a slash, a folder."""
    engine.step = f"comparing {table.name} with {against}"
    period, place = table.years[year_to_sync(table)]["period"], f"{table.name} in {against}"
    gold = read_snapshot(engine, table.table, table.state.snapshot, layout, period)
    queries = [_in_our_types(engine, part, layout, place, ignored) for part in _parts(engine, against, table.name)]
    values = ", ".join(map(quoted, layout.columns))
    # A table without periods holds only this one.
    in_period = f"coalesce({quoted(layout.partition)}, {period}) = {period}" if layout.partition else "true"
    theirs = engine.materialize(f"""
        SELECT *, CAST(row_number() OVER (PARTITION BY {grouping(layout.key)} ORDER BY {values}) AS bigint) AS {COPY}
        FROM ({" UNION ALL ".join(queries)}) AS parts
        WHERE {in_period}""")
    ours = engine.view(f"SELECT {values}, CAST(1 AS bigint) AS {COPY} FROM {gold}")
    numbered = replace(layout, columns={**layout.columns, COPY: "bigint"}, key=[*layout.key, COPY])
    return compare(engine, theirs, ours, numbered, ignored)
