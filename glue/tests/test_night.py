"""Pipeline's own work, on steps that are a few lines each. The commands' tests run it on the real steps."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from harness import JOBS

from athenafarm.runtime import storage
from athenafarm.runtime.downloads import Downloads, sharing_downloads

# Runs the real script as Glue does, but finds the steps in the working folder.
GLUE = """
import pathlib, runpy, sys
from athenafarm.night import job
job.script_of = lambda name: pathlib.Path(f"{name}.py")
runpy.run_path(sys.argv[1], run_name="__main__")
"""
STEP = """
import os, time
from athenafarm.runtime.errors import DataError
from athenafarm.runtime.job import run_job
from athenafarm.runtime.message import say
from athenafarm.runtime.threads import in_parallel

def work(run):
    {work}

def main(argv):
    run_job(__name__, work, argv)
"""


def night(folder, stages, *arguments, minutes=None):
    """Each stage gives its steps' work by their names. Returns the process, and the timeline's events."""
    for name, work in (step for stage in stages for step in stage.items()):
        (folder / f"{name}.py").write_text(STEP.format(work=work))
    steps = [
        [{"job": name, "timeoutMinutes": (minutes or {}).get(name, 5), "arguments": {"--own": name}} for name in stage]
        for stage in stages
    ]
    plan = json.dumps({"withSync": steps, "withoutSync": steps[:1]})
    argv = [JOBS / "Pipeline.py", "--iceberg_warehouse", folder, "--run_id", "r", "--steps", plan, *arguments]
    environment = os.environ | {"PYTHONPATH": str(JOBS.parent)}
    ended = subprocess.run(
        [sys.executable, "-c", GLUE, *argv], cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )
    return ended, json.loads((folder / "_athenafarm/reports/r/Pipeline.timeline").read_text())["events"]


def outline(events):
    return [f"{each['step']} {each['event']}" for each in events]


def test_a_failure_names_its_step_and_hides_values_and_the_steps_beside_it_finish(tmp_path):
    stages = [
        {"First": "print('got', run.argument('own'), run.argument('shared'))"},
        {
            "Bad": "raise DataError(say('{table} holds {value}.', ['orders', 'a secret']))",
            # It can end only if the two run side by side, and only after the other has failed.
            "Slow": "while 'failed' not in open('_athenafarm/reports/r/Pipeline.timeline').read(): time.sleep(0.01)",
        },
        {"Last": "pass"},
    ]
    ended, events = night(tmp_path, stages, "--skip_rds_sync", "false", "--shared", "all")
    assert outline(events) == [
        *("First started", "First succeeded", "Bad started", "Slow started", "Bad failed", "Slow succeeded")
    ]
    assert events[4]["error"] == "orders holds [hidden]."
    assert ended.returncode == 1
    assert ended.stderr.splitlines()[-1].endswith("Bad failed: orders holds [hidden].")
    assert "[First] got First all\n" in ended.stdout
    assert {line[:6] for line in ended.stderr.splitlines() if "a secret" in line} == {"[Bad] "}


def test_a_step_that_runs_out_of_time_ends_the_process_though_its_threads_go_on(tmp_path):
    stages = [{"Stuck": "in_parallel(time.sleep, [3600])", "Beside": "time.sleep(3600)"}, {"Last": "pass"}]
    ended, events = night(tmp_path, stages, "--skip_rds_sync", "false", minutes={"Stuck": 0.005})
    assert ended.returncode == 1
    assert outline(events) == ["Stuck started", "Beside started", "Stuck failed"]
    assert "raise jobs.Stuck.timeoutMinutes" in events[-1]["error"]


def test_a_run_does_not_sync_unless_it_is_told_to(tmp_path):
    ended, events = night(tmp_path, [{"First": "pass"}, {"Sync": "pass"}])
    assert (ended.returncode, outline(events)) == (0, ["First started", "First succeeded"])


@pytest.fixture
def bucket(monkeypatch):
    """Stands in for S3. `fetched` lists the keys that were downloaded."""
    objects, fetched = {}, []

    def fetch(path, to):
        fetched.append(path.removeprefix("s3://b/"))
        to.write(objects[fetched[-1]])

    client = SimpleNamespace(
        upload_file=lambda path, Key, **_: objects.update({Key: Path(path).read_bytes()}),
        copy=lambda source, Key, **_: objects.update({Key: objects[source["Key"]]}),
        delete_object=lambda Key, **_: objects.pop(Key),
    )
    monkeypatch.setattr(storage, "aws", lambda _: client)
    monkeypatch.setattr(storage, "fetch", fetch)
    return SimpleNamespace(objects=objects, fetched=fetched)


def test_steps_fetch_a_file_once_and_none_that_they_wrote_and_never_get_a_stale_copy(bucket, tmp_path):
    def read(key):
        """As a new step would."""
        return Path(*Downloads(str(tmp_path)).local([f"s3://b/{key}"])).read_bytes()

    bucket.objects |= {"w/old": b"old", "w/spark": b"from an executor"}
    (tmp_path / "staged").write_bytes(b"new")
    with sharing_downloads("s3://b/w", str(tmp_path)):
        storage.move(str(tmp_path / "staged"), "s3://b/w/held")
        storage.move("s3://b/w/held", "s3://b/w/new")
        assert [read(key) for key in ("w/old", "w/new", "w/old")] == [b"old", b"new", b"old"]
        assert bucket.fetched == ["w/old"]
        storage.move("s3://b/w/spark", "s3://b/w/old")
        assert read("w/old") == b"from an executor"
    assert read("w/new") == b"new"
    assert bucket.fetched[-1] == "w/new"
