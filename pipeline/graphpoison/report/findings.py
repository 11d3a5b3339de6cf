"""The points below an audit's headline, for a reader who has not met the method.

Each function gives one point, or an empty text if it has nothing to report.
"""

from collections import Counter

import numpy as np

from graphpoison.audit.assessment import Assessment
from graphpoison.core.options import option
from graphpoison.data.premises import caveats
from graphpoison.data.remarks import counted, listed, quoted
from graphpoison.data.verified import outcomes
from graphpoison.report import wording
from graphpoison.report.rounding import METRIC_NAMES, at_least, found, limit, proven, rounded
from graphpoison.report.wording import class_name, joined


def _worst_case(result: Assessment, with_coverage: bool) -> str:
    assert result.proof is not None
    split = result.split
    if not split.n_unverified:
        return "Every label is verified, so no prediction can change."
    worst = result.proof.worst
    bound = proven(worst.bound, result.metric)
    predictions = counted(len(result.score.rows), "prediction")
    how_many = f"{round(worst.bound * len(result.score.rows)):,} of the {predictions} ({bound})"
    outcome = {
        "changed_share": f"at most {how_many} are affected",
        "error_rate": f"at most {how_many} are wrong",
        "rms_shift": f"the {predictions} shift by at most {bound} (root mean square)",
        "rmse": f"the RMSE of the {predictions} is at most {bound}",
    }[result.metric]
    reached = found(worst.attack, result.metric)
    # A gap that the printed digits do not show is none to the reader.
    is_tight = result.optimal or worst.attack == worst.bound or reached == bound
    effect = "does just that" if is_tight else f"reaches {reached}"
    sentences = [
        f"If {result.proof.scope}, {outcome}.",
        f"That is proven, and the worst change that we found {effect}.",
    ]
    if not is_tight and result.plan.request.effort < 1 and result.proof.row_bound is None:
        sentences.append(f"This is a quick bound, which {option('effort', 1)} may lower.")
    if result.premises.failed:
        sentences += caveats(result.premises.failed)
    elif with_coverage and not split.has_truth:
        among = ", among these classes" if split.classes else ""
        sentences.append(f"It covers labels that are wrong already, as well as later changes{among}.")
    return joined(*sentences)


def _safe_rows(result: Assessment, files: bool, in_full: bool) -> str:
    assert result.proof is not None
    table = "predictions.csv" if files else "the table of predictions"
    if result.split.classes is None:
        most = limit(float(result.proof.fragility.max()), result.metric)
        return f"No single prediction moves by more than {most}. In {table}, largest_shift gives the limit for each."
    budget = result.plan.threat.c_max or 0
    n_safe = result.proof.n_safe(budget)
    if n_safe:
        assuming = ", if that holds" if result.premises.failed else ""
        share = at_least(n_safe / len(result.score.rows))
        return (
            f"{counted(n_safe, 'prediction')} ({share}) cannot change at all{assuming}: "
            f"in {table}, those whose fewest_flips is above {budget}."
        )
    if in_full:
        return f"Any one prediction could be among them. In {table}, fewest_flips says how many labels each takes."
    return ""


def _quality(result: Assessment) -> str:
    errors = result.quality.errors
    if errors is None:
        return "How often the model is right cannot be told from these labels."
    if result.quality.on_truth:
        how = "With the labels as given"
    else:
        how = f"When each of {errors.n_rows:,} labels is hidden and predicted from the others"
    if errors.balanced is None:
        return (
            f"{how}, the model's RMSE is {rounded(errors.plain)}. "
            f"Always guessing the mean gives {rounded(errors.of_a_constant)}."
        )
    return (
        f"{how}, the model gets {errors.plain:.1%} wrong, or {errors.balanced:.1%} if every class counts equally. "
        f"Always guessing the commonest label gets {errors.of_a_constant:.1%} wrong."
    )


def verification(result: Assessment) -> str:
    """What the user's verified labels changed, if there are any."""
    split = result.split
    if split.verified is None or result.review is None or result.review.moved_by_verifying is None:
        return ""
    moved = result.review.moved_by_verifying
    if not moved:
        effect = "changed no prediction"
    elif split.classes:
        effect = f"changed {moved:.1%} of the predictions"
    else:
        effect = f"shifted the predictions by {moved:.3g} (RMS)"
    tally = ", ".join(f"{count} {outcome}" for outcome, count in Counter(outcomes(split)).items())
    return f"You have verified {counted(len(split.verified), 'label')} ({tally}), which {effect}."


