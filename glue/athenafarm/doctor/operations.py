"""Says what a log of changes holds, and what its source must do for the log to be right."""

from athenafarm.doctor.findings import Findings
from athenafarm.doctor.sample import Sample
from athenafarm.runtime.wording import tally
from athenafarm.sources.files.source import SourceTable


def describe_operations(sample: Sample, table: SourceTable) -> Findings:
    for column in (name for name in sample.names if table.rename.get(name, name) in table.changes.columns):
        codes = tally(sample.values(column, in_all_rows=True))
        needs = f"The source's primary key must be {', '.join(table.key)}, and it must log all columns of an update."
        yield "ok", f"The operation column {sample.names[column]} holds {codes}. {needs}", None
