"""The SQL for what a delivered row says beside its values: its client, its operation and its order among changes."""

from collections.abc import Mapping

from athenafarm.formats import values
from athenafarm.formats.values import Reading
from athenafarm.runtime.sqltext import literal, quoted
from athenafarm.sources.files.change_files import BEFORE_IMAGE, DELTA_LAKE, order_readings
from athenafarm.sources.files.source import SourceTable

NO_TEXT = "CAST(NULL AS string)"


class RowFacts:
    """For files of one schema. Each method gives output columns, and notes the `copies` and `readings` they need."""

    def __init__(self, table: SourceTable, physical: Mapping[str, str], is_load: bool) -> None:
        self._table, self._physical, self._is_load = table, physical, is_load
        self._operations = table.changes.operations(physical, is_load)
        # A column that yields a fact is also a value of its own, so the fact is read from a copy.
        self.copies: list[str] = []
        self.readings: dict[str, Reading] = {}

    def client(self) -> tuple[str, str]:
        """A row that names no client, such as a deletion with only its key, belongs to ours."""
        column, wanted = self._table.client_column(self._physical), self._table.client
        client = self._read(column, values.reading("id", self._physical[column], {})) if column else NO_TEXT
        is_other = "false" if wanted is None else f"coalesce({client} <> {literal(wanted)}, false)"
        return f"{client} AS _client", f"{is_other} AS _is_other_client"

    def code(self) -> str:
        """The row's operation, in files that have one."""
        assert self._operations
        column, counter = self._operations.column, self._operations.counter
        code = self._read(column, values.reading("code", self._physical[column], {}))
        if not counter:
            return code
        # SAP may write the minus after the digits.
        is_negative = f"contains({self._read(counter, Reading(values.carried(self._physical[counter])))}, '-')"
        return f"IF({self._operations.is_update(code)} AND {is_negative}, {literal(BEFORE_IMAGE)}, {code})"

    def operation(self) -> tuple[str, str, str]:
        if not (operations := self._operations):
            return "false AS _is_update", "false AS _is_deletion", f"{NO_TEXT} AS _unknown_operation"
        code = self.code()
        return (
            f"{operations.is_update(code)} AS _is_update",
            f"{operations.is_deletion(code)} AS _is_deletion",
            f"IF({operations.is_unknown(code)}, coalesce({code}, ''), NULL) AS _unknown_operation",
        )

    def order(self) -> str:
        """A row of a LOAD file comes before all changes, and a missing value before all others."""
        terms = ["'0'" if self._is_load else "'1'"]
        for name in (self._operations or self._table.changes).order:
            physical = self._physical.get(name)
            readings = order_readings(self._table.kinds.get(name), physical) if physical else []
            ways = [*(self._read(name, reading) for reading in readings), "''"]
            terms.append(f"coalesce({', '.join(ways)})")
        if self._operations and self._operations.tool == DELTA_LAKE and self._operations.order:
            # A commit that overwrites a table deletes each row and inserts it anew, and lists them in any order.
            terms.append(f"IF({self._operations.is_deletion(self.code())}, '0', '1')")
        # The separator sorts before every character of a value.
        return f"concat_ws(chr(1), {', '.join(terms)}) AS _order"

    def _read(self, column: str, reading: Reading) -> str:
        copy = f"_copy_{len(self.copies)}"
        self.copies.append(f"{quoted(column)} AS {copy}")
        self.readings[copy] = Reading(reading.steps)
        return copy
