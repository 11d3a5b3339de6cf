"""A job's config, checked as a whole before any heavy work, and translated into the stages' `Request`."""

from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from graphpoison.attacks.goal import Goal
from graphpoison.core.checks import Count, refusal
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.named.catalog import BUILT_IN, REGRESSION_SETS
from graphpoison.run.config import pieces, schema
from graphpoison.run.config.trees import flatten
from graphpoison.stages.planning.refusals import check_early
from graphpoison.stages.request import Request

_QUICK_EFFORT = 0.1  # for the proof. Whoever names a solver is most often sweeping, and wants short jobs.


class Settings(schema.Section):
    """The whole config. `read_settings` makes one."""

    seed: Count
    dataset: schema.DatasetSection
    task: schema.TaskSection
    split: schema.SplitSection
    kernel: schema.KernelSection
    victim: schema.DeclaredSection
    knowledge: schema.KnowledgeSection
    goal: schema.GoalSection
    constraint: schema.ConstraintSection
    solver: schema.DeclaredSection
    proof: schema.ProofSection
    defense: schema.DefenseSection
    tracking: schema.TrackingSection
    transfer: schema.TransferModels = None

    def tree(self) -> dict[str, Any]:
        """As nested dictionaries, with only the keys that the chosen options have."""
        return self.model_dump(exclude_unset=True)

    @property
    def code_hashes(self) -> dict[str, str]:
        """The hash of the source of each of the user's pieces, by its config key, such as `solver` or `transfer.0`."""
        flat = flatten(self.tree())
        return {key.removesuffix(".code_hash"): flat[key] for key in flat if key.endswith(".code_hash")}

    @property
    def data_name(self) -> str:
        """The data, as titles name it."""
        dataset = self.dataset
        if not dataset.path:
            return dataset.name
        return Path(dataset.path).name if dataset.name == "file" else f"{dataset.name} stand-in"

    @property
    def read_options(self) -> ReadOptions:
        options = self.dataset.model_dump(include=set(ReadOptions.__dataclass_fields__))
        is_graph = None  # the reader is to tell
        if self.kernel.name == "precomputed":
            is_graph = True
        elif self.kernel.name != "auto" and self.dataset.labels:
            is_graph = False  # beside a labels file a table may be edges, but this kernel needs features
        return ReadOptions(task=self.task.name, is_graph=is_graph, **pieces.with_tuples(options))

    @cached_property
    def request(self) -> Request:
        """What the stages are asked to do. Making it imports the user's own pieces."""
        picks_victim = self.victim.name == "auto" and not self.victim.options
        goal = Goal(tuple(self.goal.rows), tuple(self.goal.values))
        return Request(
            seed=self.seed,
            **self.dataset.model_dump(include={"scale", "scale_target", "max_rows", "largest_component"}),
            **self.split.model_dump(),
            model=None if picks_victim else pieces.build_victim(self.victim),
            kernel=self.kernel.name,
            gamma=self.kernel.gamma or Request.gamma,
            k=self.kernel.k,
            threat=pieces.build_threat(self.constraint, goal),
            solver=pieces.build_solver(self.solver),
            knowledge=self.knowledge.name,
            attacker_gamma=self.knowledge.gamma,
            attacker_k=self.knowledge.k,
            attacker_victim=pieces.build_attacker_victim(self.knowledge.victim),
            transfer=pieces.build_transfer(self.transfer),
            **self.proof.model_dump(),
            **self.defense.model_dump(exclude={"fail_above", "fail_class_above"}),
            threshold=self.task.threshold,
        )


def _key_of(problem: Any) -> tuple[Any, ...]:
    """The parts of a faulty key. Pydantic's path goes on into the value, and into each type that it tried."""
    path = tuple(problem["loc"])
    if path[0] == "seed":
        return path[:1]
    return path[:3] if path[:2] == ("dataset", "recipe") else path[:2]


def _explain(error: ValidationError) -> str:
    """The first faulty key, with everything that it would take."""
    problems = error.errors()
    first = problems[0]
    parts = _key_of(first)
    key = ".".join(map(str, parts))
    if parts[0] == "transfer":
        return "transfer takes a list of models, as in transfer=[logistic_regression,{_target_:sklearn.svm.SVC}]."
    if key == "knowledge.victim":
        return "knowledge.victim takes one victim, as in ridge or {name:label_spreading,alpha:0.9}."
    if first["type"] == "missing":
        return f"The key {key} is missing. Do not remove it with '~'."
    if first["type"] == "extra_forbidden":
        section: Any = Settings
        for part in parts[:-1]:
            section = section.model_fields[part].annotation
        return f"There is no key {key}. The keys there are {', '.join(section.model_fields)}."
    return str(refusal(key, [problem for problem in problems if _key_of(problem) == parts]))


