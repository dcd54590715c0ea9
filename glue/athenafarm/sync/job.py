"""Makes PostgreSQL's two reporting tables agree with gold, in one transaction."""

import json

from athenafarm.iceberg.checkpoint import SYNC, TableState
from athenafarm.iceberg.provenance import SyncProvenance
from athenafarm.mirror.job import refresh_targets
from athenafarm.postgres.connection import Server
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run
from athenafarm.runtime.threads import in_parallel
from athenafarm.sync.plan import Comparison, Outgoing
from athenafarm.sync.write import NOTHING, write


def sync(run: Run) -> None:
    server = Server.of(run)
    states = SYNC.load(run)
    memory = {
        name: state.source if (state := states.get(f"postgres.{name}")) else SyncProvenance(years={})
        for name in run.contract["gold"]
    }

    def compare(name: str) -> tuple[Comparison, Outgoing]:
        table = Comparison(run, name)
        return table, table.outgoing(memory[name].get("agreed"))

    refresh_targets(run, server)
    pending = dict(in_parallel(compare, memory))
    refills = run.full_load and run.settings["rds"]["fullLoad"] == "truncate"
    must_write = refills or any(outgoing.size for outgoing in pending.values())
    counts = write(run, server, pending, refills) if must_write else dict.fromkeys(memory, NOTHING)
    run.report["sync"] = {
        table.name: counts[table.name]
        | {"path": outgoing.path, "why": outgoing.why, "mirrorSnapshot": table.mirror_state.snapshot}
        for table, outgoing in pending.items()
    }
    if must_write:
        # Reading our own writes back proves them, and leaves the next run nothing to catch up on.
        refresh_targets(run, server)
        pending = dict(in_parallel(compare, memory))
    SYNC.save(run, {f"postgres.{t.name}": _remember(t, left, memory[t.name]) for t, left in pending.items()})
    if parameter := run.argument("snapshot_id_param"):
        snapshots = json.dumps({table.name: table.gold_state.snapshot for table in pending})
        storage.aws("ssm").put_parameter(Name=parameter, Value=snapshots, Type="String", Overwrite=True)


def _remember(table: Comparison, left: Outgoing, before: SyncProvenance) -> TableState[SyncProvenance]:
    if left.size:
        table.run.warn(
            f"{left.size:,} rows of {table.name} still differ from gold: something else wrote them during the sync, "
            "or a trigger or column type changed them. The next sync sends them again."
        )
        return TableState(None, "", 0, source=before)
    years = before["years"] | {table.year: table.years[table.year]["revision"]}
    return TableState(None, "", 0, source=SyncProvenance(agreed=table.position(), years=years))
