"""Finds the row on which a sync failed.

The sync writes in bulk, and PostgreSQL's errors seldom say which row is at fault. So after a failure the same
statements are sent again, on ever smaller halves of the rows, in a transaction that is never committed. That works for
any constraint or trigger, and costs a successful sync nothing.
"""

import os
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import pyarrow
import pyarrow.csv

from athenafarm.postgres.connection import Transaction
from athenafarm.postgres.errors import RefusedError, SqlError
from athenafarm.sync.statements import Batch, Step, Writer

Row = dict[str, str | None]
# A sender writes the rows of some CSV files to PostgreSQL.
Sender = Callable[[list[str]], object]


@dataclass(frozen=True)
class Refusal:
    batch: Batch
    error: SqlError
    # This is None if no single row is at fault. A row that is updated or removed also has `_action`.
    row: Row | None = None


def find_refusal(pg: Transaction, steps: Iterable[Step], writer: type[Writer] = Writer) -> Refusal | None:
    """Repeats the writes in their order, and returns the first that PostgreSQL refuses."""
    return next(filter(None, (_replay(writer, pg, step) for step in steps)), None)


def _replay(writer: type[Writer], pg: Transaction, step: Step) -> Refusal | None:
    batch, run = step.batch, step.batch.to.run

    def send(paths: list[str]) -> None:
        (sender := writer(pg)).apply(step._replace(batch=replace(batch, inserts=paths, changes=paths)))
        sender.discard_uploads()

    # If even a statement without rows fails, as for a missing right, then no row is at fault.
    if error := _attempt(pg, partial(send, [os.devnull])):
        return Refusal(batch, error)
    paths, count, columns = batch.changes, batch.size - batch.counts["insert"], batch.change_columns
    if step.action == "insert":
        paths, count, columns = batch.inserts, batch.counts["insert"], batch.insert_columns
    if step.action != "empty" and (
        found := _bisect(pg, send, list(run.downloads.local(paths)), count, run.local_scratch)
    ):
        return Refusal(batch, found[0], _parse(found[1], columns))
    return None


def _attempt(pg: Transaction, write: Callable[[], object]) -> SqlError | None:
    """What PostgreSQL accepts stays in the transaction, since a later row may conflict with it."""
    try:
        with pg.savepoint():
            write()
    except RefusedError as refused:
        return refused.error
    return None


def _bisect(pg: Transaction, send: Sender, paths: list[str], count: int, folder: str) -> tuple[SqlError, bytes] | None:
    """Returns the first of the files' `count` CSV records that PostgreSQL refuses, with its error."""
    if not (error := _attempt(pg, partial(send, paths))):
        return None
    records = _records(paths)
    if count == 1:
        return error, next(records)
    for size in (count // 2, count - count // 2):
        half = f"{folder}/{uuid.uuid4().hex}.csv"
        with open(half, "wb") as file:
            file.writelines(islice(records, size))
        if found := _bisect(pg, send, [half], size, folder):
            return found
        os.remove(half)
    return None


def _records(paths: Iterable[str]) -> Iterator[bytes]:
    """Yields CSV records byte for byte. Parsing and rewriting them would confuse NULL with empty text."""
    for path in paths:
        with open(path, "rb") as lines:
            record = b""
            for line in lines:
                record += line
                # After an odd number of quotes, the line break is inside a value.
                if record.count(b'"') % 2 == 0:
                    yield record
                    record = b""


def _parse(record: bytes, columns: Sequence[str]) -> Row:
    parsed = pyarrow.csv.read_csv(
        pyarrow.BufferReader(record),
        pyarrow.csv.ReadOptions(column_names=columns, block_size=len(record) + 1),
        pyarrow.csv.ParseOptions(newlines_in_values=True),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(columns, pyarrow.string()), null_values=[""], strings_can_be_null=True
        ),
    )
    return dict(parsed.to_pylist()[0])
