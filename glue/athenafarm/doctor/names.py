"""Guesses, from names alone, which delivered column stands for one of ours."""

import re
from collections.abc import Collection, Sequence
from difflib import SequenceMatcher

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
# What SAP's technical names are called in an export that uses labels.
LABELS = {
    "client": ["sap client", "mandant"],
    "ibase": ["installed base", "installation"],
    "instance": ["component", "component instance"],
    "parent": ["parent instance", "parent component"],
    "valto": ["valid to", "to"],
    "crtim": ["created", "created at", "created on"],
    "uptim": ["updated", "updated at", "updated on", "last updated"],
    "crnam": ["created by"],
    "upnam": ["updated by", "last updated by"],
    "ib_guid_16": ["ib guid", "ibase guid", "farm guid"],
    "in_guid": ["instance guid", "tract guid"],
    "segment_recno": ["segment record no", "segment guid"],
    "prod_objnr": ["product object no", "product guid"],
    "zzfld000000": ["farm no"],
    "zzfld000002": ["state", "state code", "farm state"],
    "zzfld000003": ["county", "county code", "farm county"],
    "zzfld0000ai": ["status", "farm status"],
    "zzfld00000t": ["tract no"],
    "zzfld00001o": ["long name", "tract name"],
    "zzfld00001z": ["state", "state code", "tract state"],
    "zzfld000020": ["county", "county code", "tract county"],
    "zzfld0000b8": ["status", "tract status"],
    "zzk0011": ["partner", "partner no", "customer", "business partner"],
}
LEAST_LIKENESS = 0.85


def words_of(name: str) -> list[str]:
    return re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _meaning(name: str) -> str:
    return "".join(SYNONYMS.get(word, word) for word in words_of(name) if word not in FILLERS)


def contains(name: str, ours: str) -> bool:
    """Whether some of its words in a row spell ours, as in CRM_IBST or ZmiFarmPartn."""
    words, wanted = words_of(name), "".join(words_of(ours))
    return any("".join(words[start:end]) == wanted for end in range(len(words) + 1) for start in range(end))


def _likeness(theirs: str, ours: str) -> float:
    meanings = [_meaning(name) for name in (ours, *LABELS.get(ours, ()))]
    if _meaning(theirs) in meanings:
        return 1
    if contains(theirs, ours):
        return 0.9
    # Generated names such as zzfld0000f0 and zzfld0000f2 are alike by design, and mean different things.
    if ours.startswith("zz"):
        return 0
    return SequenceMatcher(None, _meaning(theirs), meanings[0]).ratio()


def likely_renames(spare: Sequence[str], missing: Collection[str]) -> dict[str, str]:
    """From a name in the files to ours. The most alike are paired first, and each name only once."""
    pairs = sorted((-_likeness(theirs, ours), theirs, ours) for theirs in spare for ours in missing)
    renames: dict[str, str] = {}
    for unlikeness, theirs, ours in pairs:
        if -unlikeness >= LEAST_LIKENESS and theirs not in renames and ours not in renames.values():
            renames[theirs] = ours
    return renames
