"""The guard that keeps a sync from deleting rows that it never wrote."""

from athenafarm.changes.guards import Trip
from athenafarm.changes.history import History
from athenafarm.changes.publication import Publication
from athenafarm.changes.reports import last_sync
from athenafarm.engine.protocol import Engine
from athenafarm.runtime.message import say
from athenafarm.runtime.sqltext import equal, grouping, quoted
from athenafarm.runtime.wording import counted
from athenafarm.sync.destination import Destination
from athenafarm.sync.values import as_stored


def is_guarded(to: Destination) -> bool:
    """With both settings the project has claimed the rows in scope, and only `rds` can ask for their deletion."""
    return not (to.scope and to.deactivation)


def _sent(history: History, to: Destination, year: str) -> list[Publication]:
    """The publications whose rows a sync has sent to this table, or has begun to."""
    synced = last_sync(to.run, to.name)
    if (agreed := synced.get("agreed")) and agreed["terms"].get("table", to.label) != to.label:
        return []
    revisions = filter(None, [synced["years"].get(year), *synced.get("attempted", {}).get(year, [])])
    found = [*(history.with_year(year, each) for each in revisions), agreed and history.with_revision(agreed["gold"])]
    return list(dict.fromkeys(each for each in found if each))


def foreign_rows(engine: Engine, to: Destination, year: str, deleted: str) -> Trip | None:
    """`deleted` is a relation of PostgreSQL's rows. One is ours if its key was in gold when that was sent."""
    history = History(to.run, to.name)
    for past in _sent(history, to, year) if engine.count(deleted) else ():
        sent = as_stored(engine, to, history.rows_at(engine, past, to.key_layout, to.period), to.match)
        unsent = f"{deleted} AS held LEFT ANTI JOIN {sent} AS sent ON {equal(to.match, 'held', 'sent', '<=>')}"
        deleted = engine.materialize(f"SELECT held.* FROM {unsent}").name
    if not (count := engine.count(deleted)):
        return None
    key = "".join(f"CAST({quoted(name)} AS string) AS {quoted(name)}, " for name in to.match)
    [first] = engine.fetch(f"SELECT {key}1 AS _one FROM {deleted} ORDER BY {grouping(to.match)} LIMIT 1")
    finding = say(
        "the sync would delete {count} of PostgreSQL's {table} that it never wrote{example}",
        [counted(count, "row"), to.label, say(", such as {key}", [to.named(first)]) if to.match else ""],
    )
    fix = say("See them with `athenafarm diff`. To keep them, give models.{table}.syncTo a `scope`", [to.name])
    return Trip("foreign_rows", finding, fix=fix)
