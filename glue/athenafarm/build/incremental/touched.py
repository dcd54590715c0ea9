"""Follows the join graph from a night's changed rows to their farms, and from those farms to all of their rows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from athenafarm.build.incremental.joins import JoinGraph, Link
from athenafarm.build.incremental.units import Units
from athenafarm.changes.log import FullComparisonError
from athenafarm.engine.protocol import Rows
from athenafarm.project.statement import Model
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.sqltext import listed, quoted

# Past this share of the farms a whole run is cheaper, unless they are so few that neither takes any time.
MAX_TOUCHED_SHARE = 0.5
ALWAYS_FEW_FARMS = 1_000


class Touched:
    """The farms that changed since the last run. Raises FullComparisonError if all farms must be recomputed."""

    def __init__(self, warehouse: Warehouse, model: Model, graph: JoinGraph, changed: Mapping[str, str | None]) -> None:
        self._warehouse, self._engine, self._tables = warehouse, warehouse.engine, warehouse.rows
        self._links, self._unfollowed, formula, obstacle = graph
        if obstacle:
            raise FullComparisonError(obstacle)
        self._unit, self._root = str(model.declaration.unit), self._links[0].table
        self._formula = f"CAST({formula} AS {model.layout.columns[self._unit]})"
        for name in sorted(changed.keys() & self._unfollowed):
            raise FullComparisonError(f"{name} changed, and its join to {self._root} cannot be followed")
        self._changed = {name: warehouse.changes(name, since) for name, since in changed.items()}
        # For each link and set of its columns: queries of the values that changes further down lead to.
        self._leads: dict[Link, dict[tuple[str, ...], list[str]]] = defaultdict(lambda: defaultdict(list))

    def units(self) -> Units:
        values = self.farm_keys()
        return Units(self._engine, [self._unit], values, self.needed_by(values))

    def farm_keys(self) -> Rows:
        """The keys of the farms that a changed row leads to.

        Today's tables also lead to a farm that has lost a row. The change log has the old version of the changed row
        that is nearest to the farm, and no row between those two has changed.
        """
        for link in reversed(self._links[1:]):
            self._engine.step = f"following changes through {link.table}"
            columns = [each.column for each in link.on]
            if query := self._reached(link, columns, _conditions(link)):
                self._lead_on(link, self._engine.materialize(query))
        columns = list(self._warehouse.places[self._root].columns)
        reached = (
            self._reached(self._links[0], columns, "true") or f"SELECT * FROM {self._tables(self._root)} WHERE false"
        )
        return self._engine.materialize(
            f"SELECT DISTINCT {self._formula} AS {quoted(self._unit)} FROM ({reached}) AS reached"
        )

    def needed_by(self, farm_keys: Rows) -> dict[str, str]:
        """Each table's rows that these farms join to, and a few more. A table that is left out is needed whole."""
        engine = self._engine
        farms = engine.materialize(f"""
            WITH keyed AS (SELECT *, {self._formula} AS _farm_key FROM {self._tables(self._root)})
            SELECT {listed(self._warehouse.places[self._root].columns)} FROM keyed
            LEFT SEMI JOIN {farm_keys} AS touched ON keyed._farm_key <=> touched.{quoted(self._unit)}""")
        if farms.count > max(ALWAYS_FEW_FARMS, self._warehouse.loaded(self._root).rows * MAX_TOUCHED_SHARE):
            raise FullComparisonError(f"the changes touch {farms.count:,} farms")
        needed = {self._links[0]: farms}
        for link in self._links[1:]:
            engine.step = f"finding the farms' rows in {link.table}"
            near, far = _join_columns(link)
            values, parents = _renamed(near, "near"), f"{needed[link.parent]} AS near"
            if far:
                values += f", {_renamed(far, 'far')}"
                on = _joined(_join_columns(link.parent)[0], "near", "far")
                parents += f" INNER JOIN {needed[link.parent.parent]} AS far ON {on}"
            rows = engine.matching(self._tables(link.table), f"(SELECT {values} FROM {parents})", [*near, *far])
            needed[link] = engine.materialize(f"SELECT * FROM {rows} WHERE {_conditions(link)}")
        queries = defaultdict(list)
        for link, found in needed.items():
            if link.table not in self._unfollowed:
                queries[link.table].append(f"SELECT * FROM {found}")
        return {table: engine.view(" UNION ".join(each)) for table, each in queries.items()}

    def _reached(self, link: Link, columns: Iterable[str], where: str) -> str:
        """A query of the link's changed rows and of those that other changes lead to. Empty if there are none."""
        sources = [self._changed[link.table]] if link.table in self._changed else []
        for names, queries in self._leads[link].items():
            sources.append(self._engine.matching(self._tables(link.table), f"({' UNION ALL '.join(queries)})", names))
        shown = listed(dict.fromkeys(columns))
        return " UNION ALL ".join(f"SELECT {shown} FROM {each} WHERE {where}" for each in sources)

    def _lead_on(self, link: Link, rows: Rows) -> None:
        if not rows.count:
            return
        near, far = _join_columns(link)
        if not far:
            self._lead_to(link.parent, {theirs: f"own.{quoted(own)}" for own, theirs in near.items()}, f"{rows} AS own")
            return
        values = {theirs: f"near.{quoted(own)}" for own, theirs in _join_columns(link.parent)[0].items()}
        values |= {theirs: f"own.{quoted(own)}" for own, theirs in far.items()}
        pairs = f"{rows} AS own INNER JOIN {self._tables(link.parent.table)} AS near ON {_joined(near, 'own', 'near')}"
        self._lead_to(link.parent.parent, values, pairs)

    def _lead_to(self, link: Link, values: Mapping[str, str], source: str) -> None:
        """`values` has SQL for some of the link's columns."""
        # A table need not be searched only to pass on a value that is already known.
        while link.on and not _join_columns(link)[1] and _join_columns(link)[0].keys() <= values.keys():
            link, values = link.parent, {theirs: values[own] for own, theirs in _join_columns(link)[0].items()}
        names = tuple(sorted(values))
        self._leads[link][names].append(
            f"SELECT {', '.join(f'{values[name]} AS {quoted(name)}' for name in names)} FROM {source}"
        )


def _join_columns(link: Link) -> tuple[dict[str, str], dict[str, str]]:
    """The link's equalities with its parent, and with that one's parent. A farm is known by its office and number."""
    near = link.columns_of(link.parent)
    far = link.columns_of(link.parent.parent) if link.parent.on else {}
    return near, {own: theirs for own, theirs in far.items() if own not in near}


def _conditions(link: Link) -> str:
    """The link's filter. It skips rows of other periods and ended links, which grow in number over the years."""
    return " AND ".join(f"({each.sql})" for each in link.conditions) or "true"


def _renamed(columns: Mapping[str, str], alias: str) -> str:
    return ", ".join(f"{alias}.{quoted(theirs)} AS {quoted(own)}" for own, theirs in columns.items())


def _joined(columns: Mapping[str, str], own_alias: str, their_alias: str) -> str:
    return " AND ".join(
        f"{own_alias}.{quoted(own)} = {their_alias}.{quoted(theirs)}" for own, theirs in columns.items()
    )
