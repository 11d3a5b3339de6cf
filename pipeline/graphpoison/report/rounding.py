"""How errors and bounds are printed. A bound is always rounded outwards, so that what is printed is still proven."""

from math import ceil, floor, inf, log10

METRIC_NAMES = {
    "error_rate": "error rate",
    "rmse": "RMSE",
    "changed_share": "share of predictions changed",
    "rms_shift": "RMS shift of predictions",
}
SHARES = ("error_rate", "changed_share")  # the metrics that are printed as percentages
LAST_DIGITS = 1e-9  # relative; a regression bound is itself raised by a tenth of this, to allow for rounding


def is_bound(name: str) -> bool:
    """Whether the metric or column of this name is a proven upper bound."""
    return name.endswith("upper_bound") or name == "proven_harm"


def _is_printed_whole(value: float) -> bool:
    return 1e4 <= abs(value) < 1e12


def rounded(value: float, metric: str = "rmse", decimals: int = 2) -> str:
    """A share as a percentage with so many `decimals`, and any other value with at least five digits."""
    if metric in SHARES:
        return f"{value:.{decimals}%}"
    if _is_printed_whole(value):
        return f"{value:,.0f}"
    return f"{value:.5g}"


def limit(value: float, metric: str = "rmse", decimals: int = 2) -> str:
    """A proven upper bound as `rounded` prints it, but rounded up.

    >>> limit(1 / 3, "error_rate"), limit(0.25, "error_rate"), limit(1.23451, "rmse"), limit(123456.1, "rmse")
    ('33.34%', '25.00%', '1.2346', '123,457')
    """
    if not 0 < value < inf:
        return rounded(value, metric, decimals)
    if metric in SHARES:
        step = 10.0 ** -(decimals + 2)
    elif _is_printed_whole(value):
        step = 1.0
    else:
        step = 10.0 ** (floor(log10(value)) - 4)
    n_steps = ceil(value / step * (1 - LAST_DIGITS))  # noise in the last digits does not lift a round bound
    return rounded(n_steps * step, metric, decimals)


def at_least(share: float) -> str:
    """A proven share, rounded down."""
    return f"{abs(floor(1000 * share * (1 + LAST_DIGITS))) / 10:.1f}%"


def found(value: float, metric: str) -> str:
    """What an attack reached, within a sentence."""
    return rounded(value, metric, decimals=1)


def proven(bound: float, metric: str) -> str:
    """An upper bound, within a sentence."""
    return limit(bound, metric, decimals=1)
