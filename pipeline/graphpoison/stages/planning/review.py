"""What a run does after its five stages. This is the one place where an audit differs from a plain run."""

from dataclasses import dataclass

from graphpoison.data.split import Split
from graphpoison.stages.request import Request

_LABELS_PER_LISTED = (
    5  # a list for a person to work through has at most a fifth as many rows as there are labels
)
_FEWEST_TO_VERIFY = 5  # which are soon checked
_FEWEST_TO_LABEL = 10  # enough to move the error
_MOST_TO_LABEL = 200  # few enough for one sitting


@dataclass(frozen=True)
class ReviewPlan:
    n_verify: int  # labels that an attacker would need, to list for verifying; 0 for no list
    n_suspects: int = 0  # likely mistakes, which lead that list
    suspects_count_towards_list: bool = False  # the user gave the length of the whole list
    guards_weakest_class: bool = False  # with some of the labels to verify
    n_label: int = 0  # unlabelled rows to list for labelling
    compares_models: bool = False
    keeps_model: bool = False  # with its rule for new rows, and the confidence of each prediction
    gives_advice: bool = False  # in sentences and on a page, where a plain run has a table of figures


def plan_review(request: Request, split: Split, c_max: int | None) -> ReviewPlan:
    """A plain run lists the labels that an attacker would need. An audit does all the rest too."""
    n_verify = request.n_verify
    if n_verify is None:
        n_verify = usual_to_verify(len(split.labeled), c_max)
    if not request.is_audit:
        return ReviewPlan(n_verify, n_label=request.n_label or 0)
    is_length_given = request.n_verify is not None
    return ReviewPlan(
        n_verify,
        n_suspects=n_verify // 2 if is_length_given else n_verify,
        suspects_count_towards_list=is_length_given,
        guards_weakest_class=True,
        n_label=usual_to_label(split) if request.n_label is None else request.n_label,
        compares_models=request.compare,
        keeps_model=True,
        gives_advice=True,
    )


def usual_to_verify(n_labels: int, c_max: int | None) -> int:
    """Twice the budget, so that an attacker's first and second choices both go."""
    wanted = max(_FEWEST_TO_VERIFY, 2 * (c_max or 0))
    return max(1, min(n_labels // _LABELS_PER_LISTED, wanted))


def usual_to_label(split: Split) -> int:
    """Never more than half of the unlabelled rows."""
    n_labeled = len(split.labeled_once)
    wanted = min(max(n_labeled // _LABELS_PER_LISTED, _FEWEST_TO_LABEL), _MOST_TO_LABEL)
    return min(wanted, (len(split.rows) - n_labeled) // 2)
