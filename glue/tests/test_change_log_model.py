"""Over many random nights of change files, the incremental run, a full load and a plain model give the same rows."""

import random
from dataclasses import dataclass
from datetime import datetime, timedelta

import pyarrow as pa
import pytest
from one_table import ingest, text, use_one_table
from world import write_parquet

# Each tool's operation column, its codes for insert, update and deletion, and the config that it needs.
TOOLS = {
    "dms": ("Op", "IUD", {}),
    "odp": ("ODQ_CHANGEMODE", "CUD", {}),
    "ordered": ("flag", "NMX", {"changes": {"column": "flag", "delete": ["X"], "write": ["M"], "order": ["seq"]}}),
}
EVENTS = ["next", "late", "removed", "next", "load", "late", "replaced", "next", "next"]


@dataclass(frozen=True)
class Change:
    client: int
    key: tuple[int, str | None]
    # None for a deletion.
    value: int | None
    sequence: int


def replay(files, is_ordered):
    """The rows that these files leave. A name is LOAD and a number, or a time that sorts as text."""
    log = [
        (not name.startswith("LOAD"), change.sequence if is_ordered else 0, name, place, change)
        for name, changes in files.items()
        for place, change in enumerate(changes)
    ]
    rows = {change.key: change.value for *_, change in sorted(log) if change.client == 100}
    return {(str(id_), part): str(value) for (id_, part), value in rows.items() if value is not None}


class Feed:
    def __init__(self, pipeline, tool, seed):
        self.pipeline, self.random, self.files = pipeline, random.Random(seed), {}
        self.column, self.codes, self.config = TOOLS[tool]
        self.now, self.serial = datetime(2026, 9, 1), 0
        self.happen("load")

    def change(self, may_delete):
        choose = self.random
        self.serial += 1
        key = choose.randrange(6), choose.choice([None, "p"])
        value = None if may_delete and choose.random() < 0.35 else self.serial
        sequence = self.serial - (choose.randrange(25) if choose.random() < 0.1 else 0)
        return Change(choose.choice([100, 100, 100, 200]), key, value, max(sequence, 0))

    def happen(self, event):
        changes = [name for name in self.files if not name.startswith("LOAD")]
        if event == "load":
            self.write(f"LOAD{len(self.files) - len(changes) + 1:08X}", is_load=True)
        elif event == "next" or not changes:
            for _ in range(self.random.randint(1, 2)):
                self.now += timedelta(hours=self.random.randint(1, 30))
                self.write(f"{self.now:%Y%m%d-%H%M%S}000")
        elif event == "late":
            self.write(f"{self.now - timedelta(seconds=self.random.randint(1, 200_000)):%Y%m%d-%H%M%S}000")
        else:
            name = self.random.choice(changes)
            next(self.pipeline.landing.glob(f"T/{name}.*")).unlink()
            del self.files[name]
            if event == "replaced":
                self.write(name)

    def write(self, name, is_load=False):
        choose = self.random
        self.files[name] = changes = [self.change(not is_load) for _ in range(choose.randint(4, 9))]
        columns = {
            self.column: [self.codes[2] if each.value is None else choose.choice(self.codes[:2]) for each in changes],
            "mandt": [each.client for each in changes],
            "seq": [each.sequence for each in changes],
            "id": [each.key[0] for each in changes],
            "part": [each.key[1] for each in changes],
            "other": [each.value for each in changes],
            "uptim": [each.value and choose.choice([20260101, 20260102, None]) for each in changes],
            "valto": [None for _ in changes],
        }
        # Until a file has the operation column, the table is no log.
        if is_load and len(self.files) > 1 and choose.random() < 0.5:
            del columns[self.column]
        if choose.random() < 0.5:
            typed = {
                name: pa.array(values, "string" if name in ("part", self.column) else "int64")
                for name, values in columns.items()
            }
            write_parquet(self.pipeline.landing / f"T/{name}.parquet", typed)
        else:
            rows = zip(*columns.values(), strict=True)
            lines = (",".join("" if value is None else str(value) for value in row) for row in rows)
            text(self.pipeline, f"{name}.csv", *lines, header=",".join(columns))


def rows_of(pipeline):
    return pipeline.iceberg("SELECT * FROM raw.t ORDER BY id, part")


@pytest.mark.parametrize(
    ("engine", "tool", "seed", "nights"),
    [
        ("duckdb", "dms", 1, 4),
        ("duckdb", "ordered", 2, 4),
        *(pytest.param("duckdb", tool, 3, len(EVENTS), marks=pytest.mark.slow) for tool in TOOLS),
        pytest.param("spark", "ordered", 4, 4, marks=pytest.mark.slow),
    ],
)
def test_incremental_nights_full_loads_and_the_model_agree(new_pipeline, monkeypatch, engine, tool, seed, nights):
    use_one_table(monkeypatch)
    # The full loads have a warehouse of their own, so that they mend nothing that the nights get wrong.
    nightly, reloaded = new_pipeline(), new_pipeline()
    feed = Feed(nightly, tool, seed)
    arguments = {"table": feed.config, "landing": {"client": "100"}, "engine": engine}
    ingest(nightly, **arguments)
    for night, event in enumerate(feed.random.sample(EVENTS[:nights], nights)):
        feed.happen(event)
        report = ingest(nightly, **arguments)
        ingest(reloaded, landing_path=nightly.landing, full_load=True, **arguments)
        held = {(id_, part): other for id_, part, other in nightly.iceberg("SELECT id, part, other FROM raw.t")}
        assert held == replay(feed.files, tool == "ordered"), f"night {night}: {event}"
        assert rows_of(nightly) == rows_of(reloaded)
        assert (report["rows"], report["duplicate_key"]) == (len(held), 0)
        assert report["path"] == "incremental" or event in ("removed", "replaced")
