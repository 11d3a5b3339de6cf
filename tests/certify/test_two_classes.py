"""Each step of the proof, against every attack. A good incumbent could hide a faulty step from test_flips."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from hypothesis import assume, given, settings

from graphpoison.certify.limits import Limits
from graphpoison.certify.rows import read_groups
from graphpoison.certify.two_classes import cuts, node
from graphpoison.certify.two_classes.ascent import Ascent
from graphpoison.certify.two_classes.enumeration import list_attacks
from graphpoison.certify.two_classes.layout import Layout
from graphpoison.certify.two_classes.presolve import presolve
from graphpoison.certify.two_classes.pricing import RowCuts
from graphpoison.certify.two_classes.region import Region
from graphpoison.certify.two_classes.relaxation import relax
from proof_cases import random_problem, seeds

ROUNDING = 1e-9


def members(layout, region):
    """The region's attacks: as 0/1 vectors over its free labels, and as labels."""
    flips = np.array(list(itertools.product([0, 1], repeat=len(region.free))), dtype=int)
    shifts = flips @ region.shifts
    fits = (flips.sum(axis=1) <= region.budget) & (region.low <= shifts) & (shifts <= region.high)
    fits &= (flips @ ~region.second <= region.caps[0]) & (flips @ region.second <= region.caps[1])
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
    parts = rng.choice([region.split_on_count, region.split_on_shift, lambda _: []])(point)
    return parts or region.split_on_label(place)


def random_region(seed, most_rows=8):
    """A layout, and a region a few splits deep that has a flip left."""
    rng, problem = np.random.default_rng(seed), random_problem(seed, 2, 9, most_rows)
    layout, free = Layout.of(next(read_groups(problem))), np.flatnonzero(problem.flippable)
    region = Region.everything(free, layout.labels[free] == 1, layout.shifts[free], problem.budget)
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
    assert sorted(map(tuple, list_attacks(layout.labels, region))) == sorted(map(tuple, attacks))


@settings(max_examples=60)
@given(seeds)
def test_linear_maximum(seed):
    rng, layout, region = random_region(seed)
    values, vectors = rng.normal(size=len(region.free)), members(layout, region)[0]
    value, if_changed = region.maximise(values)
    assert (vectors @ values).max() <= value
    assert np.all(((vectors @ values)[:, None] <= if_changed) | (vectors == 0))


@settings(max_examples=200)
@given(seeds)
def test_presolve_decides_rows_rightly(seed):
    _, layout, region = random_region(seed, most_rows=30)
    found = presolve(layout, region, np.arange(len(layout.held)))
    vectors, attacks = members(layout, region)
    lost = losses(layout, attacks)
    assert np.all(np.delete(lost, found.rows, axis=1) @ np.delete(layout.weights, found.rows) == found.lost)
    assert (lost @ layout.weights).max() <= found.lost + found.within_reach.max()
    met = vectors @ gains_of(layout, found.rows)[:, region.free].T >= found.needs
    np.testing.assert_array_equal(met, lost[:, found.rows])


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

    second, shifts = rng.integers(0, 2, n_labels), rng.normal(size=n_labels).astype(np.float32)
    likely, point = np.arange(8), np.append(rng.random(8), np.zeros(4)).astype(np.float32)
    lines = rng.random((cuts.N_LINES, n_tiles, lanes), dtype=np.float32) / 4
    lines[cuts.NEED] *= 12
    lines[cuts.FLOOR], lines[cuts.CAP] = -1, 1.5
    scratch = (
        np.empty((8, lanes), dtype=np.float32),
        np.empty(lanes),
        np.zeros((3, n_tiles, lanes), dtype=np.float32),
    )
    cuts.choose_cuts(gains, second, shifts, point, likely, lines, *scratch)
    sums = np.zeros((2, n_labels), dtype=np.int64)
    cuts.sum_cuts(
        gains, second, shifts, point, lines, np.full((n_tiles, lanes), 2.0**20, dtype=np.float32), sums
    )

    x, shift = point[:, None, None], shifts[:, None, None]
    priced = gains.swapaxes(0, 1).clip(-1, 1.5) - (
        lines[cuts.PRICE + second] + shift * lines[cuts.SHIFT_PRICE]
    )
    expected = np.where(priced > 0, x > lines[cuts.LEVEL], 1 - x < lines[cuts.LEVEL])
    left = lines[cuts.NEED] - (priced * expected).sum(axis=0, dtype=np.float64)
    terms = (np.where(expected, -priced, priced) / left).clip(0, 1) * (left > 0)
    assert 0.2 < np.mean(left > 0) < 1
    assert np.any(terms * expected)
    np.testing.assert_allclose(
        sums / 2**20, [(terms * side).sum(axis=(1, 2)) for side in (~expected, expected)], atol=1e-4
    )
    ratio = (terms * np.where(expected, 1 - x, x)).sum(axis=0) + np.where(
        left > 0, lines[cuts.REFUND] / left, 1
    )
    np.testing.assert_allclose(lines[cuts.RATIO], ratio, rtol=1e-5)

    first, second, lower = rng.random((3, cuts.N_LINES, 50), dtype=np.float32)
    cuts.take_lower(first, second, lower)
    np.testing.assert_array_equal(lower, np.where(second[cuts.RATIO] < first[cuts.RATIO], second, first))


