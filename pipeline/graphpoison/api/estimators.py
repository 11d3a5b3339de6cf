"""The victims, as scikit-learn estimators. A class's fields are the arguments of its constructor.

`repr=False` and `eq=False` leave the printing, comparing and hashing to scikit-learn's base class.
"""

from dataclasses import dataclass

from graphpoison.api.victim import Victim
from graphpoison.victims import (
    balanced_vote,
    blend,
    community_vote,
    gcn,
    kernel_vote,
    label_propagation,
    label_spreading,
    local_blend,
    manifold_regularization,
    neighbor_vote,
    poisson,
    ridge_regression,
    sgc,
)


@dataclass(kw_only=True, repr=False, eq=False)
class _OnGaussianGraph(Victim):
    kernel: str = "gaussian"
    gamma: float | str = "auto"
    k: int = 10
    task: str = "auto"


@dataclass(kw_only=True, repr=False, eq=False)
class _OnAuditsGraph(_OnGaussianGraph):
    kernel: str = "auto"
    gamma: float | str = "distances"


class LabelPropagation(_OnGaussianGraph):
    """Minimise `sum_ij W_ij (f_i - f_j)^2` with f held at the labels (Zhu, Ghahramani and Lafferty, 2003).

    Parameters
    ----------
    kernel : {"gaussian", "knn", "small_world", "precomputed", "auto"}, default "gaussian"
        The graph. "small_world" is "knn" with weak random edges, which suits Poisson learning. With
        "precomputed", X holds the weights. "auto" is an audit's graph if gamma is "distances"; with any other
        gamma it is "gaussian" up to 25,000 rows, if memory allows, and "knn" beyond.
    gamma : float or {"auto", "distances"}, default "auto"
        The Gaussian kernel joins rows at distance d with the weight `exp(-gamma d^2)`. "auto" tunes gamma on
        the labels, so a bound holds only for the value chosen. "distances" sets it from the rows alone.
    k : int, default 10
        How many neighbours each row has, in "knn" and "small_world".
    task : {"auto", "classification", "regression"}, default "auto"
        "auto" tells it from the labels.

    Attributes
    ----------
    transduction_ : array of shape (n,)
        The label or the prediction of each row. It is None or NaN where no label reaches the row.
    influence_ : array of shape (predicted rows, labelled rows)
        The influence matrix K. The scores are `K @ labels`, or `K @ one_hot(labels)` with classes.
    predicted_rows_ : array of int
        The rows of X behind the rows of K.
    labeled_rows_ : array of int
        The rows of X behind the columns of K.
    classes_ : array
        The classes, sorted. It is absent in regression.
    gamma_ : float or None
        The gamma that was used, or None if the graph is not Gaussian.
    task_ : {"classification", "regression"}
        The task, as given or as told from the labels.

    Examples
    --------
    >>> victim = LabelPropagation(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist(), victim.predict([[4]]).tolist()
    (['a', 'b', 'a', 'b'], ['b'])
    """

    _kind = label_propagation.LabelPropagation


