"""Tags the snapshots of gold that a later run needs, since Iceberg never expires one that has a tag."""

from collections.abc import Iterator

from athenafarm.changes.history import TAG_PREFIX, History, last_sync, revisions_sent
from athenafarm.iceberg.table import Table
from athenafarm.runtime.job import Run


def _needed(run: Run, table: Table) -> Iterator[tuple[str, str | None]]:
    """Each is a revision, and a snapshot that holds it."""
    history = run.once(History)
    if not (state := history.present.get(table.id)):
        return
    # It shows what another program has written since, and restores the rows.
    if not table.is_at(state):
        yield from ((state.revision, snapshot) for snapshot in history.kept(table, state.snapshot)[:1])
    # The next sync may have to send what has changed in a year since then.
    synced = last_sync(run, table.name)
    for year in synced["years"]:
        for revision in set(revisions_sent(synced, year)) - {
            state.source.get("years", {}).get(year, {}).get("revision")
        }:
            if version := history.with_year(table, year, revision):
                yield version.state.revision, version.snapshot


def tag_needed_snapshots(run: Run, table: Table) -> None:
    """Call it before snapshots expire. It also removes the tags that are no longer needed."""
    if table.database != run.database("gold"):
        return
    needed = {TAG_PREFIX + revision: snapshot for revision, snapshot in _needed(run, table) if snapshot}
    tags = {name for name in table.metadata.get("refs", {}) if name.startswith(TAG_PREFIX)}
    if tags != needed.keys():
        change = table.java.manageSnapshots()
        for name in tags - needed.keys():
            change.removeTag(name)
        for name in needed.keys() - tags:
            change.createTag(name, int(needed[name]))
        change.commit()
        table.refresh()
