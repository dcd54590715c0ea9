"""Remembers the delivered files that a rollback has undone, so that the next run does not publish them again."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict

from athenafarm.changes import guards
from athenafarm.changes.difference import Plan
from athenafarm.changes.guards import Trip
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication
from athenafarm.changes.reports import Reports
from athenafarm.iceberg.checkpoint import SAP_INGEST, TableState, built
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run, write_json
from athenafarm.runtime.message import say
from athenafarm.runtime.wording import some
from athenafarm.sources.files.landing import folder_of
from athenafarm.sources.files.past_files import Files, PastFiles, files_of

GUARD = "rolled_back"
FILES_NAMED = 10


class Undone(TypedDict):
    """A delivery is back while a table's folder has all of `files`, and lacks any of `removed`. These are stored."""

    table: str
    # Each has the names of files, by their content tags. So a file is known under any name, and with any time.
    files: dict[str, str]
    removed: dict[str, str]
    # The run that the rollback restored.
    restored: str


def _path(run: Run) -> str:
    return run.state_path("undone.json")


def _save(run: Run, memory: Sequence[Undone]) -> None:
    write_json(_path(run), {"undone": memory})


def _load(run: Run) -> list[Undone]:
    if stored := storage.read_if_present(_path(run)):
        return list(json.loads(stored)["undone"])
    # Release 0.1.0 kept no such file. If gold is still as one of its rollbacks left it, the reports tell the same.
    memory: list[Undone] = []
    if any(state.source.get("isRestored") for state in built(run).values()):
        journal = Journal(run)
        for rollback in (each for each in journal.runs if each.restored):
            if before := journal.before(rollback):
                memory = _after_rollback(run, memory, before, rollback, str(rollback.restored))
    return memory


def _is_back(undone: Undone, files: Files) -> bool:
    is_mended = bool(undone["removed"]) and undone["removed"].keys() <= files.keys()
    return undone["files"].keys() <= files.keys() and not is_mended


def _revision_read(state: TableState[Any], table_id: str) -> str | None:
    """Gold records a source by its id, and a project's own table by its name."""
    inputs = state.source.get("inputs", {})
    revision: str | None = (
        inputs[table_id]["revision"] if table_id in inputs else inputs.get(table_id.partition(".")[2])
    )
    return revision


def _after_rollback(
    run: Run, memory: list[Undone], left: Publication, restored: Publication, run_id: str
) -> list[Undone]:
    """Forgets what the restored run had published, and adds what was published between it and the run `left`."""
    for table_id, raw in SAP_INGEST.load(run).items():
        table = table_id.partition(".")[2]
        past, found = PastFiles(run.once(Reports), table, raw.source), []
        for name, state in restored.states.items():
            if not (wanted := _revision_read(state, table_id)) or name not in restored.made_at:
                continue
            start, end = restored.made_at[name], left.made_at.get(name, "")
            then, is_known = past.at(start)
            if is_known:
                memory = [each for each in memory if each["table"] != table or not _is_back(each, then)]
            if end <= start or name not in left.states or _revision_read(left.states[name], table_id) == wanted:
                continue
            now = past.at(end)[0]
            added = {tag: file for tag, file in (past.added(start, end) | now).items() if tag not in then}
            removed = {tag: file for tag, file in then.items() if tag not in now}
            lost = {tag: file for tag, file in removed.items() if file not in now.values()}
            found += [Undone(table=table, files={tag: added[tag]}, removed={}, restored=run_id) for tag in added]
            if not added and (removed or not is_known):
                found.append(Undone(table=table, files=now, removed=removed, restored=run_id))
            # An export that replaces its files loses none. One that keeps the others and adds more may lose one.
            elif lost and then.keys() & now.keys():
                found.append(Undone(table=table, files={}, removed=lost, restored=run_id))
        memory = list({(each["table"], *each["files"]): each for each in [*memory, *found]}.values())
    return memory


def remember_undone(run: Run, journal: Journal, restored: Publication) -> list[str]:
    """Call it before gold changes. Returns the paths of the files at which the next run would stop."""
    memory = _after_rollback(run, _load(run), journal.runs[-1], restored, restored.run_id)
    _save(run, memory)
    return sorted({path for _, path in _found(run, memory, _as_ingested(run))})


def _as_ingested(run: Run) -> dict[str, Files]:
    return {table.partition(".")[2]: files_of(state.source) for table, state in SAP_INGEST.load(run).items()}


def _found(run: Run, memory: Iterable[Undone], tables: Mapping[str, Files]) -> Iterator[tuple[Undone, str]]:
    for each in memory:
        if each["table"] in run.contract["sap"] and _is_back(each, files := tables.get(each["table"], {})):
            folder = folder_of(each["table"], run.contract["sap"][each["table"]])
            lacking = [f"the removal of {folder}/{name}" for tag, name in each["removed"].items() if tag not in files]
            yield from ((each, path) for path in lacking or [f"{folder}/{files[tag]}" for tag in each["files"]])


class UndoneFiles:
    """The guard `rolled_back`, for the files that each table now has."""

    def __init__(self, run: Run, tables: Mapping[str, Files]) -> None:
        self._run, self._tables, self._memory = run, tables, _load(run)

    @classmethod
    def of_plans(cls, run: Run, plans: Iterable[Plan[RawProvenance]]) -> "UndoneFiles":
        return cls(run, {plan.difference.target.table.name: files_of(plan.source) for plan in plans})

    @property
    def trip(self) -> Trip | None:
        if not (found := list(_found(self._run, self._memory, self._tables))):
            return None
        paths = some(sorted({path for _, path in found}), FILES_NAMED)
        return Trip(
            GUARD,
            say(
                "the rollback to run {run} undid {file}, which this run would publish again",
                [found[-1][0]["restored"], paths],
            ),
            fix=say("Correct or remove each bad file, or name it in `landing.exclude`; put back a lost one"),
        )

    def settle(self) -> None:
        """Call it once the guard is passed. A file stays undone unless it was forced, since it may come back."""
        kept = [
            each
            for each in self._memory
            if len(each["files"]) == 1
            and not each["removed"]
            and not _is_back(each, self._tables.get(each["table"], {}))
        ]
        if self._memory and (kept != self._memory or not storage.read_if_present(_path(self._run))):
            _save(self._run, kept)


def undone_rows(run: Run) -> Trip | None:
    """Whether the raw tables still hold what a rollback has undone."""
    trip = UndoneFiles(run, _as_ingested(run)).trip
    return trip and replace(trip, fix=say("{fix}, and run all of Main", [trip.fix]))


def undone_rows_behind(run: Run, states: Mapping[str, TableState[Any]]) -> Trip | None:
    """It asks only while one of these tables is as a rollback left it."""
    return undone_rows(run) if any(state.source.get("isRestored") for state in states.values()) else None


def refuse_undone_rows(run: Run, states: Mapping[str, TableState[Any]]) -> None:
    """For a job that is started alone after a rollback: the raw tables still hold the undone rows."""
    if trip := undone_rows_behind(run, states):
        guards.enforce(run, [trip])
        UndoneFiles(run, _as_ingested(run)).settle()
