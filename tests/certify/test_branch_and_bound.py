"""Each step of the proof, against every attack. A good incumbent could hide a faulty step from test_bound."""

import itertools
from dataclasses import replace

import numpy as np
from hypothesis import assume, given, settings

from graphpoison.certify.branch_and_bound.cut_pool import Bundle
from graphpoison.certify.branch_and_bound.enumeration import enumerate_attacks
from graphpoison.certify.branch_and_bound.limits import Work
from graphpoison.certify.branch_and_bound.presolve import narrow
from graphpoison.certify.branch_and_bound.pricing import RowCuts
from graphpoison.certify.branch_and_bound.region import Region
from graphpoison.certify.branch_and_bound.relaxation import relax
from graphpoison.certify.branch_and_bound.thresholds import build_thresholds
from proof_cases import all_attacks, problems, random_problem, seeds

ROUNDING = 1e-9


def system_of(problem):
    return build_thresholds(problem, 1 << 20)[0]


def members(system, region):
    """The region's attacks, as 0/1 vectors over all of the system's labels."""
    free = np.array(list(itertools.product([0, 1], repeat=len(region.free))))
    shifts = free @ system.shifts[region.free]
    second = system.second[region.free]
    fits = (free.sum(axis=1) <= region.budget) & (region.low <= shifts) & (shifts <= region.high)
    fits &= (free @ ~second <= region.caps[0]) & (free @ second <= region.caps[1])
    attacks = np.zeros((fits.sum(), len(system.columns)))
    attacks[:, region.free], attacks[:, list(region.taken)] = free[fits], 1
    return attacks


def won_by_band(system, attacks):
    return system.lost + (attacks @ system.gains >= system.needs) @ np.eye(len(system.lost))[system.bands]


def random_split(rng, region):
    point = rng.random(len(region.free)) * rng.random()
    parts = rng.choice([region.split_on_count, region.split_on_shift, lambda _: []])(point)
    return parts or region.split_on_label(int(rng.integers(len(region.free))))


def random_region(seed):
    """A system, a region a few splits deep, and the rows that it leaves undecided."""
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, n_classes=int(rng.choice([2, 2, 2, 3])), n_labels=9, most_rows=8)
    system = system_of(problem)
    region = Region.everything(system, problem.budget)
    assume(region.budget > 0)
    contest = narrow(system, region, np.ones(len(system.needs), dtype=bool), system.lost, Work(0))
    for _ in range(rng.integers(4)):
        part = random_split(rng, region)[rng.integers(2)]
        if part.budget > 0 and len(members(system, part)):
            region, contest = part, narrow(system, part, contest.rows, contest.lost, Work(0))
    return rng, system, region, contest


@settings(max_examples=100)
@given(problems)
def test_thresholds_count_every_row_that_an_attack_wins(problem):
    problem = replace(problem, budget=max(problem.budget, 1))
    system, attacks = system_of(problem), all_attacks(problem)
    counts = won_by_band(system, (attacks != problem.labels)[:, system.columns]).sum(axis=1)
    assert np.all(counts / len(problem.influence) >= [problem.damage(attack) for attack in attacks])


@settings(max_examples=100)
@given(seeds)
def test_splits_lose_no_attack(seed):
    rng, system, region, _ = random_region(seed)
    parts = np.vstack([members(system, part) for part in random_split(rng, region)])
    assert set(map(tuple, parts)) == set(map(tuple, members(system, region)))


@settings(max_examples=100)
@given(seeds)
def test_narrowing_keeps_every_count(seed):
    _, system, region, contest = random_region(seed)
    attacks = members(system, region)
    counts = won_by_band(system, attacks).sum(axis=1)
    assert counts.tolist() == [contest.count(attack[region.free]) for attack in attacks]
    assert counts.max() <= contest.bound


@settings(max_examples=100)
@given(seeds)
def test_linear_maximum(seed):
    rng, system, region, _ = random_region(seed)
    values, attacks = rng.normal(size=len(region.free)), members(system, region)[:, region.free]
    top = region.maximise(values)
    assert (attacks @ values).max() <= top.value
    assert np.all(((attacks @ values)[:, None] <= top.forced) | (attacks == 0))


@settings(max_examples=300)
@given(seeds)
def test_cuts_hold_at_any_prices_and_any_point(seed):
    rng, system, region, contest = random_region(seed)
    assume(len(contest.needs))
    attacks = members(system, region)
    prices = rng.normal(size=(3, len(contest.needs))) * [[1e5], [1e5], [50]] * rng.choice([0, 1, 5])
    prices[:2] = np.abs(prices[:2])
    cuts = RowCuts(contest, region, prices.astype(np.float32))
    for _ in range(4):
        mixed = attacks[rng.integers(len(attacks), size=3)][:, region.free]
        bundle = cuts.bounds_at(rng.dirichlet([0.5] * 3) @ mixed, Work(0))
        bounds = bundle.constants + attacks[:, region.free] @ bundle.slopes.T
        assert np.all(won_by_band(system, attacks) <= bounds + ROUNDING)


@settings(max_examples=50)
@given(seeds)
def test_relaxation_holds_and_so_do_its_bounds_on_a_part(seed):
    rng, system, region, contest = random_region(seed)
    assume(len(contest.needs))
    cuts = RowCuts(contest, region, np.zeros((3, len(contest.needs)), dtype=np.float32))
    relaxed = relax(cuts, Bundle.empty(len(region.free)), np.zeros(len(region.free)), 0, ROUNDING, Work(1e12))
    attacks = members(system, region)
    counts = won_by_band(system, attacks).sum(axis=1)
    assert counts.max() <= relaxed.bound
    assert np.all((counts[:, None] <= relaxed.forced) | (attacks[:, region.free] == 0))
    for part in random_split(rng, region):
        bundle, attacks = relaxed.bundle.within(region, part), members(system, part)
        constant, slopes = bundle.mean(rng.normal(size=len(bundle.bands)), contest.ceilings)
        counts = won_by_band(system, attacks).sum(axis=1)
        assert np.all(counts <= constant + attacks[:, part.free] @ slopes + ROUNDING)


@settings(max_examples=100)
@given(seeds)
def test_enumeration_reports_every_attack_above_the_floor(seed):
    rng, system, region, contest = random_region(seed)
    attacks = members(system, replace(region, low=-np.inf, high=np.inf))
    counts = won_by_band(system, attacks).sum(axis=1)
    floor, reported = int(counts.max() - rng.integers(1, 3)), {}

    def settle(places, count):
        if count > floor:
            reported[tuple(sorted(places))] = count
        return max(floor, 0)

    assume(floor >= 0)
    enumerate_attacks(contest, region, settle, Work(0))
    sets = [tuple(np.flatnonzero(attack[region.free])) for attack in attacks]
    assert reported == {places: count for places, count in zip(sets, counts, strict=True) if count > floor}
