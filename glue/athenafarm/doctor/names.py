"""Guesses, from names alone, which delivered column stands for one of ours."""

import re
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher

from athenafarm.runtime.resources import Json

# Words that export tools put around a name without changing its meaning.
FILLERS = {"sap", "crm", "bic", "src", "source", "col", "fld", "x", "id", "date", "dt", "ts", "time", "timestamp"}
SYNONYMS = {
    word: meaning
    for meaning, words in {
        "valid": "val validity effective",
        "to": "until till thru through end ends expiry",
        "from": "fr start begin since",
        "no": "number num nr",
        "fct": "function func role",
        "guid": "uuid",
        "fragment": "frg frag",
        "product": "prod",
        "created": "create creation crt",
        "updated": "update upd changed change modified",
        "by": "user name",
    }.items()
    for word in words.split()
}
CLIENT_SYNONYMS = {"client": ["sap client", "mandant"]}
LEAST_LIKENESS = 0.85


def words_of(name: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _meaning(name: str) -> str:
    return "".join(SYNONYMS.get(word, word) for word in words_of(name) if word not in FILLERS)


def contains(name: str, ours: str) -> bool:
    """Whether some of its words in a row spell ours, as in CRM_ORDERS or OrderItems."""
    words, wanted = words_of(name), "".join(words_of(ours))
    return any("".join(words[start:end]) == wanted for end in range(len(words) + 1) for start in range(end))


def _likeness(theirs: str, ours: str, synonyms: Sequence[str]) -> float:
    meanings = [_meaning(name) for name in (ours, *synonyms)]
    if _meaning(theirs) in meanings:
        return 1
    if contains(theirs, ours):
        return 0.9
    # The names that SAP generates for custom fields are alike by design, and mean different things.
    if ours.startswith("zz"):
        return 0
    return SequenceMatcher(None, _meaning(theirs), meanings[0]).ratio()


def likely_renames(spare: Sequence[str], missing: Collection[str], definition: Json) -> dict[str, str]:
    """From a name in the files to ours. The most alike are paired first, and each name only once."""
    synonyms = CLIENT_SYNONYMS | definition.get("synonyms", {})
    pairs = sorted(
        (-_likeness(theirs, ours, synonyms.get(ours, ())), theirs, ours) for theirs in spare for ours in missing
    )
    renames: dict[str, str] = {}
    for unlikeness, theirs, ours in pairs:
        if -unlikeness >= LEAST_LIKENESS and theirs not in renames and ours not in renames.values():
            renames[theirs] = ours
    return renames
