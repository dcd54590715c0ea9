"""The join graph is derived from the SQL, and what cannot be followed recomputes everything."""

import pytest
import sqlglot
from harness import FARMS, TRANSFORMS, ejected
from model import assert_gold_is_right

from athenafarm.build.incremental.planner import NOT_JOINED, joins_of
from athenafarm.build.incremental.tracing import Traced, join_graph
from athenafarm.project.loader import Project
from athenafarm.project.sql.qualified import qualified
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.job import Run

TEXTS = dict.fromkeys(["ibase", "instance", "client"], "string")
TABLES = {
    "ibib": {"ibase": "string", "crnam": "string"},
    "ibst": {"ibase": "string", "instance": "string", "parent": "string"},
    "ibin": TEXTS,
    "ibsp": TEXTS,
    "farm": {"farm_identifier": "bigint"},
}


def describe_links(graph):
    return [
        f"{link.table}: {', '.join(f'{own} = {other.table}.{theirs}' for own, other, theirs in link.on)}"
        + "".join(f"; {each.sql}" for each in link.conditions)
        for link in graph.links
    ]


def graph_with(rest):
    """The graph of a query over the farms `f`."""
    tree = sqlglot.parse_one(f"SELECT f.ibase AS farm_key FROM ibib AS f {rest}", read="spark")
    return join_graph([Traced(qualified(tree, TABLES), True, {})], TABLES, ["farm_key"])


def test_the_links_of_the_tract_table(tmp_path):
    project = Project(Run("test", ["--iceberg_warehouse", str(tmp_path), "--env", "test"]), ["tract_producer_year"])
    graph = joins_of(Warehouse(project), project.models["tract_producer_year"], 29)
    is_current = "CAST(valto AS DATE) = CAST('9999-12-31' AS DATE)"
    office = "county_office_control_identifier"
    assert graph.unfollowed == {}
    assert describe_links(graph) == [
        "ibib: ",
        f"ibst: ibase = ibib.ibase; parent = '0'; {is_current}",
        "ibsp: instance = ibst.instance",
        "ibin: client = ibsp.client, instance = ibsp.instance",
        f"ibpart: segment_recno = ibin.in_guid; segment = '2'; {is_current}",
        "crmd_partner: guid = ibpart.partnerset; partner_fct IN ('ZFARMONR', 'ZOTNT')",
        "but000: partner_guid = crmd_partner.partner_no; NOT partner_guid IS NULL",
        "z_ibase_comp_detail: instance = ibin.instance, ibase = ibin.ibase",
        "comm_pr_frg_rel: product_guid = z_ibase_comp_detail.prod_objnr",
        "zmi_farm_partn: frg_guid = comm_pr_frg_rel.fragment_guid, zzk0011 = but000.partner",
        "county_office_control: state_fsa_code = ibib.zzfld000002, county_fsa_code = ibib.zzfld000003",
        f"farm: {office} = county_office_control.{office}, farm_number = ibib.zzfld000000",
        "farm_year: farm_identifier = farm.farm_identifier; time_period_identifier = 29",
        "tract_year: farm_year_identifier = farm_year.farm_year_identifier",
        f"tract: tract_identifier = tract_year.tract_identifier, {office} = farm.{office}",
    ]


