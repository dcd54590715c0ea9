"""Applies the value rules to a relation's columns."""

from collections.abc import Mapping, Sequence

from athenafarm.engine.protocol import Engine
from athenafarm.formats.values import Reading
from athenafarm.runtime.sqltext import quoted


def unreadable_flag(column: str) -> str:
    return f"_unreadable_{column}"


def by_meaning(engine: Engine, relation: object, readings: Mapping[str, Reading], others: Sequence[str] = ()) -> str:
    """A query of the columns as they are read, a flag for each that can be unreadable, and the `others`."""
    source, values = str(relation), {name: quoted(name) for name in readings}
    # Each step but the last is a projection of its own, or its work would be repeated wherever the next one names it.
    for left in range(max(len(each.steps) for each in readings.values()), 1, -1):
        added = []
        for index, (name, reading) in enumerate(readings.items()):
            if len(reading.steps) >= left:
                added.append(f"{engine.apply(reading.steps[-left], values[name])} AS _step_{left}_{index}")
                values[name] = f"_step_{left}_{index}"
        source = f"(SELECT *, {', '.join(added)} FROM {source}) AS steps"
    last = {
        name: engine.apply(each.steps[-1], values[name]) if each.steps else values[name]
        for name, each in readings.items()
    }
    flags = {
        unreadable_flag(name): engine.apply(each.unreadable, values[name])
        for name, each in readings.items()
        if each.unreadable
    }
    columns = (f"{value} AS {quoted(name)}" for name, value in (last | flags).items())
    return f"SELECT {', '.join([*columns, *others])} FROM {source}"
