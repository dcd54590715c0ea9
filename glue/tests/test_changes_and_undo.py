"""What `changes` says of a night, and what a rollback does to it."""

import pytest
from harness import CONTRACT, FARMS, GOLD, MAINTENANCE, MODELS, SAP, SETTINGS, SYNC, TARGETS
from questions import ask, expire_history, exported
from world import World, qualified

from athenafarm.runtime.errors import GuardError, InputError

TRACT_TABLE, FARM_TABLE = GOLD
KINDS = ("inserted", "updated", "deleted")


def key_of(table):
    return ["time_period_identifier", *SETTINGS["models"][table]["key"]]


def gold(pipeline):
    """Each row by its table and key, with the values that are not NULL. Iceberg's own reader reads them."""
    found = {}
    for table in GOLD:
        names = [*CONTRACT["gold"][table]["columns"], "farm_key"]
        for values in pipeline.iceberg(f"SELECT {', '.join(names)} FROM gold.{table}"):
            row = {name: str(value) for name, value in zip(names, values, strict=True) if value is not None}
            found[table, *(row.pop(name) for name in key_of(table))] = row
    return found


def applied(rows, lines):
    rows, deleted = {key: dict(row) for key, row in rows.items()}, set()
    for line in lines:
        key = (line["table"], *(line[name] for name in key_of(line["table"])))
        row = rows.setdefault(key, {}) if line["change"] == "inserted" else rows[key]
        assert row.pop(line["column"], "") == line["old"]
        row |= {line["column"]: line["new"]} if line["new"] else {}
        deleted |= {key} if line["change"] == "deleted" else set()
    assert not any(rows[key] for key in deleted)
    return {key: row for key, row in rows.items() if key not in deleted}


def postgres(pipeline):
    return [pipeline.sql(f"SELECT * FROM {qualified(table)} ORDER BY {table}_identifier") for table in GOLD]


def night(world, run_id, on_removed="deactivate"):
    reports = world.pipeline.load(run_id=run_id, force=True)
    world.pipeline.sync(on_removed, run_id=run_id)
    return reports


def drop_operator(world, run_id):
    """A night on which the first farm becomes inactive."""
    next(iter(world.rows["ibib"].values()))["zzfld0000ai"] = "IACT"
    world.deliver()
    world.pipeline.job(SAP, run_id=run_id)
    world.pipeline.job(FARMS, run_id=run_id)


def operate(world, action, on_removed, run_id, **request):
    settings = {"rds": {"onRemoved": on_removed}}
    given = {"action": action, "request": request, "run_id": run_id, "settings": settings, "force": True}
    return world.pipeline.job("Operate", **given)["answer"]


@pytest.mark.parametrize(
    ("seed", "nights", "on_removed"),
    [
        (1, 2, "deactivate"),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(2, 5, "delete"), (3, 4, "keep")]),
    ],
)
def test_changes_turn_old_rows_into_new_and_an_exact_rollback_restores_postgres(pipeline, seed, nights, on_removed):
    world, golds, databases = World(pipeline, seed, farms=12), [{}], [None]
    for number in range(1, nights + 1):
        world.deliver()
        reports = night(world, f"night{number}", on_removed)
        golds.append(gold(pipeline))
        databases.append(postgres(pipeline))
        answer, lines = exported(world, "changes")
        assert (answer["runId"], applied(golds[-2], lines)) == (f"night{number}", golds[-1])
        for table, found in answer["tables"].items():
            by_office = [sum(office[kind] for office in found["offices"]) for kind in KINDS]
            assert [found[kind] for kind in KINDS] == by_office == [reports[table][kind] for kind in KINDS]
        world.change()
        # Whatever the seed, a night inserts, updates and removes rows.
        world.add_farm(f"{100 + number:07}")
        for tract in list(world.rows["ibsp"].values())[::3]:
            tract["upnam"] = f"CLERK{number}"
        for link in list(world.rows["ibst"].values())[number:24:8]:
            link["valto"] = None

    target = world.random.randrange(1, nights)
    assert applied(golds[target], exported(world, "changes", since=f"night{target}")[1]) == golds[-1]
    commits = pipeline.commits()
    preview = operate(world, "rollback-preview", on_removed, "look", run=f"night{target}", postgres=True, exact=True)
    assert (pipeline.commits(), postgres(pipeline)) == (commits, databases[-1])

    done = operate(world, "rollback", on_removed, "undo", run=f"night{target}", exact=True)
    assert (gold(pipeline), postgres(pipeline)) == (golds[target], databases[target])
    assert preview["postgres"] == {table: counts | {"deactivated": 0} for table, counts in done["postgres"].items()}
    assert [bool(done["postgres"][TRACT_TABLE][kind]) for kind in KINDS] == [on_removed == "delete", True, True]
    assert preview["gold"] == ask(world, "changes")["tables"]
    pipeline.sync(on_removed)
    assert postgres(pipeline) == databases[target]

    operate(world, "rollback", on_removed, "redo", run=f"night{nights}", exact=True)
    assert (gold(pipeline), postgres(pipeline)) == (golds[-1], databases[-1])


