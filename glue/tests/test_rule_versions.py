"""A table is compared whole only when a rule's version rises, so no rule may change unnoticed."""

import pytest
from harness import CONTRACT

from athenafarm.formats import values
from athenafarm.project import statement
from athenafarm.project.declaration import declared
from athenafarm.runtime.job import Run
from athenafarm.runtime.resources import fingerprint
from athenafarm.sources.files import change_files, winners
from athenafarm.sources.files.source import SourceTable

RUN = Run("test", ["--iceberg_warehouse", "nowhere"])
KINDS = ("text", "code", "code:farm_hel", "id", "number:7", "guid", "stamp", "date", "integer", "decimal")
KINDS += ("decimal(9,2)", "double", "boolean")
PHYSICAL = ("string", "binary", values.DELIMITED, "bigint", "decimal(18,2)", "double", "date", "timestamp")

RULES = {
    values: [
        *(repr(values.reading(kind, physical, CONTRACT["codes"])) for kind in KINDS for physical in PHYSICAL),
        *(repr(values.carried(physical)) for physical in PHYSICAL),
    ],
    winners: [
        *(winners.tie_break(SourceTable.of(RUN, name), ["carried"]) for name in CONTRACT["sap"]),
        winners.LAST_CHANGE_FIRST,
        *map(repr, (change_files.KNOWN_OPERATIONS, change_files.USUAL)),
        *(change_files.SORTABLE_NUMBER.sql, change_files.SORTABLE_STAMP.sql, change_files.AS_DECIMAL.sql),
    ],
    statement: [statement.Model(each, None, None, each.layouts({}, None)).tie_break for each in declared(RUN).values()],
}


@pytest.mark.parametrize(
    ("module", "version", "digest"),
    [(values, 4, "93256a28bf96f35f"), (winners, 4, "9303d20a5909e158"), (statement, 3, "0e722076b619c256")],
)
def test_the_rules_are_those_of_their_version(module, version, digest):
    assert (module.RULES_VERSION, fingerprint(RULES[module])) == (version, digest), (
        f"If the change can give other rows, raise RULES_VERSION in {module.__name__}. Either way, update this test."
    )
