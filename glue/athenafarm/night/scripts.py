"""Runs a job's script in this process, so that a step is the same code whether it runs alone or beside others."""

from collections.abc import Sequence
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from threading import Lock
from types import ModuleType

from athenafarm.night.log import log_as

# Threads that import the same modules in different orders can deadlock.
_importing = Lock()


def script_of(job: str) -> Traversable:
    """The deploy puts the steps' scripts into the zip; elsewhere their folder lies beside the package."""
    zipped = files("athenafarm") / "jobs" / f"{job}.py"
    return zipped if zipped.is_file() else Path(__file__).resolve().parents[2] / "jobs" / f"{job}.py"


def run_script(script: Traversable, argv: Sequence[str]) -> None:
    """Calls the script's `main`. Give it a thread of its own, whose lines in the log then bear the script's name."""
    module = ModuleType(script.name.removesuffix(".py"))
    log_as(module.__name__)
    with _importing:
        exec(compile(script.read_bytes(), str(script), "exec"), vars(module))
    module.main(argv)
