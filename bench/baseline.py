"""What the benchmark compares with: the original design, which does all of the work every night.

It copies every source into Iceberg again, runs the whole join and one MERGE, and syncs the difference. The Spark
settings, value rules, table layouts and SQL are the pipeline's own. It is spared the pipeline's other duties: it keeps
no rejects, counts or checkpoints, and has no guards.
"""

from collections.abc import Callable, Sequence
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql.functions import lit

from athenafarm.changes.stage import HASH
from athenafarm.engine.frames import first_of
from athenafarm.engine.protocol import FILE_NUMBER
from athenafarm.engine.spark_engine import Spark
from athenafarm.engine.spark_session import spark_of, sql_name
from athenafarm.iceberg.draft import ensure
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.table import Table
from athenafarm.postgres.connection import Transaction, identifier, transaction
from athenafarm.postgres.server import Server
from athenafarm.postgres.source import Source, describe, read_whole, reference_source
from athenafarm.project.catalog import declared_places
from athenafarm.project.declaration import declared
from athenafarm.project.loader import Project
from athenafarm.project.sql.analysis import spark_sql
from athenafarm.runtime import storage
from athenafarm.runtime.job import Run, run_job
from athenafarm.runtime.sqltext import listed, quoted
from athenafarm.runtime.threads import in_parallel
from athenafarm.sources.files import waiting, winners
from athenafarm.sources.files.comparison import raw_layout
from athenafarm.sources.files.delivery import Delivery
from athenafarm.sources.files.inspection import inspect
from athenafarm.sources.files.source import SourceTable
from athenafarm.sync.destination import Destination, synced_layout

CONNECTIONS_PER_TABLE = 2
PERIOD = "time_period_identifier"


def table_in(run: Run, layer: str, name: str) -> Table:
    return Table(run.warehouse, run.database(layer), name)


def rows_in(run: Run, layer: str, name: str) -> DataFrame:
    return spark_of(run).table(sql_name(table_in(run, layer, name)))


def overwrite(table: Table, layout: Layout, rows: DataFrame) -> None:
    layout = layout.without([HASH])
    ensure(table, layout)
    rows.select(*map(quoted, layout.columns)).writeTo(sql_name(table)).overwrite(lit(True))


def ingest_sap(run: Run) -> None:
    files = waiting.complete_listing(run, {}).all_delivered()

    def copy(name: str) -> None:
        table, engine = SourceTable.of(run, name), Spark(run, name)
        delivered = Delivery.of(engine, inspect(engine, files[name], table), table)
        carried = sorted({column for group in delivered.groups for column in group.physical} - set(table.kinds))
        rank = f"array({', '.join(str(each.rank) for each in delivered.files)})[int({FILE_NUMBER})] AS _rank"
        rows = engine.session.sql(delivered.read(carried)).selectExpr("*", rank)
        keyed = rows.dropna(subset=list(table.required_key))
        # Without the last term, the row's hash, which this design does not have.
        order = winners.tie_break(table, [])[:-1]
        layout = raw_layout(run.contract["sap"][name], carried)
        overwrite(table_in(run, "raw", name), layout, first_of(keyed, table.key, order))

    in_parallel(copy, files)


def ingest_postgres(run: Run, layer: str, part: str, source_of: Callable[[Run, Transaction, str], Source]) -> None:
    with transaction(Server.of(run)) as pg:
        pg.export_snapshot()

        def copy(name: str) -> None:
            source, engine = source_of(run, pg, name), Spark(run, name)
            rows = read_whole(engine, pg, source, describe(pg, source).types, CONNECTIONS_PER_TABLE)
            overwrite(table_in(run, layer, name), source.layout, engine.session.table(rows))

        in_parallel(copy, run.contract[part])


def target_source(run: Run, pg: Transaction, name: str) -> Source:
    return Destination(run, pg, declared(run)[name], declared_places(run)[name].layout).source


