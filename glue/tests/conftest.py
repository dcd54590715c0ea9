import gc
import json
import os
import sys
import uuid
from urllib.parse import unquote, urlsplit

import pytest
from awkward import Engines
from harness import Pipeline, connect
from model import assert_gold_is_right
from shop import Shop
from world import Backup, World

from athenafarm.engine.choice import open_engine
from athenafarm.engine.spark_session import SMALL_TUNING, open_session
from athenafarm.project.sql.memo import Memo
from athenafarm.runtime.job import Run

# The tests' data is tiny, so these favour a quick start. local/worker/spark-launch.ts explains each.
JVM_FLAGS = [
    "-XX:TieredStopAtLevel=1",
    "-XX:ReservedCodeCacheSize=400m",
    "-XX:+UseSerialGC",
    "-Xmn256m",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
    *(["-Djdk.lang.Process.launchMechanism=VFORK"] if sys.platform == "linux" else []),
]


@pytest.fixture(scope="session", autouse=True)
def jvm_settings(tmp_path_factory):
    """Says how the JVM and Spark start. Each starts when a test first needs it."""
    classpath = os.environ["ATHENAFARM_JARS"].replace(",", os.pathsep)
    os.environ |= {
        # The machine's zone must not matter.
        "TZ": "Pacific/Auckland",
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(tmp_path_factory.mktemp("spark")),
        "PYTHONPATH": os.path.dirname(os.path.dirname(__file__)),
        "PYSPARK_SUBMIT_ARGS": f"--master local[2] --driver-memory 3g --driver-class-path '{classpath}' "
        f"--driver-java-options '{' '.join(JVM_FLAGS)}' "
        "--conf spark.ui.enabled=false --conf spark.ui.showConsoleProgress=false "
        "--conf spark.buffer.pageSize=1m --conf spark.sql.codegen.wholeStage=false "
        "--conf spark.sql.shuffle.partitions=2 --conf spark.sql.codegen.cache.maxEntries=5000 pyspark-shell",
    }
    # As in local/worker/worker.py: parsing SQL makes many small objects, which the default would search too often.
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def shared_translations():
    """Each new warehouse would translate the same SQL again, which takes seconds."""
    known, find, keep = {}, Memo.find, Memo.keep

    def remember(memo, key, value):
        if isinstance(value, dict) and "duckdb" in value:
            known[key] = value
        return keep(memo, key, value)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Memo, "keep", remember)
        patch.setattr(Memo, "find", lambda memo, key: keep(memo, key, known[key]) if key in known else find(memo, key))
        yield find


@pytest.fixture
def own_translations(shared_translations, monkeypatch):
    """For a test of what a warehouse itself remembers."""
    monkeypatch.setattr(Memo, "find", shared_translations)


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    return open_session(str(tmp_path_factory.mktemp("warehouse")))


@pytest.fixture(scope="session")
def new_pipeline(tmp_path_factory):
    """Makes a pipeline with an empty landing zone, warehouse and database of its own."""
    url = urlsplit(os.environ["ATHENAFARM_TEST_PG"])
    login = {"host": url.hostname, "port": url.port, "username": url.username, "password": unquote(url.password or "")}

    def make():
        name = f"farm {uuid.uuid4().hex}"
        with connect() as admin:
            admin.execute(f'CREATE DATABASE "{name}"')
        return Pipeline(
            tmp_path_factory.mktemp("a pipeline"), connect(dbname=name), json.dumps(login | {"dbname": name})
        )

    return make


@pytest.fixture(params=["duckdb", pytest.param("spark", marks=pytest.mark.slow)])
def either_engine(request, monkeypatch):
    """Runs a test's jobs on DuckDB, and in the full suite on Spark too."""
    monkeypatch.setattr(Pipeline, "engine", request.param)
    return request.param


@pytest.fixture(scope="session")
def new_engine(tmp_path_factory):
    """Opens the named engine on an empty warehouse."""

    def make(name):
        warehouse = tmp_path_factory.mktemp("engine") / "[a] + %20*"
        return open_engine(Run("test", ["--iceberg_warehouse", str(warehouse), "--env", "test", "--engine", name]), "t")

    return make


@pytest.fixture(scope="module")
def engines(new_engine, tmp_path_factory):
    """Both, for comparing what they make of a user's SQL."""
    session = open_session(str(tmp_path_factory.mktemp("warehouse")))
    for name, value in SMALL_TUNING.items():
        session.conf.set(name, value)
    with new_engine("duckdb") as duckdb:
        yield Engines(session, duckdb, tmp_path_factory.mktemp("tables"))


@pytest.fixture
def pipeline(new_pipeline):
    made = new_pipeline()
    with made.database:
        yield made


@pytest.fixture(scope="session")
def loaded_world(new_pipeline):
    made = World(new_pipeline(), seed=1)
    made.deliver()
    assert_gold_is_right(made, made.pipeline.load(run_id="first"))
    made.pipeline.sync()
    return Backup(made)


@pytest.fixture(scope="session")
def loaded_shop(new_pipeline):
    made = Shop(new_pipeline(), seed=1)
    made.night(run_id="first")
    return Backup(made)


@pytest.fixture
def shop(loaded_shop):
    """A project with no farms, loaded by the run `first` but not synced. Each test gets it afresh."""
    return loaded_shop.restore()


@pytest.fixture
def world(loaded_world):
    """150 farms, loaded by the run `first` and synced. Each test gets them afresh, and may leave them in any state."""
    return loaded_world.restore()
