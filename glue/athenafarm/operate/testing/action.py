"""Runs a project's tests. It opens no table and no database."""

from functools import partial

from athenafarm.operate.testing.cases import Case, Table
from athenafarm.operate.testing.cells import relation_of, rows_of
from athenafarm.operate.testing.matching import unmatched
from athenafarm.operate.testing.sources import note_repeated_keys, read_as_delivered
from athenafarm.operate.testing.steps import results_of
from athenafarm.project.loader import Project
from athenafarm.project.sql.memo import Memo
from athenafarm.project.sql.mistakes import Mistakes
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.errors import DataError, InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import Json


def run_tests(run: Run, request: Json) -> Json:
    """A test may be of a check or a view that no run uses yet."""
    subjects = [("checks/" if each["kind"] == "check" else "") + each["subject"]["text"] for each in request["tests"]]
    project, mistakes, cases = Project(run, also=subjects), Mistakes(), []
    run.once(Memo).save()
    for test in request["tests"]:
        with mistakes.noting():
            cases.append(Case(project, test, mistakes))
    given = [table for case in cases for table in case.given]
    with Warehouse(project) as warehouse:
        read_as_delivered(warehouse.engine, given, mistakes)
        for table in given:
            note_repeated_keys(table, mistakes)
        mistakes.refuse()
        return {"engine": warehouse.engine.name, "tests": [_outcome(warehouse, case) for case in cases]}


def _outcome(warehouse: Warehouse, case: Case) -> Json:
    try:
        differences = _differences(warehouse, case)
    except (DataError, InputError) as error:
        # A run on these rows would stop with the same error.
        return {"status": "FAILED", "error": str(error).replace(" Nothing was changed.", ""), "differences": []}
    return {"status": "FAILED" if differences else "PASSED", "differences": differences}


def _differences(warehouse: Warehouse, case: Case) -> list[Json]:
    steps, given = case.steps, {each.name: each.rows for each in case.given}
    for name, columns in steps.inputs.items():
        warehouse.show(name, partial(relation_of, warehouse.engine, columns, given.get(name, [])))
    for model in steps.earlier:
        for name, relation in zip(model.layouts, results_of(warehouse, model, case.period), strict=True):
            if name not in given:
                warehouse.show(name, partial(str, relation))
    with warehouse.running(steps.subject.name, steps.files):
        results = dict(zip(("expect", "rejects"), results_of(warehouse, steps.subject, case.period), strict=False))
        found = (_difference(warehouse, table, results[key]) for key, table in case.expected.items())
        return [each for each in found if each["missing"] or each["unexpected"]]


def _difference(warehouse: Warehouse, expected: Table, relation: str) -> Json:
    """Beside the columns that are compared it has the key, by which people know a row."""
    compared = [name for row in expected.rows for name in row] or expected.columns
    columns = {name: expected.columns[name] for name in (*compared, *expected.key)}
    found = sorted(rows_of(warehouse.engine, columns, relation), key=str)
    missing, unexpected = unmatched(columns, expected.rows, found)
    return {"table": expected.name, "columns": list(columns), "missing": missing, "unexpected": unexpected}
