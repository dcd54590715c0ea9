"""Says for `doctor` whether another program's write to gold would stop the next run, which decides by the same code."""

from athenafarm.changes import guards
from athenafarm.changes.history import History
from athenafarm.changes.target import Target
from athenafarm.doctor.findings import Findings
from athenafarm.doctor.reading import would_stop
from athenafarm.engine.choice import open_engine
from athenafarm.gold.outside_writes import find_drift, lost_columns
from athenafarm.gold.period import program_year
from athenafarm.gold.products import Product
from athenafarm.iceberg.checkpoint import TRANSFORMS
from athenafarm.runtime.job import Run


def outside_writes(run: Run, product: Product) -> Findings:
    if not (states := TRANSFORMS[product.name].load(run)):
        return
    gold, rejects = (Target.find(run, "gold", name, states) for name in (product.name, product.rejects))
    yield from map(would_stop, lost_columns(product, gold, rejects, str(program_year(run.as_of))))
    if gold.is_at_checkpoint and rejects.is_at_checkpoint:
        return
    with open_engine(run, product.name) as engine:
        found = find_drift(engine, product, gold, rejects)
    last_run = next((each.run_id for each in reversed(History(run).runs) if each.reached_gold), "RUN")
    for drift in found:
        totals = drift.years.get(str(program_year(run.as_of)))
        period = totals["period"] if totals else None
        if totals and period in drift.outside:
            yield "warning", f"Since the last run, {drift.describe([period])}.", "The next run makes that year again."
        if trip := drift.trip(period, last_run):
            yield "failure", f"A run would stop. {guards.describe([trip])}", guards.advice([trip], [trip.guard])