def test_changes_are_narrowed_to_a_table_and_an_office_and_outlive_the_snapshots(world, either_engine):
    drop_operator(world, "second")
    county = next(iter(world.rows["ibib"].values()))["zzfld000003"]
    [(table, found)] = ask(world, "changes", table=FARM_TABLE, state="19", county=county.lstrip("0"))["tables"].items()
    assert (table, found["offices"]) == (
        FARM_TABLE,
        [{"state": "19", "county": county, "inserted": 0, "updated": 0, "deleted": 1}],
    )
    assert ask(world, "changes", table=FARM_TABLE, state="20")["tables"][FARM_TABLE]["deleted"] == 0
    for request, message in [
        ({"table": "farms"}, f"must be one of {TRACT_TABLE}"),
        ({"run": "third"}, "No runs .* are called 'third'"),
        ({"run": "first", "since": "second"}, "Swap the two"),
    ]:
        with pytest.raises(InputError, match=message):
            ask(world, "changes", **request)
    expire_history(world, "gold")
    assert ask(world, "changes")["tables"][FARM_TABLE] == found


@pytest.mark.slow
def test_changes_the_preview_and_sql_cover_a_table_of_the_projects_own(world):
    pipeline = world.pipeline
    pipeline.files["models/operators.sql"] = f"SELECT data_status_code, count(*) AS n FROM {FARM_TABLE} GROUP BY 1"
    pipeline.models["operators"] = {"key": ["data_status_code"]}
    pipeline.job(MODELS, run_id="second")
    drop_operator(world, "third")
    pipeline.job(MODELS, run_id="third")
    # This rollback undoes nothing, so `changes` passes over it.
    pipeline.job("Operate", action="rollback", request={"run": "third"})
    _, [line] = exported(world, "changes", table="operators")
    assert [line[name] for name in ("data_status_code", "column", "old", "new")] == ["A", "n", "150", "149"]
    assert ask(world, "rollback-preview", run="second")["gold"]["operators"]["columns"] == {"n": 1}
    assert ask(world, "sql", query="SELECT n FROM operators", at="second", limit=1)["rows"] == [{"n": 150}]


@pytest.mark.slow
def test_the_night_after_maintenance_can_be_shown_and_undone(world):
    world.next_night()
    night(world, "second")
    before = gold(world.pipeline), postgres(world.pipeline)
    world.pipeline.job(MAINTENANCE, snapshot_retention_hours=0)
    world.next_night()
    night(world, "third")
    assert applied(before[0], exported(world, "changes")[1]) == gold(world.pipeline)
    ask(world, "rollback", run="second", exact=True, force="true")
    assert (gold(world.pipeline), postgres(world.pipeline)) == before


def test_an_exact_rollback_spares_what_others_wrote_and_changes_nothing_when_refused(world):
    pipeline, table = world.pipeline, qualified(FARM_TABLE)
    drop_operator(world, "second")
    pipeline.job(SYNC)
    others = "(29, 999), (28, 160), (29, 160)"
    pipeline.sql(f"UPDATE {table} SET producer_involvement_interrupted_indicator = 'Y'")
    pipeline.sql(f"INSERT INTO {table} (time_period_identifier, producer_involvement_code) VALUES {others}")
    assert ask(world, "rollback-preview", run="first", postgres=True)["postgres"][FARM_TABLE]["updated"] == 1
    done = ask(world, "rollback", run="first", exact=True)["postgres"][FARM_TABLE]
    assert done == {"inserted": 0, "updated": 1, "deleted": 0}
    states = f"SELECT data_status_code, producer_involvement_interrupted_indicator, count(*) FROM {table} GROUP BY 1, 2"
    assert pipeline.sql(f"{states} ORDER BY 1") == [("A", "Y", 150), (None, None, 3)]

    pipeline.sql(f"UPDATE {table} SET last_change_user_name = 'DBA'")
    before = pipeline.commits(), postgres(pipeline)
    with pytest.raises(GuardError, match="sync_changes"):
        ask(world, "rollback", run="first", exact=True)
    assert (pipeline.commits(), postgres(pipeline)) == before
    pipeline.job(TARGETS)
    expire_history(world, "cdc")
    with pytest.raises(InputError, match=r"has expired.*without --exact"):
        ask(world, "rollback", run="first", exact=True)
