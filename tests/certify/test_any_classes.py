"""Each step of the proof, against every attack, and each compiled loop against plain NumPy."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, settings

from graphpoison.certify.any_classes import cuts, needs, relaxation, search, sweep
from graphpoison.certify.any_classes.needs import Tiles
from graphpoison.certify.any_classes.regions import Regions
from graphpoison.certify.lanes import LANES
from graphpoison.certify.limits import Limits
from graphpoison.certify.rows import read_groups
from proof_cases import all_attacks, losses, random_problem, seeds, worst_damage


def members(proof_rows, region):
    """(attacks, labels): all that the first of the regions holds."""
    allowed, forced = region.slopes[0] >= 0, region.forced[0]
    choices = [
        [*np.flatnonzero(allowed[:, label]), *([] if forced[label] else [old])]
        for label, old in enumerate(proof_rows.labels)
    ]
    attacks = np.array(list(itertools.product(*choices)))
    return attacks[((attacks != proof_rows.labels) & ~forced).sum(axis=1) <= region.left[0]]


def linear_values(proof_rows, attacks, constant, by_move):
    return constant + np.where(
        attacks != proof_rows.labels, by_move[attacks, np.arange(len(proof_rows.labels))], 0
    ).sum(1)


def random_region(seed, most_rows=12):
    """Some rows, their tiles, and a region with some moves forbidden and some labels forced."""
    rng = np.random.default_rng(seed)
    n_classes = int(rng.choice([2, 3, 3, 4, 6]))
    n_labels = {2: 9, 3: 6, 4: 5, 6: 4}[n_classes]
    proof_rows = next(read_groups(random_problem(seed, n_classes, n_labels, most_rows)))
    assume(proof_rows.budget > 0 and len(proof_rows.held))
    allowed = (np.arange(n_classes)[:, None] != proof_rows.labels) & (rng.random((n_classes, n_labels)) < 0.8)
    forced = rng.permutation(np.flatnonzero(allowed.any(axis=0)))[
        : rng.integers(proof_rows.budget + 1) // rng.integers(1, 3)
    ]
    for label in forced[rng.random(len(forced)) < 0.5]:
        allowed[:, label] = np.arange(n_classes) == rng.choice(np.flatnonzero(allowed[:, label]))
    region = Regions.everything(
        allowed, rng.random(n_labels), proof_rows.budget - len(forced), proof_rows.weights.sum()
    )
    region.forced[0, forced] = True
    return rng, proof_rows, Tiles.of(proof_rows), region


def random_point(rng, region):
    likely = rng.permutation(np.flatnonzero(~region.forced[0]))
    chances = np.sort(rng.random(len(likely)) ** rng.choice([0.1, 1, 5]))[::-1] * (rng.random() < 0.95)
    return likely[None], chances[None].astype(np.float32)


@settings(max_examples=600)
@given(seeds)
def test_cuts_hold_at_any_point(seed):
    """With one row, no other row's slack can hide a cut that is too low."""
    rng, proof_rows, tiles, region = random_region(seed, most_rows=[1, 1, 12][seed % 3])
    attacks = members(proof_rows, region)
    won = losses(proof_rows, attacks) @ proof_rows.weights
    for _ in range(3):
        found = sweep.sweep(tiles, region, *random_point(rng, region))
        assert np.all(
            won <= linear_values(proof_rows, attacks, found.constant[0], found.slopes[0] * ~region.forced)
        )
    forced_only = ((attacks != proof_rows.labels) & ~region.forced).sum(axis=1) == 0
    assert found.exposed[0] == losses(proof_rows, attacks[forced_only]).any(axis=0) @ proof_rows.weights


@settings(max_examples=150)
@given(seeds)
def test_rounds_keep_every_better_attack_within_the_bound(seed):
    rng, proof_rows, tiles, region = random_region(seed, most_rows=[12, 12, 12, 900][seed % 4])
    attacks = members(proof_rows, region)
    won = losses(proof_rows, attacks) @ proof_rows.weights
    target = int(rng.choice(won))
    better = {tuple(attack) for attack in attacks[won >= target]}
    with patch.object(sweep, "_BLOCK_CELLS", 1 << 11):
        for _ in range(4):
            relaxation.relax(tiles, region, target)
    kept = members(proof_rows, region)
    assert better <= set(map(tuple, kept))
    assert won.max() <= region.bound[0]
    values = linear_values(proof_rows, kept, region.constant[0], region.slopes[0].astype(float))
    assert np.all(losses(proof_rows, kept) @ proof_rows.weights <= values + 1e-9)
    assert region.bound[0] <= values.max() + 1e-5


