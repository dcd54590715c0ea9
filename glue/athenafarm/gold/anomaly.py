"""Whether a night changed an unusual number of rows."""

from collections.abc import Sequence
from statistics import mean, stdev

from athenafarm.runtime.message import say

NIGHTS_KEPT = 30
NIGHTS_NEEDED = 5
DEVIATIONS = 2
# Without a least deviation, any change would be an anomaly after nights that were all alike.
MIN_DEVIATION_SHARE = 0.1
MIN_DEVIATION_ROWS = 10


def anomaly(table: str, delta: int, earlier: Sequence[int]) -> str | None:
    if len(earlier) < NIGHTS_NEEDED:
        return None
    usual = mean(earlier)
    margin = DEVIATIONS * max(stdev(earlier), usual * MIN_DEVIATION_SHARE, MIN_DEVIATION_ROWS)
    if abs(delta - usual) <= margin:
        return None
    return say(
        "{table} changed by an unusual {count:,} rows; earlier nights had {count:,.0f} ± {count:,.0f}.",
        [table, delta, usual, margin],
    )
