"""Glue job: publish what the transforms of a run have built and passed."""

import sys
from collections.abc import Sequence

from athenafarm.build.publishing import publish_run
from athenafarm.runtime.job import run_job


def main(argv: Sequence[str]) -> None:
    run_job("Publish", publish_run, argv)


if __name__ == "__main__":
    main(sys.argv[1:])
