"""Finds the SAP clients whose rows the files hold."""

from collections import Counter
from collections.abc import Mapping

from athenafarm.doctor.findings import Findings
from athenafarm.doctor.proposal import Proposal
from athenafarm.doctor.sample import MAX_DISTINCT_VALUES, Sample
from athenafarm.engine.meaning import by_meaning
from athenafarm.formats import values
from athenafarm.runtime.sqltext import quoted
from athenafarm.runtime.wording import tally
from athenafarm.sources.files.source import SourceTable


def count_clients(sample: Sample, table: SourceTable) -> Counter[str]:
    """The rows of each client, by its three digits."""
    counts: Counter[str] = Counter()
    for schema in sample.schemas:
        own_names = {ours: own for own, ours in table.our_names(schema.physical).items()}
        if column := own_names.get(table.client_column(own_names) or ""):
            grouped = f"(SELECT {quoted(column)} AS client, count(*) AS n FROM {schema.rows} GROUP BY 1) AS grouped"
            read = by_meaning(
                sample.engine, grouped, {"client": values.reading("id", schema.physical[column], {})}, ["n"]
            )
            for row in sample.engine.fetch(f"{read} ORDER BY n DESC LIMIT {MAX_DISTINCT_VALUES}"):
                counts.update({row["client"].zfill(3): row["n"]} if row["client"] else {})
    return counts


def propose_client(by_table: Mapping[str, Counter[str]], proposal: Proposal) -> str | None:
    """Of several clients, the one that is in the most tables, and then the one with the most rows."""
    totals = sum(by_table.values(), Counter())
    if len(totals) < 2:
        return None
    client = max(sorted(totals), key=lambda each: (sum(each in counts for counts in by_table.values()), totals[each]))
    proposal.set_landing("client", client, f"The files hold the clients {tally(totals)}. Choose the one to report on.")
    return client


def check_clients(counts: Counter[str], proposed: str) -> Findings:
    if set(counts) - {proposed}:
        found = (
            f"It holds the clients {tally(counts)}."
            if len(counts) > 1
            else f"Its client is {tally(counts)}, unlike that of other tables."
        )
        yield "failure", found, "Set `landing.client` to the one that you report on."
