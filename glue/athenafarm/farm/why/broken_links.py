"""Finds the farms and tracts that SAP links a customer to, but by a row that the models do not follow."""

from collections.abc import Iterator

from athenafarm.build.incremental.joins import Link
from athenafarm.changes.versions import VERSIONS
from athenafarm.farm.subject import FARM_PARTS
from athenafarm.farm.why.inquiry import PARTNERS, Inquiry
from athenafarm.operate.why.sources import NOW
from athenafarm.operate.why.trail import Trail
from athenafarm.runtime.resources import Json

Chain = list[tuple[Link, Json]]


def _chains(trail: Trail, link: Link, row: Json) -> Iterator[Chain]:
    """Each way from a farm to this row, in today's sources."""
    if not row[VERSIONS] & 1 << NOW:
        return
    if not link.on:
        yield [(link, row)]
        return
    pairs = link.columns_of(link.parent)
    for parent in trail.rows_with(link.parent, pairs.values(), tuple(row[own] for own in pairs)):
        yield from ([*chain, (link, row)] for chain in _chains(trail, link.parent, parent))


def broken_links(inquiry: Inquiry, producers: list[Json]) -> list[Json]:
    """It leaves out a place at which the customer is one of the `producers`, as after a link was renewed."""
    if not inquiry.subject.customer:
        return []
    trail = inquiry.trail
    partners = ((link, row) for link, rows in trail.found.items() if link.table == PARTNERS for row in rows)
    chains = [chain for link, row in partners for chain in _chains(trail, link, row)]
    broken = [(chain, dropped[0]) for chain in chains if (dropped := [each for each in chain if each[1]["dropped"]])]
    numbers = inquiry.tract_numbers() if broken else {}
    known = {(each["farm_key"], each.get("tract_number")) for each in producers}
    found = {}
    for chain, (link, row) in broken:
        farm_key = "-".join(str(chain[0][1][name]) for name in FARM_PARTS)
        tract = next((numbers.get(each["instance"]) for _, each in chain if "instance" in each), None)
        if (farm_key, tract) not in known:
            values = {name: row[name] for condition in link.conditions for name in condition.columns}
            source = inquiry.sources.describe(link.table, row) | {"cause": row["dropped"], "values": values}
            found[farm_key, tract or ""] = {"farm_key": farm_key, "tract_number": tract} | source
    return [found[place] for place in sorted(found)]
