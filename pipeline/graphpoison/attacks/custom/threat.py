"""A threat from outside the package. Whatever it changes is checked, fitted afresh and scored, with no bound."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from graphpoison.attacks.custom.training_set import BadAnswerError, TrainingSet, read_answer, rows_differing
from graphpoison.attacks.labels.threats import AutoThreat
from graphpoison.attacks.problem import Answer, SelfSolvingProblem
from graphpoison.attacks.rows.threats import InsertedUnlabeled
from graphpoison.attacks.threat import FittedVictim, Poison, Rewired, Threat
from graphpoison.core.arrays import Columns, Floats, Ints, Matrix, read_only
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.split import Split
from graphpoison.graph.distances import squared_norms
from graphpoison.graph.for_user import weights_for_user
from graphpoison.graph.kernel import Kernel
from graphpoison.victims.parts.decision import Rule

_OFFERED = (*(own.name for own in fields(TrainingSet)), "n_classes")


@dataclass(frozen=True)
class _Changes:
    changed: dict[str, Matrix]
    history: dict[str, list[float]] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)


def _arguments(function: Callable[..., Any], data: TrainingSet) -> tuple[list[Any], dict[str, Any]]:
    """A parameter that is named as a field gets it. Of the others, one gets the whole, and three its parts."""
    signature = inspect.signature(function)
    bound = getattr(function, "keywords", {})  # the options of its YAML file
    free = [own for own in signature.parameters.values() if own.name not in bound]
    named = {own.name: getattr(data, own.name) for own in free if own.name in _OFFERED}
    others = [own for own in free if own.name not in named and own.kind <= own.VAR_POSITIONAL]
    n_needed = sum(own.default is own.empty for own in others)
    whole = [data] if n_needed or (others and not named) else []
    arguments = [data.features, data.graph, data.labels] if n_needed == 3 else whole
    try:
        signature.bind(*arguments, **named)
    except TypeError as error:
        raise BadAnswerError(
            f"cannot be called ({error}). Give it one parameter, or name its parameters from {', '.join(_OFFERED)}"
        ) from None
    return arguments, named


def _changes(split: Split, clean: TrainingSet, answer: Any) -> _Changes:
    features, graph, labels = read_answer(clean, answer)
    n_rows, changed = len(split.rows), dict[str, Matrix](all_labels=labels)
    if graph is not None:
        changed |= {"graph": graph, "rewired": rows_differing(clean.graph, graph)}
    if features is not None:
        changed["all_features"] = features
        if np.isin(rows_differing(split.features, features), split.labeled).any():
            changed["features"] = features[split.labeled]
        if len(labels) > n_rows:
            changed["inserted_features"] = features[n_rows:]
    if len(labels) > n_rows and not np.isnan(labels[n_rows:]).any():
        changed["inserted_labels"] = labels[n_rows:].astype(split.labels.dtype)
    return _Changes(changed)


@dataclass(frozen=True)
class CustomThreat(Threat):
    """The user's function, which gets the training set and returns what it changed."""

    budgets, from_recipe = ("d_max", "c_max"), ("c_max",)
    problem_type = SelfSolvingProblem
    subject = "Running your own threat"
    is_user_code = True

    name: str = ""
    function: Callable[..., Any] = field(kw_only=True, compare=False)

    def check_count(self, n_labeled: int) -> None:
        """Only the function knows what `c_max` counts."""

    def with_budgets(self, split: Split, kernel: Kernel) -> Self:
        return replace(self, c_max=self.count(split))

    def _training_set(self, victim: FittedVictim, seed: int, damage: Callable[[Any], float]) -> TrainingSet:
        split, influence = victim.split, victim.influence
        labels = split.without_truth().target
        predictions = labels.copy()
        predictions[influence.rows] = Rule.of(split).predict(influence.matrix, split.labels)
        nodes, wanted = self.goal.nodes(split) if self.goal.rows else (split.labeled[:0], np.empty(0))
        return TrainingSet(
            features=None if split.features is None else read_only(split.features),
            graph=None,
            labels=read_only(labels),
            labeled=read_only(split.labeled),
            classes=split.classes,
            truth=read_only(split.target) if split.has_truth else None,
            predictions=read_only(predictions),
            targets=dict(zip(nodes.tolist(), wanted.tolist(), strict=True)),
            c_max=self.c_max or 0,
            d_max=self.d_max,
            seed=seed,
            damage=damage,
        )

    def _refit(self, victim: FittedVictim, changes: Answer) -> FittedVictim:
        poison = self.apply(victim.split, changes)
        if (data := self.poisoned_data(victim.split, poison)) is None:
            target = victim.split.target.copy()
            target[victim.split.labeled] = poison.labels
            return replace(victim, split=replace(victim.split, target=target))
        assert victim.refit is not None
        return victim.refit(data)

    def _run(self, victim: FittedVictim, seed: int) -> _Changes:
        from graphpoison.attacks.rows.problem import Target

        split, graph = victim.split, partial(weights_for_user, victim.split, victim.kernel)
        places, reference = self.goal.aim(split, victim.influence)
        refit = partial(self._refit, victim)
        target = Target(victim, refit, victim.influence.rows[places], reference, bool(self.goal.rows))

        def read(answer: Any) -> _Changes:
            changes = _changes(split, clean, answer)
            if (
                not victim.model.can_refit
                and self.poisoned_data(split, self.apply(split, changes)) is not None
            ):
                raise BadAnswerError(
                    "changed which rows have a label, and K is given. Change only their values"
                )
            return changes

        def own_graph() -> Matrix | None:
            weights: Any = clean.graph
            return weights.copy() if sparse.issparse(weights) else weights

        # The function gets a set of its own, since nothing can keep it from writing to a sparse matrix.
        own = self._training_set(victim, seed, lambda answer: target.harm(refit(read(answer))))
        clean = replace(own, features=split.features).with_graph_on_demand(graph)
        arguments, named = _arguments(self.function, own.with_graph_on_demand(own_graph))
        try:
            answer = self.function(*arguments, **named)
        except ValueError as error:
            if "read-only" not in str(error):
                raise
            raise BadAnswerError("wrote to an array that it was given. Change a `.copy()` of it") from error
        return read(answer)

    def problem(self, victim: FittedVictim) -> SelfSolvingProblem:
        def run(seed: int) -> _Changes:
            try:
                return self._run(victim, seed)
            except BadAnswerError as error:
                raise GraphPoisonError(f"The threat {self.name} {error}.") from error.__cause__

        return SelfSolvingProblem(run)

    def apply(self, split: Split, answer: Answer) -> Poison:
        """Only the budgets are kept with the poison, which may be stored. The config names the function."""
        assert isinstance(answer, _Changes)
        labels = answer.changed["all_labels"][split.labeled]
        labels = np.where(np.isnan(labels), split.labels, labels).astype(split.labels.dtype)
        return Poison(AutoThreat(self.c_max, self.d_max, goal=self.goal), labels, answer.changed)

    def poisoned_data(self, split: Split, poison: Poison) -> Split | None:
        changed, labels = poison.changed, poison.changed["all_labels"]
        labeled, n_new = np.flatnonzero(~np.isnan(labels)), len(labels) - len(split.rows)
        if (
            "all_features" not in changed
            and "graph" not in changed
            and np.array_equal(labeled, split.labeled)
        ):
            return None
        rows, weights = split.rows[-1] + 1 + np.arange(n_new), changed.get("graph", split.weights)
        if weights is not None and weights.shape[0] < len(labels):
            weights = sparse.csr_array(sparse.block_diag([weights, sparse.csr_array((n_new, n_new))]))
        ids = None if split.ids is None else np.append(split.ids, [f"inserted-{row}" for row in rows])
        return replace(
            Rewired(**vars(split)) if "graph" in changed else split,
            rows=np.append(split.rows, rows),
            labeled=labeled,
            target=np.where(np.isnan(labels), np.append(split.target, np.full(n_new, np.nan)), labels),
            features=changed.get("all_features", split.features),
            weights=weights,
            ids=ids if n_new else split.ids,
            draw_ranks=None,
            row_checks=None,
            annotators=None,
        )

    def action(self, split: Split) -> str:
        return f"The threat {self.name}"

    def _touched(self, split: Split, poison: Poison) -> dict[str, Ints]:
        """The nodes, by what was done to them."""
        changed, n_rows, none = poison.changed, len(split.rows), np.empty(0, np.int64)
        before, after = split.without_truth().target, changed["all_labels"][:n_rows]
        features = changed.get("all_features")
        return {
            "label changed": split.labeled[poison.labels != split.labels],
            "label added": np.flatnonzero(np.isnan(before) & ~np.isnan(after)),
            "label removed": np.flatnonzero(~np.isnan(before) & np.isnan(after)),
            "inserted": np.arange(n_rows, len(changed["all_labels"])),
            "features changed": none if features is None else rows_differing(split.features, features),
            "edges changed": changed.get("rewired", none),
        }

    def sizes(self, split: Split, poison: Poison) -> Floats:
        if (moved := poison.changed.get("features")) is None:
            return super().sizes(split, poison)
        assert split.features is not None
        return np.sqrt(squared_norms(moved - split.features[split.labeled])) + super().sizes(split, poison)

    def n_changed(self, split: Split, poison: Poison) -> int:
        return len(np.unique(np.concatenate(list(self._touched(split, poison).values()))))

    def tables(self, split: Split, poison: Poison) -> dict[str, Columns]:
        touched, n_new = self._touched(split, poison), len(poison.changed["all_labels"]) - len(split.rows)
        rows = np.append(split.rows, split.rows[-1] + 1 + np.arange(n_new))
        table: Columns = {
            "row": rows[np.concatenate(list(touched.values()))].tolist(),
            "change": [change for change, nodes in touched.items() for _ in nodes],
        }
        if "inserted_features" not in poison.changed:
            return {"changes.csv": table}
        inserted, labels = InsertedUnlabeled().tables(split, poison), poison.changed["all_labels"][-n_new:]
        if not np.isnan(labels).all():  # some may have a label, and some none
            spelled = zip(split.spelled(np.nan_to_num(labels)), np.isnan(labels), strict=True)
            inserted["inserted_rows.csv"]["label"] = [None if lacks else own for own, lacks in spelled]
        return {"changes.csv": table} | inserted
