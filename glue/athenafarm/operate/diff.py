"""What a sync would change. PostgreSQL is read as it is now, and not even the mirror is written."""

from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.gold.period import program_year
from athenafarm.postgres.connection import Server, Transaction, transaction
from athenafarm.postgres.source import describe, read_whole, target_source
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import equal, listed, literal, quoted
from athenafarm.sync.plan import Comparison
from athenafarm.sync.write import NOTHING

FARM = ("state_fsa_code", "county_fsa_code", "farm_number")


def _differing(engine: Engine, pg: Transaction, table: Comparison) -> Rows:
    """Each row's `change`, key and farm, and as text each column's value on both sides."""
    run, source = table.run, target_source(table.run, table.name)
    connections = max(1, run.settings["rds"]["maxConnections"] - 1)
    held, gold = read_whole(engine, pg, source, describe(pg, source).types, connections), table.read_gold(engine)
    engine.step = "comparing with PostgreSQL's rows"
    removed = "deleted" if table.on_removed == "delete" else "deactivated"
    pairs = [
        f"CAST({side}.{quoted(name)} AS string) AS {quoted(f'{side} {name}')}"
        for name in table.sourced
        for side in ("held", "gold")
    ]
    return engine.materialize(f"""
        SELECT IF(stale.action = 'update', 'updated', '{removed}') AS change, {listed(table.key, "stale.")},
            {", ".join(f"coalesce(gold.{name}, held.{name}) AS {name}" for name in FARM)}, {", ".join(pairs)}
        FROM {table.stale(engine, gold, held)} AS stale
        INNER JOIN {held} AS held
            ON stale.identifier <=> held.{table.identifier} AND {equal(table.key, "stale", "held", "<=>")}
        LEFT JOIN {gold} AS gold ON {equal(table.key, "stale", "gold")}
        UNION ALL
        SELECT 'inserted', {listed([*table.key, *FARM])}, {", ".join("NULL" for _ in pairs)}
        FROM ({table.missing(gold, held)}) AS missing""")


def _compare(run: Run, pg: Transaction, name: str, samples: int) -> Json:
    table = Comparison(run, name)
    # By change and column. A row that is added or removed counts once, under no column.
    conditions: dict[tuple[str, str | None], str] = {(kind, None): f"change = '{kind}'" for kind in NOTHING}
    for column in table.sourced:
        is_same = f"{quoted(f'held {column}')} <=> {quoted(f'gold {column}')}"
        conditions["updated", column] = f"change = 'updated' AND NOT ({is_same})"
    with open_engine(run, name) as engine:
        rows = _differing(engine, pg, table)
        tallies = (f"count_if({sql}) AS n{index}" for index, sql in enumerate(conditions.values()))
        [totals] = engine.fetch(f"SELECT {', '.join(tallies)} FROM {rows}")
        counts = {case: total or 0 for case, total in zip(conditions, totals.values(), strict=True)}
        shown = []
        for kind, changed in sorted((case for case in counts if counts[case] and case != ("updated", None)), key=str):
            cells = (
                (literal(changed), quoted(f"held {changed}"), quoted(f"gold {changed}")) if changed else ("NULL",) * 3
            )
            shown += engine.fetch(f"""
                SELECT change, {listed([*table.key, *FARM])},
                    {cells[0]} AS `column`, {cells[1]} AS postgres, {cells[2]} AS gold
                FROM {rows} WHERE {conditions[kind, changed]} ORDER BY {listed(table.key)} LIMIT {samples}""")
    columns = {column: count for (_, column), count in counts.items() if column and count}
    return {kind: counts[kind, None] for kind in NOTHING} | {"columns": columns, "samples": shown}


def diff(run: Run, request: Json) -> Json:
    with transaction(Server.of(run)) as pg:
        pg.export_snapshot()
        tables = {name: _compare(run, pg, name, int(request["samples"])) for name in run.contract["gold"]}
    return {"year": program_year(run.as_of), "tables": tables}
