"""Three ways to compare a table's files with the table. Each gives the difference and the rows' faults."""

from collections.abc import Sequence
from dataclasses import replace

from athenafarm.changes import log
from athenafarm.changes.difference import Difference
from athenafarm.changes.stage import HASH, stage
from athenafarm.changes.target import Target
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.formats.values import spark_type
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import RawProvenance
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import equal, listed
from athenafarm.sap.delivery import Delivery, Footers
from athenafarm.sap.winners import required_key, winners_of

Compared = tuple[Difference[RawProvenance], Json]


def raw_layout(definition: Json, carried: Sequence[str] = ()) -> Layout:
    columns = {name: spark_type(kind) for name, kind in definition["columns"].items()}
    return Layout(columns | dict.fromkeys(carried, "string") | {HASH: "bigint"}, definition["key"])


class Comparison:
    def __init__(self, engine: Engine, target: Target[RawProvenance], footers: Footers) -> None:
        self._engine, self._target = engine, target
        self._definition = target.run.contract["sap"][target.table.name]
        self._delivery = Delivery.of(engine, footers)
        self._used = raw_layout(self._definition)
        # A column that is no longer delivered stays, and becomes NULL.
        names = {*target.table.columns, *(name for footer in footers.values() for name in footer.physical)}
        self._carried = sorted(names - set(self._used.columns))
        self._layout = raw_layout(self._definition, self._carried)

    def by_values(self) -> Compared:
        engine, target = self._engine, self._target
        winners, faults = winners_of(self._delivery, self._definition, self._carried)
        stored = target.read(engine, self._layout)
        difference = stage(engine, target, self._layout, engine.view(winners), stored, carried=self._carried)
        return replace(difference, is_whole=True), faults

    def after_those_held(self) -> Compared:
        """These files come after all others, so their row wins unless its `uptim` is older."""
        engine, key = self._engine, self._layout.key
        winners, faults = self._winners(self._delivery)
        stored = self._target.read(engine, self._used)
        held = self._held_with_keys_of(stored, winners)
        same_key, wanted = equal(key, "winners", "held", "<=>"), winners
        if "uptim" in self._used.columns:
            is_older = "held.uptim IS NOT NULL AND (winners.uptim >= held.uptim) IS NOT TRUE"
            wanted = engine.view(
                f"SELECT * FROM {winners} AS winners LEFT ANTI JOIN {held} AS held ON {same_key} AND {is_older}"
            )
        replaced = engine.view(f"SELECT * FROM {held} AS held LEFT SEMI JOIN {wanted} AS winners ON {same_key}")
        return stage(engine, self._target, self._layout, wanted, stored, held=replaced, carried=self._carried), faults

    def by_hashes(self) -> Compared:
        """A row that is not held is new, or lost to another of its key. Either way, that key's rows compete again."""
        engine = self._engine
        engine.step = "finding the changed rows"
        stored, delivered = self._target.read(engine, self._used), engine.materialize(self._delivery.hashes())
        unmatched = engine.materialize(f"""
            SELECT delivered._row AS new_row, held._row AS old_row
            FROM {delivered} AS delivered FULL JOIN {stored} AS held USING ({HASH})
            WHERE delivered._row IS NULL OR held._row IS NULL""")
        if not log.is_worth_following(unmatched.count, delivered.count):
            raise log.FullComparisonError("most of its rows differ from those that it holds")
        new, gone = (
            f"SELECT {side} AS _row FROM {unmatched} WHERE {side} IS NOT NULL" for side in ("new_row", "old_row")
        )
        winners, faults = self._winners(self._delivery.only(f"({new}) AS new_rows"))
        same_key = equal(self._layout.key, "held", "winners", "<=>")
        rivals = engine.materialize(f"""
            SELECT _row, {HASH} FROM {stored} AS held LEFT SEMI JOIN {winners} AS winners ON {same_key}
            WHERE _row NOT IN ({gone})""")
        if rivals.count:
            competing = (
                f"({new} UNION ALL SELECT _row FROM {delivered} LEFT SEMI JOIN {rivals} USING ({HASH})) AS competing"
            )
            winners, faults = self._winners(self._delivery.only(competing))
        places = f"({gone} UNION ALL SELECT _row FROM {rivals}) AS places"
        held = engine.materialize(f"SELECT * FROM {stored} LEFT SEMI JOIN {places} USING (_row)")
        return stage(engine, self._target, self._layout, winners, stored, held=held, carried=self._carried), faults

    def _winners(self, delivery: Delivery) -> tuple[str, Json]:
        query, faults = winners_of(delivery, self._definition, self._carried, are_few=True)
        return self._engine.view(query), faults

    def _held_with_keys_of(self, stored: object, rows: str) -> Rows:
        self._engine.step = "finding the changed rows"
        key = listed(required_key(self._definition))
        return self._engine.materialize(f"SELECT * FROM {stored} LEFT SEMI JOIN {rows} USING ({key})")