@settings(max_examples=100)
@given(seeds)
def test_a_split_puts_each_attack_in_one_part(seed):
    rng, proof_rows, tiles, region = random_region(seed)
    assume(np.any(region.choices()))
    region.slopes[:] *= rng.uniform(0.6, 1, region.slopes.shape)
    region.bound[:], region.exposed[:] = 10, rng.choice([0, 10])
    parts = region.split(tiles.impact, 0)
    in_parts = [list(map(tuple, members(proof_rows, parts[place : place + 1]))) for place in (0, 1)]
    assert all(in_parts)
    assert sorted(in_parts[0] + in_parts[1]) == sorted(map(tuple, members(proof_rows, region)))


@settings(max_examples=60)
@given(seeds)
def test_tiles_count_wins_and_bound_gains(seed):
    _, proof_rows, tiles, region = random_region(seed, most_rows=30)
    attacks = members(proof_rows, region)[::17]
    assert [tiles.wins(attack) for attack in attacks] == (
        losses(proof_rows, attacks) @ proof_rows.weights
    ).tolist()
    gains = move_gains(tiles, slice(None)).max(axis=(0, 1)).clip(min=0)
    np.testing.assert_array_equal(
        tiles.reach[1:], np.sort(gains, axis=0)[::-1].cumsum(axis=0)[: proof_rows.budget]
    )


def move_gains(tiles, rows):
    """(rivals, new classes, labels, rows), straight from the definition in `ProofRows`."""
    one_hot = np.eye(len(tiles.needs))
    sides = one_hot[:, :, None] - one_hot[:, tiles.held[rows]]
    return (sides[:, :, None] - sides[:, None, tiles.labels]) * tiles.columns[:, rows]


@settings(max_examples=150)
@given(seeds)
def test_compiled_loops_equal_plain_numpy(seed):
    rng, proof_rows, tiles, region = random_region(seed, most_rows=60)
    start, stop, held = tiles.spans[0].tolist()
    rows = slice(start, stop)
    n_rows = stop - start
    n_classes = proof_rows.n_classes
    left = int(region.left[0])
    forced = region.forced[0]
    assume(left > 1)
    gains, allowed = move_gains(tiles, rows), region.slopes[0] >= 0

    def lanes(lines, dtype=np.float32):
        return np.zeros((lines, LANES), dtype)

    need, (reach, least), inverses, nearest = (
        lanes(n_classes, float),
        lanes(2, float),
        lanes(n_classes),
        lanes(5),
    )
    need[:, :n_rows], reach[:n_rows], least = tiles.needs[:, rows], tiles.reach[-1, rows], least[:n_rows]
    needs.apply_flips(tiles, rows, held, forced, region.slopes[0], need, reach)
    by_label = np.where(allowed[:, :, None], gains, -np.inf).max(axis=1)
    plain = tiles.needs[:, rows] - by_label[:, forced].sum(axis=1)
    np.testing.assert_array_equal(need[:, :n_rows], plain)
    needs.find_least(need, least)
    needs.rank_rivals(need, least, reach, inverses, needs.Nearest(*nearest))
    is_open = (plain.min(axis=0) > 0) & (plain <= reach[:n_rows])
    inverse = is_open / np.where(is_open, plain, 1)
    ranked = np.sort(np.vstack([inverse, 0 * inverse]), axis=0)[::-1][:3]
    np.testing.assert_allclose(nearest[:3, :n_rows], ranked, rtol=1e-6)
    named = np.take_along_axis(inverse, nearest[3:, :n_rows].astype(int), axis=0)
    np.testing.assert_allclose(named * (ranked[:2] > 0), ranked[:2], rtol=1e-6)

    (likely,), (chances,) = random_point(rng, region)
    shares, lines, live = lanes(len(likely)), lanes(len(cuts.Cuts._fields)), ranked[0] > 0
    chosen = cuts.Cuts(*lines)
    assume(live.any())
    cuts.measure_shares(tiles, rows, held, likely, inverses, needs.Nearest(*nearest), shares)
    share = (gains * inverse[:, None, None]).max(axis=(0, 1))[likely][:, live]
    np.testing.assert_allclose(shares[:, :n_rows][:, live].clip(min=0), share, rtol=1e-5)

    def at_point(scale, price, cap):
        return chances @ (share * scale - price).clip(0, cap)

    cuts.set_covers(tiles.reach, rows, left, least, *lanes(2, float), chosen)
    short = (least - tiles.reach[:left, rows])[:, live]
    fewest, step = (short > 0).sum(axis=0), np.where(short > 0, short, np.inf).min(axis=0)
    cover = least[live] / (fewest * step), 0 * step, 1 / fewest
    np.testing.assert_allclose(lines[:3, :n_rows][:, live], cover, rtol=1e-5)
    cuts.choose_prices(shares, chances, n_rows, left, lanes(len(cuts.PAID_PARTS)).ravel(), chosen)
    offers = [at_point(1 / (1 - paid), paid / left / (1 - paid), 1) for paid in cuts.PAID_PARTS]
    lowest = np.min([at_point(*cover), *offers], axis=0)
    np.testing.assert_allclose(at_point(*lines[:3, :n_rows][:, live]), lowest, atol=1e-3)
    terms = (share * chosen.scale[:n_rows][live] - chosen.price[:n_rows][live]).clip(
        0, chosen.cap[:n_rows][live]
    )
    cuts.grant_labels(shares, chances, n_rows, chosen)
    scale, price, cap, ratio, granted, rest = lines[:, :n_rows][:, live].astype(float)
    is_granted = np.arange(len(likely))[:, None] < granted
    np.testing.assert_allclose(rest, 1 - (terms * is_granted).sum(axis=0), atol=1e-4)
    np.testing.assert_allclose(ratio, chances @ (terms * ~is_granted) / rest, atol=1e-3)
    assert np.all(ratio <= lowest + 1e-3)

    marks = sweep.Marks(*np.zeros((2, 16), np.float32))
    sums = np.zeros((n_classes + 2, 16), np.float32)
    found, weights = np.zeros(allowed.shape), tiles.weights[rows]
    sweep.mark_labels(tiles.labels, held, likely, marks)
    given = tiles, rows, held, marks, needs.Nearest(*nearest), chosen, sums, found
    assert sweep.sum_tile(*given) == weights[live] @ (ratio >= 1)
    # All rivals but the nearest two are taken to be as near as the third.
    blurred = np.where(np.arange(n_classes)[:, None] == held, 0, np.maximum(inverse, ranked[2]))
    terms = ((gains * blurred[:, None, None]).max(axis=0)[:, :, live] * scale - price).clip(
        0, np.minimum(cap, 1)
    )
    terms[:, likely] *= ~is_granted
    np.testing.assert_allclose(found[allowed], (terms @ (weights[live] * (ratio < 1)))[allowed], 1e-3, 2e-3)


