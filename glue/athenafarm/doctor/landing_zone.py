"""Checks the landing zone against the contract, and works out the config that would make it fit.

A sample suggests each table's folder, columns and client. The verdict is that of the run's own code, on all rows.
"""

import posixpath
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial

from athenafarm.doctor import clients, dates, folders
from athenafarm.doctor.columns import check_columns
from athenafarm.doctor.findings import Findings, checked, with_fix
from athenafarm.doctor.operations import describe_operations
from athenafarm.doctor.proposal import Proposal
from athenafarm.doctor.reading import describe, plan_table, would_stop
from athenafarm.doctor.sample import open_sample
from athenafarm.engine.choice import open_engine
from athenafarm.formats import text_file
from athenafarm.runtime.errors import DataError, JobError, SettingError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import Message, public, say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.storage import File
from athenafarm.runtime.wording import counted, some
from athenafarm.sources.files import waiting
from athenafarm.sources.files.date_order import AmbiguousDateError
from athenafarm.sources.files.job import zone_trips
from athenafarm.sources.files.landing import MAX_FILES, Listing, in_delivery_order
from athenafarm.sources.files.source import SourceTable
from athenafarm.sources.files.table_ingest import Planned

FOLDERS_SHOWN = 30
COLUMNS_SHOWN = 12


