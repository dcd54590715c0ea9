"""Guesses whether the day or the month comes first, from the dates of all tables."""

import re
from collections import Counter

from athenafarm.doctor.proposal import Proposal
from athenafarm.doctor.sample import Sample
from athenafarm.formats.values import TEXTS, TIMES
from athenafarm.sources.files.source import SourceTable

MONTHS = 12


def orders_shown(sample: Sample, table: SourceTable) -> Counter[str]:
    """A date such as 31/12/9999 shows the order. A run goes by each file alone, but a guess may go by them all."""
    shown: Counter[str] = Counter()
    for own, ours in table.our_names(sample.names).items():
        if table.kinds.get(ours) in TIMES and any(each.physical[own] in TEXTS for each in sample.having(own)):
            for date in filter(None, (re.match(r"(\d\d?)[-/](\d\d?)[-/]\d{4}", value) for value in sample.values(own))):
                shown += Counter({"day-first": int(date[1]) > MONTHS, "month-first": int(date[2]) > MONTHS})
    return shown


def likely_order(shown: Counter[str]) -> str:
    return "day-first" if shown["day-first"] > shown["month-first"] else "month-first"


def propose_order(shown: Counter[str], proposal: Proposal) -> None:
    order = likely_order(shown)
    reason = f"Other dates are written {order}." if shown[order] else "No date shows it. The other choice is day-first."
    proposal.set_landing("dateOrder", order, reason)
