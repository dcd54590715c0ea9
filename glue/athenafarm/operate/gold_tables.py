"""Finds the tables of the gold database that a question is about."""

from collections.abc import Collection

from athenafarm.changes.history import History
from athenafarm.changes.journal import Journal
from athenafarm.changes.publication import Publication
from athenafarm.project.built import Built
from athenafarm.project.catalog import gold_id
from athenafarm.project.declaration import declared, rejects_of
from athenafarm.runtime.errors import InputError
from athenafarm.runtime.job import Run
from athenafarm.runtime.message import say


def held_tables(run: Run, journal: Journal) -> tuple[list[str], list[str]]:
    """Those of models, also of one that has left the config, and those of their rejects."""
    prefix, present = gold_id(run, ""), journal.present
    built = (table.removeprefix(prefix) for table, at in present.items() if {"years", "key"} <= at.source.keys())
    models = [name for name in dict.fromkeys([*run.settings["models"], *built]) if prefix + name in present]
    return models, [name for name in map(rejects_of, models) if prefix + name in present and name not in models]


def chosen(asked: str, known: Collection[str]) -> str:
    if asked.lower() not in known:
        names = ", ".join(dict.fromkeys(known))
        raise InputError(say("--table is {table!r}, but must be one of {table}.", [asked, names]))
    return asked.lower()


def asked_tables(run: Run, asked: str, past: Publication | None) -> tuple[str, list[str]]:
    """The model that --table names, and the tables to search. Its own name stands for its rejects too."""
    models = {name: name for name in run.settings["models"]}
    models |= {rejects_of(name): name for name, each in declared(run).items() if each.rejects}
    model = models[asked := chosen(asked, models)]
    Built.of(run, model)  # This refuses a model that has never been built.
    assert past
    History(run, asked).require(past)
    names = (name for name in models if asked in (name, models[name]))
    return model, [name for name in names if gold_id(run, name) in past.shapes]
