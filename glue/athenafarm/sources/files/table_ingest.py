"""Plans one raw table's change, by the cheapest comparison that its checkpoint allows."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from athenafarm.changes.difference import Difference, Plan
from athenafarm.changes.guards import Trip
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.target import Target
from athenafarm.engine.choice import engine_class, open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.formats import values
from athenafarm.formats.parquet import Footer
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime import storage
from athenafarm.runtime.errors import DataError, SettingError
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.storage import File
from athenafarm.sources.files import table_guards, winners
from athenafarm.sources.files.arrivals import Arrivals
from athenafarm.sources.files.change_files import ChangeRules
from athenafarm.sources.files.comparison import Compared, Comparison, raw_layout
from athenafarm.sources.files.delivery import Delivery
from athenafarm.sources.files.file_order import with_suggested_ranks
from athenafarm.sources.files.inspection import inspect, naming_the_file
from athenafarm.sources.files.landing import Delivered
from athenafarm.sources.files.newest_export import newest_export, recent
from athenafarm.sources.files.source import SourceTable
from athenafarm.sources.files.unexplained import suspects
from athenafarm.sources.files.unreadable import Unreadable

ADDED = "files were added"


@dataclass(frozen=True)
class Planned:
    plan: Plan[RawProvenance]
    arrivals: Arrivals
    # None if no row was read.
    unreadable: Unreadable | None = None
    trips: Sequence[Trip] = ()
    # What `doctor` says of columns that may hold operations, though they stop no run.
    hints: Sequence[SettingError] = ()


class TableIngest:
    def __init__(self, target: Target[RawProvenance], files: Sequence[Delivered], is_trial: bool = False) -> None:
        """A trial's plan only says what would stop a run. It cannot be committed."""
        run = target.run
        self._target, self._table, self._is_trial = target, SourceTable.of(run, target.table.name), is_trial
        # The files that have been inspected, and the footers of those that have rows.
        self._inspected: set[File] = set()
        self._footers: dict[Delivered, Footer] = {}
        versions = values.RULES_VERSION, winners.RULES_VERSION
        rules = fingerprint(versions, asdict(self._table), run.settings["landing"]["dateOrder"])
        self._before = target.state.source if target.state else RawProvenance(rules=rules, files=[], seen={})
        self._now: RawProvenance = {**self._before, "rules": rules, "chosenFrom": None}
        self._all_files = files
        self._list(recent(files) if self._table.delivery == "whole" else files)
        if self._table.delivery == "whole" and len(self._files) > 1:
            self._list(self._newest_export())

    def _list(self, files: Sequence[Delivered]) -> None:
        """Takes these for the table's files."""
        before = self._before
        tags, seen = storage.content_tags([each.file for each in files], before["seen"] | self._now["seen"])
        listing: list[list[str | int]] = [[each.name, tag, each.rank] for each, tag in zip(files, tags, strict=True)]
        self._now |= {"files": listing, "seen": seen, "bytes": sum(each.file.size for each in files)}
        known = Arrivals.of(files, listing, before["files"]).known if self._now["rules"] == before["rules"] else []
        self._files = with_suggested_ranks(files, {each.name: each.rank for each in known})
        self._arrivals = Arrivals.of(self._files, listing, before["files"])

    def _newest_export(self) -> list[Delivered]:
        """The checkpoint remembers the choice, so that an idle night reads no row."""
        self._now["chosenFrom"] = fingerprint(self._now["rules"], self._now["files"])
        if self._now["chosenFrom"] == self._before.get("chosenFrom"):
            return list(self._files[-len(self._before["files"]) :])
        with open_engine(self._target.run, self._table.name) as engine, naming_the_file(engine, self._footers):
            return newest_export(self._files, self._everything(engine))

    def plan(self) -> Planned:
        target, before = self._target, self._before
        layout = raw_layout(target.run.contract["sap"][self._table.name])
        why_whole = target.full_comparison_reason(self._now["rules"]) or target.columns_reason(layout)
        if not why_whole and self._now["files"] == before["files"]:
            return self._idle("no file changed")
        if not why_whole and before.get("hashedBy") != engine_class(target.run).hashed_by:
            why_whole = f"its rows were hashed by {before.get('hashedBy', '')}"
        with open_engine(target.run, self._table.name) as engine, naming_the_file(engine, self._footers):
            if not why_whole:
                try:
                    compared, why = self._compare_changes(engine)
                    return self._planned(compared, "incremental", why) if compared else self._idle(why)
                except FullComparisonError as error:
                    why_whole = str(error)
            everything = self._everything(engine)
            found = suspects(everything)
            if found and found[0].stops:
                raise found[0].error
            planned = self._planned(Comparison(engine, target).whole(everything, self._is_trial), "whole", why_whole)
            return replace(planned, hints=[each.error for each in found])

    def _compare_changes(self, engine: Engine) -> tuple[Compared | None, str]:
        comparison, arrivals = Comparison(engine, self._target), self._arrivals
        if not arrivals.gone:
            added = self._delivery(engine, arrivals.added)
            if self._before.get("isLog") or added.has_operations:
                return self._compare_log(comparison, added)
            if arrivals.come_last and not added.files:
                return None, "the new files have no rows"
            if arrivals.come_last:
                return comparison.with_later_versions(comparison.survey(added)), ADDED
        everything = self._everything(engine)
        # A row's hash says nothing of its place in a log, and a deletion leaves no row to compare with.
        if self._before.get("isLog") or everything.has_operations:
            raise FullComparisonError("files of its log of changes were replaced or removed")
        return comparison.by_hashes(everything), "files were replaced or removed"

    def _compare_log(self, comparison: Comparison, added: Delivery) -> tuple[Compared | None, str]:
        before = self._before
        # DMS's LOAD files have no operation column by default, so the first change file makes the table a log.
        if not before.get("isLog") and before.get("hasRepeatedKeys", True):
            raise FullComparisonError("it has become a log of changes")
        if not self._arrivals.keep_log_order:
            raise FullComparisonError("the order of its change files is no longer the same")
        if not added.files:
            return None, "the new files have no rows"
        survey = comparison.survey(added)
        if not survey.kept or (self._arrivals.come_last_in_log and survey.first_order >= before.get("lastOrder", "")):
            return comparison.with_later_changes(survey), ADDED
        return comparison.with_late_changes(survey, self._everything(added.engine)), "changes arrived out of order"

    def _delivery(self, engine: Engine, files: Sequence[Delivered]) -> Delivery:
        self._footers.update(inspect(engine, [each for each in files if each.file not in self._inspected], self._table))
        self._inspected.update(each.file for each in files)
        by_file = {each.file: footer for each, footer in self._footers.items()}
        footers = {each: by_file[each.file] for each in files if each.file in by_file}
        return Delivery.of(engine, footers, self._table, has_first_files=len(files) == len(self._files))

    def _everything(self, engine: Engine) -> Delivery:
        if not (delivery := self._delivery(engine, self._files)).files:
            raise self._no_data("its files have no rows. Deliver it again")
        return delivery

    def _idle(self, why: str) -> Planned:
        return Planned(Plan(Difference(self._target), self._now, "idle", why), self._arrivals)

    def _planned(self, compared: Compared, path: str, why: str) -> Planned:
        survey, is_whole = compared.survey, compared.difference.is_whole
        # What the checkpoint knows of the rows that were not read tonight.
        earlier = RawProvenance(rules="", files=[], seen={}) if is_whole else self._before
        if survey.client and earlier.get("client") not in (None, survey.client):
            # The earlier client's rows may all be gone by now. If not, reading everything names both.
            raise FullComparisonError("its client changed")
        has_same_rules = self._now["rules"] == self._before["rules"]
        known = {each.file for each in self._arrivals.known} if has_same_rules else set()
        known_numbers = [number for number, each in enumerate(survey.delivery.files) if each.file in known]
        unreadable = survey.unreadable(known_numbers, self._before.get("passed", []))
        is_log = earlier.get("isLog", False) or survey.delivery.has_operations
        # Only deletions may leave a table empty.
        if not compared.difference.rows_after and not (is_log and (survey.kept or not is_whole)):
            raise self._no_data(
                f"no row is of client {self._table.client}. Check `landing.client` in the config"
                if survey.other_clients
                else "no row has a whole key. Deliver it again"
            )
        if is_whole and not is_log:
            self._warn_of_unused_config()
        trips, confirmed = table_guards.trips(compared, unreadable, self._arrivals, self._before, self._all_files)
        now: RawProvenance = {
            **self._now,
            "hashedBy": survey.delivery.engine.hashed_by,
            "isLog": is_log,
            "hasRepeatedKeys": bool(compared.winners.rivals.count) or not is_whole,
            "client": survey.client or earlier.get("client"),
            "lastOrder": max(survey.last_order, earlier.get("lastOrder", "")),
            "passed": unreadable.passed,
            "confirmed": confirmed,
        }
        faults = {
            "unreadable": unreadable.counts,
            "null_key": survey.null_keys,
            "duplicate_key": compared.winners.duplicates,
            "other_clients": survey.other_clients,
        }
        return Planned(Plan(compared.difference, now, path, why, faults), self._arrivals, unreadable, trips)

    def _warn_of_unused_config(self) -> None:
        changes = self._table.changes
        if changes.columns and changes != ChangeRules() and not all(each.is_load for each in self._files):
            self._target.run.warn(
                say(
                    "No file of {table} has the column {column}, so none of its rows is a deletion. Check "
                    "`contract.sap.{table}.changes.column` in the config.",
                    [self._table.name, " or ".join(changes.columns), self._table.name],
                )
            )

    def _no_data(self, cause_and_fix: str) -> DataError:
        return DataError(say("The landing zone has no data for {table}: {words}.", [self._table.name, cause_and_fix]))
