"""Glue job: extract a batch of tables to partitioned Parquet."""

import sys
from collections.abc import Sequence

from athenafarm.extract.job import extract
from athenafarm.runtime.job import run_job


def main(argv: Sequence[str]) -> None:
    run_job("Extract-Tables", extract, argv)


if __name__ == "__main__":
    main(sys.argv[1:])
