"""Lets files be read together although their types differ, as they do where a program infers each file's own.

Each schema costs a query of its own. So a column is read in a wider type, where no value gets another meaning by it.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from athenafarm.formats.parquet import EMPTY, Footer, by_schema, column_name, is_nested
from athenafarm.formats.values import DELIMITED
from athenafarm.runtime import storage
from athenafarm.runtime.parquet_footer import read_metadata

# So few cost little, and their rows keep the hashes that they have when their file is read alone.
FEW_SCHEMAS = 4
NUMBERS = ("int", "bigint", "double")
GUESSED = (EMPTY, "string", *NUMBERS)
MOST_EXACT_DOUBLE = 2**53

# A column's physical type, and the rest of its entry in `Footer.encodings`.
Kind = tuple[str, str, str]


def _is_plain(footer: Footer) -> bool:
    are_flat = not any(is_nested(kind) or kind == DELIMITED for _, kind in footer.columns)
    return are_flat and not footer.rarities and {name for name, *_ in footer.encodings} == set(footer.order)


def _kinds(footer: Footer) -> dict[str, Kind]:
    encodings = {name: (physical, logical) for name, physical, logical in footer.encodings}
    return {name: (kind, *encodings[name]) for name, kind in footer.columns}


def _family(kind: Kind) -> tuple[object, int]:
    """The family within which a type may widen, and its rank there. As text, 1.50 would differ from 1.5."""
    name, _, logical = kind
    if name in NUMBERS:
        return NUMBERS, NUMBERS.index(name)
    if name.startswith("decimal(") and logical.startswith("Decimal"):
        digits, scale = name[len("decimal(") : -1].split(",")
        return scale, int(digits)
    return kind, 0


def _widest(kind: Kind, kinds: Collection[Kind]) -> Kind:
    relatives = (each for each in kinds if _family(each)[0] == _family(kind)[0])
    return max(relatives, key=lambda each: (_family(each)[1], each))


def _by_statistics(footer: Footer, kinds: Mapping[str, Kind], names: Collection[str]) -> tuple[set[str], set[str]]:
    """Of these columns, those that hold only NULL, and those with a whole number that a double may not hold."""
    metadata, empty, too_long = read_metadata(storage.stat(footer.path)), set(names), set()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for name in names:
            found = group.column(footer.order.index(name)).statistics
            if found and found.has_null_count and found.null_count == group.num_rows:
                continue
            empty.discard(name)
            if kinds[name][0] == "bigint" and not (
                found and found.has_min_max and max(-found.min, found.max) <= MOST_EXACT_DOUBLE
            ):
                too_long.add(name)
    return empty, too_long


def widened(footers: Sequence[Footer], fixed: Collection[str]) -> list[Footer]:
    """The same files, with as few schemas as may be. The columns in `fixed` keep their types."""
    if len(by_schema(footers)) <= FEW_SCHEMAS:
        return list(footers)
    stored = {each: _kinds(each) for each in footers if _is_plain(each)}
    counts = Counter(name for name, _ in {pair for kinds in stored.values() for pair in kinds.items()})
    varying = {name for name, count in counts.items() if count > 1 and column_name(name) not in fixed}
    # Some programs give an empty column a type at a guess. Only between these types can both engines cast its NULL.
    strict = {name for kinds in stored.values() for name in varying & kinds.keys() if kinds[name][0] not in GUESSED}
    empty, too_long, seen = {}, {}, defaultdict[str, Counter[Kind]](Counter)
    for footer, kinds in stored.items():
        names = varying & kinds.keys()
        found, too_long[footer] = _by_statistics(footer, kinds, [name for name in names if kinds[name][0] != EMPTY])
        empty[footer] = found - strict | {name for name in names if kinds[name][0] == EMPTY}
        for name in names - empty[footer]:
            seen[name][kinds[name]] += 1
    widest = {(name, kind): _widest(kind, kinds) for name, kinds in seen.items() for kind in kinds}
    usual = {name: widest[name, kinds.most_common(1)[0][0]] for name, kinds in seen.items()}

    def read_as(footer: Footer, name: str, kind: Kind) -> Kind:
        wide = usual.get(name, kind) if name in empty[footer] else widest.get((name, kind), kind)
        return kind if wide[0] == "double" and name in too_long[footer] else wide

    def widen(footer: Footer) -> Footer:
        wide = {name: read_as(footer, name, kind) for name, kind in stored[footer].items()}
        columns = tuple((name, kind[0]) for name, kind in wide.items())
        encodings = frozenset((name, physical, logical) for name, (_, physical, logical) in wide.items())
        return replace(footer, columns=columns, encodings=encodings, as_stored=footer)

    return [widen(each) if each in stored else each for each in footers]
