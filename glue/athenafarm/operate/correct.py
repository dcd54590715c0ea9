"""Corrects the selected units of a closed period, or shows what that would change."""

from collections import Counter
from dataclasses import replace
from functools import partial

from athenafarm.build.correction import ClosedPeriod
from athenafarm.build.patch import Selector
from athenafarm.build.publishing import publish
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Correction
from athenafarm.iceberg.layout import Layout
from athenafarm.operate import changes
from athenafarm.operate.comparison import CHANGES
from athenafarm.operate.diff import REMOVED, compare_with_postgres
from athenafarm.operate.facets import PLAIN, Facets
from athenafarm.operate.gold_tables import chosen
from athenafarm.operate.records import identified
from athenafarm.operate.why.condition import Condition
from athenafarm.project.loader import Project
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import GuardError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.wording import config_line
from athenafarm.sync.corrections import begin_following, built_and_synced, sync_correction, to_send
from athenafarm.sync.job import saying_what_gold_has
from athenafarm.sync.mirror import layout_to_sync, read_postgres
from athenafarm.sync.statements import NO_WRITES


def _meeting(warehouse: Warehouse, condition: Condition, layout: Layout, rows: object) -> str:
    return condition.narrowed(identified(warehouse.engine, rows, layout), layout.columns)


def _selectors(period: ClosedPeriod, request: Json) -> dict[str, Selector]:
    """For each table that has the condition's columns. Were a lacking one NULL, NOT would select all of its rows."""
    layouts = {name: layout for model in period.models for name, layout in model.layouts.items()}
    if request.get("table"):
        asked = chosen(request["table"], layouts)
        [model] = (each for each in period.models if asked in each.layouts)
        layouts = {name: layout for name, layout in model.layouts.items() if asked in (name, model.name)}
    selectors, named, refusals = dict[str, Selector](), set[str](), []
    for name, layout in layouts.items():
        try:
            condition = Condition(period.published, name, layout.columns, request["where"])
        except InputError as error:
            refusals.append(error)
        else:
            selectors[name] = partial(_meeting, period.published, condition, layout)
            named |= set(condition.columns) - {layout.partition}
    if not selectors:
        raise refusals[0]
    if not named:
        period.trips.append(period.too_wide(say("all rows")))
    return selectors


def _in_gold(period: ClosedPeriod, facets: Facets) -> Json:
    """Rejects are listed only if they change."""
    engine, tables = period.published.engine, {}
    for patch in period.patches.values():
        for (name, own), (old, new), plan in zip(patch.model.layouts.items(), patch.rows, patch.plans, strict=True):
            if name in (patch.model.name, *patch.changed):
                # The difference has a wider key if the period holds one twice.
                layout = replace(own, key=[each for each in (plan.difference.layout or own).key if each in own.columns])
                tables[name] = changes.summary(changes.compared(engine, name, old, new, layout, layout), facets)
    return tables


def _would_send(period: ClosedPeriod) -> Json:
    engine, writes = period.published.engine, {}
    models = {name: period.outcome(name) for name in built_and_synced(period.run)}
    layouts = {name: layout_to_sync(each) for name, each in models.items()}
    for name, (to, rows) in read_postgres(engine, layouts).items() if layouts else ():
        for table in to_send(models[name], to, period.year, period):
            found, words = compare_with_postgres(engine, table, rows).counts(), {"deleted": REMOVED[to.on_removed]}
            writes[name] = NO_WRITES | Counter({words.get(kind, kind): found[kind] for kind in CHANGES})
    return writes


def _preview(period: ClosedPeriod, request: Json) -> Json:
    stop = None
    try:
        period.judge()
    except GuardError as error:
        stop = str(error)
    postgres = _would_send(period) if request.get("sync") else None
    return {"stop": stop, "postgres": postgres, "warnings": period.run.report["warnings"]}


def _apply(period: ClosedPeriod, request: Json) -> Json:
    run, earlier = period.run, period.run.once(Journal).runs[-1]
    period.judge()
    held, by = period.hold(), {name: str(request[name]) for name in ("user", "reason", "where")}
    correction = Correction(user=by["user"], reason=by["reason"], year=period.year, where=by["where"])

    def publish_gold() -> None:
        if held.shares:
            begin_following(run, [each.model.name for each in period.changing], period.year)
            publish(run, held, correction=correction)
            run.note(say("{period} was corrected", [period.label]))

    answer = {"before": earlier.run_id if held.shares else None, "postgres": None}
    if not request.get("sync"):
        publish_gold()
        return answer
    try:
        with saying_what_gold_has(run, held, say("Gold was not changed either.")):
            return answer | {"postgres": sync_correction(run, held, period.year, publish_gold)}
    except GuardError:
        for share in held.shares:
            share.discard()
        raise


def correct(run: Run, request: Json, facets: Facets = PLAIN) -> Json:
    for name in (name for name in ("user", "reason") if not request.get("dryRun") and not str(request[name]).strip()):
        raise InputError(say("A correction needs a {words}, which its history keeps. Give one.", [name]))
    if request.get("sync") and not run.settings["rds"]["syncClosedYears"]:
        setting = config_line({"rds": {"syncClosedYears": False}})
        raise InputError(say("{setting} keeps closed periods from PostgreSQL. Leave out --sync.", [setting]))
    with Warehouse(Project(run)) as warehouse:
        period = ClosedPeriod(warehouse)
        period.correct(_selectors(period, request))
        answer = {"label": run.settings["period"]["label"], "year": int(period.year), "gold": _in_gold(period, facets)}
        return answer | (_preview if request.get("dryRun") else _apply)(period, request)
