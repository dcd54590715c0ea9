"""Sees to it that a test's tables hold only what the warehouse's could."""

from collections.abc import Sequence

from athenafarm.engine.meaning import by_meaning, unreadable_flag
from athenafarm.engine.protocol import Engine
from athenafarm.formats.values import DELIMITED, reading, spark_type
from athenafarm.operate.testing.cases import Table, wrong
from athenafarm.operate.testing.cells import relation_of
from athenafarm.project.sql.mistakes import Mistakes


def read_as_delivered(engine: Engine, tables: Sequence[Table], mistakes: Mistakes) -> None:
    """Changes the sources' texts as an ingest would, which trims and pads them. One query does so for all tests."""
    contract = engine.run.contract
    sources = contract["sap"] | contract["reference"]
    cells = [
        (table, at, name, kind)
        for table in tables
        for name, kind in sources.get(table.name, {}).get("columns", {}).items()
        if spark_type(kind) == table.columns.get(name) == "string"
        for at, row in enumerate(table.rows)
        if row.get(name) is not None
    ]
    if not cells:
        return
    columns = {kind: f"c{index}" for index, kind in enumerate({kind: None for *_, kind in cells})}
    texts = [{"text": text} for text in {table.rows[at][name] for table, at, name, _ in cells}]
    copies = ", ".join(f"text AS {each}" for each in columns.values())
    relation = engine.view(f"SELECT text, {copies} FROM {relation_of(engine, {'text': 'string'}, texts)}")
    readings = {column: reading(kind, DELIMITED, contract["codes"]) for kind, column in columns.items()}
    read = {row["text"]: row for row in engine.fetch(by_meaning(engine, relation, readings, ["text"]))}
    for table, at, name, kind in cells:
        found = read[table.rows[at][name]]
        is_unreadable = found.get(unreadable_flag(columns[kind]))
        if is_unreadable and kind == "id":
            cause = f"{found['text']!r} does not fit {table.name}.{name}, whose type is id."
            mistakes.add(wrong(table.places[at], f"{cause} Write all of its digits, and nothing between them."))
        # A short label is easier to follow than a GUID, and joins alike.
        table.rows[at][name] = found["text"] if is_unreadable and kind == "guid" else found[columns[kind]]


def note_repeated_keys(table: Table, mistakes: Mistakes) -> None:
    """A row may leave out a part of its key that the test does not need."""
    seen = set()
    for row, place in zip(table.rows, table.places, strict=True):
        key = tuple(row.get(name) for name in table.key)
        if key in seen:
            named = ", ".join(f"{name}={row[name]}" for name in table.key)
            mistakes.add(wrong(place, f"{table.name} holds one row for each key, but {named} comes again. Change it."))
        if key and None not in key:
            seen.add(key)
