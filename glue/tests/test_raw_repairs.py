"""The same files and config always give the same raw rows, whatever happened before."""

import json

import pytest
from one_table import ingest, others, text, use_one_table

from athenafarm.runtime.errors import TransientError
from athenafarm.sources.files import comparison

LINES = [f"{key},,{key % 7},," for key in range(20)]


@pytest.fixture(autouse=True)
def one_table(monkeypatch):
    use_one_table(monkeypatch)


def rows(pipeline):
    return sorted(pipeline.iceberg("SELECT id, other FROM raw.t"))


def meanwhile(monkeypatch, action):
    """Runs once, between the ingest's first pass over the files and its second."""
    pending, survey = [action], comparison.survey

    def surveying(*arguments):
        found = survey(*arguments)
        while pending:
            pending.pop()()
        return found

    monkeypatch.setattr(comparison, "survey", surveying)


@pytest.mark.parametrize("action", ["replaced", "removed"])
def test_a_file_that_changes_during_the_ingest_stops_it_or_starts_a_scheduled_one_again(
    pipeline, either_engine, monkeypatch, action
):
    def deliver(lines):
        text(pipeline, "b.csv", "99,,b,,")
        meanwhile(monkeypatch, lambda: text(pipeline, "a.csv", *lines) if action == "replaced" else path.unlink())
        return text(pipeline, "a.csv", *LINES)

    path = deliver(LINES[::-1])
    with pytest.raises(TransientError, match=r"a\.csv changed while the landing zone was being read"):
        ingest(pipeline, force=True)
    assert pipeline.commits() == set()
    deliver(["1,,new,,"])
    ingest(pipeline, landing={"settleMinutes": 0}, scheduled=True)
    assert others(pipeline) == {"99": "b"} | ({"1": "new"} if action == "replaced" else {})


def test_a_key_that_is_widened_and_set_back_gives_the_rows_that_it_gave(pipeline, either_engine):
    text(pipeline, "a.csv", *LINES, "1,,second,,", "2,,second,,")
    ingest(pipeline)
    before = rows(pipeline)
    assert ingest(pipeline, {"key": ["id", "part", "other"]})["rows"] == 22
    assert (ingest(pipeline)["rows"], rows(pipeline)) == (20, before)


@pytest.mark.parametrize("repair", ["a full load", "an upgrade"])
def test_doubled_and_lost_rows_are_repaired(pipeline, repair):
    text(pipeline, "a.csv", *LINES)
    stage = comparison.stage
    with pytest.MonkeyPatch.context() as patch:

        def damaged(engine, target, layout, wanted, *rest, **options):
            mixed = engine.view(
                f"SELECT * FROM {wanted} WHERE id <> '1' UNION ALL SELECT * FROM {wanted} WHERE id = '2'"
            )
            return stage(engine, target, layout, mixed, *rest, **options)

        patch.setattr(comparison, "stage", damaged)
        if repair == "an upgrade":
            patch.setattr("athenafarm.sources.files.winners.RULES_VERSION", 3)
        ingest(pipeline)
    assert [key for key, _ in rows(pipeline)].count("2") == 2
    report = ingest(pipeline, full_load=repair == "a full load")
    assert (report["rows"], rows(pipeline)) == (20, sorted((str(key), str(key % 7)) for key in range(20)))
    [state] = json.loads(next(pipeline.warehouse.glob("_athenafarm/checkpoints/*")).read_text())["tables"].values()
    assert state["changes"][-1]["rows"] == 2, "gold must learn of both repairs"
