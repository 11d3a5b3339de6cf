"""The rows to label next beside random choice and GraphLearning, and the advice beside what truly pays."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read

MOST_ROWS = 3000
UNTOUCHED = 0.3  # of the rows; no method may pick them, so all methods are scored on the same rows
SEEDS = range(10, 16)  # the constants were chosen on other splits
ROUNDS = 3  # random choice gets twice as many
LOOKS = 5  # in each round, GraphLearning is told the labels so far this often; our list is made at once
LEARNERS = {"unc_sampling": "uncertainty", "var_opt": "variance", "model_change": "model change"}
PLANTED = (0.0, 0.05, 0.15)  # shares of wrong labels


@dataclass(frozen=True)
class Case:
    file: str
    n_labeled: int
    count: int  # new labels in each round
    budget: int  # flips
    task: str = "classification"
    target: str | int | None = None


TUNING = {
    "Banking77": Case("banking77_minilm.npz", 300, 60, 1),
    "MNIST": Case("mnist70k.npz", 70, 20, 2),
    "digits": Case("", 50, 15, 2),
    "pima": Case("tables/pima-indians-diabetes.csv", 60, 15, 2, target=-1),
    "oil spill": Case("tables/oil-spill.csv", 80, 15, 2, target=-1),
    "e-mail": Case("graphs/email-Eu-core.txt", 100, 25, 1),
    "abalone": Case("tables/abalone.csv", 60, 15, 3, "regression", -1),
    "wine": Case("tables/winequality-red.csv", 60, 15, 3, "regression", -1),
}
KEPT_ASIDE = {
    "SMS": Case("sms_minilm.npz", 100, 20, 2),
    "CIFAR-10N": Case("cifar10n_dinov2.npz", 100, 20, 2),
    "cells": Case("cells/pbmc68k_pca.npz", 60, 15, 2),
    "Cora": Case("graphs/cora.npz", 70, 20, 2),
    "adult": Case("tables/adult-test.csv", 100, 20, 2, target=-1),
    "RCV1": Case("rcv1_standin.svm.bz2", 100, 20, 2),
    "housing": Case("tables/housing.csv", 60, 15, 3, "regression", "median_house_value"),
}


class Ground:
    """A data set with its graph, on which the default victim is fitted to any labels."""

    def __init__(self, case: Case) -> None:
        from sklearn.datasets import load_digits

        from graphpoison.data.dataset import ReadOptions
        from graphpoison.data.io.from_arrays import dataset_from_memory
        from graphpoison.stages.table import run_stages

        if not case.file:
            dataset = dataset_from_memory(*load_digits(return_X_y=True), None, ReadOptions())
        elif case.file.startswith(("mnist", "cifar")):
            with np.load(data_file(case.file)) as stored:
                dataset = dataset_from_memory(
                    stored["X"][:MOST_ROWS], stored["y"][:MOST_ROWS], None, ReadOptions()
                )
        elif "email" in case.file:
            dataset = read(
                case.file, is_graph=True, labels=str(data_file("graphs/email-Eu-core-department-labels.txt"))
            )
        else:
            dataset = read(case.file, task=case.task, target=case.target)
        study = Study(
            dataset, n_labeled=case.n_labeled, max_rows=MOST_ROWS if dataset.weights is None else None
        )
        self.case, self.split, self.truth = case, study.split, study.split.target
        self.kernel = run_stages(study.request, study.solves, self.split, until="kernel")
        self.graph = self.kernel.graph(self.split.features)
        self.unit = 1.0 if self.split.classes else float(self.truth.std())

    def draw(self, seed: int, count: int) -> tuple[Any, Any]:
        """The first labels, and the untouched rows."""
        order = np.random.default_rng(seed).permutation(len(self.truth))
        return np.sort(order[:count]), order[-int(UNTOUCHED * len(order)) :]

    def fit(self, labeled_sets: list[Any]) -> list[tuple[Any, Any]]:
        """A split and its influence for each of these sets, which are of one size."""
        from graphpoison.stages.planning.defaults import choose_victim

        splits = [replace(self.split, labeled=np.sort(labeled)).without_truth() for labeled in labeled_sets]
        influences = choose_victim(splits[0]).influences(
            self.graph, [own.labeled for own in splits], self.split.n_classes
        )
        return list(zip(splits, influences, strict=True))

    def error(self, split: Any, influence: Any, rows: Any) -> float:
        """A row without a prediction is wrong, or gets the mean. RMSE is over the standard deviation."""
        from graphpoison.stages.evaluation.quality import error_between
        from graphpoison.victims.parts.decision import Rule

        guesses = np.full(len(self.truth), -1.0 if split.classes else split.labels.mean())
        guesses[influence.rows] = Rule.of(split).predict(influence.matrix, split.labels)
        guesses[split.labeled] = split.labels
        return error_between(guesses[rows], self.truth[rows], split.n_classes) / self.unit


def _fragility(split: Any, influence: Any, budget: int) -> Any:
    """For amounts, the largest shift when so many labels move by a length of 1 in all."""
    from graphpoison.certify.per_row import fewest_flips

    if split.classes:
        return fewest_flips(influence.matrix, split.labels, split.n_classes)
    return np.sqrt(np.sort(influence.matrix.toarray() ** 2, axis=1)[:, -budget:].sum(axis=1))


class GraphLearning:
    """Its active learners as its manual sets them up, with Laplace learning, on the graph's largest piece."""

    def __init__(self, ground: Ground) -> None:
        import graphlearning
        from scipy import sparse

        graph, is_kept = graphlearning.graph(
            sparse.csr_matrix(ground.kernel.weights)
        ).largest_connected_component()
        self.graph, self.nodes, truth = graph, np.flatnonzero(is_kept), ground.truth
        self.truth = (truth if ground.split.classes else truth > np.median(truth))[self.nodes].astype(int)
        values, vectors = graph.eigen_decomp(normalization="normalized", k=max(50, self.truth.max() + 1))
        self.prior = {"C": np.diag(1 / (values.clip(min=0) + 1e-11)), "V": vectors}

    def choose(self, name: str, labeled: Any, untouched: Any, count: int) -> Any:
        from graphlearning import active_learning, ssl

        known, chosen = np.flatnonzero(np.isin(self.nodes, labeled)), list[int]()
        acquisition = getattr(active_learning, name)(**({} if name == "unc_sampling" else self.prior))
        acquisition.update(known, None)
        for _ in range(LOOKS):
            labels = np.unique(self.truth[known], return_inverse=True)[1]
            scores = None if name == "var_opt" else ssl.laplace(self.graph).fit(known, labels)
            free = np.setdiff1d(np.flatnonzero(~np.isin(self.nodes, untouched)), known)
            best = free[np.argsort(-acquisition.compute(scores, free))[: count // LOOKS]]
            acquisition.update(best, None)
            known, chosen = np.append(known, best), [*chosen, *best]
        return self.nodes[chosen]


def _rounds(ground: Ground, peer: GraphLearning, seed: int) -> dict[str, list[tuple[float, ...]]]:
    """For each method and round: the error on all rows, on the untouched ones, and those rows' certified share."""
    from graphpoison.audit.label_next import choose_rows

    case, (first, untouched) = ground.case, ground.draw(seed, ground.case.n_labeled)
    generator, everyone = np.random.default_rng([seed, 3]), np.arange(len(ground.truth))
    learners = list(LEARNERS) if ground.split.classes else ["var_opt"]
    labeled = dict.fromkeys(["ours", "random", *learners], first)
    found: dict[str, list[tuple[float, ...]]] = {method: [] for method in labeled}
    for done in range(2 * ROUNDS + 1):
        fits = ground.fit(list(labeled.values())) if done else ground.fit([first]) * len(labeled)
        for method, (split, influence) in zip(list(labeled), fits, strict=True):
            fragility = _fragility(split, influence, case.budget)
            own = fragility[np.isin(influence.rows, untouched)]
            proven = np.sum(own > case.budget) / len(untouched) if split.classes else own.mean()
            found[method].append(
                (*(ground.error(split, influence, rows) for rows in (everyone, untouched)), proven)
            )
            if method == "random":
                new = generator.permutation(np.setdiff1d(everyone, [*split.labeled, *untouched]))[
                    : case.count
                ]
            elif done == ROUNDS:
                del labeled[method]
                continue
            elif method == "ours":
                new = choose_rows(
                    split, ground.kernel, influence, fragility, case.budget, case.count, seed, untouched
                )
            else:
                new = peer.choose(method, split.labeled, untouched, case.count)
            labeled[method] = np.append(split.labeled, new)
    return found


def _choice(cases: dict[str, Case]) -> None:
    tables: list[list[Any]] = [[], [], []]
    for name, case in cases.items():
        ground = Ground(case)
        with warnings.catch_warnings(action="ignore"):  # GraphLearning's, about SciPy's old names
            peer = GraphLearning(ground)
            runs = [_rounds(ground, peer, seed) for seed in SEEDS]
        means = {method: np.mean([run[method] for run in runs], axis=0) for method in runs[0]}
        columns = [means["ours"][0], means["ours"][ROUNDS], means["random"][ROUNDS], means["random"][-1]]
        columns += [means[method][ROUNDS] if method in means else [""] * 3 for method in LEARNERS]
        for table, figures in zip(tables, zip(*columns, strict=True), strict=True):
            table.append([f"{name}, {case.n_labeled} + {ROUNDS} x {case.count}", *figures])
    titles = "error on all rows", "error on untouched rows", "certified share, or mean largest shift"
    for title, table in zip(titles, tables, strict=True):
        heading(title, "at first", "ours", "random", "random, twice as many", *LEARNERS.values())
        for cells in table:
            line(*cells)


def tuned_on(_: Bench) -> None:
    _choice(TUNING)


def held_aside(_: Bench) -> None:
    _choice(KEPT_ASIDE)


def unseen_classes(_: Bench) -> None:
    """A tenth of the classes, or one, start with no label."""
    from graphpoison.audit.label_next import choose_rows
    from graphpoison.stages.planning.defaults import usual_to_label

    heading("data", "new labels", "hidden classes found: ours", "random")
    for name in ("Banking77", "MNIST", "CIFAR-10N", "cells", "Cora"):
        ground, found = Ground((TUNING | KEPT_ASIDE)[name]), []
        for seed in SEEDS:
            generator, case, truth = np.random.default_rng(seed), ground.case, ground.truth
            hidden = generator.permutation(np.unique(truth))[: max(1, ground.split.n_classes // 10)]
            first = generator.permutation(np.flatnonzero(~np.isin(truth, hidden)))[: case.n_labeled]
            split, influence = ground.fit([first])[0]
            fragility, count = _fragility(split, influence, case.budget), usual_to_label(split)
            ours = choose_rows(split, ground.kernel, influence, fragility, case.budget, count, seed)
            by_chance = generator.permutation(np.setdiff1d(np.arange(len(truth)), first))[:count]
            found.append([np.isin(hidden, truth[rows]).mean() for rows in (ours, by_chance)])
        line(name, count, *np.mean(found, axis=0), digits=2)


def _weighed(ground: Ground, split: Any, influence: Any, untouched: Any) -> tuple[dict[str, Any], Any]:
    """The estimates beside the true gains, and the split once the whole list is checked."""
    from graphpoison.audit.label_next import choose_rows
    from graphpoison.audit.payoff import weigh_effort
    from graphpoison.audit.suspects.finder import SuspectFinder
    from graphpoison.stages.planning.defaults import usual_to_label

    finder = SuspectFinder(
        influence.matrix,
        influence.leave_one_out,
        split.n_classes,
        split.features,
        split.labeled,
        split.protected,
    )
    suspects, budget = finder.among(split.labels), min(30, round(0.05 * len(split.labeled)))
    # The list is as long as an audit's, but the heaviest labels stand in for those that an attacker needs.
    listed, heaviest = suspects.positions[: 2 * budget], np.argsort(-influence.matrix.label_mass())
    earlier = [] if split.protected is None else np.flatnonzero(split.protected)
    listed = np.append(listed, heaviest[~np.isin(heaviest, [*listed, *earlier])][: 2 * budget])
    fragility, count = _fragility(split, influence, budget), usual_to_label(split)
    new = choose_rows(split, ground.kernel, influence, fragility, budget, count, 0, untouched)
    payoff, error = (
        weigh_effort(split, influence, suspects, listed, count),
        ground.error(split, influence, untouched),
    )

    def looked_up(nodes: Any) -> Any:
        target = split.target.copy()
        target[nodes] = ground.truth[nodes]
        return replace(split, target=target, labeled=np.union1d(split.labeled, nodes))

    def checking_gain(length: int) -> float:
        return error - ground.error(looked_up(split.labeled[listed[:length]]), influence, untouched)

    more, n_checks, nodes = looked_up(new), max(5, payoff.n_worth_checking), np.sort(split.labeled[listed])
    figures = {
        "advice": payoff.advice,
        "checking": payoff.checking_gain / ground.unit,
        "true checking": checking_gain(payoff.n_worth_checking),
        "whole list": checking_gain(len(listed)),
        "worth checking": payoff.n_worth_checking / len(listed),
        "labelling": payoff.labelling_gain / ground.unit,
        "true labelling": error - ground.error(more, ground.fit([more.labeled])[0][1], untouched),
        "as many checks": checking_gain(n_checks) * count / n_checks,
    }
    return figures, replace(looked_up(nodes), verified=nodes, unverified_labels=split.target[nodes])


def _situations(ground: Ground, count: int, seed: int) -> list[dict[str, Any]]:
    """With each share of planted mistakes, before and after one round of checks."""
    (first, untouched), found = ground.draw(seed, count), []
    (clean, influence), generator = ground.fit([first])[0], np.random.default_rng([seed, 4])
    for share in PLANTED:
        wrong, target = generator.permutation(first)[: round(share * count)], clean.target.copy()
        if clean.classes:
            target[wrong] = (
                target[wrong] + generator.integers(1, clean.n_classes, len(wrong))
            ) % clean.n_classes
        else:
            target[wrong] += (
                generator.choice([-1, 1], len(wrong)) * generator.uniform(1, 4, len(wrong)) * ground.unit
            )
        split = replace(clean, target=target)
        for when in ("at first", "after checks"):
            figures, split = _weighed(ground, split, influence, untouched)
            found.append(figures | {"planted": f"{share:.0%}, {when}", "labels": count})
    return found


def _show_advice(table: pd.DataFrame, by: str) -> None:
    gains = ["checking", "true checking", "whole list", "labelling", "true labelling"]
    heading(by, "check", "label", "stop", "right", "always label", "always check", *gains)
    for name, part in [*table.groupby(by, sort=False), ("**all**", table)]:
        lead = (part["as many checks"] - part["true labelling"])[part.advice != "stop"]
        lead = lead[lead != 0]
        right = (lead > 0) == (part.advice[lead.index] == "check")
        shares = [f"{share:.0%}" for share in (right.mean(), (lead < 0).mean(), (lead > 0).mean())]
        counts = [int((part.advice == word).sum()) for word in ("check", "label", "stop")]
        line(name, *counts, *shares, *part[gains].mean(), digits=4)


def advice(_: Bench) -> None:
    for cases in (TUNING, KEPT_ASIDE):
        found = []
        for name, case in cases.items():
            ground, counts = (
                Ground(case),
                (case.n_labeled, 539 if name == "Banking77" else 4 * case.n_labeled),
            )
            found += [
                own | {"data": name}
                for n in counts
                for seed in SEEDS[:3]
                for own in _situations(ground, n, seed)
            ]
        table = pd.DataFrame(found)
        for by in ("data", "planted", "advice"):
            _show_advice(table, by)
        going = table[table.advice != "stop"]
        actions = going[["as many checks", "true labelling"]]
        followed = np.where(going.advice == "check", *actions.to_numpy().T).mean()
        heading(
            "gain for equal effort: the advice",
            "always check",
            "always label",
            "hindsight",
            "share of the list worth checking",
        )
        line(followed, *actions.mean(), actions.max(axis=1).mean(), table["worth checking"].mean(), digits=4)
        heading("estimates of 0.005 or more", "number", "truth within a factor of 2", "of 3", "no true gain")
        for action in ("checking", "labelling"):
            ratios = (table[f"true {action}"] / table[action])[table[action] >= 0.005]
            shares = ratios.between(1 / 2, 2).mean(), ratios.between(1 / 3, 3).mean(), (ratios <= 0).mean()
            line(action, len(ratios), *shares, digits=2)


def cost(_: Bench) -> None:
    """On overlapping clusters in 32 columns, with 32 random labels of its cluster behind each row."""
    from graphpoison.audit.label_next import choose_rows
    from graphpoison.audit.payoff import weigh_effort
    from graphpoison.audit.suspects.finder import Suspects
    from graphpoison.data.split import Split
    from graphpoison.graph.kernel import Kernel
    from graphpoison.stages.planning.defaults import usual_to_label
    from graphpoison.victims.influence import Influence
    from graphpoison.victims.model import sparse_votes

    heading("rows", "labels", "classes", "processor seconds to choose", "to weigh")
    generator = np.random.default_rng(0)
    for n_rows, count, n_classes in (
        (5000, 2500, 100),
        (50_000, 20_000, 10),
        (1_000_000, 100_000, 10),
        (1_000_000, 100_000, 1000),
    ):
        truth = np.arange(n_rows) % n_classes
        points = generator.normal(size=(n_classes, 32))[truth] + 2 * generator.normal(size=(n_rows, 32))
        voters = truth[:, None] + n_classes * generator.integers(count // n_classes, size=(n_rows, 32))
        matrix = sparse_votes(voters, generator.dirichlet(np.ones(32), n_rows), count)
        influence = Influence(matrix[count:], np.arange(count, n_rows), matrix[:count])
        classes, fragility = tuple(map(str, range(n_classes))), generator.integers(1, 9, n_rows - count) * 1.0
        split = Split(np.arange(n_rows), np.arange(count), truth * 1.0, classes, points).without_truth()
        start = time.process_time()
        chosen = choose_rows(split, Kernel("knn"), influence, fragility, 4, usual_to_label(split), 0)
        middle, none = time.process_time(), chosen[:0]
        weigh_effort(
            split, influence, Suspects(none, none * 1.0, none * 1.0, none * 1.0, none), none, len(chosen)
        )
        line(
            f"{n_rows:,}",
            f"{count:,}",
            f"{n_classes:,}",
            middle - start,
            time.process_time() - middle,
            digits=2,
        )
