"""A table's files, of any kind, as one relation of values read by meaning."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from urllib.parse import unquote

from athenafarm.changes.stage import HASH
from athenafarm.engine.meaning import by_meaning, unreadable_flag
from athenafarm.engine.protocol import Engine
from athenafarm.formats import delimited, parquet, values
from athenafarm.formats.parquet import Footer
from athenafarm.formats.values import Reading
from athenafarm.runtime.errors import DataError, JobError, root_cause
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.runtime.threads import in_parallel
from athenafarm.sap.landing import Delivered

Footers = Mapping[Delivered, Footer]


def inspect(engine: Engine, files: Sequence[Delivered], kinds: Mapping[str, str]) -> Footers:
    """Checks each file, and converts text to Parquet. Files without rows are left out."""

    def footer_of(each: Delivered) -> Footer | None:
        if each.name.lower().endswith(".parquet") or parquet.is_parquet(each.file):
            footer = parquet.read_footer(each.file)
            parquet.check_columns(footer, kinds)
            return footer
        if delimited.is_delimited(each.name):
            return None
        raise DataError(
            f"{each.file.path} is neither Parquet nor delimited text (.csv, .tsv or .txt, also gzipped). "
            "Remove it, or start its name with _."
        )

    engine.step = "checking files"
    for each in files:
        if not each.file.size:
            engine.run.warn(f"{each.file.path} is empty.")
    files = [each for each in files if each.file.size]
    footers = dict(zip(files, in_parallel(footer_of, files, threads=16), strict=True))
    texts = [each for each, footer in footers.items() if footer is None]
    converted = engine.map(
        partial(_convert, kinds), [(each.file.path, f"{engine.new_path()}.parquet") for each in texts]
    )
    for each, result in zip(texts, converted, strict=True):
        if isinstance(result, str):
            raise DataError(result)
        footers[each] = result
    return {each: footer for each, footer in footers.items() if footer and footer.rows}


def _convert(kinds: Mapping[str, str], paths: tuple[str, str]) -> Footer | str:
    try:
        return delimited.to_parquet(paths[0], kinds, paths[1])
    except DataError as error:
        return str(error)  # Raised on one of Spark's executors, it would be retried and come back inside a stack trace.


@contextmanager
def naming_the_file(engine: Engine, footers: Footers) -> Iterator[None]:
    """Some damage shows only when the rows are read, and an engine does not always say in which file."""
    try:
        yield
    except JobError:
        raise
    except Exception as error:
        for each, footer in footers.items():
            cause = parquet.find_damage(*engine.run.downloads.local([footer.path]))
            if cause or each.file.path in unquote(str(error)):
                raise DataError(
                    f"{each.file.path} cannot be read ({cause or root_cause(error)}). Deliver it again."
                ) from error
        raise


def lost_digits_flag(column: str) -> str:
    return f"_lost_digits_{column}"


@dataclass(frozen=True)
class Delivery:
    engine: Engine
    # By their numbers in `_row`.
    files: list[Delivered]
    # For each schema, a relation of the values as they were delivered, and their physical types.
    groups: list[tuple[object, dict[str, str]]]

    @staticmethod
    def of(engine: Engine, footers: Footers) -> "Delivery":
        owners = {footer: each for each, footer in footers.items()}
        delivery = Delivery(engine, [], [])
        for group in parquet.by_schema(owners):
            delivery.groups.append((engine.read_delivered(group, len(delivery.files)), group[0].physical))
            delivery.files.extend(owners[footer] for footer in group)
        return delivery

    def hashes(self) -> str:
        """A query of each row's place and hash."""
        return " UNION ALL ".join(f"SELECT _row, {self._hash(physical)} FROM {rows}" for rows, physical in self.groups)

    def only(self, places: object) -> "Delivery":
        """The rows at these places, read once. Choosing comes before the value rules, which cost far more."""
        chosen = f"LEFT SEMI JOIN {places} USING (_row)"
        groups = [
            (self.engine.materialize(f"SELECT * FROM {rows} {chosen}"), physical) for rows, physical in self.groups
        ]
        return replace(self, groups=[*groups])

    def read(self, kinds: Mapping[str, str], carried: Sequence[str]) -> tuple[str, list[str]]:
        """A query of the columns, each row's place and hash, and flags for its faults. And the flags' names."""
        engine, queries = self.engine, []
        ids = [name for name, kind in kinds.items() if kind.startswith(("id", "number"))]
        doubles = [name for name in ids if any(physical[name] == "double" for _, physical in self.groups)]
        for rows, physical in self.groups:
            readings = {
                name: values.reading(kind, physical[name], engine.run.contract["codes"]) for name, kind in kinds.items()
            }
            flags = [unreadable_flag(name) for name, reading in readings.items() if reading.unreadable]
            readings |= {name: Reading(values.carried(physical[name])) for name in carried if name in physical}
            absent = [f"CAST(NULL AS string) AS {quoted(name)}" for name in carried if name not in physical]
            lost = [f"{self._has_lost_digits(name, physical)} AS {quoted(lost_digits_flag(name))}" for name in doubles]
            flags += map(lost_digits_flag, doubles)
            query = by_meaning(engine, rows, readings, [*absent, *lost, "_row", self._hash(physical)])
            # A union goes by position.
            in_order = f"SELECT {listed([*kinds, *carried, *flags, '_row', HASH])} FROM ({query}) AS typed"
            queries.append(in_order if len(self.groups) > 1 else query)
        return " UNION ALL ".join(queries), flags

    def _has_lost_digits(self, name: str, physical: Mapping[str, str]) -> str:
        return self.engine.apply(values.HAS_LOST_DIGITS, quoted(name)) if physical[name] == "double" else "false"

    def _hash(self, physical: Mapping[str, str]) -> str:
        return f"{self.engine.hash({quoted(name): physical[name] for name in sorted(physical)})} AS {HASH}"
