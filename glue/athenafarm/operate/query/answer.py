"""Chooses the engine for a query. Spark takes seconds to start, so it gets only what DuckDB cannot answer."""

from athenafarm.changes.history import ExpiredError
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.table import MisplacedTableError
from athenafarm.operate.query.on_duckdb import on_duckdb
from athenafarm.operate.query.on_spark import on_spark
from athenafarm.operate.query.tables import Tables, WrongNameError
from athenafarm.project.sql.analysis import warm_up_analyzer
from athenafarm.runtime.errors import root_cause
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json


def query(run: Run, request: Json) -> Json:
    tables = Tables(run, request)
    if run.report["engine"] == "duckdb":
        try:
            warm_up_analyzer()
            with open_engine(run, "sql") as engine:
                return on_duckdb(engine, tables, request) | tables.describe()
        except (WrongNameError, ExpiredError, MisplacedTableError):
            raise
        except Exception as error:
            # Spark may have an answer where DuckDB fails, and if it has none, its error is the one to show.
            print(f"The query goes to Spark: {root_cause(error)}", flush=True)
            run.report["engine"] = "spark"
    with open_engine(run, "sql") as engine:
        return on_spark(engine, tables, request) | tables.describe()
