"""Glue job: compact and clean every table."""

import sys
from collections.abc import Sequence

from athenafarm.maintenance.job import maintain
from athenafarm.runtime.job import run_job


def main(argv: Sequence[str]) -> None:
    run_job("Iceberg-Maintenance", maintain, argv)


if __name__ == "__main__":
    main(sys.argv[1:])
