"""The one writer of PostgreSQL. It sends all batches in one transaction."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from athenafarm.postgres.connection import Transaction, transaction
from athenafarm.postgres.errors import RefusedError
from athenafarm.postgres.server import Server
from athenafarm.runtime.errors import DataError, JobError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import joined, say
from athenafarm.sync.order import in_order
from athenafarm.sync.refusal import FOREIGN_KEY_VIOLATION, describe_refusal
from athenafarm.sync.replay import Refusal, find_refusal
from athenafarm.sync.statements import Batch, Step, Writer


def write(
    run: Run, batches: Sequence[Batch], advice: str, judge: Callable[[Transaction], None] = lambda _: None
) -> dict[str, Counter[str]]:
    """Returns each model's counts of written rows. `judge` may stop it first, and `advice` ends a refusal."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    attempted: list[Step] = []
    is_committing = False
    try:
        with _transaction(run) as pg:
            judge(pg)
            steps, writer = in_order(pg, batches), Writer(pg)
            if any(step.is_linked for step in steps):
                pg.execute("SET CONSTRAINTS ALL DEFERRED")
            for step in steps:
                attempted.append(step)
                name = step.batch.to.name
                with run.progress.doing(partial(str, f"{name}: sending {step.batch.size:,} rows to PostgreSQL")):
                    counts[name].update(writer.apply(step))
            is_committing = True
            pg.commit()
    except RefusedError as refused:
        if not attempted:
            raise
        raise DataError(joined(" ", [_explain(run, refused, attempted, is_committing), advice])) from refused
    return counts


def _explain(run: Run, refused: RefusedError, steps: Sequence[Step], failed_at_commit: bool) -> str:
    """Looks for the refused row in a second transaction, which is rolled back too."""
    error = refused.error
    last = next((step for step in steps if failed_at_commit and step.batch.to.source.table == error.table), steps[-1])
    # Where rows refer to each other, half of them would fail for lack of the rest. PostgreSQL names that key itself.
    is_linked = any(step.is_linked for step in steps)
    try:
        with run.progress.doing(lambda: "finding the row that PostgreSQL refused"), _transaction(run) as pg:
            if failed_at_commit:
                # A deferred constraint must fail at the statement that breaks it.
                pg.execute("SET CONSTRAINTS ALL IMMEDIATE")
            found = find_refusal(pg, steps)
            # The error may not come a second time. A sequence, for example, has moved on since.
            if not found or (is_linked and found.error.state == FOREIGN_KEY_VIOLATION):
                found = Refusal(last.batch, error)
            return describe_refusal(pg, found)
    except JobError:
        return say(
            "{message} The sync was writing {table}, and nothing was written.", [refused.message, last.batch.to.label]
        )


@contextmanager
def _transaction(run: Run) -> Iterator[Transaction]:
    with transaction(Server.of(run)) as pg:
        # This frees the lock and the rows if the job freezes or its network goes silent.
        pg.execute("SET LOCAL idle_in_transaction_session_timeout = '10min'")
        pg.rows("SELECT pg_advisory_xact_lock(hashtext('athenafarm sync'))")
        yield pg
