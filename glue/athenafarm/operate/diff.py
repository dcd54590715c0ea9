"""What a sync would change. PostgreSQL is read as it is now, and not even the mirror is written."""

from pyspark.sql import functions as F

from athenafarm.frames import counted, set_down
from athenafarm.ingest_postgres import target_source
from athenafarm.job import Run
from athenafarm.operate.records import records
from athenafarm.period import program_year
from athenafarm.postgres import Server, Transaction, transaction
from athenafarm.postgres_source import read_whole
from athenafarm.resources import Json
from athenafarm.sqltext import listed, literal, quoted
from athenafarm.sync import NOTHING
from athenafarm.sync_plan import Comparison


def _compare(run: Run, pg: Transaction, name: str, samples: int) -> Json:
    table = Comparison(run, name)
    held = read_whole(pg, target_source(run, name), max(1, run.settings["rds"]["maxConnections"] - 1))
    removed = "deleted" if table.on_removed == "delete" else "deactivated"
    change = f"CASE action WHEN 'insert' THEN 'inserted' WHEN 'update' THEN 'updated' ELSE '{removed}' END AS change"
    # A row that is added or removed counts once, under no column.
    differs = {
        column: f"action = 'update' AND NOT (held.{quoted(column)} <=> gold.{quoted(column)})"
        for column in table.sourced
    }
    conditions = {kind: f"change = '{kind}'" for kind in NOTHING} | differs
    observed, observation = counted(table.differences(held=held).selectExpr("*", change), conditions)
    rows, size = set_down(run, observed)
    counts = observation.get
    answer = {kind: counts[kind] for kind in NOTHING} | {"columns": {c: counts[c] for c in differs if counts[c]}}
    if not size:
        return answer | {"samples": []}

    def cell(column: str, postgres: str, gold: str) -> str:
        return f"named_struct('column', string({column}), 'postgres', string({postgres}), 'gold', string({gold}))"

    cells = [f"IF(action <> 'update', {cell('NULL', 'NULL', 'NULL')}, NULL)"] + [
        f"IF({differs[c]}, {cell(literal(c), f'held.{quoted(c)}', f'gold.{quoted(c)}')}, NULL)"
        for c in answer["columns"]
    ]
    farm = [f"coalesce(gold.{c}, held.{c}) AS {c}" for c in ("state_fsa_code", "county_fsa_code", "farm_number")]
    found = rows.selectExpr("change", *table.key, *farm, f"inline(array_compact(array({', '.join(cells)})))")
    place = F.expr(f"row_number() OVER (PARTITION BY change, `column` ORDER BY {listed(table.key)})")
    chosen = found.withColumn("place", place).where(f"place <= {samples}").orderBy("change", "column", "place")
    return answer | {"samples": records(chosen.drop("place"))}


def diff(run: Run, request: Json) -> Json:
    with transaction(run.spark, Server.of(run)) as pg:
        pg.export_snapshot()
        tables = {name: _compare(run, pg, name, int(request["samples"])) for name in run.contract["gold"]}
    return {"year": program_year(run.as_of), "tables": tables}
