"""Says for `doctor` whether another program's write to gold would stop the next run, which decides by the same code."""

from athenafarm.build.output import outputs_of
from athenafarm.build.outside_writes import find_drift, lost_columns
from athenafarm.doctor.findings import Findings
from athenafarm.doctor.reading import would_stop
from athenafarm.project.period import Calendar
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.message import say


def outside_writes(warehouse: Warehouse, model: Model) -> Findings:
    if not (model.layout.partition and warehouse.state(model.name)):
        return
    period = Calendar(warehouse).on(warehouse.run.as_of)
    outputs = outputs_of(warehouse, model, period.name)
    yield from map(would_stop, lost_columns(outputs, period.name))
    if all(each.target.is_at_checkpoint for each in outputs):
        return
    for drift in find_drift(warehouse.engine, outputs):
        if period.value in drift.outside:
            found = say("Since the last run, {found}.", [drift.describe([period.value])])
            yield "warning", found, say("The next run makes that period again.")
        if trip := drift.trip(period.value):
            yield would_stop(trip)
