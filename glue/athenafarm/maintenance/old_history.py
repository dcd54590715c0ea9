"""Drops the history that is older than `history.keepYears`."""

from datetime import datetime, timedelta

from athenafarm.changes.history import COMPLETE_SINCE, PUBLISHED, History, as_timestamp
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import as_time
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import FILE_NUMBER
from athenafarm.iceberg.commit import StagedFiles, add_files
from athenafarm.iceberg.draft import Draft
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed

# So that no leap day shortens the time.
DAYS_A_YEAR = 366


def drop_old_history(run: Run, now: datetime) -> None:
    """The table as it was known on each day that is kept can still be told."""
    years, journal = run.settings["history"]["keepYears"], run.once(Journal)
    if years is None or not (oldest := journal.known_at(as_time(now - timedelta(days=years * DAYS_A_YEAR)))):
        return
    histories = [History(run, table.partition(".")[2]) for table in journal.runs[-1].shapes]
    longer = [each for each in histories if (each.complete_since or oldest.at) < oldest.at]
    if sum(_drop(run, each.changes, oldest.at) for each in longer):
        run.note(say("History up to {day} was dropped", [oldest.at[:10]]))


def _drop(run: Run, table: Table, until: str) -> bool:
    """It writes the files anew, since a delete would leave the rows in them. The new limit is in the same commit."""
    layout, is_old = Layout(table.types, []), f"{PUBLISHED} <= {as_timestamp(until)}"
    with open_engine(run, table.name) as engine:
        rows = read_snapshot(engine, table, table.snapshot, layout)
        files = engine.fetch(f"SELECT DISTINCT {FILE_NUMBER} AS number FROM {rows} WHERE {is_old}")
        if not (numbers := [each["number"] for each in files]):
            return False
        where, ids = f"{FILE_NUMBER} IN ({', '.join(map(str, numbers))}) AND NOT ({is_old})", table.field_ids(layout)
        kept = engine.write_parquet(f"SELECT {listed(layout.columns)} FROM {rows} WHERE {where}", layout, ids)
    staged = StagedFiles(ids, kept.files, dropped=[rows.files[number] for number in numbers])
    add_files(draft := Draft(table, layout), layout, table.snapshot, staged)
    draft.set_properties({COMPLETE_SINCE: until})
    draft.commit()
    return True
