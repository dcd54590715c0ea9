"""Glue job: run all the steps of Main."""

import os
import sys
import traceback
from collections.abc import Sequence

from athenafarm.night.job import StepTimeoutError, run_night


def main(argv: Sequence[str]) -> None:
    run_night(argv)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except StepTimeoutError:
        traceback.print_exc()
        # A normal exit would wait for the step's threads.
        os._exit(1)
