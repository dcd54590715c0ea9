"""Takes up a model's tables as a stopped run has left them held, so that a forced run need not compute them again."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from athenafarm.build.output import Output
from athenafarm.build.staging import Staged
from athenafarm.changes import log
from athenafarm.changes.difference import Difference
from athenafarm.changes.held import Share
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Written
from athenafarm.iceberg.table import Table
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.resources import Json

COUNTS = ("inserted", "updated", "deleted", "held", "is_whole", "revision")


def work_of(staged: Staged, made_from: str) -> Json:
    differences = [
        {"counts": {name: getattr(each, name) for name in COUNTS}, "logged": each.versions and each.versions.rows}
        for each in staged.differences
    ]
    facts = {name: getattr(staged, name) for name in ("held", "path", "why", "has_shared_keys", "notes")}
    return {"madeFrom": made_from, "differences": differences, "rejected": staged.rejected, "facts": facts}


def resumed(warehouse: Warehouse, share: Share, outputs: Sequence[Output], made_from: str) -> Staged | None:
    """None unless the share was made from just the same, and still has all its files."""
    work = share.work.get(outputs[0].name)
    if not work or work["madeFrom"] != made_from:
        return None
    prepared = {
        table: each for table, each in share.prepared.items() if table in (at.target.table.id for at in outputs)
    }
    if not all(each.is_intact() for each in prepared.values()):
        return None
    differences = []
    for output, stored in zip(outputs, work["differences"], strict=True):
        table, counts = output.target.table, stored["counts"]
        files = [(path, "") for path in log.kept(warehouse.run, table, counts["revision"])]
        # Maintenance may have removed them, since no checkpoint names them yet.
        versions = Written(stored["logged"], files) if files else None
        differences.append(Difference(output.target, output.layout, versions=versions, **counts))
        ahead = prepared[table.id].table if table.id in prepared else table
        warehouse.show(output.name, partial(_rows, warehouse, ahead, output), differences[-1])
    return Staged(differences, rejected=Counter(work["rejected"]), prepared=prepared, **work["facts"])


def _rows(warehouse: Warehouse, table: Table, output: Output) -> str:
    return read_snapshot(warehouse.engine, table, table.snapshot, output.layout).name
