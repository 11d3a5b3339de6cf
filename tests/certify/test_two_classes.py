"""Each step of the proof, against every attack. A good incumbent could hide a faulty step from test_flips."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from hypothesis import assume, given, settings

from graphpoison.certify.limits import Limits
from graphpoison.certify.rows import read_groups
from graphpoison.certify.two_classes import cuts, search
from graphpoison.certify.two_classes.needs import Layout, presolve
from graphpoison.certify.two_classes.pricing import Prices, RowCuts
from graphpoison.certify.two_classes.region import Region
from graphpoison.certify.two_classes.relaxation import Ascent, relax
from proof_cases import random_problem, seeds

ROUNDING = 1e-9


def members(layout, region):
    """The region's attacks: as 0/1 vectors over its free labels, and as labels."""
    flips = np.array(list(itertools.product([0, 1], repeat=len(region.free))), dtype=int)
    shifts = flips @ region.shifts
    fits = (flips.sum(axis=1) <= region.budget) & (region.low <= shifts) & (shifts <= region.high)
    attacks = np.tile(layout.labels, (fits.sum(), 1))
    attacks[:, region.free] ^= flips[fits]
    attacks[:, list(region.flips)] ^= 1
    return flips[fits], attacks


def gains_of(layout, rows):
    """(rows, labels), straight from the definition in `Layout`."""
    return 2 * layout.votes[rows] * np.where(layout.labels == layout.held[rows, None], 1, -1)


def losses(layout, attacks):
    return (attacks != layout.labels) @ gains_of(layout, slice(None)).T >= layout.needs


def random_split(rng, region):
    point, place = rng.random(len(region.free)) * rng.random(), int(rng.integers(len(region.free)))
    parts = region.split_on_shift(point) if rng.random() < 0.5 else []
    return parts or region.split_on_label(place)


def random_region(seed, most_rows=8):
    """A layout, and a region a few splits deep that has a flip left."""
    rng, problem = np.random.default_rng(seed), random_problem(seed, 2, 9, most_rows)
    layout, free = Layout.of(next(read_groups(problem))), np.flatnonzero(problem.flippable)
    region = Region.everything(free, layout.shifts[free], problem.budget)
    assume(region.budget > 0)
    for _ in range(rng.integers(5)):
        part = rng.choice(random_split(rng, region))
        if part.budget > 0 and len(members(layout, part)[0]):
            region = part
    return rng, layout, region


def open_region(seed):
    rng, layout, region = random_region(seed)
    found = presolve(layout, region, np.arange(len(layout.held)))
    assume(len(found.rows))
    vectors, attacks = members(layout, region)
    won = losses(layout, attacks)[:, found.rows] @ layout.weights[found.rows]
    return rng, layout, region, found, vectors, won


@settings(max_examples=60)
@given(seeds)
def test_the_best_attack_is_counted_exactly(seed):
    _, layout, region = random_region(seed, most_rows=30)
    attacks = members(layout, region)[1]
    won, best = layout.best_of(attacks, np.arange(len(layout.held)))
    assert won == (losses(layout, attacks) @ layout.weights).max() == losses(layout, best) @ layout.weights


@settings(max_examples=60)
@given(seeds)
def test_splits_lose_no_attack(seed):
    rng, layout, region = random_region(seed)
    in_parts = {tuple(attack) for part in random_split(rng, region) for attack in members(layout, part)[1]}
    assert in_parts == set(map(tuple, members(layout, region)[1]))


@settings(max_examples=60)
@given(seeds)
def test_enumeration_lists_each_attack_once(seed):
    _, layout, region = random_region(seed)
    attacks = members(layout, replace(region, low=-np.inf, high=np.inf))[1]
    assert sorted(map(tuple, region.list_attacks(layout.labels))) == sorted(map(tuple, attacks))


