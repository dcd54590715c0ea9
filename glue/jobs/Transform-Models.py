"""Glue job: bring the project's own tables up to date, and run its checks."""

import sys
from collections.abc import Sequence

from athenafarm.build.job import transform
from athenafarm.runtime.job import run_job


def main(argv: Sequence[str]) -> None:
    run_job("Transform-Models", transform, argv)


if __name__ == "__main__":
    main(sys.argv[1:])
