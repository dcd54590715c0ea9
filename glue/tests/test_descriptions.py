"""Descriptions reach Iceberg when a night is published, and cost no row."""

import pytest
from harness import MODELS

from athenafarm.iceberg.table import Table
from athenafarm.runtime.errors import GuardError

TURNOVER = "-- {}\nSELECT count(*) AS customers, sum(total) AS total {}\nFROM buyers"


def table_of(pipeline, name):
    return Table(str(pipeline.warehouse), "athenafarm_test_gold", name)


def comments(pipeline, name):
    table = table_of(pipeline, name).java
    return {"": table.properties().get("comment")} | {each.name(): each.doc() for each in table.schema().columns()}


def test_an_edit_reaches_the_table_in_an_idle_run_that_is_published(shop):
    pipeline, snapshot = shop.pipeline, table_of(shop.pipeline, "turnover").snapshot
    table_of(pipeline, "turnover").java.updateSchema().updateColumnDoc("customers", "By hand.").commit()
    before = comments(pipeline, "turnover")
    pipeline.files["models/turnover.sql"] = TURNOVER.format("All of it.", "-- " + "😀" * 200)
    pipeline.files["checks/fails.sql"], pipeline.checks = "SELECT * FROM turnover", {"fails": "block"}
    with pytest.raises(GuardError):
        pipeline.jobs(MODELS)
    assert comments(pipeline, "turnover") == before

    pipeline.checks = {}
    assert {each["path"] for each in pipeline.jobs(MODELS).values()} == {"idle"}
    assert comments(pipeline, "turnover") == {"": "All of it.", "customers": "By hand.", "total": "😀" * 126 + "..."}
    commits = pipeline.commits()
    pipeline.jobs(MODELS)
    assert pipeline.commits() == commits

    pipeline.files["models/turnover.sql"] = TURNOVER.format("", "")
    assert pipeline.jobs(MODELS)["turnover"]["path"] == "idle"
    assert comments(pipeline, "turnover") == before
    assert table_of(pipeline, "turnover").snapshot == snapshot
    shop.change()
    assert shop.night()["buyers"]["path"] == "incremental"
    shop.assert_is_right()


def test_every_column_of_the_shipped_tables_is_described_from_the_first_load(world):
    for name in ("tract_producer_year", "farm_producer_year", "tract_producer_year_rejects"):
        assert [column for column, text in comments(world.pipeline, name).items() if not text] == []