def _follow_data_set(settings: Settings) -> None:
    """Fill in the keys that the user has left open from the data set's file in conf/."""
    dataset = settings.dataset
    recipe = dataset.recipe
    if settings.kernel.name in ("gaussian", "auto") and settings.kernel.gamma is None:
        settings.kernel.gamma = recipe.gamma
    if settings.split.n_labeled is None:
        settings.split.n_labeled = recipe.n_labeled
    if dataset.name == "file":
        return

    is_regression = dataset.name in REGRESSION_SETS
    if is_regression and settings.task.name == "classification":
        raise GraphPoisonError(
            f"dataset={dataset.name} has no classes. Choose task=regression, or leave it out."
        )
    if settings.task.name == "auto":
        settings.task.name = "regression" if is_regression else "classification"

    constraint = settings.constraint
    budgets = pieces.build_threat(constraint, Goal()).for_task(settings.task.name).from_recipe
    has_count = constraint.c_max is not None or "share" in constraint.options
    if "c_max" in budgets and not has_count and recipe.c_max is not None:
        n_labeled = settings.split.n_labeled
        constraint.c_max = min(recipe.c_max, n_labeled) if isinstance(n_labeled, int) else recipe.c_max
    if "d_max" in budgets and constraint.d_max is None and recipe.d_max is not None:
        constraint.d_max = recipe.d_max


def _refuse_contradictions(settings: Settings) -> None:
    dataset = settings.dataset
    kernel = settings.kernel.name
    if dataset.path:
        if dataset.name in BUILT_IN:
            raise GraphPoisonError(f"dataset={dataset.name} is built in and reads no file. Add dataset=file.")
    elif dataset.name == "file":
        raise GraphPoisonError("dataset=file needs dataset.path=FILE.")
    elif kernel == "precomputed":
        raise GraphPoisonError("kernel=precomputed needs dataset=file, with the graph in dataset.path.")
    elif dataset.labels or dataset.features:
        raise GraphPoisonError(
            "dataset.labels and dataset.features go with a file of your own. Add dataset=file dataset.path=FILE."
        )
    guesses_gamma = settings.knowledge.gamma is not None and not settings.knowledge.victim
    has_gamma = guesses_gamma or settings.kernel.gamma is not None
    if has_gamma and kernel not in ("auto", "gaussian"):
        raise GraphPoisonError(
            f"kernel={kernel} has no gamma. Leave out the gamma, or choose kernel=gaussian."
        )
    if max(settings.defense.fail_above or 0, settings.defense.fail_class_above or 0) > 1:
        raise GraphPoisonError(
            "defense.fail_above and defense.fail_class_above are shares from 0 to 1: write 0.05 for 5%."
        )
    if (settings.goal.name == "targeted") != bool(settings.goal.rows):
        raise GraphPoisonError("goal=targeted needs goal.rows=[...], and those need goal=targeted.")


def note_on_ignored(tree: dict[str, Any], settings: Settings) -> str | None:
    """Say so if the config `tree` sets up a graph that none of the job's models uses."""
    request = settings.request
    others = [*request.transfer.values(), *filter(None, [request.attacker_victim])]
    if request.model is None or any(
        model.uses_graph for model in (request.model, *(other.model for other in others))
    ):
        return None
    kernel = tree["kernel"]
    is_set = {
        "kernel": kernel["name"] in ("knn", "small_world"),
        "kernel.gamma": kernel.get("gamma") is not None,
        "kernel.k": settings.kernel.k != Request.k,
    }
    if keys := [key for key in is_set if is_set[key]]:
        return f"victim={settings.victim.name} uses no graph, so it ignores {' and '.join(keys)}."
    return None


def read_settings(tree: dict[str, Any], in_sweep: bool = False) -> Settings:
    """Validate a composed config, and fill in all that follows from it without reading data."""
    unread = ("experiment", "format_version")  # a run's config.yaml has the second, and may be run again
    try:
        settings = Settings.model_validate({key: value for key, value in tree.items() if key not in unread})
    except ValidationError as error:
        raise GraphPoisonError(_explain(error)) from None
    _follow_data_set(settings)
    if settings.proof.effort == "auto":
        settings.proof.effort = Request.effort if settings.solver.name == "auto" else _QUICK_EFFORT
    if settings.proof.curve == "auto":
        settings.proof.curve = not in_sweep
    _refuse_contradictions(settings)
    check_early(settings.request, settings.task.name)
    return settings