@settings(max_examples=300)
@given(seeds)
def test_cuts_hold_at_any_prices_and_any_point(seed):
    rng, layout, region, found, vectors, won = open_region(seed)
    prices = rng.normal(size=(3, len(layout.held))) * [[0.03], [0.03], [2e-5]] * rng.choice([0, 1, 5])
    prices[:2] = np.abs(prices[:2])
    block = RowCuts(layout, region, found, prices.astype(np.float32))
    for sweeps in (1, 1, 3, 1):
        point = (rng.dirichlet([0.5] * 3) @ vectors[rng.integers(len(vectors), size=3)]).astype(np.float32)
        linear = block.bound_at(point, np.flatnonzero(point), sweeps)
        assert np.all(won <= linear.constant + vectors @ linear.slopes + ROUNDING)


@settings(max_examples=60)
@given(seeds)
def test_relaxation_holds(seed):
    rng, layout, region, found, vectors, won = open_region(seed)
    block = RowCuts(layout, region, found, np.zeros((3, len(layout.held)), dtype=np.float32))
    relaxed = relax(region, [block], 0, rng.normal(size=len(region.free)), None, 0, np.inf, 6)
    assert won.max() <= relaxed.bound
    assert np.all((won[:, None] <= relaxed.if_changed) | (vectors == 0))
    assert np.all(won <= relaxed.linear.constant + vectors @ relaxed.linear.slopes + ROUNDING)


@settings(max_examples=25)
@given(seeds)
def test_a_node_of_many_tiles_and_blocks_holds_and_keeps_every_better_attack(seed):
    _, layout, region = random_region(seed, most_rows=1500)
    vectors, attacks = members(layout, region)
    won = losses(layout, attacks) @ layout.weights
    prices, limits = np.zeros((3, len(layout.held)), np.float32), Limits(np.inf, enumeration_work=0)
    with patch.object(node, "_BLOCK_CELLS", 1 << 16):
        done = node.visit(layout, region, node.Node.root(layout, region), won.max() - 1, prices, limits)
    if done.node is None:
        assert done.attack[0] == won.max()
    else:
        assert won.max() <= done.node.bound
        assert not vectors[won == won.max()][:, ~np.isin(region.free, done.node.region.free)].any()


def test_ascent_finds_the_top_of_a_concave_function():
    """`sum_j w_j log x_j` is highest, for a given sum of x, where x is in proportion to w."""
    weights = np.array([1.0, 2.0, 3.0, 4.0, 5.0, 5.0])
    ascent = Ascent(Region.everything(np.arange(6), np.zeros(6, dtype=bool), np.zeros(6), 2), np.zeros(6))
    for _ in range(15):
        ascent.step(weights / ascent.point)
    np.testing.assert_allclose(ascent.point, weights / 10, atol=0.005)