@pytest.mark.parametrize(
    ("rest", "unfollowed"),
    [
        ("JOIN ibst AS s ON s.ibase = f.ibase", set()),
        ("JOIN (SELECT ibase, count(*) AS n FROM ibst GROUP BY ibase) AS s ON s.ibase = f.ibase", set()),
        ("JOIN ibst AS s ON upper(s.ibase) = f.ibase", {"ibst"}),
        ("JOIN ibst AS s ON s.ibase = f.ibase OR s.parent = f.ibase", {"ibst"}),
        ("CROSS JOIN ibst", {"ibst"}),
        ("WHERE EXISTS (SELECT 1 FROM ibst)", {"ibst"}),
        ("JOIN (SELECT * FROM ibst ORDER BY instance LIMIT 5) AS s ON s.ibase = f.ibase", {"ibst"}),
        (
            "JOIN (SELECT *, count(*) OVER (PARTITION BY parent) AS n FROM ibst) AS s ON s.ibase = f.ibase",
            set(),
        ),
        ("JOIN (SELECT *, count(*) OVER () AS n FROM ibst) AS s ON s.ibase = f.ibase", {"ibst"}),
        ("JOIN (SELECT ibase FROM ibst UNION SELECT ibase FROM ibin) AS s ON s.ibase = f.ibase", set()),
        ("JOIN (SELECT ibase FROM ibst UNION SELECT farm_identifier FROM farm) s USING (ibase)", {"ibst", "farm"}),
        ("JOIN ((SELECT * FROM ibst) ORDER BY instance LIMIT 5) AS s ON s.ibase = f.ibase", {"ibst"}),
        ("WHERE EXISTS (SELECT * FROM ibst WHERE ibst.ibase = f.ibase)", set()),
        ("WHERE crnam IN (SELECT parent FROM ibst)", set()),
        ("WHERE crnam NOT IN (SELECT parent FROM ibst)", {"ibst"}),
        ("WHERE crnam IN (SELECT parent FROM ibst) OR crnam IS NULL", {"ibst"}),
        ("WHERE EXISTS (SELECT 1 FROM ibst LATERAL VIEW explode(array('')) e AS crnam WHERE parent = crnam)", {"ibst"}),
        ("LATERAL VIEW explode((SELECT collect_set(parent) FROM ibst)) e AS one", {"ibst"}),
        (
            "JOIN (SELECT n.ibase FROM ibst t LEFT JOIN ibin n ON n.instance = t.instance) s ON s.ibase = f.ibase",
            {"ibst"},
        ),
        ("JOIN ibst AS s ON s.ibase = f.ibase JOIN ibst AS t ON t.ibase < f.ibase", {"ibst"}),
        ("RIGHT JOIN ibst AS s ON s.ibase = f.ibase", {"ibib", "ibst"}),
        ("JOIN ibib AS other ON other.crnam = f.crnam", set()),
        ("GROUP BY ROLLUP (f.ibase)", {"ibib"}),
        ("GROUP BY f.ibase", set()),
        ("JOIN ibst USING (ibase)", set()),
        (", ibst AS s WHERE s.ibase = f.ibase", set()),
        ("LEFT ANTI JOIN ibst AS s ON s.ibase = f.ibase", set()),
        ("CROSS JOIN ibst AS s LEFT JOIN ibin AS n ON n.ibase = f.ibase AND n.instance = s.instance", {"ibst"}),
        ("NATURAL JOIN ibst", set()),
        ("JOIN farm ON farm.farm_identifier = f.ibase", {"farm"}),
        ("JOIN (ibst AS s JOIN ibin AS n ON s.instance = n.instance) ON s.ibase = f.ibase", {"ibst", "ibin"}),
        ("JOIN (SELECT ibase, parent FROM ibst) AS s (parent, ibase) ON s.ibase = f.ibase", set()),
        (
            "JOIN (WITH a AS (SELECT * FROM ibst), ibst AS (SELECT 1) SELECT * FROM a) AS s ON s.ibase < f.ibase",
            {"ibst"},
        ),
    ],
)
def test_a_join_that_is_not_understood_is_not_followed(rest, unfollowed):
    assert graph_with(rest).unfollowed.keys() == unfollowed


def test_using_names_the_column_of_the_left_side():
    graph = graph_with("""
        JOIN (SELECT * FROM ibst LEFT JOIN ibin USING (instance, ibase)) AS s ON s.ibase = f.ibase
        JOIN ibsp ON ibsp.instance = s.instance""")
    assert "ibsp: instance = ibst.instance" in describe_links(graph)


def test_two_uses_of_one_table_are_not_taken_for_the_same_row():
    graph = graph_with("""
        JOIN ibst AS one ON one.ibase = f.crnam
        JOIN ibst AS other ON other.ibase = f.crnam
        JOIN ibin ON ibin.instance = one.instance
        JOIN ibsp ON ibsp.client = ibin.client AND ibsp.instance = other.instance""")
    assert describe_links(graph)[-1] == "ibsp: client = ibin.client"


def test_views_that_double_each_other_are_given_up_on():
    doubling = (f"w{n + 1} AS (SELECT x.ibase FROM w{n} x JOIN w{n} y ON x.ibase = y.ibase)" for n in range(30))
    graph = graph_with(f"JOIN (WITH w0 AS (SELECT * FROM ibst), {', '.join(doubling)} SELECT * FROM w30) USING (ibase)")
    assert (graph.links, graph.unfollowed["ibst"]) == ([], "the SQL reads tables at more than 100 places")


def test_an_edited_comment_recomputes_nothing(world):
    world.pipeline.files = ejected("farms", "-- One row per SAP farm.", "/* Another comment. */\n\n--")
    assert {each["path"] for each in world.pipeline.jobs(*TRANSFORMS).values()} == {"idle"}


def test_a_change_behind_a_join_that_cannot_be_followed_recomputes_everything(world):
    pipeline = world.pipeline
    pipeline.files = ejected("farm_outcomes", "= customers.partner_guid", "= upper(customers.partner_guid)")
    assert pipeline.load()["farm_producer_year"]["why"] == "the rules changed"
    for table, path in (("ibib", "incremental"), ("but000", "whole")):
        world.next_night([table])
        reports = pipeline.load(force=True)
        assert reports["farm_producer_year"]["path"] == path
        assert_gold_is_right(world, reports)
    assert reports["farm_producer_year"]["why"] == f"but000 changed, and {NOT_JOINED}"
    assert pipeline.jobs(FARMS)["farm_producer_year"]["path"] == "idle"
