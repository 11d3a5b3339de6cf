from itertools import combinations, product

import numpy as np
import pytest

from graphpoison.audit.model.reasons import smallest_flips
from graphpoison.certify.per_row import fewest_flips
from graphpoison.victims.parts.tie_rule import predict_classes


def by_brute_force(weights, labels, protected):
    def winner(own):
        return np.bincount(own, weights, 3).argmax()

    for count in range(1, len(labels) + 1):
        for chosen in map(list, combinations(np.flatnonzero(~protected), count)):
            for classes in product(range(3), repeat=count):
                changed = labels.copy()
                changed[chosen] = classes
                if winner(changed) != winner(labels):
                    return count
    return 0


@pytest.mark.parametrize("least", [0, -3])
def test_the_flips_turn_the_row_and_no_fewer_do(least):
    generator, sizes = np.random.default_rng(0), set()
    for _ in range(150):
        weights = generator.integers(least, 5, 6) / 8  # exact sums, and many ties
        labels, protected = generator.choice(3, 6, p=[0.15, 0.7, 0.15]), generator.random(6) < 0.3
        flips = smallest_flips(weights, labels, 3, protected)
        assert len(flips) == by_brute_force(weights, labels, protected)
        assert (len(flips) or np.inf) == fewest_flips(weights[None], labels, 3, protected)[0]
        changed = np.array([flips.get(position, own) for position, own in enumerate(labels)])
        turns = predict_classes(weights[None], changed, 3) != predict_classes(weights[None], labels, 3)
        assert turns == bool(flips)
        assert not protected[list(flips)].any()
        sizes.add(len(flips))
    assert sizes >= {0, 1, 2, 3}
