"""The descriptions that a run gives the models' tables."""

from athenafarm.iceberg.description import Description
from athenafarm.project.outline import Outline
from athenafarm.project.sql.memo import Memo
from athenafarm.project.sql.portable import code_version
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json, fingerprint, shipped_sql


def descriptions_of(run: Run) -> dict[str, Description]:
    """By table. They need all the SQL parsed, so they are kept until an edit. Call it through `run.once`."""

    def compute() -> Json:
        return {name: vars(each) for name, each in Outline(run).descriptions.items()}

    declaration = [run.settings[each] for each in ("models", "period")], run.contract
    key = fingerprint(code_version(__package__), shipped_sql(), run.project_files, declaration)
    return {name: Description(**each) for name, each in run.once(Memo).get(key, compute).items()}