@settings(max_examples=60)
@given(seeds)
def test_linear_maximum(seed):
    rng, layout, region = random_region(seed)
    values, vectors = rng.normal(size=len(region.free)), members(layout, region)[0]
    value, if_flipped = region.maximise(values)
    assert (vectors @ values).max() <= value
    assert np.all(((vectors @ values)[:, None] <= if_flipped) | (vectors == 0))


@settings(max_examples=200)
@given(seeds)
def test_presolve_decides_rows_rightly(seed):
    _, layout, region = random_region(seed, most_rows=30)
    found = presolve(layout, region, np.arange(len(layout.held)))
    vectors, attacks = members(layout, region)
    lost = losses(layout, attacks)
    assert np.all(np.delete(lost, found.rows, axis=1) @ np.delete(layout.weights, found.rows) == found.lost)
    assert (lost @ layout.weights).max() <= found.lost + layout.weights[found.rows].sum()
    met = vectors @ gains_of(layout, found.rows)[:, region.free].T >= found.needs
    np.testing.assert_array_equal(met, lost[:, found.rows])


@settings(max_examples=100)
@given(seeds)
def test_presolve_counts_the_rows_within_reach_of_each_division_of_the_budget(seed):
    _, layout, region = random_region(seed, most_rows=30)
    found = presolve(layout, region, np.arange(len(layout.held)))
    vectors = members(layout, replace(region, low=-np.inf, high=np.inf))[0]
    met = vectors @ gains_of(layout, found.rows)[:, region.free].T >= found.needs
    in_second = vectors @ layout.labels[region.free]
    in_first = vectors.sum(axis=1) - in_second
    for count, reached in enumerate(found.within_reach):
        fits = (in_first <= count) & (in_second <= region.budget - count)
        assert reached == met[fits].any(axis=0) @ layout.weights[found.rows]


@settings(max_examples=100)
@given(seeds)
def test_presolve_finds_the_fewest_flips_and_their_last_step(seed):
    _, layout, region = random_region(seed)
    found = presolve(layout, region, np.arange(len(layout.held)))
    vectors = members(layout, replace(region, low=-np.inf, high=np.inf))[0]
    totals, sizes = vectors @ gains_of(layout, found.rows)[:, region.free].T, vectors.sum(axis=1)[:, None]
    fewest = np.where(totals >= found.needs, sizes, np.inf).min(axis=0)
    np.testing.assert_array_equal(found.fewest, fewest)
    short = found.needs - np.where(sizes < fewest, totals, -np.inf).max(axis=0)
    np.testing.assert_allclose(found.last_step[fewest > 0], short[fewest > 0], rtol=0, atol=1e-15)


def test_compiled_loops_of_the_cuts_equal_plain_numpy():
    rng, (n_tiles, n_labels, lanes) = np.random.default_rng(0), (2, 12, 40)
    columns = rng.normal(size=(15, 90)).astype(np.float32)
    free, rows = rng.permutation(15)[:n_labels], rng.integers(0, 90, (n_tiles, lanes))
    gains = np.empty((n_tiles, n_labels, lanes), dtype=np.float32)
    cuts.fill_tiles(columns, free, rows, gains)
    np.testing.assert_array_equal(gains, columns[free][:, rows].transpose(1, 0, 2))

    shifts = rng.normal(size=n_labels).astype(np.float32)
    chances = np.append(rng.random(8), np.zeros(4)).astype(np.float32)
    point = cuts.Point(chances, np.arange(8), shifts)
    chosen = cuts.Cuts(*rng.random((len(cuts.Cuts._fields), n_tiles * lanes), dtype=np.float32) / 4)
    chosen.need[:] = 24 * chosen.need - 3  # so that some rows have no need left
    chosen.floor[:] = -1
    chosen.cap[:] = 1.5
    cuts.choose_cuts(gains, point, chosen, True, np.empty((8, lanes), dtype=np.float32), np.empty(lanes))
    sums = np.zeros((2, n_labels), dtype=np.int64)
    cuts.sum_cuts(gains, point, chosen, np.full(n_tiles * lanes, 2.0**20, dtype=np.float32), sums)

    x = chances[:, None]
    prices = chosen.price + shifts[:, None] * chosen.shift_price
    priced = columns[free][:, rows.ravel()].clip(-1, 1.5) - prices
    expected = np.where(priced > 0, x > chosen.level, 1 - x < chosen.level)
    left = chosen.need - (priced * expected).sum(axis=0, dtype=np.float64)
    terms = (np.where(expected, -priced, priced) / left).clip(0, 1) * (left > 0)
    assert 0.2 < np.mean(left > 0) < 1
    assert np.any(terms * expected)
    np.testing.assert_allclose(
        sums / 2**20, [(terms * side).sum(axis=1) for side in (~expected, expected)], atol=1e-4
    )
    ratio = (terms * np.where(expected, 1 - x, x)).sum(axis=0) + np.where(left > 0, chosen.refund / left, 1)
    np.testing.assert_allclose(chosen.value, ratio, rtol=1e-5)

    first, second, selected = rng.random((3, 4, 50), dtype=np.float32)
    takes_first = rng.random(50) < 0.5
    cuts.select(takes_first, first, second, selected)
    np.testing.assert_array_equal(selected, np.where(takes_first, first, second))


