"""Asks the Operate job, as the commands do."""

import csv
import time
import uuid

from athenafarm.iceberg.catalog import table_names
from athenafarm.iceberg.table import Table


def ask(world, action, run_id=None, as_of="2026-12-24", force="false", **request):
    named = {"run_id": run_id or uuid.uuid4().hex, "as_of": as_of, "force": force}
    return world.pipeline.job("Operate", action=action, request=request, **named)["answer"]


def exported(world, action, **request):
    """Returns the answer, and the lines of its CSV file."""
    run_id = uuid.uuid4().hex
    answer = ask(world, action, run_id, file="out.csv", **request)
    path = world.pipeline.warehouse / f"_athenafarm/reports/{run_id}/out.csv"
    with path.open(encoding="utf-8-sig", newline="") as file:
        return answer, list(csv.DictReader(file))


def expire_history(world, layer):
    """Removes all but each table's last snapshot, as Maintenance does in time. It needs no Spark."""
    warehouse, database = str(world.pipeline.warehouse), f"athenafarm_test_{layer}"
    for name in table_names(warehouse, database):
        Table(warehouse, database, name).java.expireSnapshots().retainLast(1).expireOlderThan(
            int(time.time() * 1000)
        ).commit()