def test_a_point_spends_the_budget_on_the_largest_slopes():
    impact = np.random.default_rng(0).uniform(5, 10, 40)
    region = Regions.everything(np.ones((3, 40), dtype=bool), impact, 3, 100)
    region.forced[0, impact.argmax()] = True
    likely, chances = np.zeros((1, 24), np.int64), np.zeros((1, 24), np.float32)
    scratch = relaxation.Scratch.of(40)
    relaxation.find_points(region.slopes, region.forced, region.left, scratch, likely, chances)
    assert likely[0].tolist() == np.argsort(-impact)[1:25].tolist()
    assert chances.sum() == pytest.approx(3, abs=0.01)
    assert np.all(np.diff(chances[chances > 0]) < 0)


@settings(max_examples=100)
@given(seeds)
def test_the_search_alone_is_exact_and_sound_with_little_room(seed):
    problem = random_problem(seed)
    proof_rows, worst = next(read_groups(problem)), worst_damage(problem) * len(problem.reference)
    assume(len(proof_rows.held))
    known = np.random.default_rng(seed).choice(all_attacks(problem))
    task = Tiles.of(proof_rows), problem.flippable, problem.budget, known, Limits(1e12, close_enough=0)
    whole = search.Search(*task).run(1e12)
    assert (
        whole.bound
        == whole.won
        == round(worst)
        == round(problem.damage(whole.labels) * len(problem.reference))
    )
    with patch.object(search, "_OPEN_CELLS", 0):
        cramped = search.Search(*task).run(1e12)
    assert cramped.won <= round(worst) <= cramped.bound


def test_a_search_that_proves_nothing_stops_early():
    rng = np.random.default_rng(0)
    problem = random_problem(0, n_classes=20, n_labels=100)
    influence, reference = rng.random((500, 100)), rng.integers(20, size=500)
    proof_rows = next(read_groups(replace(problem, influence=influence, reference=reference, budget=15)))
    found = search.Search(Tiles.of(proof_rows), np.ones(100, bool), 15, proof_rows.labels, Limits(1e9)).run(
        np.inf
    )
    assert (found.bound, found.finished) == (500, True)
