import numpy as np
import pytest

from graphpoison.data.task import guess_task

RNG = np.random.default_rng(0)
CASES = {
    "four classes, one label each": (np.arange(4), True, False),
    "ten digits": (RNG.integers(10, size=100), True, False),
    "26 letters": (RNG.integers(1, 27, size=500), True, False),
    "31 classes, two labels each": (np.arange(62) // 2, True, True),
    "60 uneven classes": (RNG.choice(60, 900, p=RNG.dirichlet(np.ones(60))), True, True),
    "20 classes from the commonest down": (np.repeat(np.arange(20), 200 // np.arange(1, 21)), True, True),
    "growth rings": (RNG.poisson(10, size=2000), False, True),
    "ages": (RNG.integers(18, 80, size=2000), False, False),
    "counts with a long tail": (RNG.geometric(0.05, size=5000), False, True),
    "prices": (RNG.integers(10**5, size=50), False, False),
}


@pytest.mark.parametrize(("labels", "are_classes", "is_doubtful"), CASES.values(), ids=CASES)
def test_the_verdict_survives_a_few_changed_labels(labels, are_classes, is_doubtful):
    assert guess_task(labels.astype(float)) == (are_classes, is_doubtful)
    rng, n_changed = np.random.default_rng(1), min(5, len(labels) // 4)
    for _ in range(30):
        changed = labels.astype(float)
        changed[rng.integers(len(labels), size=n_changed)] = rng.choice(np.unique(labels), n_changed)
        assert guess_task(changed).are_classes == are_classes
