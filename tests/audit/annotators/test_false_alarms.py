"""Among many annotators, one looks bad by chance."""

import numpy as np
import pytest

from graphpoison.audit.annotators import _rates


@pytest.mark.parametrize(("n_annotators", "is_named"), [(3, True), (100, False)])
def test_it_takes_more_to_stand_out_among_more(n_annotators, is_named):
    """Seven conflicts in ten labels befall one in a hundred of those who err on three in ten."""
    conflicts = np.append(7.0, np.full(n_annotators - 1, 2))
    assert _rates(conflicts, np.full(n_annotators, 10.0))[1][0] == is_named
