"""Stages the replacement of some rows in one period of a model, and leaves all its other rows as they are."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

from athenafarm.build.holding import hold
from athenafarm.build.incremental.touched import ONE_UNIT
from athenafarm.build.incremental.units import Units
from athenafarm.build.judgement import Judgement
from athenafarm.build.outcomes import compute_outcomes
from athenafarm.build.output import Output, outputs_of
from athenafarm.build.periods import year_totals
from athenafarm.build.staging import Staged, by_reason, rows_after
from athenafarm.changes.difference import Difference, Plan
from athenafarm.changes.guards import Trip
from athenafarm.changes.held import Share
from athenafarm.changes.publication import shape_of
from athenafarm.changes.stage import stage
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE, ModelProvenance
from athenafarm.project.catalog import built_layout
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import equal, grouping, listed, quoted

# It takes a relation of one table's rows, and returns a query of those that people asked for.
Selector = Callable[[object], str]


class Patch:
    """`year` names the period, or is WHOLE. First choose the rows, with `select` and `follow`, and then `stage`."""

    def __init__(self, warehouse: Warehouse, model: Model, year: str) -> None:
        self._warehouse, self._engine, self.model, self.year = warehouse, warehouse.engine, model, year
        self._last: ModelProvenance = warehouse.loaded(model.name).source
        self.before = self._last["years"][year]
        self._period = (self._last.get("period") if year == WHOLE else self.before["period"]) or 0
        self.outputs = outputs_of(warehouse, model, year)
        for output in self.outputs:
            self._require_as_published(output)
        self._stored = [each.target.read(self._engine, self._layout(each), self._period) for each in self.outputs]
        # For each output, queries of the keys whose rows are replaced.
        self._keys: list[list[str]] = [[] for _ in self.outputs]
        # For each output, relations of the replaced rows as they are and as they become.
        self.rows: list[tuple[str, str]] = []
        self.plans: list[Plan[ModelProvenance]] = []
        self.trips: list[Trip | None] = []

    def _require_as_published(self, output: Output) -> None:
        target, layout = output.target, output.layout
        if target.state and not target.is_at_checkpoint:
            cause = say("Something other than athenafarm has written {table}", [target.table.id])
        elif (
            not target.state
            or output.is_split_anew
            or target.table.lacks(layout)
            or set(built_layout(target.run, target.table, target.state.source).key) != set(layout.key)
        ):
            cause = say("The project has changed the columns or the key of {table}", [target.table.id])
        else:
            return
        raise DataError(say("{cause} since the last run. Nothing was changed. Run Main first.", [cause]))

    @staticmethod
    def _layout(output: Output) -> Layout:
        """A closed period keeps the values of a column that the model no longer gives."""
        held = shape_of(output.target.table, output.layout)["columns"]
        return output.layout.adding({name: kind for name, kind in held.items() if name not in output.layout.columns})

    @cached_property
    def _fresh(self) -> list[str]:
        """All of the period's rows as the sources now give them. A row that should come can be found only here."""
        return compute_outcomes(self._warehouse, self.model, self._period).tables

    def select(self, selectors: Mapping[str, Selector]) -> tuple[int, int]:
        """Chooses each unit with a stored or a fresh row that its table's selector takes.

        Returns how many rows met the selectors, and how many stored rows of the model's own table are chosen.
        """
        engine, unit, met = self._engine, self.model.declaration.unit, []
        for output, keys, *sides in zip(self.outputs, self._keys, self._stored, self._fresh, strict=True):
            if selector := selectors.get(output.name):
                columns = listed(output.layout.columns)
                rows = engine.materialize(
                    " UNION ALL ".join(f"SELECT {columns} FROM ({selector(each)}) AS met" for each in sides)
                )
                met.append((output.layout, rows))
                keys.append(_keys_of(output.layout, rows))
        # Without a unit, a row and the reject that it was or becomes are found by either one's key.
        identities = [[unit]] if unit else [set(each.layout.key) - {each.layout.partition} for each in self.outputs]
        for names in (sorted(each) for each in identities if each):
            for layout, rows in met:
                if layout.columns.keys() >= set(names):
                    self._widen(names, rows)
        return sum(rows.count for _, rows in met), engine.count(self._chosen(0).narrowed(self._stored[0]))

    def _widen(self, names: Sequence[str], met: object) -> None:
        """Also chooses the rows that agree with one of these. A reject may hold the same value as text."""
        same = " AND ".join(f"CAST(own.{each} AS string) = CAST(met.{each} AS string)" for each in map(quoted, names))
        for output, keys, *sides in zip(self.outputs, self._keys, self._stored, self._fresh, strict=True):
            for rows in sides if output.layout.columns.keys() >= set(names) else ():
                agreeing = f"(SELECT own.* FROM {rows} AS own LEFT SEMI JOIN {met} AS met ON {same}) AS agreeing"
                keys.append(_keys_of(output.layout, agreeing))

    def follow(self, published: Warehouse) -> None:
        """Chooses the rows that the patches of the model's inputs change. `published` has those inputs without them."""
        found = differing_keys(published, self.model, self._period, self._fresh)
        for keys, query in zip(self._keys, found, strict=True):
            keys.append(query)

    def _chosen(self, index: int) -> Units:
        """A key names its row wherever that lies, so a row that moves between two units is never lost or doubled."""
        output = self.outputs[index]
        queries = self._keys[index] or [f"{_keys_of(output.layout, self._stored[index])} WHERE false"]
        keys = self._engine.materialize(f"SELECT DISTINCT * FROM ({' UNION ALL '.join(queries)}) AS chosen")
        return Units(self._engine, self._known_key(index), keys)

    def _known_key(self, index: int) -> Mapping[str, str]:
        """Without the columns that came after the period closed. All rows that agree in the rest are replaced."""
        layout, table = self.outputs[index].layout, self.outputs[index].target.table
        first, stored = {field["name"] for field in table.metadata["schemas"][0]["fields"]}, self._stored[index]
        later = [name for name in layout.key if name not in first and self._engine.count(stored)]
        empty = [name for name in later if not self._engine.count(stored, f"{quoted(name)} IS NOT NULL")]
        return layout.only(layout.key).without(empty).columns

    def stage(self) -> None:
        """From now on the warehouse shows the new rows to the SQL that reads them."""
        engine, run, before = self._engine, self._warehouse.run, self.before
        differences = [self._staged(index) for index in range(len(self.outputs))]
        own = differences[0]
        gone, came = (by_reason(engine, [pair[side] for pair in self.rows[1:]]) for side in (0, 1))
        rejected = Counter(before["rejected"]) + came - gone
        revision = own.revision if any(own.changes.values()) else before["revision"]
        after = year_totals(run, before["period"], before["rows"] + own.inserted - own.deleted, rejected, revision)
        staged = Staged(differences, before["rows"], rejected, "incremental", "a correction")
        self.trips += Judgement(run, self.model, self._last["years"], self.year, before, after).trips(staged)
        # The inputs stay those of the last night, since the next one must follow all that has changed since.
        sources: list[ModelProvenance] = [{**self._last, "years": self._last["years"] | {self.year: after}}]
        sources += (self._warehouse.loaded(each.name).source for each in self.outputs[1:])
        self.plans = [Plan(*each, staged.path, staged.why) for each in zip(differences, sources, strict=True)]

    def _staged(self, index: int) -> Difference[ModelProvenance]:
        engine, output, stored, chosen = self._engine, self.outputs[index], self._stored[index], self._chosen(index)
        layout, given = self._layout(output), output.layout.columns
        held = engine.materialize(f"SELECT * FROM {chosen.narrowed(stored)}")
        # The period may have been built under a key that told more rows apart.
        key = grouping(layout.key)
        repeated = engine.materialize(f"SELECT {key} FROM {held} GROUP BY {key} HAVING count(*) > 1")
        same_key = equal(layout.key, "own", "repeated", "<=>")
        single = f"(SELECT own.* FROM {held} AS own LEFT ANTI JOIN {repeated} AS repeated ON {same_key})"
        wanted = engine.materialize(f"""
            SELECT {", ".join(f"{'fresh' if name in given else 'held'}.{quoted(name)}" for name in layout.columns)}
            FROM {chosen.narrowed(self._fresh[index])} AS fresh
            LEFT JOIN {single} AS held ON {equal(layout.key, "fresh", "held", "<=>")}""")
        keyed = replace(layout, key=list(layout.columns)) if repeated.count else layout
        difference = stage(engine, output.target, keyed, wanted, stored, held=held)
        rows = partial(rows_after, engine, output, self._period, wanted.name, chosen.narrowed(stored, "ANTI"))
        self._warehouse.show(output.name, rows, difference)
        self.rows.append((held.name, wanted.name))
        return difference

    @property
    def changed(self) -> list[str]:
        """The names of its tables that change."""
        return [each.difference.target.table.name for each in self.plans if any(each.difference.changes.values())]

    def hold(self, share: Share) -> None:
        hold(share, self.plans, [self._layout(each) for each in self.outputs], "correction", {})


def _keys_of(layout: Layout, rows: object) -> str:
    return f"SELECT {listed(layout.key) or ONE_UNIT} FROM {rows}"


def differing_keys(published: Warehouse, model: Model, period: int, patched: Sequence[str]) -> list[str]:
    """For each of the model's tables, a query of the keys for which its SQL gave other rows before the patches."""
    queries = []
    for layout, *sides in zip(
        model.layouts.values(), compute_outcomes(published, model, period).tables, patched, strict=True
    ):
        old, new = (f"SELECT {listed(layout.columns)} FROM {each}" for each in sides)
        rows = f"SELECT * FROM ({old} EXCEPT {new}) AS gone UNION ALL SELECT * FROM ({new} EXCEPT {old}) AS came"
        queries.append(_keys_of(layout, f"({rows}) AS differing"))
    return queries
