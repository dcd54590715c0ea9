"""Brings one gold table and its rejects up to date for the run's period."""

from collections import Counter
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from athenafarm.changes import guards
from athenafarm.changes.difference import Difference, Plan, publish
from athenafarm.changes.history import last_sync
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.outside import announce_commit, record_outside_write
from athenafarm.changes.stage import stage
from athenafarm.changes.target import Target
from athenafarm.engine.choice import choose_engine, open_engine
from athenafarm.engine.protocol import Engine
from athenafarm.gold import outcomes
from athenafarm.gold.anomaly import NIGHTS_KEPT, anomaly
from athenafarm.gold.inputs import Inputs, Models, Relations
from athenafarm.gold.outside_writes import find_drift, lost_columns
from athenafarm.gold.period import find_period, is_last_month, next_year_warnings, program_year
from athenafarm.gold.products import Product
from athenafarm.gold.touched import Touched
from athenafarm.gold.years import last_before, recounted, year_totals
from athenafarm.iceberg.checkpoint import SYNC, TRANSFORMS
from athenafarm.iceberg.provenance import GoldProvenance, YearTotals
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say
from athenafarm.runtime.resources import fingerprint
from athenafarm.runtime.sqltext import equal
from athenafarm.runtime.wording import counted
from athenafarm.sources.files.undone import refuse_undone_rows

MIN_SHARE_OF_LAST_YEAR = 0.9
SHARED_KEYS = "the models give the same key to rows of several farms"

Gold = Target[GoldProvenance]


@dataclass(frozen=True)
class _Staged:
    rows: Difference[GoldProvenance]
    rejects: Difference[GoldProvenance]
    # The period's rows before the run, and its rejects after it, by reason.
    held: int
    rejected: Counter[str]
    has_shared_keys: bool = False


def rules_of(inputs: Inputs) -> str:
    return fingerprint(outcomes.RULES_VERSION, inputs.definition.rules)


def transform(run: Run, product: Product) -> None:
    choose_engine(run)
    job, inputs, year = TRANSFORMS[product.name], Inputs(run, product), str(program_year(run.as_of))
    states = job.load(run)
    gold, rejects = (Target.find(run, "gold", name, states) for name in (product.name, product.rejects))
    refuse_undone_rows(run, states)
    rules, layout = rules_of(inputs), product.layout(run.contract)
    now = GoldProvenance(rules=rules, inputs=inputs.position(), year=year, isLastMonth=is_last_month(run.as_of))
    other_columns = gold.columns_reason(layout)  # This refuses a changed type, before any work is done.
    why = gold.full_comparison_reason(rules) or rejects.full_comparison_reason(rules) or other_columns
    has_new_rules = not gold.state or gold.state.source["rules"] != rules
    if has_new_rules:
        inputs.definition.check()
        inputs.require_columns()
    if not why and gold.state and now.items() <= gold.state.source.items():
        plans = [
            Plan(Difference(each), states[each.table.id].source, "idle", "no input changed") for each in (gold, rejects)
        ]
    else:
        with open_engine(run, product.name) as engine:
            plans = _plan(Relations(engine, inputs), gold, rejects, now, why)

    totals = plans[0].source["years"][year]
    for plan in plans:
        if plan.difference.files:
            announce_commit(plan.difference.target, [totals["period"]])
    inputs.definition.translator.save()
    report = publish(run, job, plans)[product.name]
    run.report["tables"] = {product.name: report | {"rows": totals["rows"], "rejected": totals["rejected"]}}
    # What a rollback to this run restores.
    run.report["checkpoint"] = {table: asdict(state) for table, state in job.load(run).items()}
    for warning in plans[0].source["outlook"]:
        run.warn(say("{words}", [warning]))  # The checkpoint keeps them as plain text. They hold years and counts.
    if has_new_rules:
        gold.warn_of_dropped_columns(layout, "contract.gold")


def _years_held(
    relations: Relations, gold: Gold, rejects: Gold, period: int, is_in_doubt: bool
) -> dict[str, YearTotals]:
    """Stops the run if it would overwrite a closed year, or pass over what another program did to one."""
    run, year = gold.run, program_year(gold.run.as_of)
    years = gold.state.source["years"] if gold.state else {}
    guards.enforce(run, lost_columns(relations.inputs.product, gold, rejects, str(year)))
    found = find_drift(relations.engine, relations.inputs.product, gold, rejects)
    if is_in_doubt:
        changed = {each for drift in found for each in [*drift.unfinished, *drift.outside]} - {period}
        years = recounted(relations, gold, rejects, years, changed)
    if trips := [trip for drift in found if (trip := drift.trip(period, run.id))]:
        # This makes the run one that a rollback can restore, also if no other job of it writes gold.
        run.report["checkpoint"] = {}
    this_year, newest = program_year(datetime.now(UTC).date()), max([year, *map(int, years)])
    guards.enforce(run, [guards.old_period(gold.table.name, year, this_year, newest), *trips])
    for drift in (each for each in found if each.outside):
        record_outside_write(drift.target)
        if period in drift.outside:
            run.warn(
                say(
                    "Since the last run, {finding}. The year is made again from the sources.",
                    [drift.describe([period])],
                )
            )
    return years


