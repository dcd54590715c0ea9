"""Brings one gold table and its rejects up to date for the run's period."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import partial

from pyspark.sql import DataFrame

from athenafarm import checkpoint, guards
from athenafarm.anomaly import NIGHTS_KEPT, anomaly
from athenafarm.batches import WholeRunError, collected
from athenafarm.difference import Difference, Plan, Target, publish, stage
from athenafarm.duplicates import first_of
from athenafarm.errors import JobError
from athenafarm.frames import counted, set_down
from athenafarm.inputs import Inputs
from athenafarm.job import Run
from athenafarm.period import find_period, is_last_month, next_year_warnings, program_year
from athenafarm.products import FARMS, PERIOD, REASONS, Product
from athenafarm.resources import Json, fingerprint
from athenafarm.session import in_parallel
from athenafarm.small_difference import stage_few
from athenafarm.sqltext import model_text, quoted
from athenafarm.table import Layout
from athenafarm.touched import Touched

LATEST_FIRST = ("creation_date", "last_change_date", "producer_involvement_start_date")
MIN_SHARE_OF_LAST_YEAR = 0.9

# Stages the rows that the SQL gave. For rejects it counts each reason too: all of the period's, or what they gained.
Compare = Callable[[Target, Layout, DataFrame], Difference]


def transform(run: Run, product: Product) -> None:
    """Gold's `source` holds its rules, inputs and last `year`, all its `years`, and the `deltas` of past nights."""
    states = checkpoint.load(run, run.job)
    gold, rejects = (Target.find(run, "gold", name, states) for name in (product.name, product.rejects))
    inputs, year = Inputs(run, product), str(program_year(run.as_of))
    sql = [model_text(name) for name in ("farms", *product.models)]
    rules = fingerprint(sql, run.contract["codes"], run.contract["gold"][product.name])
    position = {"rules": rules, "inputs": inputs.position(), "year": year, "isLastMonth": is_last_month(run.as_of)}
    distrust = gold.distrust(rules) or rejects.distrust(rules)
    if not distrust and position.items() <= gold.source.items():
        plans = [Plan(Difference.none(each), each.source, "idle", "no input changed") for each in (gold, rejects)]
    else:
        plans = _plan(product, inputs, gold, rejects, position, distrust)

    report = publish(run, run.job, plans)[product.name]
    totals = plans[0].source["years"][year]
    run.report["tables"] = {product.name: report | {"rows": totals["rows"], "rejected": totals["rejected"]}}
    # What a rollback to this run restores.
    run.report["checkpoint"] = {table: asdict(state) for table, state in checkpoint.load(run, run.job).items()}
    for warning in plans[0].source["outlook"]:
        run.warn(warning)


def _plan(
    product: Product, inputs: Inputs, gold: Target, rejects: Target, position: Json, why: str | None
) -> list[Plan]:
    run, year, years = gold.run, position["year"], gold.source.get("years", {})
    this_year = program_year(datetime.now(UTC).date())
    period = find_period(inputs, run.as_of)
    guards.enforce(run, [guards.old_period(product.name, int(year), this_year, max(map(int, [year, *years])))])
    before = years[year] if years.get(year, {}).get("period") == period else None
    if not why and (not before or year != gold.source["year"]):
        why = "the period changed"
    if not why:
        try:
            note, compare = _touched_farms(inputs, period, gold)
            rows, refused = _differences(product, inputs, gold, rejects, compare)
        except WholeRunError as error:
            why = str(error)
    if why:
        inputs.open(period)
        rows, refused = _differences(product, inputs, gold, rejects, partial(_compare_period, period, gold))
    path, why = ("whole", why) if why else ("incremental", note)

    # What lay outside the compared farms stays, and counts too.
    rest = before if before and path == "incremental" else None
    held = rest["rows"] if rest else rows.counts["held"]
    rejected = {reason: refused.counts[reason] + (rest["rejected"].get(reason, 0) if rest else 0) for reason in REASONS}
    delta = sum(rows.changes.values())
    after: Json = {
        "period": period,
        "rows": held + rows.counts["inserted"] - rows.counts["deleted"],
        "rejected": {reason: count for reason, count in rejected.items() if count},
        "revision": before["revision"] if before and not delta and gold.is_at_checkpoint else rows.revision,
    }
    shares = [(each["rows"], sum(each["rejected"].values())) for each in (before or after, after)]
    loss = guards.row_loss(run, product.name, rows.counts["deleted"], held)
    guards.enforce(run, [loss, guards.reject_share(run, product.name, *shares)])

    deltas, unusual = gold.source.get("deltas", []), None
    if not before:
        _compare_with_last_year(gold, int(year), after["rows"])
    elif delta and not run.full_load:
        if unusual := anomaly(product.name, delta, deltas):
            run.warn(unusual)
        deltas = [*deltas, delta][-NIGHTS_KEPT:]
    source = position | {
        "years": years | {year: after},
        "deltas": deltas,
        "outlook": next_year_warnings(inputs, run.as_of),
    }
    details = {"anomaly": True} if unusual else {}
    return [Plan(rows, source, path, why, details), Plan(refused, {"rules": position["rules"]}, path, why)]


