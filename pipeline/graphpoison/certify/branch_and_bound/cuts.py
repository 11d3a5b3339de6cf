"""A linear function of the attack that is never below the number of rows it wins.

Take one row, lost only if `gains @ x >= need`. Each step keeps that implication on the region:

1. *Prices.* Take a price off every gain of the first class, another off those of the second, and a third
   per unit of shift. Take off the need the most that an attack in the region can pay. Or, for the shift, the
   least, with a *refund* of what the attack pays beyond that: a term that is linear and never negative.
2. *Expected flips.* Grant a label's positive gain outright. Or charge its negative gain, the help it gives,
   outright, and refund it if the label is *not* changed. Ignore all other help.
3. *Clipping.* The terms left are non-negative, and must reach a positive need. So no multiple of a 0/1
   variable counts for more than the need, and the sum over the need is at least 1 if the row is lost.

A *cover* is another such inequality. Say the row takes r changes at least, and the r - 1 largest gains
leave it short by s. Clip all gains to between 0 and s. A winning set with k < r gains of s or more must draw
from its small gains all that the k largest leave, which is (r - k) s or more. So its clipped gains reach r s.

Either ratio, or the constant 1, bounds the row. The choice of prices and expected flips is a heuristic that
makes the ratio small at a given mixture of attacks. Any choice is sound.
"""

from dataclasses import dataclass, replace

import numpy as np

from graphpoison.arrays import Bools, Floats
from graphpoison.certify.branch_and_bound.thresholds import Singles

EPS = 2.0**-23  # twice the unit roundoff of float32


@dataclass(frozen=True)
class Cover:
    """A lost row has `x @ if_changed >= need`, wherever `ratio < 1`. The fields are those of `Cut`."""

    need: Singles
    clip: Singles
    if_changed: Singles
    ratio: Singles


@dataclass(frozen=True)
class Cut:
    """A lost row has `x @ if_changed + (1 - x) @ if_unchanged >= need`, wherever `ratio < 1`.

    Labels that are not given here add their priced gain, clipped to between 0 and `clip`, if changed.
    The refund on the shift is added too.
    """

    need: Singles  # (rows,)
    clip: Singles
    if_changed: Singles  # (labels, rows)
    if_unchanged: Singles
    expected: Singles  # positive where the label's gain or help is taken outright
    ratio: Singles  # (rows,) the left side over the need, at the mixture of attacks; at most 1

    def replaced(self, rows: Bools, cover: "Cover") -> "Cut":
        """This cut, but the cover on `rows`."""
        kept = (~rows).astype(np.float32)
        return replace(
            self,
            need=np.where(rows, cover.need, self.need),
            clip=np.where(rows, cover.clip, self.clip),
            if_changed=self.if_changed * kept + cover.if_changed * (1 - kept),
            if_unchanged=self.if_unchanged * kept,
            ratio=np.where(rows, cover.ratio, self.ratio),
        )

    def price_gradient(self, chance: Singles, features: Singles, paid: Floats) -> Floats:
        """The gradient of the ratio in the prices, up to a positive factor for each row."""
        clipped = self.if_changed >= self.need
        changed = ((self.if_changed > 0) ^ clipped).astype(np.float32)
        unchanged = ((self.if_unchanged > 0) & (self.if_unchanged < self.need)).astype(np.float32)
        of_terms = (features.T * chance) @ changed - (features.T * (1 - chance)) @ unchanged
        of_need = paid - features.T @ (self.expected > 0).astype(np.float32)
        unclipped_ratio = np.maximum(self.ratio - chance @ clipped.astype(np.float32), 0.01)
        return np.asarray(unclipped_ratio * of_need - of_terms)


def choose_cut(gains: Singles, needs: Floats, refund: Floats, chance: Singles, last_ratio: Singles) -> Cut:
    """Steps 2 and 3 for priced `gains` (labels, rows), where each label is changed with its `chance`.

    `refund` is that term's value at the mixture.

    We expect the flips that are likelier than the row's loss, and the help that its loss cannot avoid.
    The chance of that loss is the ratio itself, so we guess it from the last ratio, and from the
    cut that expects nothing.
    """
    harm = np.maximum(gains, np.zeros_like(last_ratio))
    aid = harm - gains
    ones = np.ones(len(gains), dtype=np.float32)
    needs = needs - (len(gains) + 2) * EPS * (ones @ harm + ones @ aid)  # for the two float32 sums below
    plain_need = np.maximum(needs, 1).astype(np.float32)
    plain_ratio = np.where(needs >= 1, (chance @ np.minimum(harm, plain_need) + refund) / plain_need, 1)
    # The guess errs upwards: one that is too low grants so much that no need is left.
    guess = np.minimum(np.minimum(plain_ratio + 0.001, last_ratio + 0.15), 0.999).astype(np.float32)
    granted, charged = harm * (chance[:, None] > guess), aid * (1 - chance[:, None] < guess)
    left = needs - ones @ granted + ones @ charged
    need = (np.maximum(left, 1) * (1 - EPS)).astype(np.float32)  # rounded down
    if_changed, if_unchanged = np.minimum(harm - granted, need), np.minimum(charged, need)
    total = chance @ if_changed + (1 - chance) @ if_unchanged + refund
    ratio = np.where(left >= 1, np.minimum(total / need, 1), 1).astype(np.float32)
    return Cut(need, need, if_changed, if_unchanged, granted + charged, ratio)


def choose_cover(gains: Singles, fewest: Singles, last_step: Singles, chance: Singles) -> Cover:
    """The cover for `gains` without prices. Its need is at most the row's, so the product is exact."""
    clip = np.maximum(last_step, 1)
    need, if_changed = np.maximum(fewest, 1) * clip, np.minimum(np.maximum(gains, np.zeros_like(clip)), clip)
    return Cover(need, clip, if_changed, np.where(fewest > 0, chance @ if_changed / need, 1))
