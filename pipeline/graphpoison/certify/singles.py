"""Single precision within compiled loops."""

import numpy as np

from graphpoison.core.compiled import compiled

ZERO, ONE = np.float32(0), np.float32(1)  # a plain 0 or 1 would widen a whole loop to double


@compiled
def clip(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    value = value if value > low else low
    return value if value < high else high
