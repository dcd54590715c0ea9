"""A part of a table's files and rows that is quick to read, however large the table is."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from athenafarm.engine.protocol import Engine
from athenafarm.formats import parquet, text_file
from athenafarm.formats.header import any_footer
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.threads import in_parallel
from athenafarm.sources.files.inspection import naming_the_file
from athenafarm.sources.files.landing import Delivered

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
    found = in_parallel(lambda each: any_footer(each.file, f"{engine.new_path()}.parquet", max_rows), chosen)
    footers = {each: footer for each, footer in zip(chosen, found, strict=True) if footer and footer.rows}
    with naming_the_file(engine, footers):
        schemas: list[Schema] = []
        names: dict[str, str] = {}
        for alike in parquet.by_schema(footers.values()):
            rows = engine.read_delivered(alike, 0)
            schemas.append(
                Schema(alike[0].physical, rows, engine.materialize(f"SELECT * FROM {rows} LIMIT {MAX_ROWS}"))
            )
            names |= {parquet.column_name(name): name for name in alike[0].order}
        yield Sample(engine, schemas, names)


def as_code(column: str) -> str:
    return f"coalesce(upper(trim(CAST({quoted(column)} AS string))), '')"
