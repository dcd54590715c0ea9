"""Translates the shipped SQL, and loads the classes that a run needs. The JVM writes their archive when it exits."""

from collections.abc import Sequence

from athenafarm.changes.stage import stage
from athenafarm.changes.target import Target
from athenafarm.engine.choice import open_engine
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.provenance import Provenance
from athenafarm.project.loader import Project
from athenafarm.project.sql.memo import Memo
from athenafarm.runtime.job import Run
from athenafarm.runtime.jvm import java_class

LAYOUT = Layout({"id": "bigint", "part": "bigint", "name": "string"}, ["id"], "part")


def main(argv: Sequence[str]) -> None:
    run = Run("warm-up", argv)
    for name in ("inserted", "updated", "updated again"):
        with open_engine(run, "table") as engine:
            target = Target[Provenance].find(run, "raw", "table", {})
            wanted = engine.view(f"SELECT 1L AS id, 1L AS part, '{name}' AS name UNION ALL SELECT 2L, 1L, 'unchanged'")
            stage(engine, target, LAYOUT, wanted, target.read(engine, LAYOUT)).commit({"rules": ""})
    Project(run)
    run.once(Memo).save()
    java_class("org.postgresql.Driver")()
    java_class("java.lang.System").exit(0)
