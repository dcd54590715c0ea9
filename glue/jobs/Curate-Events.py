"""Glue job: curate raw events into Iceberg."""

import sys
from collections.abc import Sequence

from athenafarm.runtime.job import run_job
from athenafarm.tools.curate.job import curate


def main(argv: Sequence[str]) -> None:
    run_job("Curate-Events", curate, argv, writes="curated")


if __name__ == "__main__":
    main(sys.argv[1:])
