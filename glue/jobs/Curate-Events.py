"""Glue job: curate raw events into Iceberg."""

import sys
from collections.abc import Sequence

from athenafarm.curate.job import curate
from athenafarm.runtime.job import run_job


def main(argv: Sequence[str]) -> None:
    run_job("Curate-Events", curate, argv, writes="curated")


if __name__ == "__main__":
    main(sys.argv[1:])
