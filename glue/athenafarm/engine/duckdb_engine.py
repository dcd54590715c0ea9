"""DuckDB, on the driver alone. It reads only local files, so those in S3 are fetched first."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import duckdb

from athenafarm.engine.duckdb_database import connect, define_macro, explaining_limits
from athenafarm.engine.long_rows import long_row_options
from athenafarm.engine.protocol import FOLDER_COLUMN, POSITION_BITS, TIME_ZONES, Engine, RemoteQuery, Rows, Written
from athenafarm.engine.translation import to_duckdb
from athenafarm.formats import parquet
from athenafarm.formats.parquet import Footer
from athenafarm.formats.values import COLUMN, DELIMITED, Rule
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import CODEC
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.threads import Item, Result, in_parallel

FILE_SIZE = "256MB"
FROM_NANOSECONDS = "make_timestamp((epoch_ns({0}) - (epoch_ns({0}) % 1000 + 1000) % 1000) // 1000)"
# By DuckDB's type of a Parquet column: how to get the value that Spark reads from it.
AS_IN_SPARK = {
    "TIMESTAMP WITH TIME ZONE": "make_timestamp(epoch_us({0}))",
    "TIMESTAMP_NS": FROM_NANOSECONDS,
    "TIMESTAMPTZ_NS": FROM_NANOSECONDS,
    "UUID": "{0}::BLOB",
    "JSON": "{0}::VARCHAR",
    '"NULL"': "NULL::VARCHAR",
    "TIME_NS": "{0}::VARCHAR",
    "TIME": "{0}::VARCHAR",
    "TIME WITH TIME ZONE": "{0}::TIME::VARCHAR",
}
# Keeps the year, month and day that a moment has in the Julian calendar. That has a leap day in every century, so it
# gains a day on ours at each 1 March of a century that ours leaves out.
JULIAN_LEAD = "len([day FOR day IN [{days}] IF {{0}} >= day]) - 2".format(
    days=", ".join(
        f"DATE '{year:04}-03-01' + {index - 1}"
        for index, year in enumerate(y for y in range(100, 1600, 100) if y % 400)
    )
)
FROM_JULIAN = f"{{0}} - ({JULIAN_LEAD}) * INTERVAL 1 DAY"


def _name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _paths(paths: Iterable[str]) -> str:
    """DuckDB takes each for a pattern."""
    return "[" + ", ".join(_text(re.sub(r"[\[*?]", r"[\g<0>]", path)) for path in paths) + "]"


def _row(first_number: int) -> str:
    return f"((file_index::BIGINT + {first_number}) << {POSITION_BITS}) + file_row_number AS _row"


@cache
def _macro(rule: Rule) -> str:
    return rule.duckdb.replace(COLUMN, "v") if rule.duckdb else to_duckdb(rule.sql.replace(COLUMN, "v"))


class DuckDB(Engine):
    name = "duckdb"
    hashed_by = f"DuckDB {duckdb.__version__}"
    cannot_read = frozenset({parquet.RARE_TYPE})

    def __init__(self, run: Run, subject: str, on_bad_text: str = "replace") -> None:
        super().__init__(run, subject)
        # Spark lets stored text hold bytes that are no UTF-8.
        self._on_bad_text = on_bad_text
        self._connection = connect()
        # The views of delivered files whose text is taken to be UTF-8, each with its footers and its first number.
        self._trusted: dict[str, tuple[Sequence[Footer], int]] = {}

    def _execute(self, sql: str) -> list[Any]:
        return self._with_valid_text(lambda: sql)

    def _with_valid_text(self, statement: Callable[[], str]) -> list[Any]:
        """Text that is no UTF-8 is rare, so its files are mended only once a statement has failed on it."""
        while True:
            try:
                with explaining_limits():
                    return self._connection.execute(statement()).fetchall()
            except duckdb.InvalidInputException as error:
                if "Invalid string encoding" not in str(error) or not self._mend_text(str(error)):
                    raise

    def _mend_text(self, error: str) -> bool:
        for view, (footers, first_number) in self._trusted.items():
            if any(path in error for path in self.run.downloads.local(footer.path for footer in footers)):
                del self._trusted[view]
                # The copies keep bad bytes only inside nested values.
                query = self._delivered(self._rewritten(footers), first_number, "replace")
                self._execute(f"CREATE OR REPLACE TEMP VIEW {view} AS {query}")
                return True
        return False

    def _view(self, sql: str) -> str:
        name = self.new_name()
        self._execute(f"CREATE TEMP VIEW {name} AS {sql}")
        return name

    @property
    def scratch(self) -> str:
        return self.run.local_scratch

    def matching(self, relation: object, wanted: object, columns: Sequence[str]) -> str:
        """A scan skips the rows that a join rules out only if that join is on one column, so each gets its own."""
        for index, name in enumerate(columns if len(columns) > 1 else []):
            relation = f"{relation} LEFT SEMI JOIN {wanted} AS wanted_{index} USING ({quoted(name)})"
        return super().matching(relation, wanted, columns)

    def _read_delivered(self, footers: Sequence[Footer], first_number: int) -> str:
        view = self._view(self._delivered(footers, first_number, "strict"))
        self._trusted[view] = footers, first_number
        return view

    def _delivered(self, footers: Sequence[Footer], first_number: int, on_bad_text: str) -> str:
        first, paths = footers[0], self.run.downloads.local(footer.path for footer in footers)
        for footer, path in zip(footers, paths, strict=True):
            # Unlike Spark, DuckDB does not check them.
            if parquet.has_checksums(path) and (damage := parquet.find_damage(path)):
                raise DataError(say("{file} cannot be read ({cause}). Deliver it again.", [footer.path, damage]))
        # By position, since a file's own column may be called like those that tell a row's place.
        aliases = ", ".join(f"c{index}" for index in range(len(first.order)))
        options = f"hive_partitioning = false, utf8_validation = '{on_bad_text}'"
        source = f"read_parquet({_paths(paths)}, {options}"
        merging = ", union_by_name = true" if first.as_stored else ""
        described = self._execute(f"DESCRIBE FROM {source}{merging}) AS t({aliases})")
        kinds, types, values = dict(first.columns), [found for _, found, *_ in described], []
        if first.as_stored:
            # Given the types, DuckDB need not open every file for each query.
            shown = first.physical
            types = [
                found if found in AS_IN_SPARK.keys() - {'"NULL"'} else shown[parquet.column_name(name)]
                for name, found in zip(first.order, types, strict=True)
            ]
            fields = (
                f"{_text(name)}: {{name: {_text(name)}, type: {_text(found)}, default_value: NULL}}"
                for name, found in zip(first.order, types, strict=True)
            )
            source += f", schema = MAP {{{', '.join(fields)}}}"
        files = f"{source}) AS t({aliases})"
        for index, (name, found) in enumerate(zip(first.order, types, strict=True)):
            alias = f"c{index}"
            value = AS_IN_SPARK.get(found, "{0}").format(alias)
            if parquet.is_nested(kinds[name]):
                value = f"to_json({alias})::VARCHAR"
            elif name in first.julian:
                value = f"IF({value} < DATE '1582-10-15', ({FROM_JULIAN.format(value)})::{kinds[name]}, {value})"
            values.append(f"{value} AS {_name(parquet.column_name(name))}")
        return f"SELECT {', '.join(values)}, {_row(first_number)} FROM {files}"

    def read_stored(self, paths: Sequence[str], layout: Layout, field_ids: Mapping[str, int]) -> str:
        fields, values = [], []
        for name, kind in layout.columns.items():
            number, stored = field_ids[name], "timestamptz" if kind == "timestamp" else kind
            fields.append(f"{number}: {{name: 'c{number}', type: '{stored}', default_value: NULL}}")
            value = f"make_timestamp(epoch_us(c{number}))" if kind == "timestamp" else f"c{number}"
            values.append(f"{value} AS {_name(name)}")
        options = f"schema = MAP {{{', '.join(fields)}}}, hive_partitioning = false"
        options += f", utf8_validation = '{self._on_bad_text}'"
        files = f"read_parquet({_paths(self.run.downloads.local(paths))}, {options})"
        return self._view(f"SELECT {', '.join(values)}, {_row(0)} FROM {files}")

    def read_remote(self, query: RemoteQuery) -> str:
        paths = [self.new_path() for _ in query.parts]
        query.copy_to(paths)
        columns = ", ".join(f"{_text(name)}: '{kind}'" for name, kind in query.columns.items())
        dialect = """auto_detect = false, header = false, delim = ',', quote = '"', escape = '"', new_line = '\\n'"""
        options = f"{dialect}, allow_quoted_nulls = false, hive_partitioning = false, columns = {{{columns}}}"
        return self._view(f"FROM read_csv({_paths(paths)}, {options}{long_row_options(paths)})")

    def apply(self, rule: Rule, column: str) -> str:
        """As a macro, so that a rule is translated once and not for each column."""
        return f"{define_macro(_macro(rule))}({column})"

    def hash(self, columns: Mapping[str, str]) -> str:
        terms = [self.apply(_hash_rule(kind), value) for value, kind in columns.items()]
        # The names and types are part of the row. sqlglot would take `hash` for Spark's function of that name.
        salt = int(fingerprint(*columns.items())[:15], 16)
        return self.apply(Rule("", duckdb=f"(hash({COLUMN}) >> 1)::BIGINT"), f"row({salt}, {', '.join(terms)})")

    def view(self, query: str) -> str:
        return self._view(to_duckdb(query))

    def native_view(self, query: str) -> str:
        if TIME_ZONES in query:
            self._execute("SET VARIABLE time_zones = (SELECT list(name) FROM pg_timezone_names())")
        return self._view(query)

    def keep_order(self) -> None:
        self._execute("SET SESSION preserve_insertion_order = true")

    def materialize(self, query: str) -> Rows:
        name = self.new_name()
        return Rows(name, self._execute(f"CREATE TEMP TABLE {name} AS {to_duckdb(query)}")[0][0])

    def fetch(self, query: str) -> list[dict[str, Any]]:
        rows = self._execute(to_duckdb(query))
        names = [name for name, *_ in self._connection.description]
        return [dict(zip(names, row, strict=True)) for row in rows]

    def write_parquet(
        self, query: str, layout: Layout, field_ids: Mapping[str, int], *, is_sorted: bool = False
    ) -> Written:
        values = [
            f"make_timestamptz(epoch_us({_name(name)})) AS {_name(name)}"
            if kind == "timestamp"
            else f"{_name(name)}::{kind} AS {_name(name)}"
            for name, kind in layout.columns.items()
        ]
        ids = ", ".join(f"{_name(name)}: {field_ids[name]}" for name in layout.columns)
        options = (
            f"FORMAT parquet, COMPRESSION {CODEC}, COMPRESSION_LEVEL 1, FIELD_IDS {{{ids}}}, WRITE_BLOOM_FILTER false"
        )
        if layout.partition:
            values.append(f"{_name(layout.partition)} AS {FOLDER_COLUMN}")
            options += f", PARTITION_BY ({FOLDER_COLUMN})"
        select = f"SELECT {', '.join(values)} FROM ({to_duckdb(query)})"
        if is_sorted:
            return self._copy(f"{select} ORDER BY {', '.join(map(_name, layout.key))}", ".parquet", options)
        return self._copy(select, "", f"{options}, FILE_SIZE_BYTES '{FILE_SIZE}'")

    def write_csv(self, query: str) -> Written:
        return self._copy(to_duckdb(query), ".csv", "FORMAT csv, HEADER false")

    def _copy(self, sql: str, suffix: str, options: str) -> Written:
        """With a suffix, into one file. Without, into a folder."""
        [(rows, paths)] = self._with_valid_text(
            lambda: f"COPY ({sql}) TO {_text(self.new_path() + suffix)} ({options}, RETURN_FILES)"
        )
        return Written.of(rows, paths)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return in_parallel(work, items, threads=2)

    def close(self) -> None:
        self._connection.close()

    def _share_done(self) -> float | None:
        try:
            return max(0, self._connection.query_progress()) / 100
        except duckdb.ConnectionException:
            return None


def _hash_rule(kind: str) -> Rule:
    if kind in ("string", "binary", DELIMITED):
        # DuckDB's hash of text often misses a change of two characters that lie eight bytes apart, each last in its
        # word. Hashing long text a second time, moved by half a word, covers that.
        size, moved = ("octet_length", "'1234'::BLOB") if kind == "binary" else ("strlen", "'1234'")
        return Rule("", duckdb=f"IF({size}({COLUMN}) > 12, hash({COLUMN}, {moved} || {COLUMN}), hash({COLUMN}))")
    # That of a wide decimal is the same for 0 and -1.
    return Rule("", duckdb=f"hash({COLUMN}, sign({COLUMN}))" if kind.startswith("decimal") else f"hash({COLUMN})")