def period_of(run: Run) -> int:
    periods, year = rows_in(run, "ref", "time_period"), run.as_of.year + (run.as_of.month >= 10)
    (period,) = periods.where(f"data_status_code = 'A' AND time_period_name = '{year}'").collect()
    return int(period[PERIOD])


def synced_columns(run: Run, name: str) -> list[str]:
    return list(synced_layout(declared(run)[name], declared_places(run)[name].layout).columns)


def transform(run: Run, name: str) -> None:
    spark, period, model = spark_of(run), period_of(run), Project(run, [name]).models[name]
    layers = dict.fromkeys(run.contract["sap"], "raw") | dict.fromkeys(run.contract["reference"], "ref")
    for table, layer in layers.items():
        rows_in(run, layer, table).createOrReplaceTempView(table)
    for part in model.select.parts:
        spark.sql(spark_sql(part.query, {}, run.contract["codes"], period)).createOrReplaceTempView(part.name)

    gold, layout = table_in(run, "gold", name), model.layout
    ensure(gold, layout)
    rows = spark.table(name).where("reason IS NULL")
    values = (
        f"CAST({name if name in rows.columns else 'NULL'} AS {kind}) AS {name}" for name, kind in layout.columns.items()
    )
    first_of(rows.selectExpr(*values), layout.key, model.tie_break).createOrReplaceTempView("wanted")
    same_key = " AND ".join(f"held.{name} = wanted.{name}" for name in (PERIOD, *layout.key))
    same_row = " AND ".join(f"held.{name} <=> wanted.{name}" for name in layout.columns)
    spark.sql(f"""
        MERGE INTO {sql_name(gold)} AS held USING wanted ON {same_key}
        WHEN MATCHED AND NOT ({same_row}) THEN UPDATE SET *
        WHEN NOT MATCHED THEN INSERT *
        WHEN NOT MATCHED BY SOURCE AND held.{PERIOD} = {period} THEN DELETE
    """)


def write_difference(run: Run, period: int, name: str) -> list[str]:
    """CSV files of gold's rows that PostgreSQL lacks or has otherwise, and of its rows that gold lacks."""
    columns, key = synced_columns(run, name), list(declared(run)[name].key)
    gold, held = (rows_in(run, layer, name).where(f"{PERIOD} = {period}") for layer in ("gold", "cdc"))
    row = f"struct({listed(columns)})"
    held = held.selectExpr(*key, f"{name}_identifier AS identifier", f"{row} AS held")
    paired = gold.selectExpr(*key, f"{row} AS gold").join(held, key, "full")
    differing = paired.where("IF(gold IS NULL, held.data_status_code NOT IN ('I', 'D'), NOT (gold <=> held))")
    differing.selectExpr("identifier", "gold.*").write.csv(f"{run.scratch}/{name}", escape='"')
    return [file.path for file in storage.walk(f"{run.scratch}/{name}") if file.path.endswith(".csv")]


def sync(run: Run) -> None:
    names = list(run.contract["gold"])
    differences = in_parallel(partial(write_difference, run, period_of(run)), names)
    with transaction(Server.of(run)) as pg:
        for name, files in zip(names, differences, strict=True):
            target, columns = identifier(run.contract["postgres"]["schema"], name), synced_columns(run, name)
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
    "Ingest-PG-Reference-Tables": lambda run: ingest_postgres(
        run, "ref", "reference", lambda run, _, name: reference_source(run, name)
    ),
    "Ingest-PG-CDC-Targets": lambda run: ingest_postgres(run, "cdc", "gold", target_source),
    "Transform-Tract-Producer-Year": partial(transform, name="tract_producer_year"),
    "Transform-Farm-Producer-Year": partial(transform, name="farm_producer_year"),
    "Sync-Iceberg-To-RDS": sync,
}


def main(argv: Sequence[str]) -> None:
    """The first argument names the job."""
    run_job(argv[0], JOBS[argv[0]], argv[1:])
