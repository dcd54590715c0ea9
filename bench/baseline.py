"""What the benchmark compares with: the original design, which does all of the work every night.

It copies every source into Iceberg again, runs the whole join and one MERGE, and syncs the difference. The Spark
settings, value rules, table layouts and SQL are the pipeline's own. It is spared the pipeline's other duties: it keeps
no rejects, counts or checkpoints, and has no guards.
"""

from collections.abc import Callable, Sequence
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql.functions import lit

from athenafarm import delivery, landing, storage
from athenafarm.duplicates import first_of
from athenafarm.ingest_postgres import reference_source, target_source
from athenafarm.ingest_sap import raw_layout
from athenafarm.job import Run, run_job
from athenafarm.period import program_year
from athenafarm.postgres import Server, identifier, transaction
from athenafarm.postgres_source import Source, read_whole
from athenafarm.products import FARM, PERIOD, TRACT, Product
from athenafarm.session import in_parallel
from athenafarm.sqltext import bound, listed, model_text, quoted
from athenafarm.table import Layout, Table
from athenafarm.transform import first_per_key
from athenafarm.values import ascending

CONNECTIONS_PER_TABLE = 2


def table_in(run: Run, layer: str, name: str) -> Table:
    return Table(run.spark, run.database(layer), name)


def overwrite(table: Table, layout: Layout, rows: DataFrame) -> None:
    layout = layout.without(["_hash"])
    table.ensure(layout)
    rows.selectExpr(*map(layout.typed, layout.columns)).writeTo(table.sql).overwrite(lit(True))


def ingest_sap(run: Run) -> None:
    files = landing.list_tables(storage.normalized(run.required("landing_path")), run.contract["sap"], None, 0)

    def copy(name: str) -> None:
        definition = run.contract["sap"][name]
        kinds, key = definition["columns"], definition["key"]
        footers = delivery.inspect(run, files[name], kinds)
        others = sorted(delivery.other_columns(footers, kinds))
        rows = delivery.read(run, run.spark, footers, kinds, others)
        order = [f"{column} DESC NULLS LAST" for column in ("uptim", "_rank", "valto") if column in rows.columns]
        order += [ascending(column, kind) for column, kind in kinds.items() if column not in key]
        keyed = rows.dropna(subset=[column for column in key if column not in definition.get("nullableKey", ())])
        unpacked = (f"_others[{index}] AS {quoted(column)}" for index, column in enumerate(others))
        winners = first_of(keyed, key, order).selectExpr("*", *unpacked)
        overwrite(table_in(run, "raw", name), raw_layout(definition, others), winners)

    in_parallel(run.spark, copy, files)


def ingest_postgres(run: Run, layer: str, part: str, source_of: Callable[[Run, str], Source]) -> None:
    with transaction(run.spark, Server.of(run)) as pg:
        pg.export_snapshot()

        def copy(name: str) -> None:
            source = source_of(run, name)
            overwrite(table_in(run, layer, name), source.layout, read_whole(pg, source, CONNECTIONS_PER_TABLE))

        in_parallel(run.spark, copy, run.contract[part])


def period_of(run: Run) -> int:
    periods = run.spark.table(table_in(run, "ref", "time_period").sql)
    (period,) = periods.where(f"data_status_code = 'A' AND time_period_name = '{program_year(run.as_of)}'").collect()
    return int(period[PERIOD])


