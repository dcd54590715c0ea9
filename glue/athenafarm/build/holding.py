"""Turns staged differences into a share that can be published."""

from collections.abc import Mapping, Sequence

from athenafarm.changes.difference import Plan
from athenafarm.changes.held import Share
from athenafarm.changes.publication import shape_of
from athenafarm.iceberg.commit import add_files
from athenafarm.iceberg.draft import Draft, droppable_columns, raced
from athenafarm.iceberg.layout import Layout
from athenafarm.iceberg.prepared import Prepared
from athenafarm.iceberg.provenance import ModelProvenance
from athenafarm.runtime.threads import in_parallel


def prepare(
    plans: Sequence[Plan[ModelProvenance]], layouts: Sequence[Layout], written: Mapping[str, Prepared]
) -> dict[str, Prepared]:
    """The next version of each table that changes, by its id. `written` has those that are prepared already."""
    pairs = {plan.difference.target.table.id: (plan, layout) for plan, layout in zip(plans, layouts, strict=True)}
    drafts = in_parallel(lambda table: written.get(table) or _prepared(*pairs[table]), pairs)
    return {table: each for table, each in zip(pairs, drafts, strict=True) if each}


def hold(
    share: Share,
    plans: Sequence[Plan[ModelProvenance]],
    layouts: Sequence[Layout],
    cause: str,
    written: Mapping[str, Prepared],
) -> None:
    """Adds a model's tables to the share."""
    share.prepared |= (prepared := prepare(plans, layouts, written))
    for plan, layout in zip(plans, layouts, strict=True):
        table = plan.difference.target.table
        table = prepared[table.id].table if table.id in prepared else table
        share.checkpoints[share.job][table.id] = plan.difference.state(plan.source, table.snapshot)
        share.shapes[table.id], share.causes[table.id] = shape_of(table, layout), cause


def _prepared(plan: Plan[ModelProvenance], layout: Layout) -> Prepared | None:
    """None if the table stays as it is."""
    files, target = plan.difference.files, plan.difference.target
    table = target.table
    if table.metadata and not (
        files
        or table.lacks(layout)
        or any(table.lacks_comments(layout))
        or (layout.is_rebuildable and droppable_columns(table, layout))
    ):
        return None
    draft = Draft(table, layout)
    if files:
        add_files(draft, layout, target.snapshot, files)
    elif target.snapshot not in draft.same_rows(draft.snapshot):
        raise raced(table)
    if layout.is_rebuildable:
        draft.drop_other_columns(layout)
    draft.describe(layout)
    return Prepared.of(draft)
