"""The annotators' ranking beside cleanlab's, on real annotators and on planted ones; and the bound's tightness.

The method was designed on the music annotators. The sets with planted annotators played no part in that.
"""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.harness import Bench, data_file
from benchmarks.studies import Study, heading, line, read

DRAWS = range(100, 120)  # of one answer for each row; the design used other draws
PENALTIES = (0.01, 0.1, 1.0)  # C of cleanlab's logistic regression
SEEDS = range(5)
N_LABELS, N_HONEST, N_BRIEF = 400, 9, 10  # and the brief annotators give three labels each
HONEST_ERROR, BAD_ERROR = 0.1, 0.5


class Judge:
    """One fit of the default model, which serves any labels and annotators on the same rows."""

    def __init__(self, split: Any) -> None:
        from graphpoison.stages.fit import fit_victim
        from graphpoison.stages.kernel import kernel as build_kernel
        from graphpoison.stages.plan import make_plan
        from graphpoison.stages.request import Request
        from graphpoison.stages.solves import Solves

        solves = Solves()
        self.plan = make_plan(Request(), solves, split)
        self.kernel = build_kernel(self.plan, solves, split)
        self.influence = fit_victim(self.plan, solves, split, self.kernel)

    def __call__(self, split: Any, effort: float = 0) -> Any:
        from graphpoison.attacks.threat import FittedVictim
        from graphpoison.audit.annotators import judge_annotators
        from graphpoison.audit.suspects.finder import SuspectFinder
        from graphpoison.stages.evaluation.proofs import problem_against_clean

        influence = self.influence
        problem = problem_against_clean(
            self.plan, FittedVictim(split, self.plan.model, self.kernel, influence)
        )
        finder = SuspectFinder(
            influence.matrix, influence.leave_one_out, split.n_classes, split.features, split.labeled
        )
        suspects, start = finder.among(split.labels), time.process_time()
        found = judge_annotators(split, influence, problem, suspects, 0, effort)
        self.seconds = time.process_time() - start
        return found


def _answered(split: Any, rows: Any, labels: Any, annotators: Any) -> Any:
    target = np.full(len(split.rows), np.nan)
    target[rows] = labels
    answers = labels * 1.0 if len(set(rows)) < len(rows) else None
    return replace(
        split,
        labeled=rows,
        target=target,
        answers=answers,
        annotators=annotators.astype(str),
        draw_ranks=None,
    )


def _cleanlab(split: Any, penalty: float) -> Any:
    """Each annotator's lack of quality, in the order of their names.

    With one answer for each row, `multiannotator` refuses the data and points to the labels' quality scores.
    """
    import pandas as pd
    from cleanlab import multiannotator, rank

    from benchmarks.suspects import _probabilities

    points = split.features[split.labeled_once]
    points = points / np.sqrt(points.var(axis=0).mean())
    if split.answers is None:
        labels = np.unique(split.labels, return_inverse=True)[1]
        scores = rank.get_label_quality_scores(labels, _probabilities(points, labels, penalty))
        return -pd.Series(scores).groupby(split.annotators).mean().to_numpy()
    answers = pd.DataFrame({"row": split.labeled, "who": split.annotators, "label": split.labels})
    table = answers.pivot(index="row", columns="who", values="label")
    chances = _probabilities(points, multiannotator.get_majority_vote_label(table), penalty)
    found = multiannotator.get_label_quality_multiannotator(table, chances, verbose=False)
    return -found["annotator_stats"]["annotator_quality"].sort_index().to_numpy()


def music() -> None:
    import pandas as pd
    from scipy.stats import spearmanr

    answers = pd.read_csv(data_file("music_annotations.csv")).sort_values("row", kind="stable")
    songs = Study(replace(read("music_crowd.npz"), labeled=None)).split
    songs = replace(songs, classes=tuple(np.unique(answers["label"])))
    answers["label"] = np.searchsorted(songs.classes, answers["label"])
    answers["wrong"] = answers["label"] != songs.target[answers["row"]]
    single = (
        answers.sample(frac=1, random_state=draw).drop_duplicates("row").sort_values("row") for draw in DRAWS
    )
    print("Rank correlation with the true error rates. cleanlab gets its best penalty for each figure.")
    heading("answers", "all annotators", "cleanlab", "those with 20 labels or more", "cleanlab")
    for title, tables in (("all 2,945", [answers]), ("one for each row", single)):
        found, judge = [], None
        for table in tables:
            split = _answered(songs, *(table[name].to_numpy() for name in ("row", "label", "annotator")))
            judge = judge or Judge(split)
            ours, truth = (
                judge(split, effort=table is answers),
                table.groupby("annotator")["wrong"].agg(["mean", "size"]),
            )
            if table is answers:
                whole, rates, seconds = ours, truth["mean"], judge.seconds
            ranks = [ours.disagreement[np.argsort(ours.names)], *(_cleanlab(split, c) for c in PENALTIES)]
            subsets = (truth["size"] > 0, truth["size"] >= 20)
            found.append(
                [[spearmanr(own[kept], truth["mean"][kept])[0] for own in ranks] for kept in subsets]
            )
        line(title, *(cell for own in np.mean(found, axis=0) for cell in (own[0], own[1:].max())), digits=2)
    print(f"\nThe first of all 44, judged in {seconds:.1f} s of processor time.")
    heading("annotator", "labels", "true error", "disagreement", "stands out", "attack", "bound")
    for place, name in enumerate(whole.names[:8]):
        figures = whole.disagreement, whole.stands_out, whole.attack, whole.bound
        line(name, whole.n_labels[place], rates[name], *(own[place] for own in figures), digits=2)


