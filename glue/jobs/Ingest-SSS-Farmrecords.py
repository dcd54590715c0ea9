"""Glue job: read the landing zone into the raw tables."""

import sys
from collections.abc import Sequence

from athenafarm.runtime.job import run_job
from athenafarm.sources.files.job import ingest_sap


def main(argv: Sequence[str]) -> None:
    run_job("Ingest-SSS-Farmrecords", ingest_sap, argv, writes="raw")


if __name__ == "__main__":
    main(sys.argv[1:])
