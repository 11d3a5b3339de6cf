"""Choose the Gaussian kernel's gamma from the labelled rows alone, by leave-one-out validation.

A grid runs from nearly flat weights to nearly nearest-neighbour ones, whatever the data's units. Each gamma is fitted
in turn, and scored by how well each label is predicted from the others. Large data is judged on a sample of its rows.
"""

import numpy as np

from graphpoison.core.arrays import Floats, Ints, Matrix
from graphpoison.core.progress import progress
from graphpoison.graph.distances import cross_distances
from graphpoison.graph.gaussian import GaussianGraph, KeptDistances
from graphpoison.victims.influence import Influence
from graphpoison.victims.model import Model

_SAMPLE_LABELS = 1000  # a third of the sample at most, so that most of its rows are unlabelled
SAMPLE_ROWS = 3000  # every gamma tried costs a dense solve, which is cubic in the rows
_NEIGHBOUR = 5  # the one that sets the scale: near, but not decided by a single close pair
_GRID = 2.0 ** np.arange(-3, 7)  # times 1 / (the typical squared distance to a near neighbour)
_MAY_LOSE = 0.01  # share of rows that a larger gamma may cut off from every label
_NEAR_EQUAL = 1e-3  # of the range of the losses


def neighbour_distance(features: Matrix) -> float:
    """The typical squared distance from a row to a near neighbour."""
    step = max(1, features.shape[0] // 300)  # a few hundred rows tell the median
    squared = cross_distances(features[::step], features)
    squared[squared == 0] = np.inf  # the row itself and its duplicates
    rank = min(_NEIGHBOUR - 1, max(0, features.shape[0] // 4 - 1))
    near = np.partition(squared, rank, axis=1)[:, rank]
    near = np.where(np.isfinite(near), near, squared.min(axis=1))
    near = near[np.isfinite(near)]
    return float(np.median(near)) if len(near) else 1.0


def _validation_loss(influence: Influence, labels: Floats, n_classes: int | None) -> float:
    """Squared error of each label as the others predict it. For classes, plus the error rate."""
    targets = labels[:, None] if n_classes is None else np.eye(n_classes)[labels.astype(int)]
    guesses = influence.leave_one_out @ targets
    guesses[~influence.leave_one_out.has_entries()] = targets.mean(axis=0)
    loss = float(np.mean(np.sum((guesses - targets) ** 2, axis=1)))
    if n_classes is not None:
        loss += float(np.mean(guesses.argmax(axis=1) != labels))
    return loss


def choose_gamma(
    model: Model, features: Matrix, labeled: Ints, labels: Floats, n_classes: int | None
) -> float:
    """The best gamma for this victim, where the rows `labeled` of `features` have these `labels`."""
    generator = np.random.default_rng(0)
    chosen = np.sort(generator.permutation(len(labeled))[:_SAMPLE_LABELS])
    others = generator.permutation(np.setdiff1d(np.arange(features.shape[0]), labeled))
    others = np.sort(others[: SAMPLE_ROWS - len(chosen)])
    sample = features[np.concatenate([others, labeled[chosen]])]
    labeled_in_sample = len(others) + np.arange(len(chosen))

    grid = [float(f"{gamma:.2g}") for gamma in _GRID / neighbour_distance(sample)]
    distances = KeptDistances()
    losses: list[float] = []
    most_reached = 0
    with progress("Choosing gamma", len(grid)) as bar:
        for gamma in grid:
            graph = GaussianGraph(sample, gamma, distances)
            (influence,) = model.influences(graph, [labeled_in_sample], n_classes)
            most_reached = max(most_reached, len(influence.rows))
            if len(influence.rows) < (1 - _MAY_LOSE) * most_reached:
                break
            losses.append(_validation_loss(influence, labels[chosen], n_classes))
            bar.update()

    # Where each class has one label, leaving it out says nothing, and the middle of the grid is safest.
    has_one_per_class = n_classes is not None and len(labels) == len(np.unique(labels))
    if has_one_per_class or len(labels) <= 2:
        return grid[min(len(losses) - 1, len(grid) // 2)]
    # Among near-equal losses, the smallest gamma keeps the graph best connected.
    good_enough = min(losses) + _NEAR_EQUAL * (max(losses) - min(losses))
    return grid[np.flatnonzero(np.array(losses) <= good_enough)[0]]
