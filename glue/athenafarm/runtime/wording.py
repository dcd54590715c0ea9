"""Counts and lists, as messages say them."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence

from athenafarm.runtime.message import Message, joined, say


def some(items: Sequence[str], limit: int) -> str:
    more = say(" and {count:,} more", [len(items) - limit]) if len(items) > limit else ""
    is_message = any(isinstance(item, Message) for item in items)
    return joined("", [joined(", ", items[:limit]), more]) if is_message else ", ".join(items[:limit]) + more


def counted(count: int, noun: str) -> Message:
    return say("{count:,} {words}", [count, noun if count == 1 else f"{noun}s"])


def tally(counts: Counter[str]) -> str:
    """Such as `I (12 rows), D (1 row)`."""
    ranked = sorted(counts.items(), key=lambda each: (-each[1], each[0]))
    return some([say("{value} ({count})", [value[:40] or "blank", counted(rows, "row")]) for value, rows in ranked], 8)


def config_line(config: Mapping[str, object]) -> str:
    return f"{json.dumps(config)} in the config"
