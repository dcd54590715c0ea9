"""Glue job: make PostgreSQL agree with gold."""

import sys
from collections.abc import Sequence

from athenafarm.runtime.job import run_job
from athenafarm.sync.job import sync


def main(argv: Sequence[str]) -> None:
    run_job("Sync-Iceberg-To-RDS", sync, argv)


if __name__ == "__main__":
    main(sys.argv[1:])
