"""Finds the rows and rejects that meet a condition, and puts together what is known of each."""

from collections import defaultdict
from functools import cached_property

from athenafarm.changes.history import CHANGE, PUBLISHED
from athenafarm.operate.gold_tables import asked_tables
from athenafarm.operate.moment import Moment
from athenafarm.operate.records import ID, in_order
from athenafarm.operate.row_history import HELD, IS_OLD, Change, Key, RowHistory
from athenafarm.operate.why.causes import Causes
from athenafarm.operate.why.condition import Condition
from athenafarm.operate.why.sources import NOW, Sources
from athenafarm.operate.why.tracing import Tracer
from athenafarm.project.built import Built
from athenafarm.project.catalog import gold_id
from athenafarm.project.loader import Project
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed

MOST_MATCHES = 50


class Matches:
    """The first rows of one table that meet the condition. One that is gone must have met it when it was last there."""

    def __init__(self, sources: Sources, table: RowHistory, condition: Condition) -> None:
        self._sources, self._layout, engine, layout = sources, table.own, sources.engine, table.layout
        near = engine.materialize(condition.narrowed(table.rows, layout.columns))
        # A reject that has been mended is told of as the row that it became.
        is_last = f"{CHANGE} = '{HELD}'" + (f" OR {IS_OLD}" if table.name == sources.model.name else "")
        latest = engine.view(f"""
            SELECT * FROM (
                SELECT *, rank() OVER (PARTITION BY {ID} ORDER BY {CHANGE} <> '{HELD}', {PUBLISHED} DESC) AS _place
                FROM {near} WHERE {is_last}
            ) AS versions WHERE _place = 1""")
        met = engine.materialize(f"""
            SELECT DISTINCT {CHANGE} <> '{HELD}' AS _is_gone, {listed([*layout.key, ID])}
            FROM ({condition.narrowed(latest, layout.columns)}) AS met""")
        first = f"SELECT {ID} FROM {met} ORDER BY {listed(['_is_gone', *layout.key])} LIMIT {MOST_MATCHES}"
        self.count = met.count
        self._rows = table.last_changes(f"SELECT * FROM {near} WHERE {ID} IN (SELECT {ID} FROM ({first}) AS shown)")
        self._causes = Causes(sources, self._rows)

    @cached_property
    def tracers(self) -> dict[int | None, Tracer]:
        by_period: dict[int | None, dict[Key, Change]] = defaultdict(dict)
        for key, row in self._rows.items():
            by_period[row.values.get(self._layout.partition or "")][key] = row
        last = self._sources.warehouse.loaded(self._sources.model.name).source["period"] or 0
        return {
            period: Tracer(self._sources, self._layout, rows, last if period is None else period)
            for period, rows in by_period.items()
        }

    def explained(self, built: Built, version: int | None) -> list[Json]:
        """`version` is that of the sources which the run read, if it is kept. They say nothing of other periods."""
        causes, sources = dict(self._causes.known), dict[Key, list[Json]]()
        for period, tracer in self.tracers.items():
            causes |= tracer.causes(self._causes)
            if version is not None and period in (None, built.state.source["period"]):
                sources |= tracer.source_rows(version)
        return [
            {"key": dict(zip(self._layout.key, key, strict=True))}
            | {"values": {name: row.values[name] for name in self._layout.columns}}
            | row.as_last()
            | {"cause": causes.get(key), "sources": sources.get(key) if row.new else None}
            for key, row in sorted(self._rows.items(), key=lambda each: (not each[1].new, in_order(each[0])))
        ]


def why(run: Run, request: Json) -> Json:
    moment = Moment.at(run, request)
    name, names = asked_tables(run, request["table"], moment.past)
    assert moment.past
    built = Built(run, name, moment.past.states[gold_id(run, name)])
    with Warehouse(Project(run, [name])) as warehouse:
        engine, model = warehouse.engine, warehouse.project.models[name]
        whole = [RowHistory(engine, each, moment.past) for each in names]
        condition, year = Condition.on(warehouse, whole, request["where"]), None
        # A condition on the period chooses the periods itself.
        if built.layout.partition not in condition.columns:
            year = built.year if moment.is_present else moment.year(run, name, request)
        period = built.totals(year)["period"] if year else None
        sources = Sources(warehouse, model)
        version = (sources.add(moment.past) or NOW) if moment.is_present else sources.add(moment.past)
        matches = {
            each: Matches(sources, RowHistory(engine, each.name, moment.past, period), condition) for each in whole
        }
        tables = {
            table.name: {"found": each.count, "rows": each.explained(built, version), "isRejects": table.name != name}
            | {"lacks": [column for column in condition.columns if column not in table.own.columns]}
            | {"untraced": sorted({source for tracer in each.tracers.values() for source in tracer.untraced})}
            for table, each in matches.items()
        }
    words = {"label": run.settings["period"]["label"], "meanings": run.contract["reasons"]}
    at = {"at": moment.describe(), "hasSources": version is not None} if request.get("at") else {}
    return {"year": int(year) if year else None, "tables": tables} | words | at
