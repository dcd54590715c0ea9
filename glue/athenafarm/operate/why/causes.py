"""Finds the source rows that caused the last change of each gold row.

They are the rows on the producer's way through the joins that differ between the sources which gold was made from
before that change and after it.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache, cached_property

from sqlglot import exp

from athenafarm.changes.history import PastRun
from athenafarm.gold.inputs import Inputs
from athenafarm.gold.joins import Link
from athenafarm.gold.products import PERIOD
from athenafarm.iceberg.provenance import GoldProvenance
from athenafarm.operate.gold_tables import gold_id
from athenafarm.operate.records import records
from athenafarm.operate.versions import VERSIONS
from athenafarm.operate.why.gold_rows import GoldRow, Key, changed_values
from athenafarm.operate.why.outcomes import Outcomes, gold_key
from athenafarm.operate.why.sources import Sources
from athenafarm.operate.why.trail import Trail
from athenafarm.runtime.resources import Json
from athenafarm.runtime.sqltext import literal, quoted

# Each run that is explained costs two more queries of the models.
MOST_RUNS = 4
MOST_ROWS = 200


class Causes:
    """Each cause has a `kind`, which common/pipeline/answers.ts explains."""

    def __init__(self, inputs: Inputs, sources: Sources, rows: Mapping[Key, GoldRow]) -> None:
        """Tells `sources` which versions it will need."""
        self._inputs, self._sources = inputs, sources
        self._known: dict[Key, Json] = {}
        # The versions of the sources before and after each change that is to be traced, and whether the rules changed.
        self._traced: dict[Key, tuple[int, int, bool]] = {}
        revisions: set[str] = set()
        for key, row in sorted(rows.items(), key=lambda each: _time_of(each[1]), reverse=True):
            after, made_by = self._made_from(row), row.version.made_by
            if not row.is_change_known:
                continue
            if made_by and made_by.restored:
                self._known[key] = {"kind": "rollback", "restored": made_by.restored}
            elif made_by and self._is_outside(row, made_by):
                self._known[key] = {"kind": "outside"}
            elif not row.previous or after["year"] not in row.previous.state.source["years"]:
                self._known[key] = {"kind": "firstLoad"}
            elif len(revisions | {row.version.state.revision}) > MOST_RUNS or len(self._traced) == MOST_ROWS:
                self._known[key] = {"kind": "notTraced"}
            else:
                revisions.add(row.version.state.revision)
                before = row.previous.state.source
                old, new = sources.add(before), sources.add(after)
                if old is None or new is None:
                    self._known[key] = {"kind": "expired"}
                else:
                    self._traced[key] = old, new, before["rules"] != after["rules"]

    def _is_outside(self, row: GoldRow, made_by: PastRun) -> bool:
        """A run writes only its own period, and repairs what another program did there."""
        source, table = self._made_from(row), gold_id(self._inputs.run, self._inputs.product.name)
        return table in made_by.outside_writes and row.values[PERIOD] != source["years"][source["year"]]["period"]

    def _made_from(self, row: GoldRow) -> GoldProvenance:
        made_by, table = row.version.made_by, gold_id(self._inputs.run, self._inputs.product.name)
        return (made_by.states[table] if made_by else row.version.state).source

    def find(self, trail: Trail, outcomes: Outcomes) -> dict[Key, Json]:
        key = gold_key(self._inputs)

        @cache
        def candidates(version: int) -> dict[Key, list[Json]]:
            found: dict[Key, list[Json]] = defaultdict(list)
            for each in outcomes[version]:
                found[tuple(each[name] for name in key)] += [] if each["reason"] else [each]
            return found

        changed: dict[Key, list[tuple[str, Json]]] = {}
        for identity, (old, new, _) in self._traced.items():
            own = [*candidates(old)[identity], *candidates(new)[identity]]
            changed[identity] = [found for each in own for found in _changed_on_path(trail, each, old, new)]
        versions = self._all_versions([each for rows in changed.values() for each in rows])
        causes = dict(self._known)
        for identity, (old, new, are_rules_new) in self._traced.items():
            named = {str(name): name for name in (self._sources.describe(*each) for each in changed[identity])}
            changes = (self._change(name, versions[text], old, new) for text, name in named.items())
            rows = [each for each in changes if each]
            causes[identity] = {"kind": "sources" if rows else "rules" if are_rules_new else "unknown", "rows": rows}
        return causes

    def _all_versions(self, rows: list[tuple[str, Json]]) -> dict[str, list[Json]]:
        """Fetches these rows again by key, since a change may have taken a row off the trail."""
        keys = defaultdict(list)
        for table, row in rows:
            keys[table].append(self._sources.describe(table, row)["key"])
        found = defaultdict(list)
        for table, wanted in keys.items():
            values = {name: {each[name] for each in wanted} for name in wanted[0]}
            terms = (
                f"{quoted(n)} IN ({', '.join(map(literal, each))})" for n, each in values.items() if None not in each
            )
            asked = f"(SELECT * FROM {self._sources[table]} WHERE {' AND '.join(terms) or 'true'}) AS asked"
            columns = {**self._inputs.layouts[table].columns, VERSIONS: "string"}
            for row in records(self._sources.engine, columns, asked):
                found[str(self._sources.describe(table, row))].append(row)
        return found

    def _change(self, name: Json, versions: list[Json], old: int, new: int) -> Json | None:
        """None if the row changed only in columns that the product does not use."""
        before, after = (next((row for row in versions if int(row[VERSIONS]) & 1 << at), None) for at in (old, new))
        if not (before and after):
            return name | {"change": "inserted" if after else "deleted", "values": []}
        values = [each for each in changed_values(before, after) if each["column"] in self._used_columns]
        return name | {"change": "updated", "values": values} if values else None

    @cached_property
    def _used_columns(self) -> set[str]:
        inputs = self._inputs
        named = {column.name for tree in inputs.models.values() for column in tree.find_all(exp.Column)}
        return named | set(inputs.run.contract["gold"][inputs.product.name]["columns"])


def _time_of(row: GoldRow) -> str:
    return row.version.made_by.started_at if row.version.made_by else "now"


def _changed_on_path(trail: Trail, candidate: Json, old: int, new: int) -> list[tuple[str, Json]]:
    def is_own(link: Link, row: Json) -> bool:
        # Below the farm, `ibase` may be that of a tract's component.
        shared = (name for name in candidate if name in row and name != "reason" and not (link.on and name == "ibase"))
        return all(row[name] == candidate[name] for name in shared)

    both = 1 << old | 1 << new
    path = trail.path(both, is_own)
    return [(link.table, row) for link, rows in path.items() for row in rows if row[VERSIONS] & both != both]
