"""Attack a fitted victim."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from graphpoison.api.inputs import aligned, as_column, encode_truth
from graphpoison.api.result import Result
from graphpoison.api.victim import Victim
from graphpoison.attacks.custom.solver import CustomSolver
from graphpoison.attacks.custom.threat import CustomThreat
from graphpoison.attacks.goal import Goal
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Threat
from graphpoison.audit.assess import assess
from graphpoison.core.arrays import Ints
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import names_its_arguments
from graphpoison.data.benchmark_protocol import with_test_rows
from graphpoison.data.split import Split
from graphpoison.data.verified import with_verified
from graphpoison.stages.planning.other_models import (
    as_other,
    by_name,
    named_transfer,
    named_victim,
    transfer_model,
)
from graphpoison.stages.preprocess import with_thresholds
from graphpoison.stages.request import OtherVictim
from graphpoison.stages.solves import Solves
from graphpoison.stages.table import run_stages
from graphpoison.victims.custom import no_new_points


@names_its_arguments
def attack(
    victim: Victim,
    *,
    c_max: int | None = None,
    share: float | None = None,
    d_max: float | None = None,
    truth: ArrayLike | None = None,
    constraint: str | Callable[..., Any] = "auto",
    solver: str | Callable[[Any], ArrayLike] = "auto",
    knowledge: Any = "auto",
    attacker_gamma: float | None = None,
    attacker_k: int | None = None,
    attacker_victim: str | Victim | None = None,
    transfer: Mapping[str, Any] | Sequence[Any] | None = None,
    targets: Mapping[int, Any] | ArrayLike | None = None,
    test_rows: ArrayLike | None = None,
    clip: bool | tuple[float, float] = False,
    held_out: tuple[Any, ArrayLike] | None = None,
    n_verify: int | None = None,
    tolerable_error: float | None = None,
    curve: bool = False,
    effort: float = 1.0,
    seed: int = 0,
    verified: Any = None,
    threshold: Mapping[Any, float] | None = None,
    n_label: int | None = None,
) -> Result:
    """Poison a fitted victim's training set, bound what any attack could do, and rank the labels to verify.

    Parameters
    ----------
    victim : estimator
        One of graphpoison's, fitted, or what `from_influence` returns.
    c_max : int, optional
        How many labelled rows may change. By default 5% of them, from 1 to 30, or 1% if that is more. With
        inserted rows or edges it counts those, and docs/threats.md gives its default.
    share : float, optional
        Instead of `c_max`, a share of the labelled rows, of the edges, or with "insert_unlabeled" of all rows.
    d_max : float, optional
        How far regression labels or features may move, in l2 norm.
    truth : array of shape (n,), optional
        Every row's true label. Without it, damage is measured from the clean predictions.
    constraint : str or callable
        What may change: "l0", "l2" or "l0_l2" for labels; "feature_l2" or "feature_rows" for moved rows;
        "insert_labeled" or "insert_unlabeled"; or "edges".
        "auto" follows the task and the budgets that are given. Or your own `f(data)`, which
        reads `data.features`, `data.graph` and `data.labels`, and returns a dict of those that it changed.
        The victim is fitted again and scored, and there is no bound.
    solver : str or callable
        A solver's name, or your own `f(problem)`, which returns all the labels, poisoned. The problem has
        `influence`, `labels`, `reference`, `budget`, `damage(labels)`, `features`, `graph` and `labeled`.
        Against rows or edges, it returns those instead.
    knowledge : {"auto", "true_labels", "estimated_labels"}
        Whether the attacker knows `truth`, or only the clean predictions.
    attacker_gamma : float, optional
        The gamma that the attacker believes in. The victim's own graph does the scoring.
    attacker_k : int, optional
        The attacker believes in a graph of so many nearest neighbours.
    attacker_victim : str or estimator, optional
        The model that the attacker believes in: a name, for that model on the victim's graph, or an
        estimator. One of graphpoison's brings its own graph.
        `victim` still does the scoring, and the proof is about it.
    transfer : dict or list, optional
        `{name: model}`. Each is fitted to the clean data and to the poisoned, and scored in `Result.transfer`.
        A model is any scikit-learn estimator, which is cloned; "logistic_regression"; or a victim, as above.
    targets : list or dict, optional
        The rows whose predictions are to go wrong; or `{row: value or class}`, to pull them there.
    test_rows : row numbers, or boolean array of shape (n,), optional
        The only rows to score. An attacker who knows the truth aims at them, and any other at all unlabelled rows.
    clip : bool or (low, high)
        Keep poisoned features in their observed range, or in this one.
    held_out : (X, y), optional
        Points outside the graph, scored apart in `Result.metrics`.
    n_verify : int, optional
        How many labels to list for verification. 0 lists none.
    tolerable_error : float, optional
        Instead of `n_verify`, list labels until the proven bound is this low.
    curve : bool
        Also find the attack and any bound at other budgets.
    effort : float
        Scales the work of the search and the proof. 0 is quick, and its bound is still valid.
    seed : int
        Seeds the solvers.
    verified : dict, DataFrame or path, optional
        Labels that you have checked: `{row: label}`, or a filled-in `Result.verify` or `verify.csv`. They are
        corrected and protected. An unlabelled row becomes a protected label, and the victim is fitted again.
        Several of these may be given in a list.
    threshold : dict, optional
        `{class: score}`. With two classes, that class is predicted where its score is above this, in place of 0.5.
        A lower one trades precision for recall, and the attack and the proof follow it.
    n_label : int, optional
        How many unlabelled rows to list in `Result.label_next`.

    Returns
    -------
    Result
        The attack, the proven bound and the labels to verify.

    Examples
    --------
    >>> from graphpoison import LabelPropagation
    >>> victim = LabelPropagation(gamma=1).fit([[0], [3], [0.5], [2.5], [2.8]], ["a", "b", None, None, None])
    >>> attack(victim, c_max=1).perturbation.values.tolist()
    [[1, 'b', 'a']]
    """
    if not isinstance(victim, Victim) or not hasattr(victim, "transduction_"):
        raise GraphPoisonError(
            "attack needs a fitted graphpoison victim. Fit scikit-learn's as BlackBox(estimator), "
            "or use audit(X, y, victim=...)."
        )
    split, classes = _with_truth(victim, truth, held_out)
    influence = victim._fit.influence
    if split.held_out_features is not None:
        influence = replace(influence, held_out=victim._fit.extend(split.held_out_features))
    if test_rows is not None:
        split = with_test_rows(split, _row_numbers(test_rows, len(split.rows), "test_rows"))
    if isinstance(targets, Mapping):
        goal = Goal(tuple(targets), tuple(targets.values()))
    else:
        goal = Goal(
            () if targets is None else tuple(_row_numbers(targets, len(split.rows), "targets").tolist())
        )
    request = replace(
        victim._request,
        seed=seed,
        verified=verified,
        threshold=threshold,
        n_label=n_label,
        threat=_threat_of(constraint, goal, clip, c_max=c_max, share=share, d_max=d_max),
        solver=_solver_of(solver, effort),
        knowledge=knowledge,
        attacker_gamma=attacker_gamma,
        attacker_k=attacker_k,
        attacker_victim=_believed(attacker_victim),
        transfer=_transfer_of(transfer),
        effort=effort,
        curve=curve,
        n_verify=n_verify,
        tolerable_error=tolerable_error,
    )
    split = with_thresholds(with_verified(split, verified, split), request.threshold)
    done = [split, victim._kernel]
    # K still holds unless `verified` has changed the labelled rows. A model without one is fitted with this seed.
    if influence.matrix.is_linear and np.array_equal(split.labeled, victim.labeled_rows_):
        done.append(influence)
    elif victim._fit.extend == no_new_points:
        raise GraphPoisonError(
            "verified names a row that has no column in K, or sets one aside. Make K again, for those labels."
        )
    solves = Solves()
    return Result(assess(run_stages(request, solves, *done), solves), classes)


def _with_truth(
    victim: Victim, truth: ArrayLike | None, held_out: tuple[Any, ArrayLike] | None
) -> tuple[Split, list[Any] | None]:
    """The victim's split with the true labels and the held-out rows, and its classes as the caller gave them.

    A class that only the truth has joins the list, at its end.
    """
    split = victim._split
    unlabeled = np.flatnonzero(np.isnan(split.target))
    if not len(unlabeled):
        raise GraphPoisonError(
            "The victim has no unlabelled rows. Mark them by NaN or None in y, or pass labeled=mask."
        )
    classes = None if split.classes is None else victim.classes_.tolist()
    if truth is not None:
        target = split.target.copy()
        column = as_column(aligned(truth, victim._index, "truth"), len(target), "truth")
        target[unlabeled] = encode_truth(column[unlabeled], classes, "truth")
        split = replace(split, target=target)
    if held_out is not None:
        X, y = held_out
        features = victim._features(X, reset=False)
        column = as_column(aligned(y, X, "held_out"), features.shape[0], "held_out")
        held_out_target = encode_truth(column, classes, "held_out")
        split = replace(split, held_out_features=features, held_out_target=held_out_target)
    if split.classes is not None and classes is not None:
        split = replace(split, classes=(*split.classes, *map(str, classes[len(split.classes) :])))
    return split, classes


def _row_numbers(rows: Any, n_rows: int, name: str) -> Ints:
    """From a list of them, or from a mask."""
    given = np.atleast_1d(np.asarray(rows))
    if given.dtype == bool and given.shape == (n_rows,):
        return np.flatnonzero(given)
    if given.ndim > 1 or given.dtype == bool or not np.isin(given, np.arange(n_rows)).all():
        raise GraphPoisonError(
            f"{name} takes row numbers from 0 to {n_rows - 1}, or a mask of {n_rows:,} rows."
        )
    return given.astype(np.int64)


def _name_of(piece: Any) -> str:
    piece = getattr(piece, "func", piece)  # of a partial
    return str(getattr(piece, "__name__", type(piece).__name__))


def _threat_of(constraint: Any, goal: Goal, clip: Any, **budgets: Any) -> Threat:
    if not callable(constraint):
        return Threat.chosen(constraint, goal, clip=clip, **budgets)
    if clip is not False:
        raise GraphPoisonError("Your own threat keeps to its own limits. Leave out clip.")
    if budgets["share"] is not None:
        raise GraphPoisonError(
            "Only your own threat knows what its budget counts. Give c_max, and not share."
        )
    return CustomThreat(name=_name_of(constraint), function=constraint, goal=goal, **budgets)


def _believed(victim: Any) -> OtherVictim | None:
    if victim is None:
        return None
    if isinstance(victim, str):
        return named_victim("attacker_victim", victim, {})
    return as_other(victim, "attacker_victim")


def _transfer_of(models: Any) -> dict[str, OtherVictim]:
    """From a mapping, a list, a single model or None."""
    if models is None:
        return {}
    if isinstance(models, Mapping):
        pairs = list(models.items())
    else:
        listed = models if isinstance(models, list | tuple) else [models]
        pairs = [(model if isinstance(model, str) else _name_of(model), model) for model in listed]
    return by_name((str(name), _transfer_model(name, model)) for name, model in pairs)


def _transfer_model(name: str, model: Any) -> OtherVictim:
    return named_transfer(model, {}) if isinstance(model, str) else as_other(model, transfer_model(name))


def _solver_of(solver: Any, effort: float) -> Solver[Any]:
    if callable(solver):
        return CustomSolver(_name_of(solver), function=solver)
    if "effort" in Solver.kind(solver).option_names():
        return Solver.named(solver, effort=effort)
    return Solver.named(solver)
