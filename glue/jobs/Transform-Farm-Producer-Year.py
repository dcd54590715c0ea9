"""Glue job: bring farm_producer_year up to date for one program year."""

import sys
from collections.abc import Sequence

from athenafarm.build.job import transform
from athenafarm.runtime.job import run_job


def main(argv: Sequence[str]) -> None:
    run_job("Transform-Farm-Producer-Year", transform, argv)


if __name__ == "__main__":
    main(sys.argv[1:])
