"""Puts together, for each producer, what the sources give, what gold holds, and how it came to hold that."""

from collections import defaultdict
from functools import cache

from athenafarm.build.incremental.joins import Link
from athenafarm.changes.journal import Journal
from athenafarm.changes.versions import VERSIONS
from athenafarm.farm.subject import Subject
from athenafarm.farm.why.broken_links import broken_links
from athenafarm.farm.why.inquiry import Inquiry
from athenafarm.operate.gold_tables import Past
from athenafarm.operate.rejects import Rejected
from athenafarm.operate.why import answer
from athenafarm.operate.why.causes import Causes, SourceRows
from athenafarm.operate.why.gold_rows import Key, gold_rows
from athenafarm.operate.why.sources import NOW, Sources
from athenafarm.project.built import Built
from athenafarm.project.declaration import rejects_of
from athenafarm.project.loader import Project
from athenafarm.project.period import period_of
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal
from athenafarm.runtime.threads import in_parallel

# Each table, with the code table of its producers' roles.
ROLES = {"tract_producer_year": "tract_involvement", "farm_producer_year": "farm_involvement"}
ABSENT = {"isInTable": False, "lastChange": None}


def _stored_rejects(inquiry: Inquiry, period: int, where: str) -> list[Json]:
    sources, name = inquiry.sources, rejects_of(inquiry.sources.model.name)
    if not sources.warehouse.state(name):
        return []
    rejected = Rejected.of(sources.engine.run, sources.journal, name)
    rows = sources.engine.fetch(f"SELECT * FROM {rejected.present(sources.engine, period, where)}")
    return [row | {"since": rejected.since(row["_age"])} for row in rows]


def _as_producers(inquiry: Inquiry, rejects: list[Json]) -> list[Json]:
    producers = {}
    for each in rejects:
        shown = {name: each.get(name) for name in [*inquiry.shown, "partner_no", "reason"]}
        producers[tuple(shown.values())] = shown | ABSENT | {"isAccepted": False, "rejectedSince": each["since"]}
    return list(producers.values())


def _rejected_now(inquiry: Inquiry, period: int) -> list[Json]:
    rejects, key = [each for each in inquiry.outcomes(NOW) if each["reason"]], inquiry.candidate_key
    farms = ", ".join({literal(each["ibase"]) for each in rejects})
    stored = _stored_rejects(inquiry, period, f"ibase IN ({farms})") if farms else []
    since = {tuple(row[name] for name in key): row["since"] for row in stored}
    return [each | {"since": since.get(tuple(each[name] for name in key))} for each in rejects]


def _rejected_then(inquiry: Inquiry, period: int) -> list[Json]:
    """The rejects that a closed year has kept."""
    subject, sources = inquiry.subject, inquiry.sources
    codes = sources.engine.run.contract["codes"][ROLES[sources.model.name]]
    customer = int(subject.customer) if subject.customer and subject.customer.isdecimal() else None
    return [
        each | {"core_customer_identifier": customer, "producer_involvement_code": codes.get(each["partner_fct"])}
        for each in _stored_rejects(inquiry, period, f"{subject.in_rejects} AND {inquiry.is_partner}")
    ]


def _changed_on_path(inquiry: Inquiry, candidate: Json, both: int) -> SourceRows:
    def is_own(link: Link, row: Json) -> bool:
        # Below the farm, `ibase` may be that of a tract's component.
        shared = (name for name in candidate if name in row and name != "reason" and not (link.on and name == "ibase"))
        return all(row[name] == candidate[name] for name in shared)

    path = inquiry.trail.path(both, is_own)
    return [(link.table, row) for link, rows in path.items() for row in rows if row[VERSIONS] & both != both]


