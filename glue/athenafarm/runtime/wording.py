"""Counts and lists, as messages say them."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence


def some(items: Sequence[str], limit: int) -> str:
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tally(counts: Counter[str]) -> str:
    """Such as `I (12 rows), D (1 row)`."""
    ranked = sorted(counts.items(), key=lambda each: (-each[1], each[0]))
    return some([f"{value[:40] or 'blank'} ({counted(rows, 'row')})" for value, rows in ranked], 8)


def config_line(config: Mapping[str, object]) -> str:
    return f"{json.dumps(config)} in the config"
