"""A threat from outside the package. Whatever it changes is checked, fitted afresh and scored, with no bound."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphpoison.attacks.custom.training_set import TrainingSet, read_answer, rows_differing
from graphpoison.attacks.labels.threats import AutoThreat
from graphpoison.attacks.objectives import RefitObjective
from graphpoison.attacks.problem import Answer, SelfSolvingProblem
from graphpoison.attacks.rows.threats import (
    distances_moved,
    inserted_rows_table,
    new_row_numbers,
    with_new_nodes,
)
from graphpoison.attacks.threat import FittedVictim, Poison, Rewired, Threat
from graphpoison.core.arrays import Columns, Floats, Ints, Matrix, read_only
from graphpoison.core.user_code import BadAnswerError, answers_of
from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.custom import features_for_user, weights_for_user
from graphpoison.victims.parts.decision import Rule

_OFFERED = (*(part.name for part in fields(TrainingSet)), "n_classes")


@dataclass(frozen=True)
class _Changes(Answer):
    changed: dict[str, Matrix]  # see `read_answer`


def _call(function: Callable[..., Any], data: TrainingSet) -> Any:
    """Call it as `f(data)` or `f(features, graph, labels)`. A parameter with the name of a field gets that field."""
    signature = inspect.signature(function)
    options = getattr(function, "keywords", {})  # from its YAML file
    free = {name: parameter for name, parameter in signature.parameters.items() if name not in options}
    named = {name: getattr(data, name) for name in free if name in _OFFERED}
    positional = [
        parameter
        for name, parameter in free.items()
        if name not in named and parameter.kind <= parameter.VAR_POSITIONAL
    ]
    n_required = sum(parameter.default is parameter.empty for parameter in positional)
    arguments: list[Any] = []
    if n_required == 3:
        arguments = [data.features, data.graph, data.labels]
    elif n_required or (positional and not named):
        arguments = [data]
    try:
        signature.bind(*arguments, **named)
    except TypeError as error:
        raise BadAnswerError(
            f"cannot be called ({error}). Give it one parameter, or name its parameters from {', '.join(_OFFERED)}"
        ) from None
    return function(*arguments, **named)


def _touched_nodes(split: Split, poison: Poison) -> dict[str, Ints]:
    """The nodes that the threat changed, by the kind of change."""
    n_rows = len(split.rows)
    labels = poison.changed["all_labels"]
    had_label = np.isin(np.arange(n_rows), split.labeled)
    has_label = ~np.isnan(labels[:n_rows])
    touched = {
        "label changed": split.labeled[poison.labels != split.labels],
        "label added": np.flatnonzero(has_label & ~had_label),
        "label removed": np.flatnonzero(had_label & ~has_label),
        "inserted": np.arange(n_rows, len(labels)),
    }
    if "all_features" in poison.changed:
        touched["features changed"] = rows_differing(split.features, poison.changed["all_features"])
    if "rewired" in poison.changed:
        touched["edges changed"] = poison.changed["rewired"]
    return touched


@dataclass(frozen=True)
class CustomThreat(Threat):
    """The user's function, which gets the training set and returns what it changed."""

    subject = "Running your own threat"
    budgets = ("d_max", "c_max")
    from_recipe = ("c_max",)
    problem_type = SelfSolvingProblem
    is_user_code = True

    name: str = ""
    function: Callable[..., Any] = field(kw_only=True, compare=False)

    def check_count(self, n_labeled: int) -> None:
        """Only the function knows what `c_max` counts."""

    def with_budgets(self, split: Split, kernel: Kernel) -> Self:
        return replace(self, c_max=self.count(split))

    def problem(self, victim: FittedVictim) -> SelfSolvingProblem:
        return SelfSolvingProblem(partial(self._run, victim))

    def _training_set(self, victim: FittedVictim, seed: int, damage: Callable[[Any], float]) -> TrainingSet:
        """Its graph is None, and the caller adds one that is built on demand."""
        split = victim.split
        labels = split.without_truth().target
        predictions = labels.copy()
        predictions[victim.influence.rows] = Rule.of(split).predict(victim.influence.matrix, split.labels)
        targets = dict.fromkeys(self.goal.nodes(split).tolist())
        if self.goal.values:
            targets = dict(zip(targets, self.goal.wanted(split).tolist(), strict=True))
        return TrainingSet(
            features=features_for_user(split.features),
            graph=None,
            labels=read_only(labels),
            labeled=read_only(split.labeled),
            classes=split.classes,
            truth=read_only(split.target) if split.has_truth else None,
            predictions=read_only(predictions),
            targets=targets,
            c_max=self.c_max or 0,
            d_max=self.d_max,
            seed=seed,
            damage=damage,
        )

    def _run(self, victim: FittedVictim, seed: int) -> _Changes:
        split = victim.split
        objective = RefitObjective.of(self, victim)

        def checked(answer: Any) -> _Changes:
            changes = _Changes(read_answer(clean, answer))
            needs_refit = self.poisoned_data(split, self.apply(split, changes)) is not None
            if needs_refit and not victim.model.can_refit:
                raise BadAnswerError(
                    "changed which rows have a label, and K is given. Change only their values"
                )
            return changes

        def graph_for_function() -> Matrix | None:
            weights: Any = clean.graph
            return weights.copy() if sparse.issparse(weights) else weights

        def damage(answer: Any) -> float:
            return objective.harm(objective.refit(checked(answer)))

        # Nothing can keep the function from writing to a sparse matrix, so answers are compared with a second set.
        given = self._training_set(victim, seed, damage)
        clean = replace(given, features=split.features)
        clean.on_demand(graph=partial(weights_for_user, split, victim.kernel))
        given.on_demand(graph=graph_for_function)
        with answers_of(f"The threat {self.name}"):
            return checked(_call(self.function, given))

    def apply(self, split: Split, answer: Answer) -> Poison:
        """Only the budgets are kept with the poison, which may be stored. The config names the function."""
        assert isinstance(answer, _Changes)
        labels = answer.changed["all_labels"][split.labeled]
        labels = np.where(np.isnan(labels), split.labels, labels).astype(split.labels.dtype)
        return Poison(AutoThreat(self.c_max, self.d_max, goal=self.goal), labels, answer.changed)

    def poisoned_data(self, split: Split, poison: Poison) -> Split | None:
        changed = poison.changed
        labels = changed["all_labels"]
        labeled = np.flatnonzero(~np.isnan(labels))
        is_same_graph = "all_features" not in changed and "graph" not in changed
        if is_same_graph and np.array_equal(labeled, split.labeled):
            return None
        longer = with_new_nodes(split, len(labels) - len(split.rows))
        target = np.where(np.isnan(labels), longer.target, labels)
        features = changed.get("all_features", split.features)
        poisoned = replace(longer, labeled=labeled, target=target, features=features)
        if "graph" in changed:
            return Rewired(**vars(poisoned) | {"weights": changed["graph"]})
        return poisoned

    def action(self, split: Split) -> str:
        return f"The threat {self.name}"

    def sizes(self, split: Split, poison: Poison) -> Floats:
        label_sizes = super().sizes(split, poison)
        if poison.moved_features is None:
            return label_sizes
        return label_sizes + distances_moved(split, poison.moved_features)

    def n_changed(self, split: Split, poison: Poison) -> int:
        return len(np.unique(np.concatenate(list(_touched_nodes(split, poison).values()))))

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        touched = _touched_nodes(split, poison)
        new_labels = poison.changed["all_labels"][len(split.rows) :]
        numbers = np.append(split.rows, new_row_numbers(split, len(new_labels)))
        changes: Columns = {
            "row": numbers[np.concatenate(list(touched.values()))].tolist(),
            "change": [change for change, nodes in touched.items() for _ in nodes],
        }
        if not poison.n_inserted:
            return {"changes.csv": changes}
        inserted = inserted_rows_table(split, poison)
        if not np.isnan(new_labels).all():  # some may have a label, and some none
            spelled = zip(split.spelled(np.nan_to_num(new_labels)), np.isnan(new_labels), strict=True)
            inserted["label"] = [None if is_missing else label for label, is_missing in spelled]
        return {"changes.csv": changes, "inserted_rows.csv": inserted}
