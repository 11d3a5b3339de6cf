import numpy as np
import pytest
from scipy import sparse

from graphpoison.graph.iterative.products import BLOCK, multiply


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("width", "order"), [(BLOCK, "C"), (BLOCK, "F"), (3, "C")])
def test_products_match_the_full_matrix(dtype, width, order):
    generator = np.random.default_rng(0)
    full = generator.integers(-9, 9, (30, 20)) * (generator.random((30, 20)) < 0.2)
    full[[0, 7, 29]] = 0
    values = generator.integers(-99, 99, (20, width)).astype(dtype, order=order)
    matrix, out = sparse.csr_array(full, dtype=dtype), np.full((30, width), np.nan, dtype)
    np.testing.assert_array_equal(multiply(matrix, values, out), full @ values)
    multiply(matrix, values, out, add=True)
    np.testing.assert_array_equal(out, 2 * full @ values)
