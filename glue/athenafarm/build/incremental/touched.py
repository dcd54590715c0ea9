"""Follows the join graph from a night's changed rows to their units, and from those units to all of their rows."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from athenafarm.build.incremental.joins import JoinGraph, Link
from athenafarm.build.incremental.origins import ORIGIN, by_unit, first_few, noted
from athenafarm.build.incremental.units import Units
from athenafarm.changes.log import FullComparisonError
from athenafarm.engine.protocol import Rows
from athenafarm.project.warehouse import Warehouse
from athenafarm.runtime.sqltext import equal, listed, quoted
from athenafarm.runtime.wording import counted

# Past this share of the inputs' rows a whole run is cheaper, unless they are so few that neither takes any time.
MAX_TOUCHED_SHARE = 0.5
ALWAYS_FEW_ROWS = 100_000
# A larger table is not worth a further pass, to rule out rows of a root.
MAX_PARTNER_ROWS = 10_000
# With no column to tell units apart, all rows form one.
ONE_UNIT = "1 AS _unit"


class Touched:
    """`changed` has each changed input, with its revision at the last run. `read` has the SQL's columns."""

    def __init__(
        self, warehouse: Warehouse, graph: JoinGraph, changed: Mapping[str, str | None], read: Collection[str]
    ) -> None:
        self._warehouse, self._engine, self._tables, self._graph = warehouse, warehouse.engine, warehouse.rows, graph
        self._equals = "<=>" if graph.matches_null else "="
        self._changed = noted(warehouse, {name: warehouse.changes(name, at) for name, at in changed.items()}, read)
        # For each link and set of its columns: queries of the values that changes further down lead to.
        self._leads: dict[Link, dict[tuple[str, ...], list[str]]] = defaultdict(lambda: defaultdict(list))

    def units(self, types: Mapping[str, str], ignored: str | None = None) -> Units:
        """Those that a changed row leads to. Units that differ only in the `ignored` column become one.

        Today's tables also lead to a unit that has lost a row. The change log has the old version of the changed row
        that is nearest to the root, and no row between those two has changed.
        """
        columns, found = {name: types[name] for name in self._graph.columns if name != ignored}, []
        for link in reversed(self._graph.links):
            self._engine.step = f"following changes through {link.table}"
            if not link.on:
                found += self._reached(link, self._unit(link, columns))
            elif queries := self._reached(link, listed(dict.fromkeys(each.column for each in link.on))):
                self._lead_on(link, self._engine.materialize(" UNION ALL ".join(queries)))
        nulls = ", ".join(f"CAST(NULL AS {kind}) AS {quoted(name)}" for name, kind in columns.items()) or ONE_UNIT
        reached = " UNION ALL ".join(found) or f"SELECT {nulls}, CAST(NULL AS string) AS {ORIGIN} WHERE false"
        return Units(self._engine, columns, self._engine.materialize(by_unit(reached, columns or ["_unit"])))

    def needed_by(self, units: Units, read: Collection[str], may_be_coarse: bool) -> dict[str, str]:
        """Each table's rows that these units join to, and a few more. A table that is left out is needed whole.

        Only the columns in `read` are fetched. Raises FullComparisonError if a whole run is cheaper.
        """
        engine, places, graph = self._engine, self._warehouse.places, self._graph
        needed: dict[Link, Rows] = {}
        layouts = {each.table: places[each.table].layout for each in graph.links}
        # The key and the period keep a table's rows apart.
        fetched = {name: each.only({*read, *each.key, each.partition or ""}) for name, each in layouts.items()}
        roots = sorted((each for each in graph.links if not each.on), key=lambda each: self._size(each.table))
        for link in [*roots, *(each for each in graph.links if each.on)]:
            engine.step = f"finding the rows that are needed in {link.table}"
            rows = self._joining(link, needed) if link.on else self._in_units(link, units)
            if may_be_coarse and not needed:
                self._refuse_too_many(link, engine.count(rows), units)
            where = _conditions(link) if link.on else "true"
            needed[link] = engine.materialize(f"SELECT {listed(fetched[link.table].columns)} FROM {rows} WHERE {where}")
            if not link.on:
                self._refuse_too_many(link, needed[link].count, units)
        inputs = {}
        for table in fetched.keys() - graph.unfollowed.keys():
            columns = ", ".join(
                quoted(name) if name in fetched[table].columns else f"CAST(NULL AS {kind}) AS {quoted(name)}"
                for name, kind in places[table].columns.items()
            )
            found = (f"SELECT {columns} FROM {rows}" for link, rows in needed.items() if link.table == table)
            inputs[table] = engine.view(" UNION ".join(found))
        return inputs

    def _size(self, table: str) -> int:
        return state.rows if (state := self._warehouse.state(table)) else 0

    def _refuse_too_many(self, root: Link, rows: int, units: Units) -> None:
        """The units are taken to need the same share of each link as of this root."""
        tables = [each.table for each in self._graph.links]
        work = rows / max(rows, self._size(root.table), 1) * sum(map(self._size, tables))
        if work > max(ALWAYS_FEW_ROWS, MAX_TOUCHED_SHARE * sum(map(self._size, set(tables)))):
            groups = counted(units.values.count, "group")
            raise FullComparisonError(f"the changes touch {groups}, with most of the rows")

    def _filter(self, link: Link) -> str:
        """A partner that has changed may have had other rows before, so it rules out none."""
        terms = [_conditions(link)]
        for own, other, theirs in link.partners:
            if other.table not in self._changed and self._size(other.table) <= MAX_PARTNER_ROWS:
                rows = f"{self._tables(other.table)} WHERE {_conditions(other)}"
                terms.append(f"{quoted(own)} IN (SELECT {quoted(theirs)} FROM {rows})")
        return " AND ".join(terms)

    def _in_units(self, root: Link, units: Units) -> str:
        rows, prefix = f"{self._tables(root.table)} WHERE {self._filter(root)}", "_unit_"
        return units.narrowed(f"(SELECT *, {self._unit(root, units.columns, prefix)} FROM {rows})", prefix=prefix)

    def _joining(self, link: Link, needed: Mapping[Link, Rows]) -> str:
        near, far = _join_columns(link)
        values, parents = _renamed(near, "near"), f"{needed[link.parent]} AS near"
        if far:
            values += f", {_renamed(far, 'far')}"
            on = self._joined(_join_columns(link.parent)[0], "near", "far")
            parents += f" INNER JOIN {needed[link.parent.parent]} AS far ON {on}"
        return self._matching(link, f"(SELECT {values} FROM {parents})", [*near, *far])

    def _matching(self, link: Link, wanted: str, columns: Sequence[str]) -> str:
        if not self._graph.matches_null:
            return self._engine.matching(self._tables(link.table), wanted, columns)
        join = f"LEFT SEMI JOIN {wanted} AS wanted ON {equal(columns, 'own', 'wanted', '<=>')}"
        return f"(SELECT own.* FROM {self._tables(link.table)} AS own {join}) AS found"

    def _reached(self, link: Link, shown: str) -> list[str]:
        """Queries of the link's changed rows, and of those that other changes lead to."""
        sources = [self._changed[link.table]] if link.table in self._changed else []
        for names, queries in self._leads[link].items():
            leads = self._engine.materialize(first_few(" UNION ALL ".join(queries), names)).name
            sources.append(f"""(
                SELECT hit.*, leads.{ORIGIN} FROM (SELECT * FROM {self._matching(link, leads, names)}) AS hit
                INNER JOIN {leads} AS leads ON {equal(names, "hit", "leads", self._equals)}) AS led""")
        return [f"SELECT {shown}, {ORIGIN} FROM {each} WHERE {self._filter(link)}" for each in sources]

    def _lead_on(self, link: Link, rows: Rows) -> None:
        if not rows.count:
            return
        near, far = _join_columns(link)
        if not far:
            self._lead_to(link.parent, {theirs: f"own.{quoted(own)}" for own, theirs in near.items()}, f"{rows} AS own")
            return
        values = {theirs: f"near.{quoted(own)}" for own, theirs in _join_columns(link.parent)[0].items()}
        values |= {theirs: f"own.{quoted(own)}" for own, theirs in far.items()}
        parents = f"{self._tables(link.parent.table)} AS near ON {self._joined(near, 'own', 'near')}"
        self._lead_to(link.parent.parent, values, f"{rows} AS own INNER JOIN {parents}")

    def _lead_to(self, link: Link, values: Mapping[str, str], source: str) -> None:
        """`values` has SQL for some of the link's columns."""
        # A table need not be searched only to pass on a value that is already known.
        while link.on and not _join_columns(link)[1] and _join_columns(link)[0].keys() <= values.keys():
            link, values = link.parent, {theirs: values[own] for own, theirs in _join_columns(link)[0].items()}
        names = tuple(sorted(values))
        self._leads[link][names].append(
            f"SELECT {', '.join(f'{values[name]} AS {quoted(name)}' for name in names)}, own.{ORIGIN} FROM {source}"
        )

    def _joined(self, columns: Mapping[str, str], left: str, right: str) -> str:
        pairs = (f"{left}.{quoted(own)} {self._equals} {right}.{quoted(theirs)}" for own, theirs in columns.items())
        return " AND ".join(pairs)

    def _unit(self, root: Link, columns: Mapping[str, str], prefix: str = "") -> str:
        formulas = dict(zip(self._graph.columns, root.unit, strict=True))
        values = (f"CAST({formulas[name]} AS {kind}) AS {quoted(prefix + name)}" for name, kind in columns.items())
        return ", ".join(values) or ONE_UNIT


def _join_columns(link: Link) -> tuple[dict[str, str], dict[str, str]]:
    """The link's equalities with its parent, and with that one's parent. Some rows are known only by both."""
    near = link.columns_of(link.parent)
    far = link.columns_of(link.parent.parent) if link.parent.on else {}
    return near, {own: theirs for own, theirs in far.items() if own not in near}


def _conditions(link: Link) -> str:
    """The link's filter. It skips such rows as those of other periods, which grow in number over the years."""
    return " AND ".join(f"({each.sql})" for each in link.conditions) or "true"


def _renamed(columns: Mapping[str, str], alias: str) -> str:
    return ", ".join(f"{alias}.{quoted(theirs)} AS {quoted(own)}" for own, theirs in columns.items())
