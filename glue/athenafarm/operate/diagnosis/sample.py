"""A part of a table's files and rows that is quick to read, however large the table is."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory

from athenafarm.engine.protocol import Engine
from athenafarm.formats import parquet, text_file
from athenafarm.formats.parquet import Footer
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.runtime.storage import File
from athenafarm.runtime.threads import in_parallel
from athenafarm.sap.inspection import naming_the_file
from athenafarm.sap.landing import Delivered

MAX_FILES = 400
MAX_ROWS = 200_000
# A table's text files are read whole up to this size, and beyond it only the start of each.
MAX_TEXT_BYTES = 20_000_000
MAX_DISTINCT_VALUES = 20


def some_files(files: Sequence[Delivered]) -> list[Delivered]:
    """The newest files, and others from all over the table's history. The newest comes first."""
    newest_first, half = sorted(files, key=lambda each: (each.is_load, -each.rank)), MAX_FILES // 2
    if len(files) <= MAX_FILES:
        return newest_first
    older = newest_first[half:]
    return newest_first[:half] + [older[index * (len(older) - 1) // (half - 1)] for index in range(half)]


def rows_per_text_file(files: Sequence[Delivered]) -> int | None:
    sizes = [each.file.size for each in files if text_file.is_text(each.name)]
    return MAX_ROWS // len(sizes) if sum(sizes) > MAX_TEXT_BYTES else None


def some_rows(engine: Engine, rows: object, deciding: Collection[str]) -> str:
    """The first rows, and one for each further value of the deciding columns, such as a second client at the end."""
    first = engine.materialize(f"SELECT * FROM {rows} LIMIT {MAX_ROWS}")
    if first.count < MAX_ROWS or not deciding:
        return str(first)
    others = engine.materialize(f"""
        SELECT _row FROM (SELECT max(_row) AS _row FROM {rows} GROUP BY {listed(deciding)}) AS examples
        LEFT ANTI JOIN {first} USING (_row) LIMIT {MAX_DISTINCT_VALUES}""")
    if not others.count:
        return str(first)
    found = f"SELECT * FROM {rows} AS delivered LEFT SEMI JOIN {others} AS others ON delivered._row = others._row"
    return str(engine.materialize(f"SELECT * FROM {first} UNION ALL {found}"))


def _footer_of(file: File, target: str, max_rows: int | None) -> Footer | None:
    """With whatever columns the file has. None if it cannot be read, which the check by the contract explains."""
    try:
        if file.size and parquet.is_parquet(file):
            footer = parquet.read_footer(file)
            parquet.check_columns(footer, {})
            return footer
        if file.size and text_file.is_text(file.path):
            return text_file.to_parquet(file.path, lambda _: {}, target, max_rows)
    except (DataError, OSError):
        pass
    return None


def header_of(file: File) -> list[str]:
    with TemporaryDirectory() as folder:
        footer = _footer_of(file, f"{folder}/start.parquet", max_rows=1)
    return list(footer.order) if footer else []


@dataclass(frozen=True)
class Schema:
    """The sampled files that have the same columns."""

    # The types of the columns, by their names in lower case.
    physical: Mapping[str, str]
    # A relation of all their rows, and a copy of its start.
    rows: object
    first_rows: object


@dataclass(frozen=True)
class Sample:
    """A table's files as they are, before the contract is applied to them."""

    engine: Engine
    schemas: Sequence[Schema]
    # Each column's name in lower case, and as a file spells it. They are in the files' own order.
    names: Mapping[str, str]

    def having(self, column: str) -> list[Schema]:
        return [schema for schema in self.schemas if column in schema.physical]

    def values(self, column: str, in_all_rows: bool = False) -> Counter[str]:
        """The most frequent values, as text in upper case. One column is cheap to read in all rows."""
        counts: Counter[str] = Counter()
        for schema in self.having(column):
            found = self.engine.fetch(f"""
                SELECT {as_code(column)} AS code, count(*) AS n
                FROM {schema.rows if in_all_rows else schema.first_rows}
                GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {MAX_DISTINCT_VALUES}""")
            counts.update({row["code"]: row["n"] for row in found})
        return counts


@contextmanager
def open_sample(engine: Engine, files: Sequence[Delivered]) -> Iterator[Sample]:
    engine.step = "reading a sample"
    chosen = some_files(files)
    max_rows = rows_per_text_file(chosen)
    found = in_parallel(lambda each: _footer_of(each.file, f"{engine.new_path()}.parquet", max_rows), chosen)
    footers = {each: footer for each, footer in zip(chosen, found, strict=True) if footer and footer.rows}
    with naming_the_file(engine, footers):
        schemas: list[Schema] = []
        names: dict[str, str] = {}
        for alike in parquet.by_schema(footers.values()):
            rows = engine.read_delivered(alike, 0)
            schemas.append(Schema(alike[0].physical, rows, some_rows(engine, rows, ())))
            names |= {parquet.column_name(name): name for name in alike[0].order}
        yield Sample(engine, schemas, names)


def as_code(column: str) -> str:
    return f"coalesce(upper(trim(CAST({quoted(column)} AS string))), '')"