class LandingCheck:
    def __init__(self, run: Run, root: str) -> None:
        self._run, self._root = run, root
        self.proposal = Proposal()
        self._matches: dict[str, folders.Match] = {}
        self._clients: dict[str, Counter[str]] = {}
        self._date_orders: Counter[str] = Counter()
        self._planned: dict[str, Planned] = {}

    def findings(self) -> list[Json]:
        zone = checked("landing", self._check_zone)
        if any(each["level"] == "failure" for each in zone):
            return zone
        tables = self._run.contract["sap"]
        found = {name: checked(f"landing {name}", partial(self._check_folder, name)) for name in tables}
        if self.proposal.config:
            self._list()
        present = [name for name in tables if self._listing.tables[name]]
        sampled = {name: checked(f"landing {name}", partial(self._check_sample, name)) for name in present}
        is_client_set = self._run.settings["landing"]["client"] is not None
        client = None if is_client_set else clients.propose_client(self._clients, self.proposal)
        for name in present:
            if client and name in self._clients:
                found[name] += checked(f"landing {name}", partial(clients.check_clients, self._clients[name], client))
            # A guess from a sample must not fail what a run takes.
            if any(each["level"] == "failure" for each in sampled[name]) and self._would_pass(name):
                sampled[name] = [each | {"level": "warning"} for each in sampled[name] if each["level"] != "ok"]
            found[name] += sampled[name] + checked(f"landing {name}", partial(self._check_reading, name))
        zone += checked("landing", self._check_together)
        return zone + [each for name in tables for each in _condensed(found[name], bool(self.proposal.config))]

    def _list(self) -> None:
        trial = self.proposal.applied_to(self._run)
        self._listing = Listing.of(self._root, trial.contract["sap"], trial.settings["landing"])

    def _table(self, name: str) -> SourceTable:
        return SourceTable.of(self.proposal.applied_to(self._run), name)

    def _check_zone(self) -> Findings:
        self._list()
        if self._listing.is_empty:
            raise DataError(say("{file} is missing or empty. Check the path.", [self._root]))
        missing = {name: self._run.contract["sap"][name] for name, files in self._listing.tables.items() if not files}
        if missing and (seen := folders.describe(self._listing.others)):
            self._matches = folders.match_tables(seen, missing)
            lines = [
                f"{folder.path or 'At the top'} ({counted(folder.files, 'file')}): "
                + (some(folder.columns, COLUMNS_SHOWN) or "no columns could be read")
                for folder in seen[:FOLDERS_SHOWN]
            ]
            lines += [f"And {counted(len(seen) - FOLDERS_SHOWN, 'more folder')}."] if len(seen) > FOLDERS_SHOWN else []
            fix = "Each table needs a folder of its own. `contract.sap.TABLE.folder` names it."
            yield "warning", "\n".join(["No table reads these folders, which have these columns:", *lines]), fix

    def _check_folder(self, name: str) -> Findings:
        expected = self._listing.folders[name]
        if files := self._listing.tables[name]:
            yield from self._check_strays(expected, files)
        elif match := self._matches.get(name):
            evidence = "name" if match.is_named else "columns"
            rivals = f" It could also be {some(match.rivals, 5)}, but a table has one folder." if match.rivals else ""
            guess = f"{match.path} is taken for {name}, by its {evidence}.{rivals}"
            self.proposal.set_table(name, "folder", match.path, guess if rivals or not match.is_named else None)
            found = f"The folder {expected} is missing or empty. By its {evidence}, {match.path} is this table.{rivals}"
            yield "failure", found, "Name that folder in the config, as below."
            below = f"{match.path}/"
            within = [(path.removeprefix(below), file) for path, file in self._listing.others if path.startswith(below)]
            yield from self._check_strays(match.path, within)
        else:
            yield (
                "failure",
                say("The folder {file}/{file} is missing or empty.", [self._root, expected]),
                say("Deliver the files and run again."),
            )

    def _check_strays(self, folder: str, files: Sequence[tuple[str, File]]) -> Findings:
        """Files such as manifests and notes, which would fail a run."""
        by_ending = defaultdict(list)
        for name, file in files:
            if file.size and not text_file.may_hold_rows(file):
                by_ending[posixpath.splitext(name)[1]].append(name)
        strays = [name for names in by_ending.values() for name in names]
        # If there is nothing else, these are the data, and reading them says what is wrong.
        if 0 < len(strays) < len(files):
            entries = []
            for ending, names in by_ending.items():
                is_whole_kind = 1 < len(names) == sum(name.endswith(ending) for name, _ in files)
                entries += [f"{folder}/{name}" for name in ([f"*{ending}"] if is_whole_kind else names)]
            excluded = self.proposal.applied_to(self._run).settings["landing"]["exclude"]
            self.proposal.set_landing("exclude", [*excluded, *entries], f"{some(entries, 5)} is taken to hold no data.")
            found = f"A run would refuse what is neither Parquet nor delimited text: {some(strays, 5)}."
            yield "failure", found, "Remove it, start its name with _, or list it in `landing.exclude`."

    def _check_sample(self, name: str) -> Findings:
        # Only the order of the files depends on their names' dates, and a sample needs none.
        files = in_delivery_order(name, self._listing.tables[name][:MAX_FILES], "month-first")
        with open_engine(self.proposal.applied_to(self._run), name) as engine, open_sample(engine, files) as sample:
            yield from check_columns(sample, self._table(name), self._run.contract["sap"][name], self.proposal)
            yield from describe_operations(sample, self._table(name))
            self._clients[name] = clients.count_clients(sample, self._table(name))
            self._date_orders += dates.orders_shown(sample, self._table(name))

    def _would_pass(self, name: str) -> bool:
        try:
            listing = Listing.of(self._root, self._run.contract["sap"], self._run.settings["landing"])
            files = listing.delivered(name)
            return bool(files) and not plan_table(Proposal().applied_to(self._run), name, files).trips
        except JobError:
            return False

    def _check_reading(self, name: str) -> Findings:
        """Reads the table again under each setting that it turns out to need."""
        trial = self.proposal.applied_to(self._run)
        if name in waiting.unmarked(trial, self._listing):
            cause, fix = waiting.marker_fault(self._listing, name)
            yield "failure", say("A run would wait for the table's delivery: {words}.", [cause]), say("{words}", [fix])
            self.proposal.add(
                waiting.NO_MARKER, "Right only if the export never renews its marker. If it is late, wait."
            )
        try:
            planned = plan_table(trial, name, self._listing.delivered(name))
        except AmbiguousDateError as error:
            yield with_fix("failure", error.message)
            dates.propose_order(self._date_orders, self.proposal)
        except SettingError as error:
            yield with_fix("failure", error.message)
            if not self.proposal.add(error.config, error.reason):
                return
        else:
            self._planned[name] = planned
            for hint in planned.hints[:1]:
                yield with_fix("warning", hint.message)
                self.proposal.add(hint.config)
            for unwanted in filter(None, (trip.exclusions for trip in planned.trips)):
                self.proposal.add({"landing": {"exclude": [*trial.settings["landing"]["exclude"], *unwanted]}})
            yield from describe(planned)
            return
        self._list()
        if self._listing.tables[name]:
            yield from self._check_reading(name)

    def _check_together(self) -> Findings:
        yield from (("warning", *warning) for warning in self._listing.warnings())
        try:
            self._listing.refuse_transaction_files()
            if len(self._planned) == len(self._listing.tables):
                yield from map(would_stop, zone_trips(self._run, self._planned))
        except SettingError as error:
            yield with_fix("failure", error.message)
            self.proposal.add(error.config, error.reason)


def _condensed(findings: Sequence[Json], has_proposal: bool) -> list[Json]:
    """A table is `ok` only if nothing is wrong with it. Otherwise, what is right follows its last fault."""
    faults = [each for index, each in enumerate(findings) if each["level"] != "ok" and each not in findings[:index]]
    facts = " ".join(each["found"] for each in reversed(findings) if each["level"] == "ok")
    if not faults:
        return [findings[0] | {"found": facts}]
    if facts:
        found, heading = faults[-1]["found"], "With the config below" if has_proposal else "Read"
        faults[-1]["found"] = Message.of(f"{found}\n{heading}: {facts}", public(found))
    return faults
