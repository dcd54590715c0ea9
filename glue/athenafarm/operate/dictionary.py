"""Describes a project's tables from its files alone. common/pipeline/dictionary.ts has the answer's form."""

from athenafarm.project.files import HIDDEN
from athenafarm.project.loader import Project
from athenafarm.project.outline import Outline
from athenafarm.project.sql.memo import Memo
from athenafarm.project.statement import Statement
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json

SOURCES = {"raw": "files", "ref": "postgres"}


def dictionary(run: Run, _: Json) -> Json:
    project, outline = Project(run), Outline(run)
    run.once(Memo).save()

    def entry(key: str, kind: str, *statements: Statement) -> Json:
        """What a hidden view reads or is read by goes by its key, since its name is another table's."""
        reads = [outline.files.key(name, key) for name in statements[0].query.tables] if statements else []
        reads += [outline.files.candidates[key]] if key in outline.files.candidates else []
        found = outline.descriptions.get(key)
        name = key if key.startswith(HIDDEN) else key.rpartition("/")[2]
        return {
            "name": name,
            "kind": kind,
            "description": found.table if found else "",
            "reads": [*dict.fromkeys(reads)],
        }

    def stored(name: str) -> Json:
        place, found = project.places[name], outline.descriptions.get(name)
        columns = [
            {"name": column, "type": kind, "description": found.columns.get(column, "") if found else ""}
            for column, kind in place.columns.items()
        ]
        checks = [each.name for each in project.checks if name in each.inputs]
        key = place.declared_key or place.layout.key
        return {"key": key, "period": place.layout.partition, "columns": columns, "checks": checks}

    tables = []
    for model in project.models.values():
        tables.append(entry(model.name, "model", model.select) | stored(model.name))
        tables += [entry(name, "rejects") | stored(name) | {"reads": [model.name]} for name in [*model.layouts][1:]]
    tables += [
        entry(name, SOURCES[at.layer]) | stored(name) for name, at in project.places.items() if at.layer in SOURCES
    ]
    return {
        "tables": tables,
        "views": [entry(key, "view", view) for key, view in sorted(project.views.items())],
        "checks": [entry(f"checks/{each.name}", "check", each) | {"level": each.level} for each in project.checks],
    }
