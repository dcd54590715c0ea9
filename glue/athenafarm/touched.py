"""Which farms a night's changes touch, and which rows those farms need: up a product's links, and down again."""

from datetime import UTC, datetime
from functools import reduce
from operator import and_

import pyarrow as pa
import pyarrow.compute as pc

from athenafarm.batches import WholeRunError, stacked
from athenafarm.difference import changed_rows
from athenafarm.inputs import Inputs
from athenafarm.lookup import Lookup
from athenafarm.products import FARMS, OFFICE, OFFICES, PERIOD, Link
from athenafarm.resources import Json

# The columns of ibib that make a farm key, and what PostgreSQL calls them.
NUMBER = {"zzfld000002": "state_fsa_code", "zzfld000003": "county_fsa_code", "zzfld000000": "farm_number"}
# Past this share of the farms a whole run is cheaper, unless they are so few that neither takes any time.
MAX_TOUCHED_SHARE = 0.5
ALWAYS_FEW_FARMS = 1_000
LAST_DAY = datetime(9999, 12, 31, tzinfo=UTC)


class Touched:
    """Raises WholeRunError when a whole run is due."""

    def __init__(self, inputs: Inputs, period: int, since: Json) -> None:
        self._inputs, self._links, self._period = inputs, inputs.product.links, period
        self.changed = {}
        for name in inputs.product.inputs:
            table, state = inputs.tables[name]
            changes = state.changes_since(since.get(table.id, {}).get("revision"))
            self.changed[name] = changed_rows(inputs.run, table, changes, inputs.links_layout(name))
        tables = inputs.tables
        self._lookups = {name: Lookup.of(tables[name][0], tables[name][1].snapshot) for name in self.changed}

    def farms(self) -> pa.Table:
        """The rows of ibib that a change leads to, and all others with the same farm key.

        Following the changed rows through today's tables also finds every path that has ended: between its farm and
        the changed row nearest to it, nothing changed.
        """
        keys: dict[str, list[pa.Table]] = {name: [] for name in self.changed}

        def reached(name: str) -> pa.Table:
            layout = self._inputs.links_layout(name)
            stored = self._lookups[name].find(layout, *keys[name], where=self._counts(name))
            return stacked([self.changed[name].filter(self._counts(name)), stored], layout)

        for link in reversed(self._links):
            keys[link.parent].append(self._parent_keys(link, reached(link.table)))
        led_to = reached(FARMS)
        farms = self._find(FARMS, led_to.select(["ibase"]), led_to.select(list(NUMBER)))
        if len(farms) > max(ALWAYS_FEW_FARMS, self._inputs.tables[FARMS][1].rows * MAX_TOUCHED_SHARE):
            raise WholeRunError(f"the changes touch {len(farms):,} farms")
        return farms

    def needed_by(self, farms: pa.Table) -> dict[str, pa.Table]:
        """Each input's rows that these farms join to, and a few more."""
        needed = {FARMS: farms}
        for link in self._links:
            parent = needed[link.parent]
            if OFFICE in link.on:
                parent = parent.join(needed[OFFICES], list(NUMBER)[:2], list(NUMBER.values())[:2], join_type="inner")
            keys = pa.table({own: parent[theirs] for own, theirs in link.on.items()})
            needed[link.table] = self._find(link.table, keys)
        return needed

    def _find(self, name: str, *keys: pa.Table) -> pa.Table:
        return self._lookups[name].find(self._inputs.layout(name), *keys, where=self._counts(name))

    def _counts(self, name: str) -> pc.Expression:
        """Rows of other periods and links that have ended only gather over the years."""
        terms = [
            pc.field(column) == value
            for link in self._links
            if link.table == name
            for column, value in link.only.items()
        ]
        general = {PERIOD: pc.field(PERIOD) == self._period, "valto": pc.field("valto") >= LAST_DAY}
        terms += [term for column, term in general.items() if column in self._inputs.layout(name).columns]
        return reduce(and_, terms, pc.scalar(True))

    def _parent_keys(self, link: Link, rows: pa.Table) -> pa.Table:
        if OFFICE not in link.on:
            return pa.table({theirs: rows[own] for own, theirs in link.on.items()})
        numbered = rows.join(self._find(OFFICES, rows.select([OFFICE])), OFFICE, join_type="inner")
        return pa.table({theirs: numbered[own] for theirs, own in NUMBER.items()})
