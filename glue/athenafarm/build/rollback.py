"""Puts the models' tables, and the results of the checks, back to what an earlier run left."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from athenafarm.changes.history import History, PastRun
from athenafarm.changes.outside import announce_commit, is_written_outside, record_outside_write
from athenafarm.changes.stage import stage
from athenafarm.changes.stored import read_snapshot
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.checkpoint import CHECKS, MODELS, TableState, of_model
from athenafarm.iceberg.commit import commit
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE, ModelProvenance, YearTotals
from athenafarm.iceberg.table import Table
from athenafarm.project.built import Built
from athenafarm.project.catalog import built_layout, gold_id, gold_table
from athenafarm.project.declaration import rejects_of
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed, quoted

State = TableState[ModelProvenance]


class AsItWas(Table):
    """Finds each column by the id that it had, since the column may have been dropped or replaced since."""

    def __init__(self, table: Table, past: State) -> None:
        super().__init__(table.warehouse, table.database, table.name)
        self._field_ids = past.source.get("fieldIds", table.columns)

    def field_ids(self, layout: Layout) -> dict[str, int]:
        return self.columns | self._field_ids


def model_names(run: Run) -> list[str]:
    """Those of the config, and those that the last run built, in case the two differ. Call it through `run.once`."""
    built = (table.partition(".")[2] for table, state in MODELS.load(run).items() if "years" in state.source)
    return list(dict.fromkeys([*run.settings["models"], *built]))


@dataclass(frozen=True)
class Restoration:
    """The rollback of one model that the earlier run had."""

    run: Run
    history: History
    past: PastRun
    name: str

    @property
    def names(self) -> list[str]:
        """That of its table, and then that of its rejects."""
        rejects = self.past.states.get(gold_id(self.run, rejects_of(self.name)))
        return [self.name, *([rejects_of(self.name)] if rejects and "years" not in rejects.source else [])]

    @cached_property
    def tables(self) -> list[Table]:
        return [gold_table(self.run, name) for name in self.names]

    @property
    def source(self) -> ModelProvenance:
        return self.past.states[gold_id(self.run, self.name)].source

    @cached_property
    def later_years(self) -> dict[str, YearTotals]:
        """A period that came after the run is left as it is, since the sources could not give it again."""
        present = self.history.present.get(self.tables[0].id)
        held = present.source["years"] if present and WHOLE not in self.source["years"] else {}
        return {year: totals for year, totals in held.items() if year not in (*self.source["years"], WHOLE)}

    def snapshot_then(self, table: Table) -> str | None:
        return self.history.kept(table, self.past.states[table.id].snapshot)[0]

    def last_written(self, table: Table) -> str | None:
        """The snapshot without what another program has written since the checkpoint, if that still exists."""
        state = self.history.present.get(table.id)
        return [*(self.history.kept(table, state.snapshot) if state else ()), table.snapshot][0]

    def outcome(self) -> Built:
        """The model as it will be. Its snapshot lacks `later_years`, which `last_written` has."""
        source: ModelProvenance = {**self.source, "years": self.source["years"] | self.later_years}
        state = replace(self.past.states[self.tables[0].id], snapshot=self.snapshot_then(self.tables[0]), source=source)
        return Built(self.run, self.name, state)

    def layout(self, table: Table) -> Layout:
        """A table that keeps closed periods, or whose columns are declared, keeps its columns too."""
        then = built_layout(self.run, table, self.past.states[table.id].source)
        if not (then.partition and (self.later_years or self.name in self.run.contract["gold"])):
            return then
        if changed := [name for name in table.lacks(replace(then, is_rebuildable=True)) if name in table.columns]:
            raise InputError(
                say(
                    "{table} had {column} with another type at run {run}. Nothing was changed. Choose a later run.",
                    [table.id, ", ".join(changed), self.past.run_id],
                )
            )
        return replace(then, columns={**table.types, **then.columns}, is_rebuildable=False)

    def restore(self) -> dict[str, State]:
        states = {}
        for year in self.later_years:
            self.run.warn(
                say(
                    "{table} keeps its rows of {year}, a period that run {run} did not have.",
                    [self.name, year, self.past.run_id],
                )
            )
        for table in self.tables:
            then, layout, is_own = self.past.states[table.id], self.layout(table), table.name == self.name
            snapshot = self._restore_rows(table, layout)
            if layout.is_rebuildable:
                table.drop_other_columns(layout)
            # The change log is emptied, so the sync compares everything. `isRestored` makes the transform do so too.
            source: ModelProvenance = {**(self.outcome().state if is_own else then).source, "isRestored": True}
            if "fieldIds" in source:
                source["fieldIds"] = table.field_ids(layout)
            kept = sum(each["rows"] if is_own else sum(each["rejected"].values()) for each in self.later_years.values())
            states[table.id] = TableState(snapshot, uuid.uuid4().hex, then.rows + kept, source, then.inserted_ever)
        return states

    def _restore_rows(self, table: Table, layout: Layout) -> str | None:
        """In one commit. Returns the new snapshot."""
        state, snapshot, old = self.history.present.get(table.id), self.snapshot_then(table), self.past.states[table.id]
        target = Target[ModelProvenance](self.run, table, table.snapshot, state, table.is_at(state))
        if is_written_outside(target):
            record_outside_write(target)
        periods = [each["period"] for each in self.source["years"].values() if each["period"] is not None]
        announce_commit(target, periods)
        is_restored = "true"
        # A table that is not kept per period now has no closed period to spare.
        present = self.history.present.get(self.tables[0].id)
        if layout.partition and not (present and WHOLE in present.source["years"]):
            is_restored = f"coalesce({quoted(layout.partition)} IN ({', '.join(map(str, periods))}), false)"
        with open_engine(self.run, table.name) as engine:
            as_it_was, columns = AsItWas(table, old), listed(layout.columns)
            others = f"{read_snapshot(engine, table, self.last_written(table), layout)} WHERE NOT {is_restored}"
            has_same_columns = table.field_ids(layout).items() <= as_it_was.field_ids(
                layout
            ).items() and not table.lacks(layout)
            if snapshot and has_same_columns and not engine.count(f"(SELECT 1 AS one FROM {others}) AS others"):
                if table.snapshot != snapshot:
                    table.java.manageSnapshots().setCurrentSnapshot(int(snapshot)).commit()
                    table.refresh()
                return snapshot
            wanted = engine.view(f"""
                SELECT {columns} FROM {read_snapshot(engine, as_it_was, snapshot, layout)} WHERE {is_restored}
                UNION ALL SELECT {columns} FROM {others}""")
            keyed = replace(layout, key=list(dict.fromkeys([*filter(None, [layout.partition]), *layout.key])))
            staged = stage(engine, replace(target, is_at_checkpoint=False), keyed, wanted, target.read(engine, layout))
        return commit(table, layout, target.snapshot, staged.files)


def restorations(run: Run, history: History, past: PastRun) -> list[Restoration]:
    return [
        Restoration(run, history, past, name) for name in run.once(model_names) if gold_id(run, name) in past.states
    ]


def restore_models(run: Run, history: History, past: PastRun) -> Mapping[str, TableState[Any]]:
    """Returns the new states."""
    planned, restored = restorations(run, history, past), {}
    for each in planned:
        for table in each.tables:
            each.layout(table)  # A refusal must come before any change.
    for name in (name for name in run.once(model_names) if gold_id(run, name) not in past.states):
        if gold_id(run, name) in history.present:
            run.warn(say("{table} stays as it is: it is newer than that run.", [name]))
    if results := CHECKS.load(run):
        restored = {name: past.states[name] for name in results if name in past.states}
        CHECKS.save(run, restored)  # type: ignore[arg-type]
    for each in planned:
        checkpoint = of_model(run, each.name)
        checkpoint.save(run, states := checkpoint.load(run) | each.restore())
        restored |= states
    return restored
