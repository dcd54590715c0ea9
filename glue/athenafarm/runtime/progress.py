"""Tells which tables a job is working on, and how far it is."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import copy_context
from itertools import count
from threading import Event, Thread

from athenafarm.runtime.resources import Json
from athenafarm.runtime.threads import Item, Result, in_parallel

TICK_SECONDS = 2
TICKS_PER_LOG_LINE = 15

# Each gets an attempt's id and an event of common/pipeline/progress.ts. The local worker shows that in the terminal.
listeners: list[Callable[[str, Json], None]] = []


def tell(attempt: str, event: Json) -> None:
    for listener in listeners:
        listener(attempt, event)


class Progress:
    def __init__(self) -> None:
        self._activities: list[Callable[[], str]] = []
        self._finished: list[object] = []
        self._table_count = 0

    @contextmanager
    def doing(self, describe: Callable[[], str]) -> Iterator[None]:
        """`describe` tells what one thread is doing just now."""
        self._activities.append(describe)
        try:
            yield
        finally:
            self._activities.remove(describe)

    def each_table(self, work: Callable[[Item], Result], tables: Collection[Item], threads: int = 4) -> list[Result]:
        """Works on the tables in parallel, and counts those that are done."""

        def counted(table: Item) -> Result:
            result = work(table)
            self._finished.append(table)
            return result

        self._finished, self._table_count = [], len(tables)
        try:
            return in_parallel(counted, tables, threads)
        finally:
            self._table_count = 0

    def __str__(self) -> str:
        total = [f"{len(self._finished)} of {self._table_count} tables done"] if self._table_count else []
        return "; ".join(filter(None, [*total, *(describe() for describe in list(self._activities))]))

    @contextmanager
    def reported(self, job: str, attempt: str) -> Iterator[None]:
        """While the block runs, a thread sends the progress to the listeners and the log."""
        has_ended = Event()

        def report() -> None:
            for tick in count(1):
                if has_ended.wait(TICK_SECONDS):
                    return
                if text := str(self):
                    tell(attempt, {"event": "working", "step": job, "text": text})
                if text and tick % TICKS_PER_LOG_LINE == 0:
                    print(text, flush=True)

        # The context says whose lines these are, in a log that several jobs share.
        Thread(target=copy_context().run, args=[report], daemon=True).start()
        try:
            yield
        finally:
            has_ended.set()
