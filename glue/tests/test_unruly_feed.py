"""Whatever goes wrong with a feed, a run publishes a complete delivery, or fails and changes nothing."""

import os
import random
import shutil
import threading
import time
from copy import deepcopy
from types import SimpleNamespace

import pytest
from harness import CONTRACT, GOLD, INGESTS, SAP, SYNC, TRANSFORMS, connect
from model import Model
from world import qualified

from athenafarm.runtime.errors import JobError
from athenafarm.sources.files import comparison, waiting

HOUR = 3_600
# The guards on shares are off: a few nights change much of this small world, and they must not hide a wrong run.
NO_SHARES = dict.fromkeys(["rowLossPercent", "rejectRisePoints", "syncChangePercent"], 100)
SETTINGS = {"landing": {"waitMinutes": 0}, "rds": {"onRemoved": "delete"}, "guards": NO_SHARES}
EVENTS = ["late", "in_part", "still_arriving", "empty", "cut_off", "replaced", "config", "reload"]


class Feed:
    """SAP exports into a folder of its own, from which files reach the landing zone well or badly."""

    def __init__(self, world, seed, monkeypatch):
        self.world, self.pipeline, self.random, self.monkeypatch = (
            world,
            world.pipeline,
            random.Random(seed),
            monkeypatch,
        )
        self.landing, self.outbox = self.pipeline.landing, self.pipeline.folder / "outbox"
        shutil.copytree(self.landing, self.outbox)
        world.random.seed(seed)
        # Each delivery is an hour newer than the last, and all are long past.
        self.clock = time.time() - 40 * HOUR
        for path in self.landing.glob("*/*"):
            os.utime(path, (self.clock, self.clock))
        self.complete = []
        self.finish()

    def export(self):
        self.clock += HOUR
        self.pipeline.landing = self.outbox
        self.world.next_night()
        self.pipeline.landing = self.landing

    def arrive(self, tables, at=None):
        """Returns the new files."""
        arrived = []
        for table in tables:
            source, folder = self.outbox / table.upper(), self.landing / table.upper()
            for path in folder.glob("*.parquet"):
                if not (source / path.name).exists():
                    path.unlink()
            for path in sorted(source.iterdir()):
                if not (target := folder / path.name).exists() or target.read_bytes() != path.read_bytes():
                    os.utime(shutil.copy(path, target), (at or self.clock,) * 2)
                    arrived.append(target)
        return arrived

    def mark(self, tables, at=None):
        for table in tables:
            (marker := self.landing / table.upper() / "_SUCCESS").touch()
            os.utime(marker, (at or self.clock,) * 2)

    def finish(self):
        arrived = self.arrive(CONTRACT["sap"])
        for path in self.landing.glob("*/*"):
            os.utime(path, (min(path.stat().st_mtime, self.clock),) * 2)
        self.mark(CONTRACT["sap"])
        self.complete.append({table: deepcopy(self.world.rows[table]) for table in CONTRACT["sap"]})
        return arrived

    def some_tables(self):
        return self.random.sample(list(CONTRACT["sap"]), self.random.randint(1, 8))

    def late(self):
        pass

    def in_part(self):
        self.arrive(self.some_tables())

    def still_arriving(self):
        """Every table is marked, so only the files' age tells. The others come while the run waits."""
        self.mark(CONTRACT["sap"])
        self.arrive(tables := self.some_tables(), time.time())
        self.mark(tables, time.time())
        clock = SimpleNamespace(time=time.time, monotonic=time.monotonic, sleep=lambda _: self.finish())
        self.monkeypatch.setattr(waiting, "time", clock)

    def _damage(self, share):
        path = self.random.choice(self.finish())
        path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
        os.utime(path, (self.clock, self.clock))

    def empty(self):
        self._damage(0)

    def cut_off(self):
        self._damage(self.random.uniform(0.1, 0.9))

    def replaced(self):
        """The next delivery arrives, complete, between two passes over this one."""
        self.finish()
        pending, survey, lock = [True], comparison.survey, threading.Lock()

        def surveying(*arguments):
            found = survey(*arguments)
            with lock:
                if pending and pending.pop():
                    self.clock += HOUR
                    self.pipeline.landing = self.outbox
                    self.world.next_night(list(CONTRACT["sap"]))
                    self.pipeline.landing = self.landing
                    self.finish()
            return found

        self.monkeypatch.setattr(comparison, "survey", surveying)

    def config(self):
        self.finish()
        table = self.random.choice(["ibin", "ibst", "z_ibase_comp_detail"])
        edited = {"sap": {table: {"key": list(CONTRACT["sap"][table]["columns"]), "nullableKey": ["valto"]}}}
        self.pipeline.job(SAP, contract=edited, settings={"landing": {"client": "100"}}, force=True)

    def reload(self):
        """One table has been reloaded, and another's reload commits while the run waits for it."""
        self.finish()
        done, pending = self.random.sample([*CONTRACT["reference"], *GOLD], 2)
        connection = connect(dbname=self.pipeline.database.info.dbname)
        for table, session in ((done, self.pipeline.database), (pending, connection)):
            session.execute(f"""BEGIN; CREATE TEMP TABLE kept ON COMMIT DROP AS TABLE {qualified(table)};
                TRUNCATE {qualified(table)}; INSERT INTO {qualified(table)} TABLE kept""")
        self.pipeline.sql("COMMIT")
        threading.Timer(1, lambda: (connection.execute("COMMIT"), connection.close())).start()

    def published(self):
        pipeline = self.pipeline
        return [(pipeline.gold(table), pipeline.synced(table, "time_period_identifier = 29")) for table in GOLD]

    def expected(self, delivery):
        model = Model(SimpleNamespace(rows=self.world.rows | delivery))
        return [(model.result(table)[0],) * 2 for table in GOLD]

    def run_main(self):
        """Returns whether it succeeded."""
        before = self.published()
        try:
            for step in (INGESTS, TRANSFORMS):
                self.pipeline.jobs(*step, settings=SETTINGS, scheduled=True)
            self.pipeline.job(SYNC, settings=SETTINGS)
        except JobError as error:
            assert error.kind != "internal"
            print(error)
            assert self.published() == before
            return False
        assert self.published() in [self.expected(delivery) for delivery in self.complete[-2:]]
        return True


@pytest.mark.parametrize(
    ("engine", "seed", "events"),
    [
        ("duckdb", 1, ["in_part", "replaced", "empty", "reload"]),
        *(pytest.param("duckdb", seed, EVENTS, marks=pytest.mark.slow) for seed in (2, 3)),
        pytest.param("spark", 4, ["still_arriving", "replaced"], marks=pytest.mark.slow),
    ],
)
def test_a_run_is_right_or_stopped(world, monkeypatch, engine, seed, events):
    world.pipeline.engine = engine
    feed = Feed(world, seed, monkeypatch)
    for event in feed.random.sample(events, len(events)):
        feed.export()
        getattr(feed, event)()
        assert feed.run_main() == (event not in ("in_part", "empty", "cut_off")), event
        if feed.random.random() < 0.5:
            feed.finish()
    feed.finish()
    assert feed.run_main()
    assert feed.published() == feed.expected(feed.complete[-1])
