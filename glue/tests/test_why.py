"""What `why` says of a change: its values, its cause in the sources, and what is no longer known."""

from datetime import datetime

import pytest
from harness import GOLD, REFERENCE, SAP, TRANSFORMS
from questions import ask, expire_history

from athenafarm.runtime.resources import read_text

TRACT_TABLE, FARM_TABLE = GOLD


def operator_of(world, index):
    """Returns the farm, the link to its operator, and that customer."""
    farm = list(world.rows["ibib"].values())[index]
    link = world.pick("ibpart", segment_recno=farm["ib_guid_16"])
    return (
        farm,
        link,
        world.pick("but000", partner_guid=world.pick("crmd_partner", guid=link["partnerset"])["partner_no"]),
    )


def farm_key(farm):
    return f"19-{farm['zzfld000003']}-{farm['zzfld000000']}"


def on_farm(world, farm, customer, table=FARM_TABLE):
    """Asks by the customer alone."""
    explanation = ask(world, "why", customer=customer)["tables"][table]
    return [each for each in explanation["producers"] if each["farm_key"] == farm_key(farm)], explanation


def causes(producer):
    return [(row["system"], row["table"], row["change"], row["values"]) for row in producer["cause"]["rows"]]


def test_why_traces_each_change_to_its_own_source_row(world):
    (renamed, _, first), (ended, link, second), (lost, _, third) = (operator_of(world, index) for index in range(3))
    old_name, number = renamed["upnam"], third["bpext"]
    renamed["upnam"], link["valto"], third["bpext"] = "CLERK", datetime(2026, 1, 1), "DUPLICATE"
    world.deliver()
    world.pipeline.load(run_id="second")

    [producer], _ = on_farm(world, renamed, first["bpext"])
    assert producer["lastChange"] == {"runId": "second", "change": "updated"}
    assert [(each["column"], each["new"]) for each in producer["changedValues"]] == [("last_change_user_name", "CLERK")]
    assert causes(producer) == [("sap", "ibib", "updated", [{"column": "upnam", "old": old_name, "new": "CLERK"}])]

    [producer], _ = on_farm(world, ended, second["bpext"])
    valto = {"column": "valto", "old": "9999-12-31 23:59:59", "new": "2026-01-01 00:00:00"}
    assert (producer["isInTable"], causes(producer)) == (False, [("sap", "ibpart", "updated", [valto])])

    [reject, former], _ = on_farm(world, lost, number)
    assert (reject["reason"], reject["rejectedSince"]["runId"]) == ("bad_customer_number", "second")
    assert causes(former) == [
        ("reference", "but000", "updated", [{"column": "bpext", "old": number, "new": "DUPLICATE"}])
    ]

    for layer in ("raw", "gold"):
        expire_history(world, layer)
    [producer], _ = on_farm(world, ended, second["bpext"])
    assert (producer["lastChange"], producer["cause"]["isCertain"]) == ({"runId": "second", "change": "deleted"}, True)
    assert [(row["table"], row["columns"]) for row in producer["cause"]["rows"]] == [("ibpart", ["valto"])]


def test_why_names_the_ended_link_of_a_customer_who_was_never_a_producer_there(world):
    farm, _, _ = operator_of(world, 0)
    newcomer = world.add("but000", bpext="777")
    link = world.add("ibpart", segment="1", segment_recno=farm["ib_guid_16"], valto=datetime(2026, 1, 1))
    world.add("crmd_partner", guid=link["partnerset"], partner_fct="ZOPTR", partner_no=newcomer["partner_guid"])
    world.deliver()
    world.pipeline.jobs(SAP, REFERENCE)
    producers, explanation = on_farm(world, farm, "777")
    assert producers == []
    assert [(each["farm_key"], each["table"], each["cause"]) for each in explanation["brokenLinks"]] == [
        (farm_key(farm), "ibpart", "the link has ended")
    ]


