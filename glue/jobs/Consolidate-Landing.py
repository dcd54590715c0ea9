"""Glue job: consolidate a day of small Parquet files."""

import sys
from collections.abc import Sequence

from athenafarm.runtime.job import run_job
from athenafarm.tools.consolidate.job import consolidate


def main(argv: Sequence[str]) -> None:
    run_job("Consolidate-Landing", consolidate, argv)


if __name__ == "__main__":
    main(sys.argv[1:])
