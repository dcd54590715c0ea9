"""Why a producer is in a gold table, or is not."""

from itertools import pairwise

from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.choice import open_engine
from athenafarm.gold.inputs import Inputs, Models, Relations
from athenafarm.gold.period import find_period, program_year
from athenafarm.gold.products import PRODUCTS, TRACT, Product
from athenafarm.iceberg.checkpoint import TRANSFORMS
from athenafarm.iceberg.table import Table
from athenafarm.operate.history import Moment, moments
from athenafarm.operate.trail import Question, follow
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, literal, quoted

VERSIONS_COMPARED = 60

Key = tuple[object, ...]


def _number(text: str | None, width: int) -> str | None:
    """As ingest stores it: digits padded, anything else as it came."""
    return text.lstrip("0").zfill(width) if text and text.isdigit() else text


def _versions(
    run: Run, product: Product, table: Table, history: list[Moment]
) -> list[tuple[Moment | None, str | None]]:
    """The latest versions that can still be read, oldest first: the run that made each, and a snapshot of it."""
    now = TRANSFORMS[product.name].load(run).get(table.id)
    seen = [(each, each.states.get(table.id)) for each in history]
    makers: dict[str, Moment | None] = {}
    snapshots: dict[str, str | None] = {}
    for moment, state in [*seen, (None, now)]:
        if state:
            makers.setdefault(state.revision, moment)
            # The last is the likeliest to exist: compaction gives the same rows a new snapshot.
            snapshots[state.revision] = state.snapshot
    versions: list[tuple[Moment | None, str | None]] = []
    for revision in reversed(makers):
        if len(versions) == VERSIONS_COMPARED or not table.has_snapshot(snapshots[revision]):
            break
        versions.insert(0, (makers[revision], snapshots[revision]))
    return versions


def _in_gold(models: Models, where: str, shown: list[str], history: list[Moment]) -> dict[Key, Json]:
    """Each row that the table holds or has held, with the run that last changed it."""
    engine, run, product = models.engine, models.inputs.run, models.inputs.product
    table, layout = Table(run.warehouse, run.database("gold"), product.name), product.layout(run.contract)
    if not (versions := _versions(run, product, table, history)):
        return {}
    engine.step = "reading the earlier versions"
    digest = engine.hash({quoted(name): kind for name, kind in layout.columns.items()})
    queries = (
        f"""SELECT {listed(shown)}, {digest} AS hash, {index} AS version
        FROM {read_snapshot(engine, table, snapshot, layout, models.period)} WHERE {where}"""
        for index, (_, snapshot) in enumerate(versions)
    )
    rows: dict[Key, Json] = {}
    hashes: dict[Key, list[int | None]] = {}
    for row in (row for query in queries for row in engine.fetch(query)):
        identity = tuple(row[name] for name in layout.key)
        hashes.setdefault(identity, [None] * len(versions))[row.pop("version")] = row.pop("hash")
        rows[identity] = row
    reaches_first_load = versions[0][0] in [each for each in history if table.id in each.states][:1]
    for identity, values in hashes.items():
        steps = enumerate(pairwise([None, *values]))
        index, (old, new) = [(index, pair) for index, pair in steps if pair[0] != pair[1]][-1]
        change = "deleted" if new is None else "inserted" if old is None else "updated"
        maker = versions[index][0]
        last = {"runId": maker and maker.run_id, "change": change if index or reaches_first_load else "unchanged"}
        rows[identity] |= {"isInTable": new is not None, "lastChange": last}
    return rows


def _explain(relations: Relations, question: Question, history: list[Moment]) -> Json:
    run, product = relations.inputs.run, relations.inputs.product
    models = Models(relations, find_period(relations, run.as_of))
    steps, found = follow(models, question)
    key = run.contract["gold"][product.name]["key"]
    shown = [*key, *(["tract_number"] if product is TRACT else [])]
    query = f"SELECT DISTINCT {listed(shown)}, partner_no, reason FROM {models.view(product.outcomes, found)}"
    outcomes = models.engine.fetch(query)

    asked = {"farm_key": f"{question.state}-{question.county}-{question.farm}", "tract_number": question.tract}
    asked["CAST(core_customer_identifier AS string)"] = question.customer
    where = " AND ".join(f"{column} = {literal(value)}" for column, value in asked.items() if value)
    held = _in_gold(models, where, shown, history)

    # A reject has no key in gold, so what gold once held for that producer is listed beside it.
    accepted = {tuple(row[name] for name in key): row for row in outcomes if not row["reason"]}
    absent = {"isInTable": False, "lastChange": None}
    producers = [
        *(row | absent | held.get(identity, {}) | {"isAccepted": True} for identity, row in accepted.items()),
        *(row | absent | {"isAccepted": False} for row in outcomes if row["reason"]),
        *(row | {"reason": None, "isAccepted": False} for identity, row in held.items() if identity not in accepted),
    ]
    producers.sort(key=lambda row: (row.get("tract_number") or "", row["core_customer_identifier"] or 0, str(row)))
    dead_end = next((step["table"] for step in steps if not step["followed"]), None)
    return {"producers": producers, "droppedAt": None if accepted else dead_end, "steps": steps}


def why(run: Run, request: Json) -> Json:
    state, county, farm = (str(_number(request[name], n)) for name, n in (("state", 2), ("county", 3), ("farm", 7)))
    question = Question(state, county, farm, _number(request.get("tract"), 7), _number(request.get("customer"), 1))
    history = moments(run)
    products = [TRACT] if question.tract else PRODUCTS.values()
    tables = {}
    for product in products:
        with open_engine(run, product.name) as engine:
            tables[product.name] = _explain(Relations(engine, Inputs(run, product)), question, history)
    return {"year": program_year(run.as_of), "tables": tables}
