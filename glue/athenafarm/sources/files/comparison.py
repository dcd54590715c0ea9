"""The ways to compare a table's files with the table. All give the same rows, at very different costs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from athenafarm.changes import log
from athenafarm.changes.difference import Difference
from athenafarm.changes.stage import HASH, stage
from athenafarm.changes.stored import Stored
from athenafarm.changes.target import Target
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.formats.values import spark_type
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import equal, listed, quoted
from athenafarm.sources.files.delivery import Delivery
from athenafarm.sources.files.exports import (
    looks_whole,
    may_hide_an_export,
    refuse_log_without_load,
    refuse_side_by_side,
)
from athenafarm.sources.files.survey import Survey, survey
from athenafarm.sources.files.unexplained import suspects
from athenafarm.sources.files.winners import Winners, winners_of

# A wider table is read twice, since keeping it in between would cost more than applying the value rules again.
MOST_CARRIED_TO_KEEP = 10


@dataclass(frozen=True)
class Compared:
    difference: Difference[RawProvenance]
    # Of the rows that are new to the table.
    survey: Survey
    winners: Winners
    # The stored rows that were compared, if the table has any, and the rows that take their place.
    held: object
    wanted: str


def raw_layout(definition: Json, carried: Sequence[str] = ()) -> Layout:
    columns = {name: spark_type(kind) for name, kind in definition["columns"].items()}
    return Layout(columns | dict.fromkeys(carried, "string") | {HASH: "bigint"}, definition["key"], is_rebuildable=True)


class Comparison:
    def __init__(self, engine: Engine, target: Target[RawProvenance]) -> None:
        self._engine, self._target = engine, target
        self._definition = target.run.contract["sap"][target.table.name]
        self._used = raw_layout(self._definition)

    def survey(self, delivery: Delivery, are_few: bool = True, is_trial: bool = False) -> Survey:
        # A column's few new values may look like operations where all its values do not.
        if are_few and any(each.stops for each in suspects(delivery)):
            raise log.FullComparisonError("a column seems to mark deleted rows")
        # A column that is no longer delivered stays, and becomes NULL.
        names = {*self._target.table.columns, *(name for group in delivery.groups for name in group.physical)}
        carried = sorted(names - set(self._used.columns))
        return survey(delivery, carried, are_few or (not is_trial and len(carried) <= MOST_CARRIED_TO_KEEP))

    def whole(self, delivery: Delivery, is_trial: bool) -> Compared:
        """Compares all files with all rows. A trial does not write a first load's rows, since none is compared."""
        engine, target, found = self._engine, self._target, self.survey(delivery, are_few=False, is_trial=is_trial)
        winners, layout = winners_of(found, delivery.has_operations), raw_layout(self._definition, found.carried)
        refuse_side_by_side(found, winners.rivals)
        refuse_log_without_load(found)
        stored = target.read(engine, layout)
        if is_trial and not stored.files:
            difference = Difference(target, inserted=found.kept, held=0)
        else:
            difference = stage(engine, target, layout, winners.rows, stored, carried=found.carried)
        return Compared(replace(difference, is_whole=True), found, winners, stored.files and stored, winners.rows)

    def with_later_versions(self, added: Survey) -> Compared:
        """For files that come after all others: their row wins unless `latest` says that it is older."""
        engine, winners = self._engine, winners_of(added, is_log=False)
        held = self._held_with_keys_of(winners.rows, added)
        same_key, wanted = equal(self._used.key, "winners", "held", "<=>"), winners.rows
        if times := added.delivery.table.before_file:
            is_older = "false"
            for name in map(quoted, reversed(times)):
                is_less = f"held.{name} IS NOT NULL AND (winners.{name} >= held.{name}) IS NOT TRUE"
                is_older = f"({is_less} OR winners.{name} <=> held.{name} AND {is_older})"
            wanted = engine.view(
                f"SELECT * FROM {wanted} AS winners LEFT ANTI JOIN {held} AS held ON {same_key} AND {is_older}"
            )
        difference = self._replace(held, wanted, wanted, added.carried)
        return self._unless_an_export(Compared(difference, added, winners, held, wanted))

    def with_later_changes(self, added: Survey) -> Compared:
        """For changes that come after all others in a log: each key's last one decides."""
        winners = winners_of(added, is_log=True)
        changes = self._engine.view(f"SELECT * FROM {added.rows} WHERE NOT _is_other_client")
        held = self._held_with_keys_of(changes, added)
        difference = self._replace(held, changes, winners.rows, added.carried)
        return self._unless_an_export(Compared(difference, added, winners, held, winners.rows))

    def _unless_an_export(self, compared: Compared) -> Compared:
        """Added files that may be a whole export with keys left out are judged among all files."""
        survey, difference = compared.winners.survey, compared.difference
        repeated = survey.kept - max(difference.inserted, survey.updates)
        may_omit = repeated < difference.rows_before or compared.winners.rivals.count
        if survey.delivery.table.delivery != "additive" and may_omit and looks_whole(repeated, difference.rows_before):
            raise log.FullComparisonError("its new files repeat most of its keys")
        return compared

    def with_late_changes(self, added: Survey, everything: Delivery) -> Compared:
        """For changes that belong among earlier ones. The table keeps no deletion, so their keys' history is read."""
        self._engine.step = "finding the history of the changed keys"
        key = listed(everything.table.required_key)
        places = self._engine.materialize(
            f"SELECT _row FROM ({everything.read()}) AS history LEFT SEMI JOIN {added.rows} USING ({key})"
        )
        return replace(self.with_later_changes(self.survey(everything.only(places))), survey=added)

    def by_hashes(self, delivery: Delivery) -> Compared:
        """For replaced files of a table that is no log.

        A row that is not held is new, or lost to another of its key. Either way, that key's rows compete again.
        """
        engine = self._engine
        engine.step = "finding the changed rows"
        stored, hashed = self._stored, engine.materialize(delivery.hashes())
        delivered = engine.view(f"SELECT _row, {HASH} FROM {hashed} WHERE NOT _is_other_client")
        other_clients = engine.count(hashed, "_is_other_client") if delivery.table.client else 0
        unmatched = engine.materialize(f"""
            SELECT delivered._row AS new_row, held.{HASH} AS old_hash
            FROM {delivered} AS delivered FULL JOIN {stored} AS held ON delivered.{HASH} = held.{HASH}
            WHERE delivered._row IS NULL OR held._row IS NULL""")
        if not log.is_worth_following(unmatched.count, hashed.count - other_clients):
            raise log.FullComparisonError("most of its rows differ from those that it holds")
        new = f"SELECT new_row AS _row FROM {unmatched} WHERE new_row IS NOT NULL"
        gone = f"SELECT old_hash AS {HASH} FROM {unmatched} WHERE new_row IS NULL"
        found = self.survey(delivery.only(f"({new}) AS new_rows"))
        winners = winners_of(found, is_log=False)
        same_key = equal(self._used.key, "held", "winners", "<=>")
        rivals = engine.materialize(f"""
            SELECT {HASH} FROM (SELECT * FROM {self._sharing_keys(winners.rows, found)}) AS held
            LEFT SEMI JOIN {winners.rows} AS winners ON {same_key}
            LEFT ANTI JOIN ({gone}) AS gone USING ({HASH})""")
        if rivals.count:
            competing = (
                f"({new} UNION ALL SELECT _row FROM {delivered} LEFT SEMI JOIN {rivals} USING ({HASH})) AS competing"
            )
            winners = winners_of(self.survey(delivery.only(competing)), is_log=False)
        # A join on a stored column, unlike one on `_row`, lets the scan skip the other rows' values.
        hashes = f"({gone} UNION ALL SELECT {HASH} FROM {rivals}) AS hashes"
        held = engine.materialize(f"SELECT * FROM {stored} LEFT SEMI JOIN {hashes} USING ({HASH})")
        difference = self._stage(held, winners.rows, found.carried)
        rows, files = hashed.count - other_clients, len(delivery.files)
        repeats = rows - found.null_keys - difference.rows_after
        if delivery.table.delivery != "additive" and files > 1 and may_hide_an_export(repeats, rows - found.null_keys):
            raise log.FullComparisonError("its files repeat many of its keys")
        return Compared(difference, replace(found, other_clients=other_clients), winners, held, winners.rows)

    @cached_property
    def _stored(self) -> Stored:
        return self._target.read(self._engine, self._used)

    def _held_with_keys_of(self, rows: str, added: Survey) -> Rows:
        """Perhaps a few more: the key parts that may be NULL are not compared, so that the join can skip rows."""
        self._engine.step = "finding the changed rows"
        return self._engine.materialize(f"SELECT * FROM {self._sharing_keys(rows, added)}")

    def _sharing_keys(self, rows: str, added: Survey) -> str:
        return self._engine.matching(self._stored, rows, added.delivery.table.required_key)

    def _replace(self, held: Rows, keys: str, wanted: str, carried: Sequence[str]) -> Difference[RawProvenance]:
        """The rows of `held` that have one of these keys give way to `wanted`."""
        same_key = equal(self._used.key, "changed", "held", "<=>")
        replaced = self._engine.view(f"SELECT * FROM {held} AS held LEFT SEMI JOIN {keys} AS changed ON {same_key}")
        return self._stage(replaced, wanted, carried)

    def _stage(self, held: object, wanted: str, carried: Sequence[str]) -> Difference[RawProvenance]:
        layout = raw_layout(self._definition, carried)
        return stage(self._engine, self._target, layout, wanted, self._stored, held=held, carried=carried)
