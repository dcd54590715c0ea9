"""Glue job: extract a batch of tables to partitioned Parquet."""

import sys
from collections.abc import Sequence

from athenafarm.runtime.job import run_job
from athenafarm.tools.extract.job import extract


def main(argv: Sequence[str]) -> None:
    run_job("Extract-Tables", extract, argv)


if __name__ == "__main__":
    main(sys.argv[1:])
