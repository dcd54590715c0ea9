"""Glue job: mirror PostgreSQL's reference tables."""

import sys
from collections.abc import Sequence

from athenafarm.runtime.job import run_job
from athenafarm.sources.postgres.job import ingest_reference


def main(argv: Sequence[str]) -> None:
    run_job("Ingest-PG-Reference-Tables", ingest_reference, argv, writes="ref")


if __name__ == "__main__":
    main(sys.argv[1:])
