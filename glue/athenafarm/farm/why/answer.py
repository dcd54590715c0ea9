"""Puts together, for each producer, what the sources give, what gold holds, and how it came to hold that."""

from collections import defaultdict
from functools import cache

from athenafarm.build.incremental.joins import Link
from athenafarm.changes.history import History
from athenafarm.changes.publication import Publication
from athenafarm.changes.versions import VERSIONS
from athenafarm.farm.subject import Subject
from athenafarm.farm.why.broken_links import broken_links
from athenafarm.farm.why.inquiry import Inquiry
from athenafarm.operate.moment import Moment
from athenafarm.operate.rejects import Rejected
from athenafarm.operate.row_history import Key, RowHistory
from athenafarm.operate.why import answer
from athenafarm.operate.why.causes import Causes, SourceRows
from athenafarm.operate.why.sources import NOW, Sources
from athenafarm.project.built import Built
from athenafarm.project.catalog import gold_id
from athenafarm.project.declaration import rejects_of
from athenafarm.project.loader import Project
from athenafarm.project.period import period_of
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal
from athenafarm.runtime.threads import in_parallel

# Each table, with the code table of its producers' roles.
ROLES = {"tract_producer_year": "tract_involvement", "farm_producer_year": "farm_involvement"}
ABSENT = {"isInTable": False, "lastChange": None}


def _stored_rejects(inquiry: Inquiry, period: int, where: str, past: Publication | None = None) -> list[Json]:
    sources, name = inquiry.sources, rejects_of(inquiry.sources.model.name)
    if not sources.warehouse.state(name):
        return []
    rejected = Rejected(sources.engine, name, past, period)
    rows = sources.engine.fetch(f"SELECT * FROM {rejected.present(where)}")
    return [row | {"since": rejected.since(row["_since"])} for row in rows]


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


def _rejected_then(inquiry: Inquiry, period: int, past: Publication | None) -> list[Json]:
    """The rejects that a closed year has kept, or that an earlier publication had."""
    subject, sources = inquiry.subject, inquiry.sources
    codes = sources.engine.run.contract["codes"][ROLES[sources.model.name]]
    customer = int(subject.customer) if subject.customer and subject.customer.isdecimal() else None
    return [
        each | {"core_customer_identifier": customer, "producer_involvement_code": codes.get(each["partner_fct"])}
        for each in _stored_rejects(inquiry, period, f"{subject.in_rejects} AND {inquiry.is_partner}", past)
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


def _explain(sources: Sources, subject: Subject, period: int, is_closed: bool, past: Publication | None) -> Json:
    """`past` is None for the present. Any earlier time counts as closed."""
    engine, name, key, in_gold = sources.engine, sources.model.name, sources.model.layout.key, {}
    if sources.warehouse.state(name):
        table = RowHistory(engine, name, past, period)
        last = table.last_changes(table.ever(subject.in_gold)).values()
        in_gold = {tuple(row.values[column] for column in key): row for row in last}
    causes = Causes(sources, in_gold)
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
        by_key[identity] = held | known | row.as_last() | {"cause": found.get(identity)}
    rejects = _rejected_then(inquiry, period, past) if is_closed else _rejected_now(inquiry, period)
    producers = sorted([*by_key.values(), *_as_producers(inquiry, rejects)], key=_order)
    if is_closed:
        return {"producers": producers, "isPast" if past else "isClosed": True, "droppedAt": None, "steps": []}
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
    names, moment = subject.models(), Moment.at(run, request)
    project, past = Project(run, names), moment.earlier
    if past:
        for name in names:
            History(run, name).require(past)
    year = moment.year(run, names[0], request) if past else run.once(period_of).name

    def explain(name: str) -> Json:
        with Warehouse(project) as warehouse:
            state = past.states[gold_id(run, name)] if past else warehouse.state(name)
            if state and (past or any(int(each) > int(year) for each in state.source["years"])):
                value, is_closed = Built(run, name, state).totals(year)["period"], True
            elif reason := run.once(period_of).reason:
                raise DataError(reason)
            else:
                value, is_closed = run.once(period_of).value, False
            return _explain(Sources(warehouse, project.models[name]), subject, value or 0, is_closed, past)

    tables = dict(zip(names, in_parallel(explain, names), strict=True))
    return {"year": int(year), "tables": tables} | ({"at": moment.describe()} if request.get("at") else {})
