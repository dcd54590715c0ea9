"""Glue job: answer an operator's question, or roll gold back."""

import sys
from collections.abc import Sequence

from athenafarm.farm.questions import ADDITIONS
from athenafarm.operate.actions import operate
from athenafarm.runtime.job import run_job


def main(argv: Sequence[str]) -> None:
    run_job("Operate", lambda run: operate(run, ADDITIONS), argv)


if __name__ == "__main__":
    main(sys.argv[1:])
