"""Commits several tables as one. The catalog cannot, so the intent is stored first, and any later job finishes it."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from threading import Lock
from typing import Any

from athenafarm.changes.compaction import compact_afterwards
from athenafarm.changes.held import all_held
from athenafarm.changes.history import COMPLETE_SINCE
from athenafarm.changes.publication import FORMAT_VERSION, Publication, mark_newest
from athenafarm.iceberg import checkpoint
from athenafarm.iceberg.checkpoint import Checkpoint, TableState
from athenafarm.iceberg.draft import raced
from athenafarm.iceberg.prepared import Prepared
from athenafarm.iceberg.table import Table
from athenafarm.runtime import storage
from athenafarm.runtime.errors import TransientError
from athenafarm.runtime.job import Run, write_json
from athenafarm.runtime.message import say
from athenafarm.runtime.threads import in_parallel

ATTEMPTS = 3
# The steps of a run may share a process, and then only one of them needs to finish it.
_finishing = Lock()


def _path(run: Run) -> str:
    return run.state_path("publishing.json")


@dataclass(frozen=True)
class Intent:
    publication: Publication
    # The next version of each table, and of each history.
    commits: Sequence[Prepared]
    checkpoints: Mapping[str, Mapping[str, TableState[Any]]]

    def carry_out(self, run: Run) -> None:
        """Nothing changes if something else has written one of the tables since it was prepared."""
        tables = in_parallel(Prepared.open, self.commits)
        for table, each in zip(tables, self.commits, strict=True):
            if table.file != each.base:
                raise raced(table)
        # What is published must never seem to be held still.
        others = run.once(all_held).values()
        storage.remove_folder(run.state_path("held"))
        for share in others:
            share.discard(but_for=self.commits)
        past, checkpoints = self.publication, {job: checkpoint.as_json(each) for job, each in self.checkpoints.items()}
        head = {"version": FORMAT_VERSION, "runId": past.run_id, "at": past.at, "record": past.record}
        write_json(
            _path(run), head | {"commits": list(map(vars, self.commits)), "checkpoints": checkpoints}, indent=None
        )
        # From here on it is published, whoever finishes it.
        run.report["published"] = True
        self._finish(run, tables)
        compact_afterwards(run, (each.table for each in self.commits))

    def _finish(self, run: Run, tables: Sequence[Table], is_late: bool = False) -> None:
        in_parallel(lambda pair: self._commit(run, *pair, is_late), zip(tables, self.commits, strict=True), threads=16)
        for job, states in self.checkpoints.items():
            Checkpoint[Any](job).save(run, states)
        self.publication.save(run)
        mark_newest(run, self.publication)
        with suppress(FileNotFoundError):
            storage.remove(_path(run))

    def _commit(self, run: Run, table: Table, prepared: Prepared, is_late: bool) -> None:
        for attempt in range(ATTEMPTS):
            if prepared.is_committed(table):
                return
            is_overtaken = table.file != prepared.base
            if (is_late or is_overtaken) and not prepared.is_intact():
                return self._give_up(run, table)
            try:
                prepared.commit(table)
            except TransientError:
                if attempt == ATTEMPTS - 1:
                    raise
                table.refresh()
                continue
            if is_overtaken:
                run.warn(
                    say(
                        "Something else wrote {table} while run {run} was being published. The table now has that "
                        "run's rows, without that write.",
                        [table.id, self.publication.run_id],
                    )
                )
            return
        return None

    def _give_up(self, run: Run, table: Table) -> None:
        """A model's table is then not at its checkpoint, so the next run makes it again."""
        if COMPLETE_SINCE in table.metadata.get("properties", {}):
            table.set_properties({COMPLETE_SINCE: self.publication.at})
        run.warn(
            say(
                "Run {run} died while it was published, and another program has since removed its files of {table}. "
                "Run Main to make that table again. Its history begins anew.",
                [self.publication.run_id, table.id],
            )
        )


def finish_publishing(run: Run) -> None:
    """Call it before gold or its checkpoints are read."""
    with _finishing:
        if not (text := storage.read_if_present(_path(run))):
            return
        checkpoint.refuse_newer(stored := json.loads(text), FORMAT_VERSION, _path(run))
        intent = Intent(
            Publication(stored["runId"], stored["at"], stored["record"]),
            [Prepared(**each) for each in stored["commits"]],
            {job: checkpoint.from_json(each, _path(run)) for job, each in stored["checkpoints"].items()},
        )
        intent._finish(run, in_parallel(Prepared.open, intent.commits), is_late=True)
        run.note(say("Run {run} had died while it was published. That is now finished.", [stored["runId"]]))