def _compare_period(period: int, gold: Target, target: Target, layout: Layout, wanted: DataFrame) -> Difference:
    held = None if (rows := target.rows()) is None else rows.where(f"{PERIOD} = {period}")
    tallies = {} if target is gold else {reason: f"_new.reason = '{reason}'" for reason in REASONS}
    return stage(target, layout, wanted, held, is_whole=False, is_unique=target is gold, tallies=tallies)


def _touched_farms(inputs: Inputs, period: int, gold: Target) -> tuple[str, Compare]:
    """Leaves only those farms' rows in the inputs' views."""
    touched = Touched(inputs, period, gold.source["inputs"])
    farms = touched.farms()
    keys = inputs.farm_keys(touched.changed[FARMS], farms)
    inputs.open(period, touched.needed_by(farms))

    def compare(target: Target, layout: Layout, frame: DataFrame) -> Difference:
        wanted, held = collected(inputs.run, frame, layout), target.lookup(period).find(layout.placed, keys)
        difference = stage_few(target, layout, wanted, held)
        if target is gold:
            return difference
        now, was = (Counter(rows["reason"].to_pylist()) for rows in (wanted, held))
        gained = {reason: now[reason] - was[reason] for reason in REASONS}
        return replace(difference, counts={**difference.counts, **gained})

    return f"the changes touch {len(farms):,} farms", compare


def _compare_with_last_year(gold: Target, year: int, rows: int) -> None:
    run, name = gold.run, gold.table.name
    if not (last := gold.source.get("years", {}).get(str(year - 1))):
        return
    if rows < last["rows"] * MIN_SHARE_OF_LAST_YEAR:
        run.warn(f"{name} starts {year} with {rows:,} rows, under 90% of the {last['rows']:,} of {year - 1}.")
    synced = checkpoint.load(run, checkpoint.SYNC).get(f"postgres.{name}")
    if not synced or synced.source["years"].get(str(year - 1)) != last["revision"]:
        run.warn(
            f"The last changes to {name} in {year - 1} were never synced to PostgreSQL. "
            f"To send them, start {checkpoint.SYNC} alone with --as_of {year - 1}-09-30."
        )


def _differences(
    product: Product, inputs: Inputs, gold: Target, rejects: Target, compare: Compare
) -> tuple[Difference, Difference]:
    run = gold.run
    *lookups, candidates_view, outcomes_view = product.models
    inputs.define(*lookups)
    candidates, seen = counted(inputs.query(model_text(candidates_view)), {"candidates": "true"})
    candidates.createOrReplaceTempView(candidates_view)
    outcomes, _ = set_down(run, inputs.query(model_text(outcomes_view)))
    accepted = outcomes.where("reason IS NULL")

    # A candidate that lacks a tract year may still have several details.
    refusals = outcomes.where("reason IS NOT NULL").select(*product.rejects_layout.columns).distinct()
    wanted = [
        (gold, product.layout(run.contract), first_per_key(accepted, run.contract["gold"][product.name])),
        (rejects, product.rejects_layout, refusals),
    ]
    rows, refused = in_parallel(run.spark, lambda each: compare(*each), wanted)
    passed = accepted.select(*product.candidate_key).distinct().count()
    if seen.get["candidates"] != passed + refused.counts["wanted"]:
        raise JobError(
            f"{product.name} has {seen.get['candidates']:,} candidates, but {passed:,} were accepted and "
            f"{refused.counts['wanted']:,} rejected. Nothing was changed. Check the keys in `contract.sap`."
        )
    return rows, refused


def first_per_key(accepted: DataFrame, definition: Json) -> DataFrame:
    sourced = [name for name in definition["columns"] if name not in definition["unsourced"]]
    order = [f"{name} DESC NULLS LAST" for name in LATEST_FIRST if name in sourced]
    order += [f"{quoted(name)} NULLS LAST" for name in sourced if name not in (*definition["key"], *LATEST_FIRST)]
    unsourced = (f"NULL AS {quoted(name)}" for name in definition["unsourced"])
    return first_of(accepted.selectExpr(*map(quoted, sourced), *unsourced, "farm_key"), definition["key"], order)
