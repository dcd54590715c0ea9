"""Tags the published snapshot of a gold table that another program has written since. Iceberg keeps a tagged one."""

from athenafarm.changes.journal import TAG_PREFIX, Journal
from athenafarm.iceberg.table import Table
from athenafarm.runtime.job import Run


def tag_needed_snapshots(run: Run, table: Table) -> None:
    """Call it before snapshots expire. It also removes the tags that are no longer needed."""
    if table.database != run.database("gold"):
        return
    journal = run.once(Journal)
    state = journal.present.get(table.id)
    kept = journal.kept(table, state.snapshot) if state and not table.is_at(state) else []
    needed = {TAG_PREFIX + state.revision: kept[0]} if state and kept and kept[0] else {}
    tags = {name for name in table.metadata.get("refs", {}) if name.startswith(TAG_PREFIX)}
    if tags != needed.keys():
        change = table.java.manageSnapshots()
        for name in tags - needed.keys():
            change.removeTag(name)
        for name in needed.keys() - tags:
            change.createTag(name, int(needed[name]))
        change.commit()
        table.refresh()
