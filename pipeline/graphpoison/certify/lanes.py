"""What the compiled loops of both searches share. They work in single precision on *tiles* of rows.

A tile's rows lie side by side, one in each *lane* of the processor's vectors. The compiler vectorises only a loop that
writes to few arrays and never branches. So these loops are many and short, and use `&` and conditional expressions.
"""

from typing import TypeAlias

import numpy as np

from graphpoison.core.compiled import compiled

Single: TypeAlias = np.float32

LANES = 256  # the most rows in a tile: enough for long vector loops, and few enough for the cache
# A plain 0 or 1 would widen a whole loop to double precision.
ZERO = np.float32(0)
ONE = np.float32(1)


@compiled
def clip(value: Single, low: Single, high: Single) -> Single:
    value = value if value > low else low
    return value if value < high else high
