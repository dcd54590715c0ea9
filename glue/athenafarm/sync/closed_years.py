"""A closed year is PostgreSQL's to correct. The sync sends only what changed in gold since the year's last sync."""

from collections.abc import Iterator

from athenafarm.changes.history import History
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.iceberg.checkpoint import SYNC
from athenafarm.iceberg.provenance import UNKNOWN_REVISION, Agreement
from athenafarm.runtime.sqltext import listed
from athenafarm.sync.plan import ReportingTable


class ClosedYear(ReportingTable):
    def __init__(self, table: ReportingTable, year: str, synced: str) -> None:
        """`synced` is the year's revision at its last sync."""
        super().__init__(table.run, table.name, table.gold_state, year, table.snapshots)
        self.last_synced = self.run.once(History).with_year(self.gold, year, synced)

    @property
    def label(self) -> str:
        return f"{self.name} for {self.year}"

    def _changed_keys(self, engine: Engine, agreed: Agreement | None) -> Rows:
        if not self.last_synced:
            raise FullComparisonError("gold no longer has the snapshot that was last synced")
        then = read_snapshot(engine, self.gold, self.last_synced.snapshot, self.layout, self.period)
        old, new = (f"SELECT {listed(self.sourced)} FROM {rows}" for rows in (then, self.read_gold(engine)))
        return engine.materialize(f"""
            WITH lost AS ({old} EXCEPT {new}), gained AS ({new} EXCEPT {old})
            SELECT {listed(self.key)} FROM lost UNION SELECT {listed(self.key)} FROM gained""")

    def narrowed(self, engine: Engine, *relations: str) -> list[str]:
        """Each relation's rows of the keys that the sync compares."""
        if not self.last_synced:
            return list(relations)
        keys = self._changed_keys(engine, None)
        return [engine.view(f"SELECT * FROM {engine.matching(each, keys, self.key)}") for each in relations]


def changed_closed_years(table: ReportingTable) -> Iterator[ClosedYear]:
    """The years before the table's that have changed since their last sync. One that was never synced is left alone."""
    state = SYNC.load(table.run).get(f"postgres.{table.name}")
    for year, synced in sorted(state.source["years"].items() if state else ()):
        if int(year) < int(table.year) and year in table.years and table.years[year]["revision"] != synced:
            closed = ClosedYear(table, year, synced)
            # A lost checkpoint alone is no sign that the year has changed.
            if closed.last_synced or UNKNOWN_REVISION not in (synced, table.years[year]["revision"]):
                yield closed