def _classes(result: Assessment) -> str:
    """What it takes to lose a class, or else how much of the weakest can be taken."""
    risks = result.classes
    if risks is None or not risks.bound.any():
        return ""
    noun = result.plan.threat.noun
    costs = np.sort(risks.cost[risks.lost]).astype(int)
    if len(costs) > 1:
        cost = counted(costs[0], noun)
        if costs[0] < costs[-1]:
            cost = f"{costs[0]} to {costs[-1]} {noun}s"
            if len(costs) > 2:
                cost += f", and typically {costs[len(costs) // 2]}"
        return f"A class that can be lost gives up half of its predictions to just {cost}."

    weakest = risks.most_at_risk
    rows = f"the {counted(risks.n_rows[weakest], 'prediction')} of {class_name(result, weakest)}"
    bound = proven(risks.bound[weakest], result.metric)
    reached = found(risks.attack[weakest], result.metric)
    is_tight = risks.attack[weakest] == risks.bound[weakest]
    if len(costs) == 1:
        at_most = "" if is_tight else f" ({bound} at most)"
        return f"Of {rows}, we could take {reached}{at_most}, and half with just {counted(costs[0], noun)}."
    if is_tight:
        return f"Of {rows}, {noun}s can take {bound}. No other class can lose more."
    return f"No class can lose more than {bound}. Of {rows}, we could take {reached}."


def _mistakes(result: Assessment, in_full: bool) -> str:
    """How many labels seem wrong already, and what correcting them would change."""
    assert result.review is not None
    estimate = result.review.mistakes
    # The number of suspects is printed too, and above the budget it would raise the same doubt.
    has_many_suspects = len(result.review.suspects.positions) > (result.plan.threat.c_max or np.inf)
    is_news = in_full or estimate.exceed_budget or has_many_suspects
    if not is_news or not estimate.n_corrected:
        return ""
    seem = "seems" if estimate.count == 1 else "seem"
    text = f"About {counted(estimate.count, 'label')} {seem} wrong already"
    if estimate.exceed_budget:
        text += ", which is beyond this budget"
        if result.split.classes and not estimate.surely_exceed_budget:
            text += ", though classes that overlap look the same"
    moved = found(estimate.moved_by_correcting, result.metric)
    effect = (
        f"change {moved} of the predictions" if result.split.classes else f"shift the predictions by {moved}"
    )
    return f"{text}. Taking the suggested label for the top {counted(estimate.n_corrected, 'suspect')} would {effect}."


def _annotators(result: Assessment) -> str:
    annotators = result.annotators
    if annotators is None or len(annotators.names) < 2:
        return ""
    worst = int(annotators.bound.argmax())
    bound = proven(annotators.bound[worst], result.metric)
    reached = found(annotators.attack[worst], result.metric)
    change = "change" if result.split.classes else "shift the predictions by"
    sentences = [
        f"Any one annotator who is wholly wrong can {change} {bound} at most, "
        f"and {quoted(annotators.names[worst])} reaches {reached}.",
        *result.premises.annotator_caveats,
    ]
    outliers = annotators.names[annotators.stands_out].tolist()
    if outliers:
        sentences.append(f"Most at odds with the others: {listed(outliers, most=3)}.")
    return joined(*sentences)


def _transfer(result: Assessment) -> str:
    if not result.transfer:
        return ""
    errors = [f"{found(other.error.poisoned, result.metric)} for {other.model}" for other in result.transfer]
    return f"On the same poisoned data, the {METRIC_NAMES[result.metric]} is {', '.join(errors)}."


def _unfamiliar(result: Assessment) -> str:
    if result.trust is None or not result.trust.many_unfamiliar:
        return ""
    is_unfamiliar = np.delete(result.trust.unfamiliar, result.split.labeled)
    rows = f"{counted(int(is_unfamiliar.sum()), 'row')} ({is_unfamiliar.mean():.1%})"
    if result.split.classes:
        return f"{rows} are unfamiliar, far from every label: a class or a kind of row may lack labels."
    return f"{rows} are unfamiliar, far from every label: their predictions are guesses."


def findings(result: Assessment, files: bool, in_full: bool = False) -> list[str]:
    """The points that apply, in the order in which they are read.

    Without `files`, the reader has a `Result` in hand and no folder. A page has room for the points `in_full`.
    """
    if result.proof is None:
        points = [wording.verdict(result)]
    elif result.review is None:  # the proof is against changed labelled rows
        points = [
            wording.verdict(result),
            _worst_case(result, with_coverage=False),
            _safe_rows(result, files, in_full),
            _classes(result),
        ]
    else:
        is_targeted = bool(result.plan.threat.goal.rows)
        points = [
            verification(result),
            wording.verdict(result) if is_targeted else "",
            _worst_case(result, with_coverage=in_full),
            _safe_rows(result, files, in_full),
            _classes(result),
            wording.cliff(result),
            _mistakes(result, in_full),
            _annotators(result),
        ]
    points += [_transfer(result), _unfamiliar(result), _quality(result)]
    return [point for point in points if point]