def _causes(inquiry: Inquiry, causes: Causes) -> dict[Key, Json]:
    """The suspects are the rows on a producer's way through the joins, before the change and after it."""

    @cache
    def accepted(version: int) -> dict[Key, list[Json]]:
        found = defaultdict(list)
        for each in (each for each in inquiry.outcomes(version) if not each["reason"]):
            found[tuple(each[name] for name in inquiry.sources.model.layout.key)].append(each)
        return found

    suspects = {}
    for key, (old, new) in causes.traced.items():
        own = [*accepted(old)[key], *accepted(new)[key]]
        suspects[key] = [row for each in own for row in _changed_on_path(inquiry, each, 1 << old | 1 << new)]
    return causes.known | causes.given(suspects)


def _order(row: Json) -> tuple[str, str, int, str]:
    return row["farm_key"] or "", row.get("tract_number") or "", row["core_customer_identifier"] or 0, str(row)


def _explain(sources: Sources, subject: Subject, period: int, is_closed: bool) -> Json:
    engine, name, key, in_gold = sources.engine, sources.model.name, sources.model.layout.key, {}
    if sources.warehouse.state(name):
        past = Past.of(engine.run, sources.journal, name)
        asked = f"(SELECT * FROM {past.rows(engine, period)} WHERE {subject.in_gold}) AS asked"
        in_gold = gold_rows(engine, past.timeline, past.layout, asked, key)
    causes = Causes(sources, name, in_gold)
    inquiry = Inquiry(sources, period, subject, {row.values["farm_key"] for row in in_gold.values()})
    found = _causes(inquiry, causes)
    # Today's sources say nothing about a closed year, and no run will bring it in line with them.
    by_key: dict[Key, Json] = {}
    for each in () if is_closed else (each for each in inquiry.outcomes(NOW) if not each["reason"]):
        named = {column: each[column] for column in [*inquiry.shown, "partner_no", "reason"]}
        by_key[tuple(each[column] for column in key)] = named | ABSENT | {"isAccepted": True}
    is_any_accepted = bool(by_key)
    # A reject has no key in gold, so what gold once held for that producer is listed beside it.
    for identity, row in in_gold.items():
        known = by_key.get(identity, {"reason": None, "isAccepted": is_closed and bool(row.new)})
        held = {column: row.values[column] for column in inquiry.shown}
        by_key[identity] = held | known | row.describe() | {"cause": found.get(identity)}
    rejects = (_rejected_then if is_closed else _rejected_now)(inquiry, period)
    producers = sorted([*by_key.values(), *_as_producers(inquiry, rejects)], key=_order)
    if is_closed:
        return {"producers": producers, "isClosed": True, "droppedAt": None, "steps": []}
    steps = inquiry.trail.steps()
    return {
        "producers": producers,
        "brokenLinks": broken_links(inquiry, producers),
        "isCustomerUnknown": inquiry.partners is not None and not inquiry.partners.count,
        "droppedAt": None if is_any_accepted else next((step["table"] for step in steps if not step["followed"]), None),
        "steps": steps,
    }


def why(run: Run, request: Json) -> Json:
    subject = Subject.of(run, request)
    if "table" in request or not run.settings["farm"]:
        return answer.why(run, request)
    if not (subject.farm_key or subject.customer):
        raise InputError(say('--request needs "table", or "customer", or all of "state", "county" and "farm".'))
    names = ["tract_producer_year"] if subject.tract else list(ROLES)
    project, journal, period = Project(run, names), Journal(run), run.once(period_of)

    def explain(name: str) -> Json:
        with Warehouse(project) as warehouse:
            state = warehouse.state(name)
            is_closed = any(int(each) > int(period.name) for each in (state.source["years"] if state else ()))
            if period.reason and not is_closed:
                raise DataError(period.reason)
            value = Built.of(run, name).totals(period.name)["period"] if is_closed else period.value
            return _explain(Sources(warehouse, project.models[name], journal), subject, value or 0, is_closed)

    return {"year": int(period.name), "tables": dict(zip(names, in_parallel(explain, names), strict=True))}
