"""Why the most fragile rows get their predictions, in a sentence each."""

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.model.reasons import Reasons
from graphpoison.data.remarks import quoted
from graphpoison.report import tables, wording

_ROWS, _LABELS = 5, 3  # that are explained, and that are named for each; `graphpoison explain` gives all


def _explained(result: Assessment, scored: int) -> str:
    split, node = result.split, result.score.rows[scored]
    found = Reasons.of(split, result.influence, int(np.searchsorted(result.influence.rows, node)))
    rows = split.rows[split.labeled]

    def spell(value: float) -> str:
        return wording.amount(value, "rmse") if split.classes is None else quoted(split.classes[int(value)])

    heaviest = ", ".join(
        f"row {rows[position]} ({spell(split.labels[position])}, weight {weight:.2g})"
        for position, weight in zip(found.positions[:_LABELS], found.weights, strict=False)
    )
    text = f"Row {split.rows[node]} is {spell(result.score.clean[scored])}. It rests most on {heaviest}."
    if not found.flips:
        return text
    flips = [f"row {rows[position]} to {spell(own)}" for position, own in found.flips.items()]
    more = f" and {len(flips) - _LABELS:,} more" * (len(flips) > _LABELS)
    return f"{text} Changing {', '.join(flips[:_LABELS])}{more} would turn it."


def fragile_reasons(result: Assessment) -> list[str]:
    return (
        []
        if result.review is None
        else [_explained(result, own) for own in tables.most_fragile(result, _ROWS)]
    )
