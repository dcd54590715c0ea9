"""Tells what caused the last change of each row: a rollback, new SQL, or source rows that changed with it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from athenafarm.changes.publication import Publication
from athenafarm.changes.versions import VERSIONS
from athenafarm.operate.records import among, records
from athenafarm.operate.row_history import Change, Key, changed_values
from athenafarm.operate.why.sources import Sources
from athenafarm.runtime.resources import Json

# Each run that is explained costs two more queries of the model.
MOST_RUNS = 4
MOST_ROWS = 200

# Rows of the sources, each with its table's name.
SourceRows = Sequence[tuple[str, Json]]


class Causes:
    """Each cause has a `kind`, which common/pipeline/answers.ts explains."""

    def __init__(self, sources: Sources, rows: Mapping[Key, Change]) -> None:
        """The rows are those of the model's table or of its rejects. It tells `sources` which versions it will need."""
        self._sources = sources
        # The causes that need no search, or for which the history is all that is left.
        self.known: dict[Key, Json] = {}
        # The versions of the sources before and after each other change.
        self.traced: dict[Key, tuple[int, int]] = {}
        self._by_new_rules: set[Key] = set()
        self._runs: set[Publication] = set()
        for key, row in sorted(rows.items(), key=lambda each: each[1].made_by.at, reverse=True):
            if row.cause and (cause := self._plain_cause(key, row.made_by, row.cause)):
                self.known[key] = cause

    def _plain_cause(self, key: Key, past: Publication, recorded: Json) -> Json | None:
        """While the sources have their snapshots, they tell more than the history: the very rows, and their values."""
        previous, model = (
            self._sources.journal.previous(past),
            self._sources.warehouse.table_id(self._sources.model.name),
        )
        if recorded["kind"] not in ("sources", "rules", "unrecorded") or not previous:
            return recorded
        if len(self._runs | {past}) > MOST_RUNS or len(self.traced) == MOST_ROWS:
            return recorded if "rows" in recorded else {"kind": "notTraced"}
        old, new = self._sources.add(previous), self._sources.add(past)
        self._runs.add(past)
        before, after = previous.states[model].source, past.states[model].source
        # The run before built another period, so this one's rows were not made from its sources.
        if old is None or new is None or before["year"] != after["year"]:
            return recorded
        self.traced[key] = old, new
        self._by_new_rules |= {key} if before["rules"] != after["rules"] else set()
        return None

    def given(self, suspects: Mapping[Key, SourceRows]) -> dict[Key, Json]:
        """The causes of some of the `traced`, from the source rows that lead to each before or after its change."""
        causes: dict[Key, Json] = {}
        found = self.changes([(rows, *self.traced[key]) for key, rows in suspects.items()])
        for key, rows in zip(suspects, found, strict=True):
            has_new_rules = key in self._by_new_rules
            causes[key] = {"kind": "sources" if rows else "rules" if has_new_rules else "unknown", "rows": rows}
            causes[key] |= {"hasNewRules": True} if rows and has_new_rules else {}
        return causes

    def changes(self, asked: Sequence[tuple[SourceRows, int, int]]) -> list[list[Json]]:
        """How each list of rows changed from one version to another. It fetches them again, by their keys."""
        sources, wanted, versions = self._sources, defaultdict(list), defaultdict(list)
        for table, row in (each for rows, _, _ in asked for each in rows):
            wanted[table].append(row)
        for table, rows in wanted.items():
            layout = sources.layouts[table]
            query = f"(SELECT * FROM {sources[table]} WHERE {among(layout.only(layout.key).columns, rows)}) AS asked"
            for row in records(sources.engine, {**layout.columns, VERSIONS: "string"}, query):
                versions[str(sources.describe(table, row))].append(row)
        found = []
        for suspects, old, new in asked:
            named = {str(name): name for name in (sources.describe(*each) for each in suspects)}
            found.append(
                [each for text, name in named.items() if (each := self._change(name, versions[text], old, new))]
            )
        return found

    def _change(self, name: Json, versions: list[Json], old: int, new: int) -> Json | None:
        """None if the row changed only in columns that the model does not use."""
        before, after = (next((row for row in versions if int(row[VERSIONS]) & 1 << at), None) for at in (old, new))
        if not (before and after):
            return name | {"change": "inserted" if after else "deleted", "values": []}
        values = [each for each in changed_values(before, after) if each["column"] in self._sources.used_columns]
        return name | {"change": "updated", "values": values} if values else None