def _plan(
    relations: Relations, gold: Gold, rejects: Gold, now: GoldProvenance, why: str | None
) -> list[Plan[GoldProvenance]]:
    run, name, year = gold.run, gold.table.name, now["year"]
    last = gold.state.source if gold.state else now
    period = find_period(relations, run.as_of)
    years = _years_held(relations, gold, rejects, period, is_in_doubt=bool(why) or year != last["year"])
    before = years[year] if year in years and years[year]["period"] == period else None
    models = Models(relations, period)
    why = why or (SHARED_KEYS if last.get("hasSharedKeys") else None)
    if not why and before and year == last["year"]:
        try:
            touched = Touched(models, last["inputs"])
            staged = _stage_farms(models, touched, gold, rejects, before)
            path, why = "incremental", f"the changes touch {counted(touched.farms, 'farm')}"
        except FullComparisonError as error:
            staged, path, why = _stage_period(models, gold, rejects), "whole", str(error)
    else:
        staged, path, why = _stage_period(models, gold, rejects), "whole", why or "the period changed"

    rows, delta = staged.rows, sum(staged.rows.changes.values())
    revision = before["revision"] if before and not delta and gold.is_at_checkpoint else rows.revision
    after = year_totals(period, staged.held + rows.inserted - rows.deleted, staged.rejected, revision)
    # A period that has no rows yet is judged by the one before it.
    last_year = None if before else last_before(years, year)
    usual = years[last_year] if last_year else before or after
    shares = [(each["rows"], sum(each["rejected"].values())) for each in (usual, after)]
    loss = guards.row_loss(run, name, rows.deleted, staged.held)
    if last_year:
        loss = guards.new_year_row_loss(run, name, after["rows"], last_year, usual["rows"])
    guards.enforce(run, [loss, guards.reject_share(run, name, *shares)])

    deltas, unusual = last.get("deltas", []), None
    if last_year:
        _compare_with_last_year(run, name, year, after["rows"], last_year, usual["rows"])
    elif before and delta and not run.full_load:
        if unusual := anomaly(name, delta, deltas):
            run.warn(unusual)
        deltas = [*deltas, delta][-NIGHTS_KEPT:]
    source: GoldProvenance = {
        **now,
        "years": years | {year: after},
        "deltas": deltas,
        "outlook": next_year_warnings(relations, run.as_of),
        "hasSharedKeys": staged.has_shared_keys,
    }
    details = {"anomaly": True} if unusual else {}
    return [Plan(rows, source, path, why, details), Plan(staged.rejects, GoldProvenance(rules=now["rules"]), path, why)]


def _stage_period(models: Models, gold: Gold, rejects: Gold) -> _Staged:
    engine, product = models.engine, models.inputs.product
    layouts = product.layout(gold.run.contract), product.rejects_layout
    wanted = outcomes.compute_outcomes(models)
    rows, refused = (
        stage(engine, target, layout, relation, target.read(engine, layout, models.period))
        for target, layout, relation in zip((gold, rejects), layouts, wanted[:2], strict=True)
    )
    return _Staged(rows, refused, rows.held or 0, _by_reason(engine, wanted.rejects), wanted.has_shared_keys)


def _stage_farms(models: Models, touched: Touched, gold: Gold, rejects: Gold, before: YearTotals) -> _Staged:
    engine, product, farm_keys = models.engine, models.inputs.product, touched.farm_keys()
    layouts = product.layout(gold.run.contract), product.rejects_layout
    wanted, differences = outcomes.compute_outcomes(models, touched.needed_by(farm_keys)), []
    if wanted.has_shared_keys:
        raise FullComparisonError(SHARED_KEYS)
    for target, layout, relation in zip((gold, rejects), layouts, wanted[:2], strict=True):
        engine.step = f"finding the farms' rows in {target.table.name}"
        stored = target.read(engine, layout, models.period)
        held = engine.materialize(f"SELECT * FROM {stored} LEFT SEMI JOIN {farm_keys} USING (farm_key)")
        rows = engine.materialize(f"SELECT * FROM {relation}")
        rivals = f"""(
            SELECT 1 AS one FROM {rows} AS wanted
            INNER JOIN {stored} AS stored ON {equal(layout.key, "wanted", "stored", "<=>")}
            LEFT ANTI JOIN {farm_keys} AS touched ON stored.farm_key = touched.farm_key) AS rivals"""
        if models.inputs.ejected and engine.count(rivals):
            raise FullComparisonError(SHARED_KEYS)
        differences.append(stage(engine, target, layout, rows, stored, held=held))
    # The rejects of all other farms stay, and count too.
    rejected = Counter(before["rejected"]) + _by_reason(engine, wanted.rejects) - _by_reason(engine, held)
    return _Staged(differences[0], differences[1], before["rows"], rejected)


def _by_reason(engine: Engine, rejects: object) -> Counter[str]:
    counts = engine.fetch(f"SELECT reason, count(*) AS n FROM {rejects} GROUP BY reason")
    return Counter({each["reason"]: each["n"] for each in counts})


def _compare_with_last_year(run: Run, name: str, year: str, rows: int, last_year: str, last_rows: int) -> None:
    if rows < last_rows * MIN_SHARE_OF_LAST_YEAR:
        run.warn(
            say(
                "{table} starts {year} with {count:,} rows, under 90% of the {count:,} of {year}.",
                [name, year, rows, last_rows, last_year],
            )
        )
    if year != last_year and last_year not in last_sync(run, name)["years"]:
        run.warn(
            say(
                "The rows of {table} in {year} were never synced, so PostgreSQL keeps its own for that year. To send "
                "gold's, start {job} alone with --as_of {year}-09-30.",
                [name, last_year, SYNC.job, last_year],
            )
        )
