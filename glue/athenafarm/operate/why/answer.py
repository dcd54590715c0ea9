"""Puts together what the sources give, what gold holds, and how it came to hold that."""

from athenafarm.changes.history import History
from athenafarm.engine.choice import open_engine
from athenafarm.gold.inputs import Inputs, Models, Relations
from athenafarm.gold.period import find_period, program_year
from athenafarm.gold.products import PRODUCTS, TRACT, Product
from athenafarm.operate.gold_tables import gold_id
from athenafarm.operate.rejects import period_held, read_rejects, rejected_since
from athenafarm.operate.why.broken_links import broken_links
from athenafarm.operate.why.causes import Causes
from athenafarm.operate.why.gold_rows import Key, gold_rows
from athenafarm.operate.why.outcomes import Outcomes, gold_key, shown_columns
from athenafarm.operate.why.question import Question
from athenafarm.operate.why.sources import NOW, Sources
from athenafarm.operate.why.trail import Trail
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, literal
from athenafarm.runtime.threads import in_parallel

ABSENT = {"isInTable": False, "lastChange": None}


def _rejected(models: Models, history: History, outcomes: list[Json]) -> list[Json]:
    if not (rejected := [each for each in outcomes if each["reason"]]):
        return []
    product = models.inputs.product
    farms = ", ".join({literal(each["ibase"]) for each in rejected})
    rows, timeline = read_rejects(models.engine, history, product, models.period, f"ibase IN ({farms})")
    stored = models.engine.fetch(f"SELECT {listed(product.candidate_key)}, _age FROM {rows}")
    ages = {tuple(row[name] for name in product.candidate_key): row["_age"] for row in stored}
    producers = {}
    for each in rejected:
        shown = {name: each[name] for name in [*shown_columns(models.inputs), "partner_no", "reason"]}
        age = ages.get(tuple(each[name] for name in product.candidate_key))
        since = rejected_since(timeline, age) if age else None
        producers[tuple(shown.values())] = shown | ABSENT | {"isAccepted": False, "rejectedSince": since}
    return list(producers.values())


def _rejected_then(models: Models, history: History, trail: Trail) -> list[Json]:
    """The rejects that a closed year has kept."""
    product, contract, question = models.inputs.product, models.inputs.run.contract, trail.question
    asked = [question.in_rejects, trail.is_partner if trail.partners else "true"]
    rows, timeline = read_rejects(models.engine, history, product, models.period, " AND ".join(asked))
    codes = contract["codes"][contract["gold"][product.name]["involvements"]]
    customer = int(question.customer) if question.customer and question.customer.isdecimal() else None
    producers = {}
    for each in models.engine.fetch(f"SELECT * FROM {rows}"):
        shown = {name: each.get(name) for name in [*shown_columns(models.inputs), "partner_no", "reason"]}
        shown |= {"core_customer_identifier": customer, "producer_involvement_code": codes.get(each["partner_fct"])}
        since = rejected_since(timeline, each["_age"])
        producers[tuple(shown.values())] = shown | ABSENT | {"isAccepted": False, "rejectedSince": since}
    return list(producers.values())


def _order(row: Json) -> tuple[str, str, int, str]:
    return row["farm_key"] or "", row.get("tract_number") or "", row["core_customer_identifier"] or 0, str(row)


def _explain(models: Models, question: Question, history: History, is_closed: bool) -> Json:
    inputs, shown = models.inputs, shown_columns(models.inputs)
    key = gold_key(inputs)
    in_gold = gold_rows(models, history, question, key)
    sources = Sources(models.engine, inputs, history)
    causes = Causes(inputs, sources, in_gold)
    trail = Trail(models, sources, question, {row.values["farm_key"] for row in in_gold.values()})
    outcomes = Outcomes(trail)
    found_causes = causes.find(trail, outcomes)
    if is_closed:
        # Today's sources say nothing about a closed year, and no run will bring it in line with them.
        held = [
            {name: row.values[name] for name in shown}
            | row.describe()
            | {"reason": None, "isAccepted": bool(row.new), "cause": found_causes.get(identity)}
            for identity, row in in_gold.items()
        ]
        producers = sorted([*held, *_rejected_then(models, history, trail)], key=_order)
        return {"producers": producers, "isClosed": True, "droppedAt": None, "steps": []}

    # A reject has no key in gold, so what gold once held for that producer is listed beside it.
    by_key: dict[Key, Json] = {}
    for each in (each for each in outcomes[NOW] if not each["reason"]):
        named = {name: each[name] for name in [*shown, "partner_no", "reason"]}
        by_key[tuple(each[name] for name in key)] = named | ABSENT | {"isAccepted": True}
    is_any_accepted = bool(by_key)
    for identity, row in in_gold.items():
        known = by_key.get(identity, {"reason": None, "isAccepted": False})
        past = row.describe() | {"cause": found_causes.get(identity)}
        by_key[identity] = {name: row.values[name] for name in shown} | known | past
    producers = [*by_key.values(), *_rejected(models, history, outcomes[NOW])]
    producers.sort(key=_order)
    steps = trail.steps()
    dead_end = None if is_any_accepted else next((step["table"] for step in steps if not step["followed"]), None)
    return {
        "producers": producers,
        "brokenLinks": broken_links(trail, outcomes, producers),
        "isCustomerUnknown": trail.partners is not None and not trail.partners.count,
        "droppedAt": dead_end,
        "steps": steps,
    }


def why(run: Run, request: Json) -> Json:
    question, history = Question.of(request), History(run)
    year = program_year(run.as_of)

    def explain(product: Product) -> tuple[str, Json]:
        state = history.present.get(gold_id(run, product.name))
        is_closed = any(int(each) > year for each in (state.source["years"] if state else ()))
        with open_engine(run, product.name) as engine:
            relations = Relations(engine, Inputs(run, product))
            period = period_held(run, product, year) if is_closed else find_period(relations, run.as_of)
            return product.name, _explain(Models(relations, period), question, history, is_closed)

    tables = in_parallel(explain, [TRACT] if question.tract else PRODUCTS.values())
    return {"year": year, "tables": dict(tables)}
