"""Glue job: mirror the tables that the sync writes."""

import sys
from collections.abc import Sequence

from athenafarm.runtime.job import run_job
from athenafarm.sync.mirror import ingest_targets


def main(argv: Sequence[str]) -> None:
    run_job("Ingest-PG-CDC-Targets", ingest_targets, argv, writes="cdc")


if __name__ == "__main__":
    main(sys.argv[1:])