@pytest.mark.slow
def test_why_does_not_blame_a_neighbours_row(world, either_engine):
    farm, _, _ = operator_of(world, 0)
    product = world.pick("z_ibase_comp_detail", ibase=farm["ibase"])["prod_objnr"]
    fragment = world.pick("comm_pr_frg_rel", product_guid=product)["fragment_guid"]
    details = [row for row in world.rows["zmi_farm_partn"].values() if row["frg_guid"] == fragment]
    for row in details:
        row["valid_to"] = datetime(2030, 1, 1)
    world.deliver()
    world.pipeline.job(SAP, engine="duckdb")
    world.pipeline.job(TRANSFORMS[0], engine="duckdb")
    place = {"state": "19", "county": farm["zzfld000003"], "farm": "1", "tract": "1"}
    producers = ask(world, "why", **place)["tables"][TRACT_TABLE]["producers"]
    blamed = [{row["key"]["zzk0011"] for row in each["cause"]["rows"]} for each in producers]
    partners = [world.pick("but000", bpext=str(each["core_customer_identifier"]))["partner"] for each in producers]
    assert (blamed, len(producers)) == ([{partner} for partner in partners], 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "old", "new"),
    [
        # This join cannot be followed.
        ("farm_candidates", "ibpart.partnerset = crmd_partner.guid", "UPPER(ibpart.partnerset) = crmd_partner.guid"),
        # With this LIMIT no join can.
        ("farms", "    FROM ibib", " FROM (SELECT * FROM ibib ORDER BY ibase LIMIT 1000) AS ibib"),
    ],
)
def test_why_answers_when_a_join_cannot_be_followed(world, model, old, new):
    shipped = read_text("farm", "models", f"{model}.sql")
    assert old in shipped
    world.pipeline.files = {f"models/{model}.sql": shipped.replace(old, new)}
    farm, _, customer = operator_of(world, 0)
    [producer], explanation = on_farm(world, farm, customer["bpext"])
    assert (producer["isAccepted"], producer["isInTable"]) == (True, True)
    assert "crmd_partner" not in [step["table"] for step in explanation["steps"]]


@pytest.mark.slow
def test_why_says_that_an_ejected_model_left_a_producer_out(world):
    farm, _, customer = operator_of(world, 0)
    own = f"{read_text('farm', 'models', 'farm_outcomes.sql')}WHERE candidates.farm_number <> '{farm['zzfld000000']}'"
    world.pipeline.files = {"models/farm_outcomes.sql": own}
    world.pipeline.job(TRANSFORMS[1], run_id="second")
    [reject, former], _ = on_farm(world, farm, customer["bpext"])
    assert (reject["reason"], reject["rejectedSince"]["runId"]) == ("left_out", "second")
    assert former["cause"] == {"kind": "rules", "rows": []}


@pytest.mark.slow
def test_why_takes_a_condition_on_a_farm_table_and_spares_the_neighbours(world):
    farm, _, _ = operator_of(world, 0)
    product = world.pick("z_ibase_comp_detail", ibase=farm["ibase"])["prod_objnr"]
    fragment = world.pick("comm_pr_frg_rel", product_guid=product)["fragment_guid"]
    for row in (row for row in world.rows["zmi_farm_partn"].values() if row["frg_guid"] == fragment):
        row["valid_to"] = datetime(2030, 1, 1)
    world.deliver()
    world.pipeline.load(run_id="second")
    where = f"farm_key = '{farm_key(farm)}' AND year(producer_involvement_end_date) = 2030"
    found = ask(world, "why", table=TRACT_TABLE, where=where)["tables"][TRACT_TABLE]
    assert (found["found"], found["untraced"]) == (2, [])
    for row in found["rows"]:
        [customer] = next(each["rows"] for each in row["sources"] if each["table"] == "but000")
        assert customer["bpext"] == str(row["key"]["core_customer_identifier"])
        assert {each["key"]["zzk0011"] for each in row["cause"]["rows"]} == {customer["partner"]}