def transform(run: Run, product: Product) -> None:
    spark, period, definition = run.spark, period_of(run), run.contract["gold"][product.name]
    for name in product.inputs:
        layer = "raw" if name in run.contract["sap"] else "ref"
        spark.table(table_in(run, layer, name).sql).createOrReplaceTempView(name)
    for name in ("farms", *product.models):
        spark.sql(bound(model_text(name), run.contract["codes"] | {"period": period})).createOrReplaceTempView(name)

    gold, layout = table_in(run, "gold", product.name), product.layout(run.contract)
    gold.ensure(layout)
    winners = first_per_key(spark.table(product.models[-1]).where("reason IS NULL"), definition)
    winners.selectExpr(*map(layout.typed, layout.columns)).createOrReplaceTempView("wanted")
    same_key = " AND ".join(f"held.{name} = wanted.{name}" for name in (PERIOD, *layout.key))
    same_row = " AND ".join(f"held.{name} <=> wanted.{name}" for name in layout.columns)
    spark.sql(f"""
        MERGE INTO {gold.sql} AS held USING wanted ON {same_key}
        WHEN MATCHED AND NOT ({same_row}) THEN UPDATE SET *
        WHEN NOT MATCHED THEN INSERT *
        WHEN NOT MATCHED BY SOURCE AND held.{PERIOD} = {period} THEN DELETE
    """)


def sourced_columns(run: Run, name: str) -> list[str]:
    definition = run.contract["gold"][name]
    return [column for column in definition["columns"] if column not in definition["unsourced"]]


def write_difference(run: Run, period: int, name: str) -> list[str]:
    """CSV files of gold's rows that PostgreSQL lacks or has otherwise, and of its rows that gold lacks."""
    columns, key = sourced_columns(run, name), run.contract["gold"][name]["key"]
    gold, held = (
        run.spark.table(table_in(run, layer, name).sql).where(f"{PERIOD} = {period}") for layer in ("gold", "cdc")
    )
    row = f"struct({listed(columns)})"
    held = held.selectExpr(*key, f"{name}_identifier AS identifier", f"{row} AS held")
    paired = gold.selectExpr(*key, f"{row} AS gold").join(held, key, "full")
    differing = paired.where("IF(gold IS NULL, held.data_status_code NOT IN ('I', 'D'), NOT (gold <=> held))")
    differing.selectExpr("identifier", "gold.*").write.csv(f"{run.scratch}/{name}", escape='"')
    return [file.path for file in storage.walk(f"{run.scratch}/{name}") if file.path.endswith(".csv")]


def sync(run: Run) -> None:
    names = list(run.contract["gold"])
    differences = in_parallel(run.spark, partial(write_difference, run, period_of(run)), names)
    with transaction(run.spark, Server.of(run)) as pg:
        for name, files in zip(names, differences, strict=True):
            target, columns = identifier(run.contract["postgres"]["schema"], name), sourced_columns(run, name)
            written, values = ", ".join(columns), ", ".join(f"sent.{column}" for column in columns)
            pg.execute(f"CREATE TEMP TABLE sent AS SELECT 0::bigint AS id, {written} FROM {target} WITH NO DATA")
            for path in files:
                pg.copy_in("COPY sent FROM STDIN (FORMAT csv)", path)
            pg.execute(f"""
                ANALYZE sent (id, data_status_code);
                UPDATE {target} SET data_status_code = 'I', cdc_oper_cd = 'U', cdc_dt = now()
                FROM sent WHERE {name}_identifier = id AND sent.data_status_code IS NULL;
                UPDATE {target} SET ({written}, cdc_oper_cd, cdc_dt) = ({values}, 'U', now())
                FROM sent WHERE {name}_identifier = id AND sent.data_status_code IS NOT NULL;
                INSERT INTO {target} ({written}, cdc_oper_cd, cdc_dt)
                SELECT {values}, 'I', now() FROM sent WHERE id IS NULL;
                DROP TABLE sent""")
        pg.commit()


JOBS: dict[str, Callable[[Run], None]] = {
    "Ingest-SSS-Farmrecords": ingest_sap,
    "Ingest-PG-Reference-Tables": lambda run: ingest_postgres(run, "ref", "reference", reference_source),
    "Ingest-PG-CDC-Targets": lambda run: ingest_postgres(run, "cdc", "gold", target_source),
    "Transform-Tract-Producer-Year": partial(transform, product=TRACT),
    "Transform-Farm-Producer-Year": partial(transform, product=FARM),
    "Sync-Iceberg-To-RDS": sync,
}


def main(argv: Sequence[str]) -> None:
    """The first argument names the job."""
    run_job(argv[0], JOBS[argv[0]], argv[1:])
