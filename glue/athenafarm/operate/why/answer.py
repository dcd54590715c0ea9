"""Finds the rows and rejects that meet a condition, and puts together what is known of each."""

from collections import defaultdict
from functools import cached_property

from athenafarm.changes.journal import Journal
from athenafarm.changes.versions import VERSIONS, in_version
from athenafarm.operate.gold_tables import Past, chosen
from athenafarm.operate.records import in_order
from athenafarm.operate.why.causes import Causes
from athenafarm.operate.why.condition import Condition
from athenafarm.operate.why.gold_rows import GoldRow, Key, gold_rows
from athenafarm.operate.why.sources import ID, NOW, Sources, identified
from athenafarm.operate.why.tracing import Tracer
from athenafarm.project.built import Built
from athenafarm.project.declaration import declared, rejects_of
from athenafarm.project.loader import Project
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed

MOST_MATCHES = 50


class Matches:
    """The first rows of one table that meet the condition. One that is gone must have met it when it was last there."""

    def __init__(self, sources: Sources, past: Past, condition: Condition, period: int | None) -> None:
        self._sources, self._layout, engine, layout = sources, past.layout, sources.engine, past.layout
        versions = identified(engine, past.rows(engine, period), layout)
        near = engine.materialize(condition.narrowed(versions, layout.columns))
        # A reject that has been mended is told of as the row that it became.
        last = "_ever & -_ever" if past.table.name == sources.model.name else "1"
        latest = engine.view(f"""
            SELECT * FROM (SELECT *, bit_or({VERSIONS}) OVER (PARTITION BY {ID}) AS _ever FROM {near}) AS versions
            WHERE ({VERSIONS} & ({last})) <> 0""")
        met = engine.materialize(f"""
            SELECT DISTINCT NOT ({in_version(0)}) AS _is_gone, {listed([*layout.key, ID])}
            FROM ({condition.narrowed(latest, layout.columns)}) AS met""")
        first = f"SELECT {ID} FROM {met} ORDER BY {listed(['_is_gone', *layout.key])} LIMIT {MOST_MATCHES}"
        asked = f"(SELECT * FROM {near} WHERE {ID} IN (SELECT {ID} FROM ({first}) AS shown)) AS asked"
        self.count, self._rows = met.count, gold_rows(engine, past.timeline, layout, asked, layout.key)
        self._causes = Causes(sources, past.table.name, self._rows)

    @cached_property
    def tracers(self) -> dict[int | None, Tracer]:
        by_period: dict[int | None, dict[Key, GoldRow]] = defaultdict(dict)
        for key, row in self._rows.items():
            by_period[row.period][key] = row
        last = self._sources.warehouse.loaded(self._sources.model.name).source["period"] or 0
        return {
            period: Tracer(self._sources, self._layout, rows, last if period is None else period)
            for period, rows in by_period.items()
        }

    def explained(self, built: Built, version: int) -> list[Json]:
        """`version` is that of the sources which the last run read. They say nothing of another period's rows."""
        causes, sources = dict(self._causes.known), dict[Key, list[Json]]()
        for period, tracer in self.tracers.items():
            causes |= tracer.causes(self._causes)
            sources |= tracer.source_rows(version) if period in (None, built.state.source["period"]) else {}
        return [
            {"key": dict(zip(self._layout.key, key, strict=True)), "values": row.values}
            | row.describe()
            | {"cause": causes.get(key), "sources": sources.get(key) if row.new else None}
            for key, row in sorted(self._rows.items(), key=lambda each: (not each[1].new, in_order(each[0])))
        ]


def why(run: Run, request: Json) -> Json:
    models = {name: name for name in run.settings["models"]}
    models |= {rejects_of(name): name for name, each in declared(run).items() if each.rejects}
    asked, journal = chosen(request["table"], models), Journal(run)
    built = Built.of(run, models[asked])
    with Warehouse(Project(run, [built.name])) as warehouse:
        model = warehouse.project.models[built.name]
        names = [name for name in model.layouts if asked in (name, model.name) and warehouse.state(name)]
        pasts = {name: Past.of(run, journal, name) for name in names}
        columns = {name: kind for past in reversed(pasts.values()) for name, kind in past.layout.columns.items()}
        condition = Condition(warehouse, asked, columns, request["where"])
        # A condition on the period chooses the periods itself.
        year = None if built.layout.partition in condition.columns else built.year
        period = built.totals(year)["period"] if year else None
        sources = Sources(warehouse, model, journal)
        version = sources.add(built.state.source) or NOW
        matches = {name: Matches(sources, past, condition, period) for name, past in pasts.items()}
        tables = {
            name: {"found": each.count, "rows": each.explained(built, version), "isRejects": name != model.name}
            | {"lacks": [column for column in condition.columns if column not in pasts[name].layout.columns]}
            | {"untraced": sorted({table for tracer in each.tracers.values() for table in tracer.untraced})}
            for name, each in matches.items()
        }
    words = {"label": run.settings["period"]["label"], "meanings": run.contract["reasons"]}
    return {"year": int(year) if year else None, "tables": tables} | words
