"""Counts the period's rejects by reason and office, and exports them as a file for a spreadsheet."""

from collections.abc import Iterator, Mapping

from athenafarm.changes.history import History, Timeline
from athenafarm.engine.choice import open_engine
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.gold.inputs import Inputs, Models, Relations
from athenafarm.gold.period import program_year
from athenafarm.gold.products import PRODUCTS, TRACT, Product
from athenafarm.iceberg.checkpoint import TRANSFORMS
from athenafarm.operate.export import export, streamed
from athenafarm.operate.gold_tables import gold_id, gold_table, padded
from athenafarm.operate.versions import VERSIONS, in_version, read_versions
from athenafarm.runtime.conventions import REJECT_REASONS
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import listed, literal

COLUMNS = ["table", "reason", *TRACT.reject_columns, "customer_number", *TRACT.candidate_key]
CANDIDATES_LISTED = 1_000


def read_rejects(engine: Engine, history: History, product: Product, period: int, where: str) -> tuple[str, Timeline]:
    """The present rejects. `_age` counts the latest versions of the table in all of which the candidate is one."""
    table, layout = gold_table(engine.run, product.rejects), product.rejects_layout
    timeline = history.timeline(table)
    if not timeline.versions and table.id in history.present:
        raise DataError(f"{table.id} no longer has the snapshot of its last load. Run all of Main to rebuild it.")
    versions = read_versions(engine, table, [each.snapshot for each in timeline.versions], layout, period)
    rows = engine.view(f"""
        WITH rejects AS (
            SELECT *, bit_or({VERSIONS}) OVER (PARTITION BY {listed(layout.key)}) AS _ever
            FROM {versions}
            WHERE {where}
        )
        SELECT {listed(layout.columns)}, CAST(bit_count(_ever & ~(_ever + 1)) AS bigint) AS _age
        FROM rejects
        WHERE {in_version(0)}""")
    return rows, timeline


def rejected_since(timeline: Timeline, age: int) -> Json:
    """`isExact` is false if the candidate was already rejected in the oldest version that can be read."""
    past = timeline.versions[age - 1].made_by
    is_exact = age < len(timeline.versions) or timeline.reaches_first_load
    return {"runId": past and past.run_id, "at": past and past.started_at, "isExact": is_exact}


def period_held(run: Run, product: Product, year: int) -> int:
    gold = gold_id(run, product.name)
    years = TRANSFORMS[product.name].published(run, [gold, gold_id(run, product.rejects)])[gold].source["years"]
    if str(year) not in years:
        raise DataError(f"{product.name} holds {', '.join(years)}, but not program year {year}. Choose with --as-of.")
    return years[str(year)]["period"]


def _with_customer_numbers(engine: Engine, rows: Rows) -> str:
    """A query of COLUMNS and `_age`."""
    relations = Relations(engine, Inputs(engine.run, TRACT))
    partners = engine.materialize(f"""
        SELECT but000.* FROM {relations["but000"]} AS but000
        LEFT SEMI JOIN {rows} AS rejects ON but000.partner_guid = rejects.partner_no""")
    # This shows the text of bpext, not the model's integer, because an office must be able to find an unusable number.
    return f"""
        WITH numbers AS (
            SELECT customers.partner_guid AS partner_no, MIN(but000.bpext) AS customer_number
            FROM {Models(relations, period=0).view("customers", {"but000": partners})} AS customers
            INNER JOIN {partners} AS but000
                ON customers.partner_guid = but000.partner_guid AND customers.partner <=> but000.partner
            GROUP BY customers.partner_guid
        )
        SELECT {listed(COLUMNS)}, _age
        FROM {rows}
        LEFT JOIN numbers USING (partner_no)
        ORDER BY {listed(COLUMNS)}"""


def _lines(engine: Engine, query: str, timelines: Mapping[str, Timeline]) -> Iterator[list[str]]:
    for table, reason, *cells, age in streamed(engine, query):
        since = rejected_since(timelines[table], int(age))
        day = since["at"] and since["at"][:10] + ("" if since["isExact"] else " or earlier")
        yield [table, reason, *cells, REJECT_REASONS.get(reason, ""), day, since["runId"]]


def rejects(run: Run, request: Json) -> Json:
    year, history = program_year(run.as_of), History(run)
    office = {"farm_state": padded(request.get("state"), 2), "farm_county": padded(request.get("county"), 3)}
    where = " AND ".join(f"{column} = {literal(value)}" for column, value in office.items() if value)
    with open_engine(run, "rejects") as engine:
        queries, timelines = [], {}
        for name, product in PRODUCTS.items():
            held, timelines[name] = read_rejects(
                engine, history, product, period_held(run, product, year), where or "true"
            )
            # Both tables get the columns of a tract's reject.
            own = product.rejects_layout.columns
            values = ", ".join(each if each in own else f"NULL AS {each}" for each in TRACT.rejects_layout.columns)
            queries.append(f"SELECT {literal(name)} AS `table`, {values}, _age FROM {held}")
        rows = engine.materialize(" UNION ALL ".join(queries))

        def dated(query: str) -> list[Json]:
            found = [(row.pop("_age"), row) for row in engine.fetch(query)]
            return [row | {"since": rejected_since(timelines[row["table"]], age)} for age, row in found]

        counts = dated(f"""
            SELECT `table`, reason, farm_state AS state, farm_county AS county, count(*) AS count, max(_age) AS _age
            FROM {rows}
            GROUP BY 1, 2, 3, 4
            ORDER BY 5 DESC, 1, 2, 3, 4""")
        file = request.get("file")
        query = _with_customer_numbers(engine, rows) if file or where else ""
        if file:
            header = [*COLUMNS, "meaning", "rejected_since", "rejected_since_run"]
            export(run, file, header, _lines(engine, query, timelines))
        candidates = {"candidates": dated(f"{query} LIMIT {CANDIDATES_LISTED}")} if where else {}
    return {"year": year, "counts": counts, **candidates}
