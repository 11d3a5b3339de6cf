"""The victims, as scikit-learn estimators."""

from graphpoison.api.victim import Victim
from graphpoison.victims import (
    balanced_vote,
    blend,
    label_propagation,
    label_spreading,
    manifold_regularization,
    neighbor_vote,
    poisson,
    sgc,
)


class LabelPropagation(Victim):
    """Minimise `sum_ij W_ij (f_i - f_j)^2` with f held at the labels (Zhu, Ghahramani and Lafferty, 2003).

    Parameters
    ----------
    kernel : "gaussian", "knn", "small_world" (knn with shortcuts, which suits Poisson learning), "precomputed",
        or "auto" for Gaussian on small data and knn on large.
    gamma : of the Gaussian kernel, or "auto" to validate it on the labelled rows.
    k : neighbours of the knn kernel.
    task : "classification", "regression", or "auto" to tell from the labels.

    Attributes
    ----------
    transduction_ : (n,) the label or the prediction of each row; None or NaN where no label reaches it.
    influence_ : K, (predicted rows, labelled rows). The scores are `K @ labels`.
    predicted_rows_, labeled_rows_ : the rows of X behind K's rows and columns.
    classes_, gamma_, task_ : as found or chosen.

    Examples
    --------
    >>> victim = LabelPropagation(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist(), victim.predict([[4]]).tolist()
    (['a', 'b', 'a', 'b'], ['b'])
    """

    _kind = label_propagation.LabelPropagation


class LabelSpreading(Victim):
    """Solve `(I - alpha D^-1/2 W D^-1/2) f = y` (Zhou et al., 2004). Otherwise as `LabelPropagation`."""

    _kind = label_spreading.LabelSpreading

    def __init__(
        self,
        *,
        kernel: str = "gaussian",
        gamma: float | str = "auto",
        k: int = 10,
        task: str = "auto",
        alpha: float = _kind.alpha,
    ) -> None:
        super().__init__(kernel=kernel, gamma=gamma, k=k, task=task)
        self.alpha = alpha


class PoissonLearning(Victim):
    """Solve `L f = y - mean(y)`, for classes only (Calder et al., 2020). Otherwise as `LabelPropagation`."""

    _kind = poisson.Poisson


class ManifoldRegularization(Victim):
    """Fit `f = X w + b` to the labels, with penalties `ridge |w|^2 + beta sum_ij W_ij (f_i - f_j)^2`.

    After Belkin, Niyogi and Sindhwani, 2006. Otherwise as `LabelPropagation`.
    """

    _kind = manifold_regularization.ManifoldRegularization

    def __init__(
        self,
        *,
        kernel: str = "gaussian",
        gamma: float | str = "auto",
        k: int = 10,
        task: str = "auto",
        ridge: float = _kind.ridge,
        beta: float = _kind.beta,
    ) -> None:
        super().__init__(kernel=kernel, gamma=gamma, k=k, task=task)
        self.ridge, self.beta = ridge, beta


class BalancedVote(Victim):
    """Each row takes an equal vote of its closest labels, and no label is a hub.

    Parameters
    ----------
    votes : how many labels vote on each row, or "auto" to tell from the graph and the numbers of labels and
        classes. A row that all its voters agree on withstands any flips of fewer than half of them.
    kernel, gamma, k, task : as in `LabelPropagation`. By default the graph is picked as an audit picks it,
        without reading the labels' values.

    Examples
    --------
    >>> X = [[0], [1], [2], [10], [11], [12], [1.5], [10.5]]
    >>> victim = BalancedVote(votes=3).fit(X, ["a", "a", "b", "b", "b", "b", None, None])
    >>> victim.transduction_[6:].tolist()
    ['a', 'b']
    """

    _kind = balanced_vote.BalancedVote

    def __init__(
        self,
        *,
        votes: int | str = _kind.votes,
        kernel: str = "auto",
        gamma: float | str = "distances",
        k: int = 10,
        task: str = "auto",
    ) -> None:
        super().__init__(kernel=kernel, gamma=gamma, k=k, task=task)
        self.votes = votes


class Blend(Victim):
    """Balanced propagation, averaged with kernel ridge regression. An audit's usual victim.

    Parameters
    ----------
    graph_share : propagation's share of the average, or "auto": 0.4 for classes and 0.15 for amounts.
    kernel, gamma, k, task : as in `BalancedVote`.
    """

    _kind = blend.Blend

    def __init__(
        self,
        *,
        graph_share: float | str = _kind.graph_share,
        kernel: str = "auto",
        gamma: float | str = "distances",
        k: int = 10,
        task: str = "auto",
    ) -> None:
        super().__init__(kernel=kernel, gamma=gamma, k=k, task=task)
        self.graph_share = graph_share


class NeighborVote(Victim):
    """The nearest labelled rows vote, as in scikit-learn's `KNeighborsClassifier` and `KNeighborsRegressor`.

    Parameters
    ----------
    n_neighbors : how many labelled rows vote.
    weights : "uniform", or "distance" to weigh each by its inverse distance.
    task : as in `LabelPropagation`.
    """

    _kind = neighbor_vote.NeighborVote
    kernel = "none"

    def __init__(
        self, *, n_neighbors: int = _kind.n_neighbors, weights: str = _kind.weights, task: str = "auto"
    ) -> None:
        self.n_neighbors, self.weights, self.task = n_neighbors, weights, task


class SGC(Victim):
    """Ridge regression on features smoothed over the graph (after Wu et al., 2019).

    Parameters
    ----------
    hops : how many times the features are smoothed.
    ridge : the penalty on the squared coefficients.
    kernel, gamma, k, task : as in `BalancedVote`. For a ready graph, pass it to `fit` as `graph`.
    """

    _kind = sgc.SGC

    def __init__(
        self,
        *,
        hops: int = _kind.hops,
        ridge: float = _kind.ridge,
        kernel: str = "auto",
        gamma: float | str = "distances",
        k: int = 10,
        task: str = "auto",
    ) -> None:
        super().__init__(kernel=kernel, gamma=gamma, k=k, task=task)
        self.hops, self.ridge = hops, ridge
