"""The farm is a project that ships with athenafarm. The core must not know of it."""

import json
import os
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
FARM_FOLDERS = ("glue/athenafarm/farm/", "cli/farm/", "local/sample/", "bench/")
FARM_JOBS = ("glue/jobs/Transform-Farm-Producer-Year.py", "glue/jobs/Transform-Tract-Producer-Year.py")
TESTS_AND_DEMO = re.compile(r"(^|/)tests?/|\.test\.ts$|(^|/)demo[/.]")

_CONTRACT = json.loads((ROOT / "glue/athenafarm/farm/config.json").read_text())["contract"]
WORDS = re.compile(
    rf"\b(farm(s|ers?|records|land)?|tracts?|producers?|count(y|ies)|offices?|program years?|time period|"
    rf"uptim|crtim|upnam|crnam|valto|ibase|bpext|zzfld\w*|core customer|"
    rf"{'|'.join(name.replace('_', ' ') for name in [*_CONTRACT['sap'], *_CONTRACT['reference']])})\b"
)
EXCEPTIONS = [
    # The setting, and the flag of `init` that writes it.
    r"""["'`]farm\\?["'`]|\.farm\b|\bfarm(\??:|, period| = true| \}| \? )|--no-farm""",
    # The ways into the farm's own folders.
    r"\bfarm[/.](config|models|questions|register)|registerFarm",
    # The names that deployments already have: of jobs, their states, the crawler and the landing zone's setting.
    r"sss-?farmrecords|Transform-?(Tract|Farm)-?Producer-?Year",
    # The host of Microsoft Teams.
    r"office\\\.com",
]


def farm_words(line):
    """Names in camelCase and in snake_case count word by word."""
    rest = re.sub("|".join(EXCEPTIONS), "", line, flags=re.IGNORECASE)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[_-]", " ", rest)
    return [found[0] for found in WORDS.finditer(spaced.lower())]


def source_files():
    for folder, inside, names in os.walk(ROOT):
        inside[:] = [name for name in inside if name not in ("node_modules", "dist") and "." not in name]
        yield from (str(Path(folder, name).relative_to(ROOT)) for name in names if name.endswith((".py", ".ts")))


def test_words_are_found_in_any_spelling_and_only_whole():
    line = 'programYear(FARM_KEY, "but000") # athenafarm extracts the contract of settings["farm"] for a county'
    assert farm_words(line) == ["program year", "farm", "but000", "county"]


def test_no_word_of_farms_stands_in_the_core():
    core = [
        name
        for name in source_files()
        if not name.startswith(FARM_FOLDERS + FARM_JOBS) and not TESTS_AND_DEMO.search(name)
    ]
    assert {"glue/athenafarm/build/job.py", "cli/program.ts"} <= set(core)
    found = [
        f"{name}:{number}: {', '.join(words)}"
        for name in core
        for number, line in enumerate((ROOT / name).read_text(encoding="utf-8").splitlines(), start=1)
        if (words := farm_words(line))
    ]
    assert found == []
