"""The victims, as scikit-learn estimators."""

from graphpoison.api.victim import Victim
from graphpoison.victims import label_propagation, label_spreading, manifold_regularization, poisson


class LabelPropagation(Victim):
    """Minimise `sum_ij W_ij (f_i - f_j)^2` with f held at the labels (Zhu, Ghahramani and Lafferty, 2003).

    Parameters
    ----------
    kernel : "gaussian", "knn", "precomputed", or "auto" for Gaussian on small data and knn on large.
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