@dataclass(kw_only=True, repr=False, eq=False)
class LabelSpreading(_OnGaussianGraph):
    """Solve `(I - alpha D^-1/2 W D^-1/2) f = y`, so that labels fade as they spread (Zhou et al., 2004).

    Parameters
    ----------
    kernel, gamma, k, task
        As in `LabelPropagation`.
    alpha : float, default 0.2
        The weight of a row's neighbours, between 0 and 1. The larger it is, the further a label spreads.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> victim = LabelSpreading(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = label_spreading.LabelSpreading
    alpha: float = _kind.alpha


class PoissonLearning(_OnGaussianGraph):
    """Solve `L f = y - mean(y)`, for classes only (Calder et al., 2020).

    Parameters
    ----------
    kernel, gamma, k
        As in `LabelPropagation`. An audit gives this victim `kernel="small_world"`.
    task : {"auto", "classification"}, default "auto"
        Regression is refused, since the scores have no scale.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> victim = PoissonLearning(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = poisson.Poisson


@dataclass(kw_only=True, repr=False, eq=False)
class ManifoldRegularization(_OnGaussianGraph):
    """Fit `f = X w + b` to the labels, with penalties `ridge |w|^2 + beta sum_ij W_ij (f_i - f_j)^2`.

    After Belkin, Niyogi and Sindhwani, 2006.

    Parameters
    ----------
    kernel, gamma, k, task
        As in `LabelPropagation`. X must hold features, so pass a ready graph to `fit` as `graph`.
    ridge : float, default 1.0
        The penalty on the squared coefficients. It must be positive.
    beta : float, default 0.0001
        The penalty on roughness over the graph. At 0 the model is ridge regression.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> victim = ManifoldRegularization(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = manifold_regularization.ManifoldRegularization
    ridge: float = _kind.ridge
    beta: float = _kind.beta


@dataclass(kw_only=True, repr=False, eq=False)
class BalancedVote(_OnAuditsGraph):
    """Each row takes an equal vote of its closest labels, and no label is a hub.

    Parameters
    ----------
    votes : int or "auto", default "auto"
        How many labels vote on each row. A row whose voters all agree withstands any flips of fewer than half
        of them. "auto" tells the number from the graph, and from the numbers of labels and classes.
    kernel, gamma, k, task
        As in `LabelPropagation`, but the defaults are `kernel="auto"` and `gamma="distances"`. They pick the
        graph as an audit does, without reading the labels' values.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> X = [[0], [1], [2], [10], [11], [12], [1.5], [10.5]]
    >>> victim = BalancedVote(votes=3).fit(X, ["a", "a", "b", "b", "b", "b", None, None])
    >>> victim.transduction_[6:].tolist()
    ['a', 'b']
    """

    _kind = balanced_vote.BalancedVote
    votes: int | str = _kind.votes


@dataclass(kw_only=True, repr=False, eq=False)
class Blend(_OnAuditsGraph):
    """Balanced propagation, averaged with kernel ridge regression.

    Parameters
    ----------
    graph_share : float or "auto", default "auto"
        Propagation's share of the average, between 0 and 1. "auto" is 0.4 for classes and 0.15 in regression.
    kernel, gamma, k, task
        As in `LabelPropagation`, but the defaults are `kernel="auto"` and `gamma="distances"`. They pick the
        graph as an audit does, without reading the labels' values.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> victim = Blend(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = blend.Blend
    graph_share: float | str = _kind.graph_share


@dataclass(kw_only=True, repr=False, eq=False)
class LocalBlend(_OnAuditsGraph):
    """The blend with few labels on each row. It serves many labels, and its proven bounds are tighter.

    Parameters
    ----------
    votes : int or "auto", default "auto"
        How many votes stand in for the regression on each row, 1,000 at most. "auto" grows with the labels
        up to 94, and stays within half the labels of an average class. Fewer give a sparser K.
    kernel, gamma, k, task
        As in `Blend`.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> victim = LocalBlend(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = local_blend.LocalBlend
    votes: int | str = _kind.votes


@dataclass(kw_only=True, repr=False, eq=False)
class KernelVote(_OnAuditsGraph):
    """Equal votes that stand in for kernel ridge regression on smoothed features. An audit's usual victim.

    Parameters
    ----------
    votes : int or "auto", default "auto"
        How many votes each row takes, 1,000 at most. "auto" is one and a half times the labels of an average
        class, up to 94. Fewer give a sparser K and a tighter bound.
    kernel, gamma, k, task
        As in `Blend`.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> victim = KernelVote(gamma=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = kernel_vote.KernelVote
    votes: int | str = _kind.votes


@dataclass(kw_only=True, repr=False, eq=False)
class NeighborVote(Victim):
    """The nearest labelled rows vote, as in scikit-learn's `KNeighborsClassifier` and `KNeighborsRegressor`.

    Parameters
    ----------
    n_neighbors : int, default 5
        How many labelled rows vote.
    weights : {"uniform", "distance"}, default "uniform"
        "distance" weighs each voter by the inverse of its distance.
    task : {"auto", "classification", "regression"}, default "auto"
        "auto" tells it from the labels.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`. This victim uses no graph, so `gamma_` is None.

    Examples
    --------
    >>> victim = NeighborVote(n_neighbors=1).fit([[0], [3], [0.5], [2.5]], ["a", "b", None, None])
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = neighbor_vote.NeighborVote
    kernel = "none"
    n_neighbors: int = _kind.n_neighbors
    weights: str = _kind.weights
    task: str = "auto"


@dataclass(kw_only=True, repr=False, eq=False)
class RidgeRegression(Victim):
    """Ridge regression on the features, with an intercept. With classes, each is regressed as 0 or 1.

    Parameters
    ----------
    ridge : float or "auto", default "auto"
        The penalty on the squared coefficients. It must be positive. "auto" sets it from the features'
        variance and the numbers of columns and labels, without reading the labels' values.
    task : {"auto", "classification", "regression"}, default "auto"
        "auto" tells it from the labels.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`. This victim uses no graph, so `gamma_` is None.

    Examples
    --------
    >>> victim = RidgeRegression(ridge=1e-6).fit([[0], [1], [2], [10]], [0.5, 2.5, 4.5, None])
    >>> victim.transduction_.round(2).tolist()
    [0.5, 2.5, 4.5, 20.5]
    """

    _kind = ridge_regression.RidgeRegression
    kernel = "none"
    ridge: float | str = _kind.ridge
    task: str = "auto"


@dataclass(kw_only=True, repr=False, eq=False)
class SGC(_OnAuditsGraph):
    """Ridge regression on features smoothed over the graph (after Wu et al., 2019).

    Parameters
    ----------
    hops : int, default 2
        How many times the features are smoothed.
    ridge : float, default 1.0
        The penalty on the squared coefficients. It must be positive.
    kernel, gamma, k, task
        As in `BalancedVote`. X must hold features, so pass a ready graph to `fit` as `graph`.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> victim = SGC(gamma=10).fit([[1, 0], [0, 1], [0.9, 0.1], [0.1, 0.9]], ["a", "b", None, None])
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = sgc.SGC
    hops: int = _kind.hops
    ridge: float = _kind.ridge


@dataclass(kw_only=True, repr=False, eq=False)
class GCN(_OnAuditsGraph):
    """A two-layer graph convolutional network (Kipf and Welling, 2017). It has no K, so nothing is proved of it.

    It predicts only the rows that it is fitted with, in `transduction_`.

    Parameters
    ----------
    hidden : int, default 16
        The width of the hidden layer.
    epochs : int, default 200
        The steps of Adam, each on all the labels. There is no early stopping.
    dropout : float, default 0.5
        The share of the hidden units that each step leaves out.
    learning_rate : float, default 0.01
        Adam's.
    weight_decay : float, default 0.0005
        Times each parameter, this is added to its gradient.
    kernel, gamma, k, task
        As in `BalancedVote`. Pass a ready graph to `fit` as `graph`.

    Attributes
    ----------
    transduction_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`. There is no `influence_`.

    Examples
    --------
    >>> edges = [[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]]
    >>> victim = GCN().fit([[1, 0], [0, 1], [0.5, 0.5], [0.5, 0.5]], ["a", "b", None, None], graph=edges)
    >>> victim.transduction_.tolist()
    ['a', 'b', 'a', 'b']
    """

    _kind = gcn.GCN
    hidden: int = _kind.hidden
    epochs: int = _kind.epochs
    dropout: float = _kind.dropout
    learning_rate: float = _kind.learning_rate
    weight_decay: float = _kind.weight_decay


@dataclass(kw_only=True, repr=False, eq=False)
class CommunityVote(Victim):
    """Each row takes the equal vote of all the labels in its community of the graph. For classes only.

    Parameters
    ----------
    communities_from : {"all", "unlabeled"}, default "all"
        With "unlabeled", no labelled row shapes a community. Each is placed in one afterwards, by itself.
    n_neighbors : int, default 10
        How many neighbours each row has in the graph that is divided, and how many place a new row.
    resolution : float or "auto", default "auto"
        A higher one gives more communities. "auto" tells it from the graph and the number of classes.
    kernel : {"auto", "precomputed"}, default "auto"
        With "precomputed", X holds the weights of a ready graph.
    task : {"auto", "classification"}, default "auto"
        Regression is refused, since the communities are sought by the number of classes.

    Attributes
    ----------
    transduction_, influence_, predicted_rows_, labeled_rows_, classes_, gamma_, task_
        As in `LabelPropagation`.

    Examples
    --------
    >>> X = [[0], [1], [2], [10], [11], [12], [1.5], [10.5]]
    >>> victim = CommunityVote(n_neighbors=3).fit(X, ["a", "a", "b", "b", "b", "b", None, None])
    >>> victim.transduction_[6:].tolist(), victim.predict([[2.1]]).tolist()
    (['a', 'b'], ['a'])
    """

    _kind = community_vote.CommunityVote
    communities_from: str = _kind.communities_from
    n_neighbors: int = _kind.n_neighbors
    resolution: float | str = _kind.resolution
    kernel: str = "auto"
    task: str = "auto"
