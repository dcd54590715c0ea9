"""Puts the writes into an order that the foreign keys among the synced tables allow."""

import json
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from athenafarm.postgres.connection import Transaction
from athenafarm.sync.statements import Batch, Step

FOREIGN_KEYS = """
    WITH written AS (SELECT name, to_regclass(name) AS relation FROM json_array_elements_text(?::json) AS name)
    SELECT
        child.name,
        parent.name,
        string_agg(format('child.%I = stored.%I', own.attname, other.attname), ' AND '),
        CASE WHEN c.condeferrable THEN 0 WHEN bool_and(own.attnotnull) THEN 2 ELSE 1 END
    FROM pg_constraint AS c
    INNER JOIN written AS child ON c.conrelid = child.relation
    INNER JOIN written AS parent ON c.confrelid = parent.relation
    CROSS JOIN unnest(c.conkey, c.confkey) AS pairs (own_number, other_number)
    INNER JOIN pg_attribute AS own ON own.attrelid = c.conrelid AND own.attnum = own_number
    INNER JOIN pg_attribute AS other ON other.attrelid = c.confrelid AND other.attnum = other_number
    GROUP BY c.oid, c.condeferrable, child.name, parent.name
    ORDER BY c.oid"""


class _Link(NamedTuple):
    child: str
    parent: str
    condition: str
    # A deferrable key ranks first, and then one that may be NULL. A cycle is broken at its first.
    firmness: str


def _parents_first(tables: Sequence[str], links: Sequence[_Link]) -> tuple[list[str], bool]:
    """Also says whether the keys form a cycle, as one does that refers to its own table."""
    graph = {table: [each.parent for each in links if each.child == table] for table in tables}
    try:
        return list(TopologicalSorter(graph).static_order()), False
    except CycleError as error:
        cycle = (each for each in links if (each.parent, each.child) in pairwise(error.args[1]))
        weakest = min(cycle, key=lambda each: each.firmness)
        return _parents_first(tables, [each for each in links if each is not weakest])[0], True


def in_order(pg: Transaction, batches: Sequence[Batch]) -> list[Step]:
    """Rows go as early as they can, since a new row may need a unique value of theirs."""
    tables = list(dict.fromkeys(each.to.sql for each in batches))
    links = [_Link(*row) for row in pg.rows(FOREIGN_KEYS, json.dumps(tables))]
    order, has_cycle = _parents_first(tables, links)
    batches = sorted(batches, key=lambda each: order.index(each.to.sql))
    early, late = [], []
    for batch in reversed(batches):
        children = [each for each in links if each.parent == batch.to.sql and batch.to.on_removed == "delete"]
        unused = (f"NOT EXISTS (SELECT FROM {each.child} AS child WHERE {each.condition})" for each in children)
        early.append(Step(batch, "empty") if batch.empties else Step(batch, "remove", " AND ".join(unused) or "true"))
        # The others go once their children have moved to other parents.
        late += [Step(batch, "remove")] if children else []
    writes = [Step(batch, action, is_linked=has_cycle) for batch in batches for action in ("update", "insert")]
    if has_cycle:  # An update may then refer to a new row of any table.
        writes.sort(key=lambda step: step.action == "update")
    # Even a statement that changes no row needs its right, and a login may lack the one to delete.
    return [step for step in (*early, *writes, *late) if step.action == "empty" or step.batch.counts[step.action]]
