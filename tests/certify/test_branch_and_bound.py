"""Each step of the proof, against every attack. A good incumbent could hide a faulty step from test_flips."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from hypothesis import assume, given, settings

from graphpoison.certify.branch_and_bound import cuts, node
from graphpoison.certify.branch_and_bound.ascent import Ascent
from graphpoison.certify.branch_and_bound.enumeration import list_attacks
from graphpoison.certify.branch_and_bound.limits import Limits
from graphpoison.certify.branch_and_bound.presolve import presolve
from graphpoison.certify.branch_and_bound.pricing import RowCuts
from graphpoison.certify.branch_and_bound.region import UNDECIDED, Region
from graphpoison.certify.branch_and_bound.relaxation import relax
from graphpoison.certify.branch_and_bound.table import distinct_rows, read_tables
from proof_cases import all_attacks, problems, random_problem, seeds

ROUNDING = 1e-9


def members(table, region):
    """The region's attacks: as 0/1 vectors over its free labels, and as labels."""
    flips = np.array(list(itertools.product([0, 1], repeat=len(region.free))), dtype=int)
    shifts = flips @ region.shifts
    fits = (flips.sum(axis=1) <= region.budget) & (region.low <= shifts) & (shifts <= region.high)
    fits &= (flips @ ~region.second <= region.caps[0]) & (flips @ region.second <= region.caps[1])
    vectors, attacks = [], []
    for vector in flips[fits]:
        choices = [[own] for own in table.labels]
        for label, new in [*region.flips, *((label, UNDECIDED) for label in region.free[vector > 0])]:
            choices[label] = (
                set(range(table.n_classes)) - {table.labels[label]} if new == UNDECIDED else [new]
            )
        attacks += itertools.product(*choices)
        vectors += [vector] * (len(attacks) - len(vectors))
    return np.array(vectors).reshape(len(vectors), len(region.free)), np.array(attacks)


def losses(table, attacks):
    """(attacks, rows), straight from the definition in `Table`."""
    one_hot = np.eye(table.n_classes)
    added = table.votes @ (one_hot[attacks] - one_hot[table.labels])
    gained = added - added[:, np.arange(len(table.held)), table.held, None]
    return (gained >= table.needs).any(axis=2)


def random_split(rng, table, region):
    point, place = rng.random(len(region.free)) * rng.random(), int(rng.integers(len(region.free)))
    undecided = [label for label, new in region.flips if new == UNDECIDED]
    if undecided and rng.random() < 0.6:
        return region.split_on_class(
            undecided[0], list(set(range(table.n_classes)) - {table.labels[undecided[0]]})
        )
    parts = rng.choice([region.split_on_count, region.split_on_shift, lambda _: []])(point)
    return parts or region.split_on_label(
        place, 1 - int(region.second[place]) if table.n_classes == 2 else UNDECIDED
    )


def random_region(seed, most_rows=8):
    """A table, and a region a few splits deep that has a flip left."""
    rng = np.random.default_rng(seed)
    n_classes = int(rng.choice([2, 2, 2, 3, 3, 5]))
    problem = random_problem(seed, n_classes, n_labels={2: 9, 3: 6, 5: 4}[n_classes], most_rows=most_rows)
    table, free = next(read_tables(problem)), np.flatnonzero(problem.flippable)
    region = Region.everything(
        free, (table.labels[free] == 1) & (n_classes == 2), table.shifts[free], problem.budget
    )
    assume(region.budget > 0)
    for _ in range(rng.integers(5)):
        part = rng.choice(random_split(rng, table, region))
        if part.budget > 0 and len(members(table, part)[0]):
            region = part
    return rng, table, region


def contested_region(seed):
    rng, table, region = random_region(seed)
    found = presolve(table, region, np.arange(len(table.held)))
    assume(len(found.rows))
    vectors, attacks = members(table, region)
    return (
        rng,
        table,
        region,
        found,
        vectors,
        losses(table, attacks)[:, found.rows] @ table.weights[found.rows],
    )


def gains_of(table, region, found):
    """(contested rows, free labels): the plain twin of `fill_tiles`."""
    votes, labels = table.votes[found.rows][:, region.free], table.labels[region.free]
    return np.abs(votes) * np.where(votes > 0, found.factors[:, 0, labels], found.factors[:, 1, labels])


@settings(max_examples=60)
@given(problems, seeds)
def test_tables_count_what_the_victim_loses(problem, seed):
    attacks = all_attacks(problem)[:: 1 + seed % 7][:40]
    tables = list(read_tables(problem, [1, 20, 1000][seed % 3]))
    assert sum(table.n_covered for table in tables) == len(problem.influence)
    counts = sum(losses(table, attacks) @ table.weights for table in tables)
    assert (counts / len(problem.influence)).tolist() == [problem.damage(attack) for attack in attacks]
    won, best = tables[0].best_of(attacks, np.arange(len(tables[0].held)))
    assert (
        won
        == (losses(tables[0], attacks) @ tables[0].weights).max()
        == losses(tables[0], best[None]) @ tables[0].weights
    )


def test_rows_are_merged_only_if_votes_reference_and_error_agree():
    influence = np.array([[1.0, 2.0], [1.0, 2.0], [1.0, 2.0], [1.0, 2.0], [0.5, 1.0], [1.0, 2.0 + 2.0**-51]])
    problem = replace(random_problem(0, 2, 2), influence=influence, reference=np.array([0, 0, 1, 0, 1, 0]))
    rows, weights = distinct_rows(replace(problem, solve_error=np.array([0, 0, 0, 0.1, 0, 0])))
    assert (rows.tolist(), weights.tolist()) == ([0, 2, 3, 4, 5], [2, 1, 1, 1, 1])


