"""The worked example, whose expected results come from a separate model."""

import pytest
from harness import GOLD, SAP, SYNC, TRANSFORMS
from worked_example import CASE, SCHEMA, assert_gold_is, deliver, expected, run_script


@pytest.mark.slow
def test_both_nights_in_gold_and_postgres_and_by_a_full_load(pipeline, either_engine):
    run_script(pipeline, SCHEMA)
    for night in ("night1", "night2"):
        run_script(pipeline, CASE / night / "postgres.sql")
        deliver(pipeline, CASE / night / "landing")
        assert_gold_is(pipeline, pipeline.load(), night)
        assert pipeline.job(SYNC)["warnings"] == []
        for table in GOLD:
            rows = set(expected(night, table))
            assert (
                set(pipeline.synced(table, "data_status_code NOT IN ('I', 'D')")) <= rows <= set(pipeline.synced(table))
            )
    commits = pipeline.commits()
    assert_gold_is(pipeline, pipeline.load(full_load=True), "night2")
    with_former_producers = [pipeline.synced(table) for table in GOLD]
    pipeline.job(SYNC, full_load=True)
    assert [pipeline.synced(table) for table in GOLD] == with_former_producers
    pipeline.sync("delete", full_load=True)
    assert {path for path in pipeline.commits() - commits if "_cdc" not in str(path)} == set()
    assert [pipeline.synced(table) for table in GOLD] == [expected("night2", table) for table in GOLD]


@pytest.mark.slow
def test_every_style_of_delivery_gives_the_same_rows(pipeline, either_engine):
    run_script(pipeline, SCHEMA)
    run_script(pipeline, CASE / "night1/postgres.sql")
    deliver(pipeline, CASE / "night1/landing")
    pipeline.load()
    for style in ("sap_text", "native", "psv", "excel"):
        deliver(pipeline, CASE / "night1-other-styles" / style)
        pipeline.job(SAP)
        assert_gold_is(pipeline, pipeline.jobs(*TRANSFORMS), "night1")
