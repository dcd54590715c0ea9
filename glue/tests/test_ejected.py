"""Whatever an ejected model joins, a night leaves what a full load would."""

import random
from pathlib import Path

import pytest
from harness import FARMS, REFERENCE, SAP, ejected, with_column
from world import World

from athenafarm.runtime.errors import InputError

TABLE = "farm_producer_year"
EXTRA = {"gold": {TABLE: {"columns": {"extra": "text"}}}}
OF_FARM = "ON ibst.ibase = candidates.ibase"


def outcomes(value, rest=""):
    return with_column("farm_outcomes", f"{value} AS extra", rest)


# Each shape has its files, and the tables whose changes recompute everything. None stands for all tables.
SHAPES = {
    "inner join and filter": (
        outcomes(
            "ibsp.upnam",
            f"INNER JOIN ibst {OF_FARM} INNER JOIN ibsp USING (instance) WHERE ibsp.zzfld00001z < '40'",
        ),
        [],
    ),
    "aggregate of each farm, and an anti join": (
        outcomes(
            "sizes.names",
            """LEFT JOIN (
                SELECT ibase, concat(min(crtim), count(*)) AS names
                FROM ibst JOIN ibsp ON ibst.instance = ibsp.instance GROUP BY ibase
            ) AS sizes ON sizes.ibase = candidates.ibase
            LEFT ANTI JOIN (SELECT * FROM ibin WHERE in_guid < '2') AS ibst """
            + OF_FARM,
        ),
        [],
    ),
    "one table twice": (
        outcomes(
            "concat(ibst.instance, ibsp.upnam, '>', other.instance)",
            f"""LEFT JOIN ibst {OF_FARM} LEFT JOIN ibst AS other ON other.ibase = candidates.ibase
            LEFT JOIN ibin ON ibin.instance = ibst.instance AND ibst.instance < other.instance
            LEFT JOIN ibsp ON ibsp.client = ibin.client AND ibsp.instance = other.instance""",
        ),
        [],
    ),
    "aggregate of each office": (
        outcomes(
            "neighbours.total",
            """LEFT JOIN (SELECT county_office_control_identifier, sum(farm_number) AS total FROM farm GROUP BY
            county_office_control_identifier) AS neighbours
            ON neighbours.county_office_control_identifier = farm_years.county_office_control_identifier""",
        ),
        [],
    ),
    "window of each farm": (
        outcomes("count(ibst.valto) OVER (PARTITION BY candidates.farm_key)", f"LEFT JOIN ibst {OF_FARM}"),
        [],
    ),
    "another farm_key": (
        outcomes("candidates.farm_key")
        | ejected(
            "farms", "'-', county_fsa_code, '-', farm_number), CONCAT('ibase ', ibase))", "'/', farm_number), '')"
        ),
        [],
    ),
    "non-equi join": (
        outcomes("ibsp.instance", "LEFT JOIN ibsp ON ibsp.crtim < candidates.creation_date AND ibsp.upnam = '0'"),
        ["ibsp"],
    ),
    "subqueries": (
        outcomes(
            "(SELECT sum(zzfld00001z) FROM ibsp)",
            "WHERE EXISTS (SELECT 1 FROM ibst WHERE ibst.ibase = candidates.ibase AND ibst.valto IS NOT NULL)",
        ),
        ["ibsp"],
    ),
    "full join within a union": (
        outcomes(
            "ibst.instance",
            f"""LEFT JOIN (SELECT ibase, instance FROM ibst FULL JOIN ibin USING (ibase, instance)
            UNION SELECT ibase, prod_objnr FROM z_ibase_comp_detail) AS ibst {OF_FARM}""",
        ),
        [],
    ),
    "window across farms": (outcomes("count(*) OVER (PARTITION BY candidates.farm_county)"), None),
    "aggregate across farms": (
        outcomes(
            "counties.n",
            """LEFT JOIN (SELECT county_fsa_code, count(*) AS n FROM farms GROUP BY 1) AS counties
            ON counties.county_fsa_code = candidates.farm_county""",
        ),
        [],
    ),
    "one key for several farms": (
        ejected(
            "farm_outcomes",
            *(
                "    customers.core_customer_identifier,",
                "    1 AS core_customer_identifier, candidates.ibase AS extra,",
            ),
            *("    AND candidates.farm_number = farm_years.farm_number", "    AND farm_years.farm_number < '0000030'"),
        ),
        None,
    ),
}
CHANGING = ["ibib", "ibsp", "ibst", "ibin", "ibpart", "crmd_partner", "but000", "farm", "farm_year"]


class Project:
    """One shape's gold tables and checkpoint. The shapes share everything else, which saves most of the time."""

    def __init__(self, pipeline, number, files):
        self._pipeline, self._number, self._files, self._checkpoint = pipeline, number, files, "{"

    def transform(self, **arguments):
        pipeline = self._pipeline
        checkpoint = Path(pipeline.warehouse, "_athenafarm", "checkpoints", f"{FARMS}.json")
        checkpoint.write_text(self._checkpoint)
        pipeline.files, pipeline.contract = self._files, EXTRA
        report = pipeline.job(FARMS, target_database=f"gold_{self._number}", force=True, **arguments)
        self._checkpoint = checkpoint.read_text()
        return report["tables"][TABLE]


