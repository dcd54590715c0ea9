"""A table's files, of any kind, as one relation of values read by meaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

from athenafarm.changes.stage import HASH
from athenafarm.engine.meaning import by_meaning, unreadable_flag
from athenafarm.engine.protocol import Engine
from athenafarm.formats import parquet, values
from athenafarm.formats.parquet import Footer
from athenafarm.formats.values import Reading
from athenafarm.formats.widening import widened
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.sources.files import date_order, decimal_mark
from athenafarm.sources.files.before_images import without_before_images
from athenafarm.sources.files.change_files import Operations
from athenafarm.sources.files.inspection import Footers
from athenafarm.sources.files.landing import Delivered
from athenafarm.sources.files.row_facts import NO_TEXT, RowFacts
from athenafarm.sources.files.source import SourceTable


def lost_digits_flag(column: str) -> str:
    return f"_lost_digits_{column}"


def _first_ranks(footers: Footers, table: SourceTable) -> dict[str, int]:
    """For each added column that any file has, the rank of the first such file."""
    ranks: dict[str, int] = {}
    for name, (each, footer) in product(table.added, footers.items()):
        if name in table.our_names(footer.physical).values():
            ranks[name] = min(each.rank, ranks.get(name, each.rank))
    return ranks


def _order_columns(footers: Sequence[Footer], table: SourceTable, is_load: bool) -> set[str]:
    """By the files' own names. Each type has its own way to put changes in order."""
    found = set()
    for footer in {each.order: each for each in footers}.values():
        names = table.our_names(footer.physical)
        physical = dict(zip(names.values(), footer.physical.values(), strict=True))
        order = (table.changes.operations(physical, is_load) or table.changes).order
        found |= {name for name, ours in names.items() if ours in order}
    return found


def _warn_of_unused_omissions(engine: Engine, footers: Footers, table: SourceTable) -> None:
    """A misspelt name would leave the column in the raw table."""
    for name in table.omit:
        if footers and not any(name in table.our_names(footer.physical).values() for footer in footers.values()):
            engine.run.warn(
                say(
                    "No file of {table} has the column {column}. Check `contract.sap.{table}.omit`.",
                    [table.name, name, table.name],
                )
            )


@dataclass(frozen=True)
class Group:
    """Files that are read together, since they have one schema."""

    # A relation of the values as they were delivered, under our names.
    rows: object
    physical: Mapping[str, str]
    # The listed columns that the files should have, and do not. In `rows` they are NULL.
    lacking: Sequence[str]
    # The numbers of its files.
    numbers: range
    is_load: bool
    operations: Operations | None