@settings(max_examples=300)
@given(seeds)
def test_cuts_hold_at_any_prices_and_any_point(seed):
    rng, layout, region, found, vectors, won = open_region(seed)
    prices = rng.normal(size=(2, len(layout.held))) * [[0.03], [2e-5]] * rng.choice([0, 1, 5])
    prices[0] = np.abs(prices[0])
    block = RowCuts(layout, region, found, Prices(*prices.astype(np.float32)))
    for price_steps in (1, 1, 3, 1):
        chances = (rng.dirichlet([0.5] * 3) @ vectors[rng.integers(len(vectors), size=3)]).astype(np.float32)
        point = cuts.Point(chances, np.flatnonzero(chances), region.shifts.astype(np.float32))
        linear = block.bound_at(point, price_steps)
        assert np.all(won <= linear.constant + vectors @ linear.slopes + ROUNDING)


@settings(max_examples=60)
@given(seeds)
def test_relaxation_holds(seed):
    rng, layout, region, found, vectors, won = open_region(seed)
    block = RowCuts(layout, region, found, Prices.zeros(len(layout.held)))
    relaxed = relax(region, [block], 0, rng.normal(size=len(region.free)), None, 0, np.inf, 6)
    assert won.max() <= relaxed.bound
    assert np.all((won[:, None] <= relaxed.if_flipped) | (vectors == 0))
    assert np.all(won <= relaxed.linear.constant + vectors @ relaxed.linear.slopes + ROUNDING)


@settings(max_examples=25)
@given(seeds)
def test_a_node_of_many_tiles_and_blocks_holds_and_keeps_every_better_attack(seed):
    _, layout, region = random_region(seed, most_rows=1500)
    vectors, attacks = members(layout, region)
    won = losses(layout, attacks) @ layout.weights
    prices, limits = Prices.zeros(len(layout.held)), Limits(np.inf, enumeration_work=0)
    with patch.object(search, "_BLOCK_CELLS", 1 << 16):
        done = search.visit(layout, region, search.Node.root(layout, region), won.max() - 1, prices, limits)
    if done.node is None:
        assert done.attack.won == won.max()
    else:
        assert won.max() <= done.node.bound
        assert not vectors[won == won.max()][:, ~np.isin(region.free, done.node.region.free)].any()


def test_ascent_finds_the_top_of_a_concave_function():
    """`sum_j w_j log x_j` is highest, for a given sum of x, where x is in proportion to w."""
    weights = np.array([1.0, 2.0, 3.0, 4.0, 5.0, 5.0])
    ascent = Ascent(Region.everything(np.arange(6), np.zeros(6), 2), np.zeros(6))
    for _ in range(15):
        ascent.step(weights / ascent.point)
    np.testing.assert_allclose(ascent.point, weights / 10, atol=0.005)