@pytest.mark.parametrize(
    ("shapes", "nights"),
    [
        pytest.param(list(SHAPES)[:1], 1, id="one shape"),
        pytest.param(list(SHAPES)[:6], 3, id="followed", marks=pytest.mark.slow),
        pytest.param(list(SHAPES)[6:], 2, id="partly followed", marks=pytest.mark.slow),
    ],
)
def test_random_nights_equal_a_full_load(world, shapes, nights):
    pipeline, choose = world.pipeline, random.Random(nights)
    projects = {shape: Project(pipeline, number, SHAPES[shape][0]) for number, shape in enumerate(shapes)}
    for project in projects.values():
        assert project.transform()["rows"] > 0
    changed_rows = dict.fromkeys(shapes, 0)
    for night in range(nights):
        tables = ["ibib", "farm"] if night == 1 else ["ibsp", "ibst", *choose.sample(CHANGING, 4)]
        for _ in range(3):
            world.change(tables)
        world.deliver()
        pipeline.jobs(SAP, REFERENCE, force=True)
        for shape, project in projects.items():
            report, commits, unfollowed = project.transform(), pipeline.commits(), SHAPES[shape][1]
            full = project.transform(full_load=True)
            assert pipeline.commits() == commits, shape
            assert (report["rows"], report["rejected"]) == (full["rows"], full["rejected"]), shape
            is_followed = unfollowed is not None and set(tables).isdisjoint(unfollowed)
            assert report["path"] == ("incremental" if is_followed else "whole"), (shape, report["why"])
            changed_rows[shape] += report["inserted"] + report["updated"] + report["deleted"]
    assert all(changed_rows.values())


@pytest.mark.slow
def test_a_key_that_a_second_farm_comes_to_share_recomputes_everything(pipeline):
    world = World(pipeline, seed=2, farms=3)
    first, second, _ = world.rows["ibib"].values()
    world.deliver()
    is_moved = "IF(candidates.last_change_user_name = 'MOVED', 1, {})"
    pipeline.files = ejected(
        "farm_outcomes",
        *("    customers.core_customer_identifier,", "    1 AS core_customer_identifier,"),
        *("farm_years.farm_year_identifier\n", is_moved.format("candidates.ibase") + " AS farm_year_identifier\n"),
    )
    for farm, name, path, rows in [
        (first, "MOVED", "whole", 3),
        (second, "MOVED", "whole", 2),
        (first, "BACK", "whole", 3),
        (second, "BACK", "incremental", 3),
    ]:
        farm["upnam"] = name
        world.deliver()
        pipeline.jobs(SAP, REFERENCE)
        report = pipeline.jobs(FARMS)[TABLE]
        assert (report["path"], report["rows"], len(pipeline.gold(TABLE))) == (path, rows, rows)


def test_a_candidate_that_the_model_drops_is_a_reject_and_it_may_give_reasons_of_its_own(world):
    own_reason = "CASE\n        WHEN candidates.farm_number = '0000009' THEN 'on_hold'"
    [(file, text)] = ejected("farm_outcomes", "CASE", own_reason).items()
    world.pipeline.files = {file: f"{text} WHERE candidates.farm_number > '0000002'"}
    report = world.pipeline.jobs(FARMS)[TABLE]
    assert (report["rows"], report["rejected"]) == (147, {"left_out": 2, "on_hold": 1})


@pytest.mark.parametrize(
    ("files", "kind", "message"),
    [
        ({}, "text", "has extra, but no model gives it.*run `athenafarm eject farm_outcomes`"),
        (outcomes("farm_years.nome"), "text", r"^models/farm_outcomes.sql:4:\d+: There is no column farm_years.nome"),
        (outcomes("rand()"), "text", r"^models/farm_outcomes.sql:4:\d+: RAND"),
        (outcomes("1", "JOIN tract_producer_year"), "text", "built before tract_producer_year, and cannot read it"),
        (outcomes("1") | ejected("offices", ", county_fsa_code\nFROM", "\nFROM"), "text", "county_fsa_code"),
        (outcomes("1") | ejected("farm_candidates", "'A' AS data_status_code,", ""), "text", "no longer gives data_s"),
        (outcomes("'many'"), "integer", r"\(farm_key=19-\d+-\d+\) with extra = many, which is no integer"),
        (ejected("farm_outcomes", "candidates.*", "candidates.*, 1 AS extra", ":period", "28"), "text", "than :period"),
        (
            ejected(
                "farm_outcomes",
                *("CASE", "1 AS extra, CASE WHEN ibsp.zzfld00001o = 'T-19-1-1' THEN 'first'"),
                *("LEFT JOIN offices", f"JOIN ibst {OF_FARM} JOIN ibsp USING (instance) LEFT JOIN offices"),
            ),
            "text",
            "several rows that differ in their reason",
        ),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(world, files, kind, message):
    pipeline, commits = world.pipeline, world.pipeline.commits()
    pipeline.files, pipeline.contract = files, {"gold": {TABLE: {"columns": {"extra": kind}}}}
    with pytest.raises(InputError, match=message):
        pipeline.job(FARMS)
    assert pipeline.commits() == commits
