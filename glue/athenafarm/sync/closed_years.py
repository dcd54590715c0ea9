"""A closed year is PostgreSQL's to correct. The sync sends only what changed in gold since the year's last sync."""

from collections.abc import Iterator, Sequence

from athenafarm.changes.history import History, last_sync, revisions_sent
from athenafarm.changes.log import FullComparisonError
from athenafarm.changes.stored import read_snapshot
from athenafarm.engine.protocol import Engine, Rows
from athenafarm.iceberg.provenance import UNKNOWN_REVISION, Agreement
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import listed
from athenafarm.runtime.wording import config_line
from athenafarm.sync.plan import ReportingTable

LEAVE_ALONE = say(
    "To leave closed years as PostgreSQL has them, set {setting}", [config_line({"rds": {"syncClosedYears": False}})]
)


class ClosedYear(ReportingTable):
    def __init__(self, table: ReportingTable, year: str, sent: Sequence[str]) -> None:
        """`sent` has the year's revision at its last sync, and those that a sync has begun to send since."""
        super().__init__(table.run, table.name, table.gold_state, year, table.snapshots)
        versions = [self.run.once(History).with_year(self.gold, year, revision) for revision in sent]
        self.last_synced, self._sent = versions[0], [each for each in versions if each]

    @property
    def label(self) -> str:
        return f"{self.name} for {self.year}"

    def _changed_keys(self, engine: Engine, agreed: Agreement | None) -> Rows:
        if not self.last_synced:
            raise FullComparisonError("gold no longer has the snapshot that was last synced")
        new, changed = f"SELECT {listed(self.sourced)} FROM {self.read_gold(engine)}", []
        for version in self._sent:
            then = read_snapshot(engine, self.gold, version.snapshot, self.layout, self.period)
            old = f"SELECT {listed(self.sourced)} FROM {then}"
            changed += [f"{old} EXCEPT {new}", f"{new} EXCEPT {old}"]
        keys = (f"SELECT {listed(self.key)} FROM ({rows}) AS changed" for rows in changed)
        return engine.materialize(" UNION ".join(keys))

    def narrowed(self, engine: Engine, *relations: str) -> list[str]:
        """Each relation's rows of the keys that the sync compares."""
        if not self.last_synced:
            return list(relations)
        keys = self._changed_keys(engine, None)
        return [engine.view(f"SELECT * FROM {engine.matching(each, keys, self.key)}") for each in relations]


def changed_closed_years(table: ReportingTable) -> Iterator[ClosedYear]:
    """The years before the table's that have changed since their last sync. One that was never synced is left alone."""
    synced = last_sync(table.run, table.name)
    for year in sorted(synced["years"]) if table.run.settings["rds"]["syncClosedYears"] else ():
        sent = revisions_sent(synced, year)
        if int(year) < int(table.year) and year in table.years and set(sent) != {table.years[year]["revision"]}:
            closed = ClosedYear(table, year, sent)
            # A lost checkpoint alone is no sign that the year has changed.
            if closed.last_synced or UNKNOWN_REVISION not in (sent[0], table.years[year]["revision"]):
                yield closed
