"""Pairs the rows that a test expects with those that came, in any order."""

from collections.abc import Mapping, Sequence

from athenafarm.operate.testing.cells import Row, is_same


def unmatched(columns: Mapping[str, str], expected: Sequence[Row], found: Sequence[Row]) -> tuple[list[Row], list[Row]]:
    """The expected rows that are missing, and the found rows that are left over.

    Each expected row is compared in its own columns, so it may fit a row that another needs, and must then give way.
    """
    fitting = [
        [at for at, row in enumerate(found) if all(is_same(columns[name], wanted[name], row[name]) for name in wanted)]
        for wanted in expected
    ]
    takers: dict[int, int] = {}

    def place(wanted: int, tried: set[int]) -> bool:
        for at in sorted(fitting[wanted], key=takers.__contains__):
            if at not in tried:
                tried.add(at)
                # A row that fits the same rows cannot give way.
                if at not in takers or (fitting[takers[at]] != fitting[wanted] and place(takers[at], tried)):
                    takers[at] = wanted
                    return True
        return False

    missing = [row for wanted, row in enumerate(expected) if not place(wanted, set())]
    return missing, [row for at, row in enumerate(found) if at not in takers]
