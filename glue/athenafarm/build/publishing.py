"""Publishes what a run has built: all of its tables, each with its history, or none."""

from contextlib import ExitStack
from copy import deepcopy
from datetime import UTC, datetime
from functools import cache

from athenafarm.build.upgrade import begin_journal
from athenafarm.changes.held import Held, Share, all_held, note_forced
from athenafarm.changes.intent import Intent, finish_publishing
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Correction, Publication, Record, empty_record, stored_states, time_after
from athenafarm.changes.recording import Recorder, Side
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import of_sources, of_transforms
from athenafarm.iceberg.prepared import Prepared
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import release
from athenafarm.runtime.threads import in_parallel


def settle(run: Run) -> None:
    """Call it before a job reads gold's past or publishes. Only one job at a time may."""
    finish_publishing(run)
    begin_journal(run)


def held_for_publishing(run: Run) -> Held:
    """What the run's transforms hold, which is nothing for a job that was started alone."""
    held = Held.by(run)
    note_forced(run)
    is_held = any(each.run_id == run.id for each in run.once(all_held).values())
    passed = {each.job for each in held.shares}
    if is_held and (missing := [each.job for each in of_transforms(run) if each.job not in passed]):
        raise DataError(
            say("{job} has not passed in run {run}, so nothing was published. Run all of Main.", [missing[0], run.id])
        )
    return held


def publish_run(run: Run) -> None:
    """The last step of a run that does not sync."""
    settle(run)
    if (held := held_for_publishing(run)).shares:
        publish(run, held)
    elif (last := run.once(Journal).last) and last.run_id == run.id:
        run.report["published"] = True
    elif of_transforms(run):
        raise DataError(say("Run {run} has built nothing that could be published. Run all of Main.", [run.id]))


def publish(run: Run, held: Held, restored: Publication | None = None, correction: Correction | None = None) -> None:
    journal = run.once(Journal)
    now = Publication(run.id, time_after(journal.last, datetime.now(UTC)), _record(run, journal.last, held, restored))
    if correction:
        # Most rows are still those that the last night made.
        now.record["correction"], now.record["madeAt"] = correction, journal.runs[-1].made_at
    tables = [(share, table) for share in held.shares for table in share.shapes]
    with run.progress.doing(lambda: "publishing"):
        histories = in_parallel(lambda each: _history(run, now, held, *each), tables)
        commits = [*(each for share in held.shares for each in share.prepared.values()), *filter(None, histories)]
        checkpoints = {job: states for share in held.shares for job, states in share.checkpoints.items()}
        Intent(now, commits, checkpoints).carry_out(run)


def _record(run: Run, last: Publication | None, held: Held, restored: Publication | None) -> Record:
    before, states = last.record if last else empty_record(), dict(last.states if last else {})
    loaded = of_sources(run)
    record: Record = {**empty_record(), "release": release()}
    record["sources"] = {table: at.snapshot for table, at in loaded.items()}
    record["sourceRevisions"] = {table: at.revision for table, at in loaded.items()}
    at = last.at if last else ""
    record["lastOutsideWrite"] = at if before["outsideWrites"] else before.get("lastOutsideWrite", at)
    record["shapes"], record["madeAt"] = deepcopy(before["shapes"]), dict(before["madeAt"])
    for share in held.shares:
        states |= share.states
        record["madeAt"] |= restored.made_at if restored else dict.fromkeys(share.states, share.made_at)
        record["outsideWrites"] |= share.outside_writes
        for table, shape in share.shapes.items():
            record["shapes"][table] = {**shape, "loads": record["shapes"].get(table, shape)["loads"]}
    record["states"] = stored_states(states)
    record["restored"] = restored.run_id if restored else None
    return record


def _history(run: Run, now: Publication, held: Held, share: Share, table_id: str) -> Prepared | None:
    """The next version of a table's history, unless the table stays as it is."""
    journal, (database, _, name) = run.once(Journal), table_id.partition(".")
    last = journal.last if journal.last and table_id in journal.last.shapes else None
    if last and (last.revision(table_id), last.shapes[table_id]) == (now.revision(table_id), now.shapes[table_id]):
        return None
    with ExitStack() as engines:

        @cache
        def engine() -> Engine:
            return engines.enter_context(open_engine(run, name))

        recorder = Recorder(run, name, now.shapes[table_id], (last or now).at, engine)
        table = held.table(run, database, name)
        published = share.prepared[table_id].open() if table_id in share.prepared else table
        if last and (kept := journal.last_published(published)):
            after = Side(now, table, now.states[table_id].snapshot)
            recorder.record(Side(last, table, kept[0]), after, share.causes[table_id], share.notes.get(table_id))
        else:
            recorder.restart(now.at)
            if last:
                run.warn(
                    say(
                        "The last published rows of {table} are gone, so its history is complete only from now.", [name]
                    )
                )
        return Prepared.of(recorder.finish())
