"""How a project's people narrow, group and recognize rows in `changes` and `rejects`."""

from collections.abc import Mapping, Sequence

from athenafarm.engine.protocol import Engine, Rows
from athenafarm.iceberg.layout import Layout
from athenafarm.operate.comparison import Comparison
from athenafarm.runtime.resources import Json


class Facets:
    """These add nothing. The shipped project hands in its own."""

    # The columns that follow the key in the samples of changes, and in their CSV.
    in_samples: Sequence[str] = ()
    in_changes: Sequence[str] = ()
    # The columns by which rejects are counted beside their reason, by their names in the answer.
    rejects_by: Mapping[str, str] = {}

    def narrowed(self, comparison: Comparison) -> Comparison:
        return comparison

    def breakdown(self, comparison: Comparison) -> Json:
        return {}

    def derived(self, comparison: Comparison) -> dict[str, str]:
        """SQL for those of `in_changes` that are no column."""
        return {}

    def among_rejects(self, layout: Layout) -> str | None:
        """The condition that a reject must meet, if there is one."""
        return None

    def described(self, engine: Engine, rejects: Rows, columns: list[str]) -> tuple[str, list[str]]:
        """A relation that adds to the rejects, and its columns in the order in which people read them."""
        return rejects.name, columns


PLAIN = Facets()