@dataclass(frozen=True)
class Delivery:
    engine: Engine
    table: SourceTable
    # By their numbers in `_row`.
    files: list[Delivered]
    groups: list[Group]
    # Those of `files`, in the same order.
    footers: list[Footer] = field(default_factory=list)

    @staticmethod
    def of(engine: Engine, footers: Footers, table: SourceTable, has_first_files: bool = True) -> "Delivery":
        delivery = Delivery(engine, table, [], [])
        starts = _first_ranks(footers, table) if has_first_files else {}
        later = {each: tuple(name for name, rank in starts.items() if each.rank < rank) for each in footers}
        for is_load, columns in product((True, False), dict.fromkeys(later.values())):
            files = [each for each in footers if (each.is_load, later[each]) == (is_load, columns)]
            own = [footers[each] for each in files]
            owners = dict(zip(widened(own, _order_columns(own, table, is_load)), files, strict=True))
            for alike in parquet.by_schema(owners):
                delivery._add(alike, [owners[footer] for footer in alike], columns)
        if has_first_files:
            _warn_of_unused_omissions(engine, footers, table)
        return delivery

    def _add(self, footers: Sequence[Footer], files: Sequence[Delivered], later: Sequence[str]) -> None:
        """`later` has the columns that the export gained only after these files."""
        engine, table, found, is_load = self.engine, self.table, footers[0].physical, files[0].is_load
        numbers = range(len(self.files), len(self.files) + len(files))
        rows = engine.read_delivered(footers, numbers.start)
        self.files.extend(files)
        self.footers.extend(footers)
        names = {name: ours for name, ours in table.our_names(found).items() if ours not in table.omit}
        lacking = [name for name in table.kinds if name not in names.values()]
        physical = {ours: found[name] for name, ours in names.items()} | dict.fromkeys(lacking, "string")
        if lacking or list(names.values()) != list(found):
            columns = [f"{quoted(name)} AS {quoted(ours)}" for name, ours in names.items()]
            columns += [f"{NO_TEXT} AS {quoted(name)}" for name in lacking]
            rows = engine.view(f"SELECT {', '.join(columns)}, _row FROM {rows}")
        rows = decimal_mark.resolve(engine, rows, physical, table, self.paths)
        may_be_stamps = {name: "stamp" for name in table.changes.order if name in physical}
        rows = date_order.resolve(engine, rows, physical, {**may_be_stamps, **table.kinds}, self.paths)
        rows = without_before_images(engine, rows, physical, table)
        operations = table.changes.operations(physical, is_load)
        lacking = [name for name in lacking if name not in later]
        self.groups.append(Group(rows, physical, lacking, numbers, is_load, operations))

    @property
    def paths(self) -> list[str]:
        return [each.file.path for each in self.files]

    def group_of(self, file_number: int) -> Group:
        return next(group for group in self.groups if file_number in group.numbers)

    @property
    def has_operations(self) -> bool:
        return any(group.operations for group in self.groups)

    @cached_property
    def flags(self) -> list[str]:
        """The columns of `read` that mark a value as unreadable, or as having lost digits."""
        readings = (self._readings(group).items() for group in self.groups)
        unreadable = dict.fromkeys(name for each in readings for name, reading in each if reading.unreadable)
        return [*map(unreadable_flag, unreadable), *map(lost_digits_flag, self.ids_held_as_doubles)]

    def only(self, places: object) -> "Delivery":
        """The rows at these places, read once. Choosing comes before the value rules, which cost far more."""
        chosen = f"LEFT SEMI JOIN {places} USING (_row)"
        kept = [self.engine.materialize(f"SELECT * FROM {group.rows} {chosen}") for group in self.groups]
        return replace(self, groups=[replace(group, rows=rows) for group, rows in zip(self.groups, kept, strict=True)])

    def hashes(self) -> str:
        """A query of each row's `_row`, `_hash` and `_is_other_client`. It reads no other value by meaning."""
        return " UNION ALL ".join(map(self._hash_group, self.groups))

    def read(self, carried: Sequence[str] = ()) -> str:
        """A query of the listed and the carried columns, the `flags`, and these facts about each row:

        _row, _hash             its place, and the hash of its values as they were delivered
        _client                 its client, or NULL
        _is_other_client        whether `landing.client` leaves it out
        _is_update              whether its operation says that the row was there before
        _is_deletion            whether it deletes its key
        _unknown_operation      its operation if that is unknown, else NULL
        _order                  text that sorts changes as the table's `order` columns do
        """
        return " UNION ALL ".join(self._read_group(group, carried) for group in self.groups)

    def _read_group(self, group: Group, carried: Sequence[str]) -> str:
        physical, readings = group.physical, self._readings(group)
        own_flags = [unreadable_flag(name) for name, reading in readings.items() if reading.unreadable]
        computed = {flag: "false" for flag in self.flags if flag not in own_flags}
        for name in self.ids_held_as_doubles:
            if physical[name] == "double":
                computed[lost_digits_flag(name)] = self.engine.apply(values.HAS_LOST_DIGITS, quoted(name))
        readings |= {name: Reading(values.carried(physical[name])) for name in carried if name in physical}
        computed |= {name: NO_TEXT for name in carried if name not in physical}
        facts = RowFacts(self.table, physical, group.is_load)
        # A union goes by position, so each group names its columns in the same order.
        columns = [listed([*self.table.kinds, *carried, *self.flags, "_row", HASH])]
        columns += [*facts.client(), *facts.operation(), facts.order()]
        return f"SELECT {', '.join(columns)} FROM {self._typed(group, facts, readings, computed)}"

    def _hash_group(self, group: Group) -> str:
        facts = RowFacts(self.table, group.physical, group.is_load)
        _, is_other_client = facts.client()
        return f"SELECT _row, {HASH}, {is_other_client} FROM {self._typed(group, facts, {}, {})}"

    def _typed(self, group: Group, facts: RowFacts, readings: dict[str, Reading], computed: Mapping[str, str]) -> str:
        row_hash = self.engine.hash({quoted(name): group.physical[name] for name in sorted(group.physical)})
        source = f"(SELECT {', '.join(['*', *facts.copies])} FROM {group.rows}) AS delivered"
        others = [f"{value} AS {quoted(name)}" for name, value in {**computed, HASH: row_hash}.items()]
        typed = by_meaning(self.engine, source, {"_row": Reading([]), **readings, **facts.readings}, others)
        return f"({typed}) AS typed"

    def _readings(self, group: Group) -> dict[str, Reading]:
        codes = self.engine.run.contract["codes"]
        return {name: values.reading(kind, group.physical[name], codes) for name, kind in self.table.kinds.items()}

    @property
    def ids_held_as_doubles(self) -> list[str]:
        ids = (name for name, kind in self.table.kinds.items() if kind.startswith(("id", "number")))
        return [name for name in ids if any(group.physical[name] == "double" for group in self.groups)]
