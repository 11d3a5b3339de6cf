"""What is picked where the user has not said. Nothing here reads a label's value, so bad labels cannot steer it."""

from collections.abc import Mapping
from dataclasses import dataclass

from scipy import sparse

from graphpoison.data.split import Split
from graphpoison.stages.request import Request
from graphpoison.victims.balanced_vote import BalancedVote
from graphpoison.victims.blend import Blend
from graphpoison.victims.kernel_vote import KernelVote
from graphpoison.victims.label_propagation import LabelPropagation
from graphpoison.victims.model import Model
from graphpoison.victims.partition_vote import usual_parts

_ROWS_PER_LABEL = 50  # from here on, the graph of images or embeddings knows far more than a regression does
_WIDE = 128  # columns, which dense features need to count as images or embeddings
_ENOUGH_LABELS = 300  # with fewer, a dense K is affordable however many the rows are
# Past so many labels, or so many entries, no dense K is worth its cost.
_MANY_LABELS = 2000
_MOST_DENSE = 20_000_000

# The lengths of the lists that a person is to work through.
_LABELS_PER_LISTED = 5  # a list has at most a fifth as many rows as there are labels
_FEWEST_TO_VERIFY = 5  # so few are soon checked, however small the budget
_FEWEST_TO_LABEL = 10  # enough to move the error
_MOST_TO_LABEL = 200  # few enough for one sitting


def audit_defaults(given: Mapping[str, object]) -> dict[str, str]:
    """An audit's choices for those of these options that are not `given`, in the command and the library alike.

    An option that only one kernel has names that kernel.

    >>> audit_defaults({"k": 10, "scale": "none"})
    {'victim': 'auto', 'kernel': 'knn', 'gamma': 'distances'}
    """
    has_gamma = given.get("gamma", "auto") not in ("auto", "distances") or "attacker_gamma" in given
    kernel = "auto"
    if has_gamma:
        kernel = "gaussian"
    elif "k" in given:
        kernel = "knn"
    defaults = {"scale": "auto", "victim": "auto", "kernel": kernel, "gamma": "distances"}
    return {name: value for name, value in defaults.items() if name not in given}


def requested_victim(request: Request) -> Model | None:
    """The victim, unless the data has to decide."""
    if request.model is not None:
        return request.model
    # Whoever sets up a graph of their own means to propagate labels over it.
    sets_graph = request.kernel not in ("auto", "precomputed") or request.gamma != "distances"
    return LabelPropagation() if sets_graph else None


def choose_victim(split: Split) -> Model:
    """The kernel vote, unless a victim that solves the whole graph is affordable and does better."""
    n_rows = len(split.rows)
    n_labeled = len(split.labeled)
    has_few_labels = n_labeled < _ENOUGH_LABELS
    if split.classes is None or split.features is None:
        can_be_dense = n_labeled <= _MANY_LABELS and (has_few_labels or n_rows * n_labeled <= _MOST_DENSE)
        return Blend() if can_be_dense else KernelVote()
    are_scarce = has_few_labels and n_rows >= _ROWS_PER_LABEL * n_labeled
    is_like_an_embedding = not sparse.issparse(split.features) and split.features.shape[1] >= _WIDE
    if are_scarce and is_like_an_embedding and split.weights is None:
        return BalancedVote()
    return KernelVote()


def rivals(split: Split) -> list[Model]:
    """The models that an audit compares: its own default, and one of each other kind that suits the data."""
    has_classes = split.classes is not None
    names = []
    if split.features is None:
        names += ["label_propagation", "community_vote" if has_classes else "blend"]
    else:
        names.append("ridge" if split.weights is None else "sgc")
        names.append("logistic_regression" if has_classes else "gradient_boosting")
        if split.n_classes and usual_parts(len(split.labeled), split.n_classes) > 1:  # one part is no vote
            names.append("partition_vote")
    if has_classes and len(split.labeled) < _ENOUGH_LABELS:  # the graph then knows more than the labels do
        names.append("balanced_vote")
    default = choose_victim(split)
    return [default, *(Model.named(name) for name in names if name != default.name)]


@dataclass(frozen=True)
class ReviewPlan:
    """What a run does after its five stages."""

    n_verify: int  # labels that an attacker would need, to list for verifying; 0 for no list
    n_suspects: int = 0  # likely mistakes that lead that list; unless its length is given, more may
    suspects_count_towards_list: bool = False  # the user gave the length of the whole list
    guards_weakest_class: bool = False  # with some of the labels to verify
    n_label: int = 0  # unlabelled rows to list for labelling
    compares_models: bool = False
    keeps_model: bool = False  # with its rule for new rows, and the confidence of each prediction
    gives_advice: bool = False  # in sentences and on a page, where a plain run has a table of figures


def plan_review(request: Request, split: Split, c_max: int | None) -> ReviewPlan:
    """The one place where an audit differs from a plain run, which only lists the labels to verify."""
    n_verify = request.n_verify
    if n_verify is None:  # twice the budget, so that an attacker's first and second choices both go
        wanted = max(_FEWEST_TO_VERIFY, 2 * (c_max or 0))
        n_verify = max(1, min(len(split.labeled) // _LABELS_PER_LISTED, wanted))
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


def usual_to_label(split: Split) -> int:
    """How many rows an audit lists for labelling. It is never more than half of the unlabelled ones."""
    n_labeled = len(split.labeled_once)
    wanted = min(max(n_labeled // _LABELS_PER_LISTED, _FEWEST_TO_LABEL), _MOST_TO_LABEL)
    return min(wanted, (len(split.rows) - n_labeled) // 2)
