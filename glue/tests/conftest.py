import json
import os
import uuid
from urllib.parse import unquote, urlsplit

import psycopg
import pytest
from harness import Pipeline
from model import assert_gold_is_right
from world import World

from athenafarm.engine.choice import open_engine
from athenafarm.engine.spark_session import open_session, start_spark
from athenafarm.runtime.job import Run


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spark")
    classpath = os.environ["ATHENAFARM_JARS"].replace(",", os.pathsep)
    os.environ |= {
        # The machine's zone must not matter.
        "TZ": "Pacific/Auckland",
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(folder),
        "PYTHONPATH": os.path.dirname(os.path.dirname(__file__)),
        "PYSPARK_SUBMIT_ARGS": f"--master local[2] --driver-memory 3g --driver-class-path '{classpath}' "
        "--driver-java-options '-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=400m -XX:+UseParallelGC' "
        "--conf spark.ui.enabled=false --conf spark.ui.showConsoleProgress=false "
        "--conf spark.buffer.pageSize=1m --conf spark.sql.codegen.wholeStage=false "
        "--conf spark.sql.shuffle.partitions=2 --conf spark.sql.codegen.cache.maxEntries=5000 pyspark-shell",
    }
    yield open_session(str(folder))
    start_spark().stop()


@pytest.fixture(scope="session")
def new_pipeline(spark, tmp_path_factory):
    """Makes a pipeline with an empty landing zone, warehouse and database of its own."""
    url = urlsplit(os.environ["ATHENAFARM_TEST_PG"])
    login = {"host": url.hostname, "port": url.port, "username": url.username, "password": unquote(url.password or "")}

    def make():
        name = f"farm {uuid.uuid4().hex}"
        with psycopg.connect(url.geturl(), autocommit=True) as admin:
            admin.execute(f'CREATE DATABASE "{name}"')
        database = psycopg.connect(url.geturl(), dbname=name, autocommit=True)
        return Pipeline(tmp_path_factory.mktemp("a pipeline"), database, json.dumps(login | {"dbname": name}))

    return make


@pytest.fixture(params=["duckdb", pytest.param("spark", marks=pytest.mark.slow)])
def either_engine(request, monkeypatch):
    """Runs a test's jobs on DuckDB, and in the full suite on Spark too."""
    monkeypatch.setattr(Pipeline, "engine", request.param)
    return request.param


@pytest.fixture(scope="session")
def new_engine(spark, tmp_path_factory):
    """Opens the named engine on an empty warehouse."""

    def make(name):
        warehouse = tmp_path_factory.mktemp("engine") / "[a] + %20*"
        return open_engine(Run("test", ["--iceberg_warehouse", str(warehouse), "--env", "test", "--engine", name]), "t")

    return make


@pytest.fixture
def pipeline(new_pipeline):
    return new_pipeline()


@pytest.fixture(scope="session")
def world(new_pipeline):
    """Loaded and synced once. Each test leaves gold and PostgreSQL true to it."""
    made = World(new_pipeline(), seed=1)
    made.deliver()
    assert_gold_is_right(made, made.pipeline.load())
    made.pipeline.sync()
    return made
