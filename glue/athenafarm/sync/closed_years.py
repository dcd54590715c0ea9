"""A closed year is PostgreSQL's to correct. The sync sends only what changed in gold since the year's last sync."""

from collections.abc import Iterator, Sequence

from athenafarm.changes.history import History
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.reports import last_sync, revisions_sent
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.iceberg.provenance import UNKNOWN_REVISION, WHOLE, Agreement
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed
from athenafarm.runtime.wording import config_line
from athenafarm.sync.plan import SyncedTable
from athenafarm.sync.values import as_stored

LEAVE_ALONE = say(
    "To leave closed years as PostgreSQL has them, set {setting}", [config_line({"rds": {"syncClosedYears": False}})]
)


class ClosedYear(SyncedTable):
    def __init__(self, table: SyncedTable, year: str, sent: Sequence[str]) -> None:
        """`sent` has the year's revision at its last sync, and those that a sync has begun to send since."""
        super().__init__(table.built, table.to, year, table.ahead)
        self._history = History(self.run, self.name)
        versions = [self._history.with_year(year, revision) for revision in sent]
        self.last_synced, self._sent = versions[0], [each for each in versions if each]

    @property
    def label(self) -> str:
        return f"{self.to.label} for {self.year}" if self.year else str(self.to.label)

    def _changed_keys(self, engine: Engine, agreed: Agreement | None) -> Rows:
        if not self.last_synced:
            raise FullComparisonError("gold's history does not reach back to the last sync")
        to, columns = self.to, listed(self.layout.columns)
        new, changed = f"SELECT {columns} FROM {self.read_gold(engine)}", []
        for version in self._sent:
            old = f"SELECT {columns} FROM {self._history.rows_at(engine, version, self.layout, to.period)}"
            changed += [f"{old} EXCEPT {new}", f"{new} EXCEPT {old}"]
        keys = engine.view(" UNION ".join(f"SELECT {listed(to.match)} FROM ({rows}) AS changed" for rows in changed))
        return engine.materialize(f"SELECT * FROM {as_stored(engine, to, keys, to.match)}")

    def narrowed(self, engine: Engine, *relations: str) -> list[str]:
        if not self.last_synced:
            return list(relations)
        keys = self._changed_keys(engine, None)
        return [engine.view(f"SELECT * FROM {engine.matching(each, keys, self.to.match)}") for each in relations]


def changed_closed_years(table: SyncedTable) -> Iterator[ClosedYear]:
    """The years before the table's that have changed since their last sync. One that was never synced is left alone."""
    if table.year == WHOLE or table.to.holds_one_period or not table.run.settings["rds"]["syncClosedYears"]:
        return
    synced = last_sync(table.run, table.name)
    for year in sorted(synced["years"].keys() & table.years.keys(), key=int):
        sent = revisions_sent(synced, year)
        if int(year) < int(table.year) and set(sent) != {table.years[year]["revision"]}:
            closed = ClosedYear(table, year, sent)
            # A lost checkpoint alone is no sign that the year has changed.
            if closed.last_synced or UNKNOWN_REVISION not in (sent[0], table.years[year]["revision"]):
                yield closed