def _sets() -> Iterator[tuple[str, Any]]:
    for name in ("cells/pbmc68k_pca.npz", "banking77_minilm.npz", "sms_minilm.npz", "cifar10n_dinov2.npz"):
        yield name, replace(read(name), labeled=None)
    yield "adult", read("tables/adult-test.csv", target=-1, task="classification")
    yield "housing", read("tables/housing.csv", target="median_house_value")
    yield "abalone", read("tables/abalone.csv", target=-1, task="regression")


def _planted(split: Any, kind: str, error: float, seed: int) -> Any:
    """The annotator "0" errs at this rate, always in one way. The others' mistakes are random."""
    from graphpoison.core.arrays import dense

    generator, labels = np.random.default_rng(seed), split.labels.copy()
    places = generator.permutation(N_LABELS)
    if kind == "a region":  # the nearest quarter of the labels to one of them
        points = dense(split.features[split.labeled])
        places = np.argsort(((points - points[places[0]]) ** 2).sum(axis=1))
    n_own = {"a tenth": N_LABELS // 10, "half": N_LABELS // 2, "a region": N_LABELS // 4}[kind]
    owners, others = np.zeros(N_LABELS, np.int64), generator.permutation(places[n_own:])
    owners[others] = 1 + np.arange(len(others)) % N_HONEST
    owners[others[: 3 * N_BRIEF]] = 1 + N_HONEST + np.arange(3 * N_BRIEF) // 3
    wrong = generator.random(N_LABELS) < np.where(owners, HONEST_ERROR, error)
    if split.classes is None:
        labels += wrong * 2 * labels.std() * np.where(owners, generator.choice([-1, 1], N_LABELS), 1)
    else:
        labels += wrong * np.where(owners, generator.integers(1, split.n_classes, N_LABELS), 1)
        labels %= split.n_classes
    return _answered(split, split.labeled, labels, owners)


def planted() -> None:
    print(
        f"\nOne of 20 annotators errs on {BAD_ERROR:.0%} of their labels, and the others on {HONEST_ERROR:.0%}."
    )
    print(
        "How often that one is ranked first, and stands out; cleanlab's first place; how often anyone stands"
    )
    print(
        "out if that one is honest too; and the attack over the bound for the annotator with the largest bound."
    )
    heading(
        "task",
        "their labels",
        "trials",
        "first",
        "stands out",
        "cleanlab's mean",
        "false alarm",
        "attack / bound",
    )
    found: dict[tuple[str, str], list[Any]] = {}
    for _, dataset in _sets():
        for seed in SEEDS:
            split = Study(dataset, seed=seed, n_labeled=N_LABELS, max_rows=1200).split
            judge = Judge(split.without_truth())
            for kind in ("a tenth", "half", "a region"):
                bad = _planted(split, kind, BAD_ERROR, seed)
                ours, honest = judge(bad, effort=1), judge(_planted(split, kind, HONEST_ERROR, seed))
                theirs = _cleanlab(bad, PENALTIES[1]).argmax() == 0 if split.classes else np.nan
                worst, marked = ours.bound.argmax(), ours.stands_out[ours.names == "0"].item()
                ratio = ours.attack[worst] / ours.bound[worst]
                trial = [ours.names[0] == "0", marked, theirs, honest.stands_out.any(), ratio]
                found.setdefault((split.task, kind), []).append(trial)
    for key, trials in found.items():
        line(*key, len(trials), *("" if np.isnan(own) else f"{own:.0%}" for own in np.mean(trials, axis=0)))


def annotators(_: Bench) -> None:
    music()
    planted()
