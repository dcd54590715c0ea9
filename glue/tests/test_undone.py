"""After a rollback, no run publishes the undone files again."""

import json
import shutil

import pytest
from harness import FARMS, GOLD, SAP
from model import assert_gold_is_right
from questions import ask
from world import Backup, World

from athenafarm.runtime.errors import GuardError

TABLE = GOLD[1]


@pytest.fixture(scope="module")
def loaded(new_pipeline):
    made = World(new_pipeline(), seed=6, farms=8)
    made.deliver()
    made.pipeline.load(run_id="first")
    return Backup(made)


@pytest.fixture
def world(loaded):
    return loaded.restore()


def night(world, **arguments):
    return world.pipeline.jobs(SAP, **arguments) | world.pipeline.jobs(FARMS, **arguments)


def deliver_operator(world):
    """Adds a file with one more operator, and returns its path below the landing zone."""
    operators = {row["partner_no"] for row in world.rows["crmd_partner"].values() if row["partner_fct"] == "ZOPTR"}
    customer = next(
        row["partner_guid"] for row in world.rows["but000"].values() if row["partner_guid"] not in operators
    )
    world.add(
        "crmd_partner", guid=world.pick("ibpart", segment="1")["partnerset"], partner_fct="ZOPTR", partner_no=customer
    )
    world.deliver()
    return f"CRMD_PARTNER/{max(world.pipeline.landing.glob('CRMD_PARTNER/*')).name}"


def excluding(*paths):
    return {"settings": {"landing": {"exclude": list(paths)}}}


def assert_stops_at(world, paths, **arguments):
    commits = world.pipeline.commits()
    with pytest.raises(GuardError, match=f"Guard rolled_back: .* undid {', '.join(paths)}, which") as stop:
        night(world, **arguments)
    assert (stop.value.force, world.pipeline.commits()) == (["rolled_back"], commits)


def test_added_files_of_several_nights_stay_undone_until_each_is_dealt_with(world, either_engine):
    pipeline, good, bad = world.pipeline, world.pipeline.gold(TABLE), []
    for _ in range(2):
        bad.append(deliver_operator(world))
        night(world)
    ask(world, "rollback", run="first")
    assert_stops_at(world, bad, full_load=True)
    [foreseen] = [each for each in ask(world, "doctor", skipPostgres=True)["findings"] if each["level"] == "failure"]
    assert f"undid {', '.join(bad)}, which" in foreseen["found"]
    assert '["rolled_back"]' in foreseen["fix"]

    pipeline.landing = shutil.copytree(pipeline.landing, pipeline.folder / "copy", copy_function=shutil.copy)
    later = deliver_operator(world)
    assert_stops_at(world, bad[:1], **excluding(bad[1]))
    assert night(world, **excluding(*bad))[TABLE]["inserted"] == 1
    night(world, **excluding(*bad, later))
    assert pipeline.gold(TABLE) == good

    (pipeline.landing / bad[0]).rename(pipeline.landing / "CRMD_PARTNER/again_20261001.parquet")
    assert_stops_at(world, [bad[1], "CRMD_PARTNER/again_20261001.parquet"])
    night(world, force="rolled_back")
    assert_gold_is_right(world, night(world))


def test_a_replaced_file_stops_the_run_until_it_is_corrected_or_the_rollback_is_undone(world):
    farm = world.pick("ibib")
    farm["zzfld0000ai"] = "IACT"
    world.deliver()
    night(world, run_id="bad")
    ask(world, "rollback", run="first", run_id="undo")
    assert_stops_at(world, ["IBIB/20260903.parquet"])
    ask(world, "rollback", run="bad")
    assert_gold_is_right(world, night(world))
    ask(world, "rollback", run="undo")
    assert_stops_at(world, ["IBIB/20260903.parquet"])
    farm |= {"zzfld0000ai": "ACTV", "upnam": "SOMEONE"}
    world.deliver()
    assert_gold_is_right(world, night(world))


def test_the_loss_of_a_file_stays_undone_until_the_file_is_back(world):
    path = deliver_operator(world)
    night(world, run_id="good")
    night(world, **excluding(path))
    ask(world, "rollback", run="good")
    deliver_operator(world)
    assert_stops_at(world, [f"the removal of {path}"], **excluding(path))
    assert_gold_is_right(world, night(world))


def test_a_correction_that_gold_never_had_is_not_undone(world):
    farm = world.pick("ibib")
    for name, jobs in (("WRONG", [SAP, FARMS]), ("RIGHT", [SAP])):
        farm["upnam"] = name
        world.deliver()
        for job in jobs:
            world.pipeline.job(job)
    ask(world, "rollback", run="first")
    assert_gold_is_right(world, night(world))


def test_runs_whose_reports_name_no_files_are_undone_too(world):
    """Release 0.1.0 wrote such reports, and its rollback remembered nothing."""
    pipeline, state = world.pipeline, world.pipeline.warehouse / "_athenafarm"
    bad = deliver_operator(world)
    night(world)
    ask(world, "rollback", run="first")
    (state / "undone.json").unlink()
    for path in state.glob(f"reports/*/{SAP}/*.json"):
        path.write_text(
            json.dumps({key: value for key, value in json.loads(path.read_text()).items() if key != "files"})
        )
    deliver_operator(world)
    assert_stops_at(world, [bad])
    assert night(world, **excluding(bad))[TABLE]["rows"] == len(pipeline.gold(TABLE)) == 9
    assert_stops_at(world, [bad])


def test_an_old_file_that_was_sent_again_stays_undone(world):
    [old] = world.pipeline.landing.glob("IBPART/*")
    world.pick("ibpart", segment="1")["valto"] = None
    world.deliver()
    assert night(world, run_id="good")[TABLE]["deleted"] == 1
    shutil.copy(old, old.with_name("20260929.parquet"))
    assert night(world)[TABLE]["inserted"] == 1
    ask(world, "rollback", run="good")
    with pytest.raises(GuardError, match=r"rolled_back: .* undid IBPART/20260929\.parquet"):
        night(world)


def test_a_file_that_was_lost_on_the_night_that_brought_another_is_missed(world):
    lost = deliver_operator(world)
    night(world, run_id="good")
    (world.pipeline.landing / lost).unlink()
    added = deliver_operator(world)
    night(world)
    ask(world, "rollback", run="good")
    with pytest.raises(GuardError, match=f"undid the removal of {lost}"):
        night(world, **excluding(added))
