"""Puts the models' tables, and the results of the checks, back to what an earlier run left."""

import uuid
from dataclasses import dataclass, replace
from functools import cached_property

from athenafarm.build.holding import hold
from athenafarm.build.publishing import publish
from athenafarm.changes.difference import Plan
from athenafarm.changes.held import Held, Share
from athenafarm.changes.history import History
from athenafarm.changes.journal import Journal
from athenafarm.changes.outside import is_written_outside, record_outside_write
from athenafarm.changes.publication import Publication
from athenafarm.changes.stage import stage
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.iceberg.checkpoint import CHECKS, MODELS, TableState, of_model
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import WHOLE, ModelProvenance, YearTotals
from athenafarm.project.built import Built
from athenafarm.project.catalog import built_layout, gold_id
from athenafarm.project.declaration import rejects_of
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import equal, grouping, quoted


def model_names(run: Run) -> list[str]:
    """Those of the config, and those that the last run built, in case the two differ. Call it through `run.once`."""
    built = (table.partition(".")[2] for table, state in MODELS.load(run).items() if "years" in state.source)
    return list(dict.fromkeys([*run.settings["models"], *built]))


@dataclass(frozen=True)
class Restoration:
    """The rollback of one model that the earlier run had."""

    run: Run
    past: Publication
    name: str

    @property
    def names(self) -> list[str]:
        """That of its table, and then that of its rejects."""
        rejects = self.past.states.get(gold_id(self.run, rejects_of(self.name)))
        return [self.name, *([rejects_of(self.name)] if rejects and "years" not in rejects.source else [])]

    @cached_property
    def histories(self) -> dict[str, History]:
        return {name: History(self.run, name) for name in self.names}

    @property
    def source(self) -> ModelProvenance:
        return self.past.states[gold_id(self.run, self.name)].source

    @property
    def _last(self) -> Publication:
        return self.run.once(Journal).runs[-1]

    @cached_property
    def later_years(self) -> dict[str, YearTotals]:
        """A period that came after the run is left as it is, since the sources could not give it again."""
        held = (
            self._last.states[gold_id(self.run, self.name)].source["years"] if WHOLE not in self.source["years"] else {}
        )
        return {year: totals for year, totals in held.items() if year not in (*self.source["years"], WHOLE)}

    def outcome(self) -> Built:
        """The model as it will be. Only `rows` has its rows."""
        source: ModelProvenance = {**self.source, "years": self.source["years"] | self.later_years}
        return Built(self.run, self.name, replace(self.past.states[gold_id(self.run, self.name)], source=source))

    def rows(self, engine: Engine, name: str, layout: Layout, period: int | None = None) -> str:
        """A relation of what one of its tables will hold."""
        history, column = self.histories[name], self.past.shapes[gold_id(self.run, name)]["partition"]
        then = history.rows_at(engine, self.past, layout, period)
        if not (later := [each["period"] for each in self.later_years.values() if period in (None, each["period"])]):
            return then
        is_later = f"coalesce({quoted(str(column))} IN ({', '.join(map(str, later))}), false)"
        now = history.rows_at(engine, self._last, layout, period)
        return engine.view(f"SELECT * FROM {then} WHERE NOT {is_later} UNION ALL SELECT * FROM {now} WHERE {is_later}")

    def layout(self, name: str) -> Layout:
        """A table that keeps closed periods, or whose columns are declared, keeps its columns too."""
        table = self.histories[name].table
        built = built_layout(self.run, table, self.past.states[table.id].source)
        then = replace(built, columns=self.past.shapes[table.id]["columns"])
        if not (then.partition and (self.later_years or self.name in self.run.contract["gold"])):
            return then
        if changed := [each for each in table.lacks(replace(then, is_rebuildable=True)) if each in table.columns]:
            raise InputError(
                say(
                    "{table} had {column} with another type at run {run}. Nothing was changed. Choose a later run.",
                    [table.id, ", ".join(changed), self.past.run_id],
                )
            )
        return replace(then, columns={**table.types, **then.columns}, is_rebuildable=False)

    def hold(self, engine: Engine, share: Share) -> None:
        for year in self.later_years:
            self.run.warn(
                say(
                    "{table} keeps its rows of {year}, a period that run {run} did not have.",
                    [self.name, year, self.past.run_id],
                )
            )
        layouts = list(map(self.layout, self.names))
        hold(
            share,
            [self._plan(engine, *each) for each in zip(self.names, layouts, strict=True)],
            layouts,
            "rollback",
            {},
        )
        for history in self.histories.values():
            then, later = self.past.states[history.id], self.later_years.values()
            kept = sum(each["rows"] if history.name == self.name else sum(each["rejected"].values()) for each in later)
            # With an empty change log the sync compares everything.
            states, rows = share.checkpoints[share.job], then.rows + kept
            held = states[history.id]
            states[history.id] = TableState(held.snapshot, uuid.uuid4().hex, rows, held.source, then.inserted_ever)

    def _plan(self, engine: Engine, name: str, layout: Layout) -> Plan[ModelProvenance]:
        history = self.histories[name]
        table, state = history.table, history.journal.present.get(history.id)
        target = Target[ModelProvenance](self.run, table, table.snapshot, state, table.is_at(state))
        if is_written_outside(target):
            record_outside_write(target)
        keyed, stored, held = layout.with_period, target.read(engine, layout), None
        wanted: object = self.rows(engine, name, layout)
        if target.is_at_checkpoint and self._has_same_shape(history):
            # In a closed period, a changed row may share its key with one that must stay.
            sides = history.between(engine, self.past, self._last, layout)
            keys = engine.materialize(" UNION ".join(f"SELECT {grouping(keyed.key)} FROM {each}" for each in sides))
            changed = f"LEFT SEMI JOIN {keys} AS changed ON {equal(keyed.key, 'own', 'changed', '<=>')}"
            wanted = engine.materialize(f"SELECT own.* FROM {wanted} AS own {changed}")
            held = engine.materialize(f"SELECT own.* FROM {stored} AS own {changed}")
        difference = stage(engine, replace(target, is_at_checkpoint=False), keyed, wanted, stored, held=held)
        # `isRestored` makes the next transform compare everything.
        restored = self.outcome().state if name == self.name else self.past.states[table.id]
        source: ModelProvenance = {**restored.source, "isRestored": True}
        if "fieldIds" in source:
            source["fieldIds"] = table.field_ids(layout)
        return Plan(difference, source, "whole", "a rollback")

    def _has_same_shape(self, history: History) -> bool:
        """Then only the rows that have changed since the run need to be compared."""
        then, now = (each.shapes[history.id] for each in (self.past, self._last))
        return then == now and now["fieldIds"] == history.table.columns and not self.later_years


def restorations(run: Run, past: Publication) -> list[Restoration]:
    return [Restoration(run, past, name) for name in run.once(model_names) if gold_id(run, name) in past.states]


def restore_models(run: Run, past: Publication) -> None:
    shares: dict[str, Share] = {}
    for name in (name for name in run.once(model_names) if gold_id(run, name) not in past.states):
        if gold_id(run, name) in run.once(Journal).present:
            run.warn(say("{table} stays as it is: it is newer than that run.", [name]))
    with open_engine(run, "rollback") as engine:
        for each in restorations(run, past):
            job = of_model(run, each.name)
            each.hold(
                engine,
                shares.setdefault(job.job, Share(job.job, run.id, past.at, checkpoints={job.job: job.load(run)})),
            )
    first = next(iter(shares.values()))
    first.outside_writes = run.report.get("outsideWrites", {})
    if results := CHECKS.load(run):
        first.checkpoints[CHECKS.job] = {name: past.states[name] for name in results if name in past.states}
    publish(run, Held(list(shares.values())), restored=past)