@settings(max_examples=60)
@given(seeds)
def test_splits_lose_no_attack(seed):
    rng, table, region = random_region(seed)
    in_parts = {
        tuple(attack) for part in random_split(rng, table, region) for attack in members(table, part)[1]
    }
    assert in_parts == set(map(tuple, members(table, region)[1]))


@settings(max_examples=60)
@given(seeds)
def test_enumeration_lists_each_attack_once(seed):
    _, table, region = random_region(seed)
    attacks = members(table, replace(region, low=-np.inf, high=np.inf))[1]
    assert sorted(map(tuple, list_attacks(table, region))) == sorted(map(tuple, attacks))


@settings(max_examples=60)
@given(seeds)
def test_linear_maximum(seed):
    rng, table, region = random_region(seed)
    values, vectors = rng.normal(size=len(region.free)), members(table, region)[0]
    value, if_changed = region.maximise(values)
    assert (vectors @ values).max() <= value
    assert np.all(((vectors @ values)[:, None] <= if_changed) | (vectors == 0))


@settings(max_examples=200)
@given(seeds)
def test_presolve_decides_rows_rightly(seed):
    _, table, region = random_region(seed, most_rows=30)
    if seed % 3 == 0:  # with no flip left, only the undecided classes can save a row
        region = replace(region, low=-np.inf, high=np.inf).keeping(np.zeros(len(region.free), dtype=bool))
    found = presolve(table, region, np.arange(len(table.held)))
    vectors, attacks = members(table, region)
    lost = losses(table, attacks)
    assert np.all(
        np.delete(lost, found.undecided, axis=1) @ np.delete(table.weights, found.undecided) == found.lost
    )
    assert (lost @ table.weights).max() <= found.lost + found.exposed + found.within_reach.max()
    assert found.exposed == table.weights[np.setdiff1d(found.undecided, found.rows)].sum()
    met = vectors @ gains_of(table, region, found).T >= found.needs
    assert np.all(met == lost[:, found.rows] if table.n_classes == 2 else met >= lost[:, found.rows])


@settings(max_examples=100)
@given(seeds)
def test_presolve_finds_the_fewest_flips_and_their_last_step(seed):
    _, table, region = random_region(seed)
    found = presolve(table, region, np.arange(len(table.held)))
    vectors = members(table, replace(region, low=-np.inf, high=np.inf))[0]
    totals, sizes = vectors @ gains_of(table, region, found).T, vectors.sum(axis=1)[:, None]
    fewest = np.where(totals >= found.needs, sizes, np.inf).min(axis=0)
    np.testing.assert_array_equal(found.fewest, fewest)
    short = found.needs - np.where(sizes < fewest, totals, -np.inf).max(axis=0)
    np.testing.assert_allclose(found.last_step[fewest > 0], short[fewest > 0], rtol=0, atol=1e-15)


def test_kernels_of_the_cuts_equal_plain_numpy():
    rng, (n_tiles, n_labels, lanes) = np.random.default_rng(0), (2, 12, 40)
    columns, labels = rng.normal(size=(15, 90)).astype(np.float32), rng.integers(0, 3, 15)
    free, rows = rng.permutation(15)[:n_labels], rng.integers(0, 90, (n_tiles, lanes))
    factors = rng.normal(size=(rows.size, 2, 3)).astype(np.float32)
    gains = np.empty((n_tiles, n_labels, lanes), dtype=np.float32)
    cuts.fill_tiles(
        columns, labels, free, rows, factors.astype(float), np.empty((2, 3, rows.size), np.float32), gains
    )
    by_sign = factors.reshape(n_tiles, lanes, 2, 3)[..., labels[free]].transpose(2, 0, 3, 1)
    votes = columns[free][:, rows].transpose(1, 0, 2)
    np.testing.assert_array_equal(gains, np.abs(votes) * np.where(votes > 0, *by_sign))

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
    rng, table, region, found, vectors, won = contested_region(seed)
    prices = rng.normal(size=(3, len(table.held))) * [[0.03], [0.03], [2e-5]] * rng.choice([0, 1, 5])
    prices[:2] = np.abs(prices[:2])
    block = RowCuts(table, region, found, prices.astype(np.float32))
    for sweeps in (1, 1, 3, 1):
        point = (rng.dirichlet([0.5] * 3) @ vectors[rng.integers(len(vectors), size=3)]).astype(np.float32)
        linear = block.bound_at(point, np.flatnonzero(point), sweeps)
        assert np.all(won <= linear.constant + vectors @ linear.slopes + ROUNDING)


@settings(max_examples=60)
@given(seeds)
def test_relaxation_holds(seed):
    rng, table, region, found, vectors, won = contested_region(seed)
    block = RowCuts(table, region, found, np.zeros((3, len(table.held)), dtype=np.float32))
    relaxed = relax(region, [block], 0, rng.normal(size=len(region.free)), None, 0, np.inf, 6)
    assert won.max() <= relaxed.bound
    assert np.all((won[:, None] <= relaxed.if_changed) | (vectors == 0))
    assert np.all(won <= relaxed.linear.constant + vectors @ relaxed.linear.slopes + ROUNDING)


@settings(max_examples=25)
@given(seeds)
def test_a_node_of_many_tiles_and_blocks_holds_and_keeps_every_better_attack(seed):
    _, table, region = random_region(seed, most_rows=1500)
    vectors, attacks = members(table, region)
    won = losses(table, attacks) @ table.weights
    prices, limits = np.zeros((3, len(table.held)), np.float32), Limits(np.inf, enumeration_work=0)
    with patch.object(node, "_BLOCK_CELLS", 1 << 16):
        done = node.visit(table, region, node.Node.root(table, region), won.max() - 1, prices, limits)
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
