"""The typed configuration. It is checked as a whole before any heavy work."""

from functools import cached_property
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from graphpoison.attacks.custom.solver import CustomSolver
from graphpoison.attacks.custom.threat import CustomThreat
from graphpoison.attacks.goal import Goal
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Threat
from graphpoison.core.checks import Count, Fraction, NonNegative, Positive, Size, refusal
from graphpoison.core.errors import GraphPoisonError
from graphpoison.data.dataset import ReadOptions
from graphpoison.data.named.catalog import BUILT_IN, REGRESSION_SETS
from graphpoison.run.config.trees import flatten
from graphpoison.stages.planning.defaults import usual_effort
from graphpoison.stages.planning.other_models import (
    as_other,
    by_name,
    check_task,
    named_transfer,
    named_victim,
)
from graphpoison.stages.planning.refusals import check_early
from graphpoison.stages.request import Gamma, KernelName, Knowledge, OtherVictim, Request, Scale
from graphpoison.victims.custom import CustomModel
from graphpoison.victims.model import Model

if TYPE_CHECKING:
    from graphpoison.run.config.pieces import Plugin


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [] if value is None else [value]


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[list[Text], BeforeValidator(_as_list)]
Columns = Annotated[list[int | Text], BeforeValidator(_as_list)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class Recipe(Section):
    gamma: Gamma = "auto"
    n_labeled: Size | None = None
    c_max: Count | None = None
    d_max: NonNegative | None = None


class DatasetSection(Section):
    name: Literal[
        "digits", "digits10", "diabetes", "toy", "cadata", "e2006", "mnist17", "mnist", "rcv1", "file"
    ]
    path: Text | None = None
    scale: Scale = "none"
    scale_target: bool = False
    max_rows: Annotated[int, Field(ge=2)] | None = None
    recipe: Recipe = Field(default_factory=Recipe, exclude=True)
    target: int | Text | None = None
    labels: Text | None = None
    id_column: int | Text | None = None
    drop: Columns = Field(default_factory=list)
    categorical: Columns = Field(default_factory=list)
    no_label: Texts = Field(default_factory=list)
    missing: Texts = Field(default_factory=list)
    header: bool | None = None
    encoding: Text | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: int | Text | None = None
    features: Text | None = None
    text: Columns = Field(default_factory=list)
    embedding: Text | None = None
    graph: Text | None = None
    annotator: int | Text | None = None


class TaskSection(Section):
    name: Literal["auto", "classification", "regression"]
    threshold: dict[Text, Fraction] | None = None


class GoalSection(Section):
    name: Literal["untargeted", "targeted"]
    rows: Annotated[list[Count], BeforeValidator(_as_list)] = Field(default_factory=list)
    values: Texts = Field(default_factory=list)


class DeclaredSection(Section):
    """A victim, a solver, a threat or a transfer model, whose own class checks its options."""

    model_config = ConfigDict(extra="allow")
    name: Text = ""
    code_hash: Text | None = None  # of the user's own piece. It is a record, which each run writes anew.

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})

    def load(self, group: str, offered: dict[str, Any] | None = None) -> "Plugin | None":
        """The user's own piece, if it names one."""
        if "_target_" not in (options := self.options):
            return None
        from graphpoison.run.config.pieces import load_plugin

        target = str(options.pop("_target_"))
        plugin = load_plugin(group, target, options, offered)
        self.name = target.rpartition(".")[2] if self.name in ("", "auto") else self.name
        self.code_hash = plugin.code_hash
        return plugin

    def build(self, kind: Any, custom: Any) -> Any:
        if (plugin := self.load(kind.prefix[:-1])) is None:
            return kind.named(self.name, **self.options)
        return custom(self.name, function=plugin.piece, source_hash=plugin.source_hash)


class ConstraintSection(DeclaredSection):
    c_max: Count | None = None
    d_max: NonNegative | None = None

    def threat(self, goal: Goal) -> Threat:
        budgets: dict[str, Any] = {"c_max": self.c_max, "d_max": self.d_max}
        if plugin := self.load("constraint", budgets):
            return CustomThreat(name=self.name, function=plugin.piece, goal=goal, **budgets)
        options = {key: tuple(own) if isinstance(own, list) else own for key, own in self.options.items()}
        return Threat.chosen(self.name, goal, **budgets, **options)


OtherModel = Text | DeclaredSection


def _believed(own: OtherModel | None) -> OtherVictim | None:
    if own is None:
        return None
    own = DeclaredSection(name=own) if isinstance(own, str) else own
    if "_target_" in own.options:
        return OtherVictim(own.build(Model, CustomModel))
    return named_victim("attacker_victim", own.name, own.options)


def _transferred(own: OtherModel) -> tuple[str, Any]:
    """Its name, and the model. A `_target_` is an estimator's class, a function that makes one, or a victim."""
    own = DeclaredSection(name=own) if isinstance(own, str) else own
    if (plugin := own.load("transfer")) is None:
        return own.name, named_transfer(own.name, own.options)
    if hasattr(plugin.piece, "fit") or not callable(plugin.piece):
        return own.name, as_other(plugin.piece)
    try:
        signature(plugin.piece).bind()
    except TypeError:  # it wants a layout
        return own.name, OtherVictim(CustomModel(own.name, plugin.piece, plugin.source_hash))
    return own.name, as_other(plugin.piece())


def _as_models(value: Any) -> Any:
    """A list of them, or a mapping from their names. One may also stand alone."""
    is_one = isinstance(value, str) or (isinstance(value, dict) and {"name", "_target_"} & value.keys())
    return [value] if is_one else value


class KnowledgeSection(Section):
    name: Knowledge
    gamma: Positive | None = None
    k: Size | None = None
    victim: OtherModel | None = None


class KernelSection(Section):
    name: KernelName
    gamma: Gamma | None = None
    k: Size = Request.k


class SplitSection(Section):
    n_labeled: Size | None = None
    n_held_out: Count = 0


class ProofSection(Section):
    effort: NonNegative | Literal["auto"] = "auto"
    curve: bool | Literal["auto"] = "auto"


class DefenseSection(Section):
    n_verify: Count | None = None
    tolerable_error: NonNegative | None = None
    verified: Text | list[Text] | None = None
    compare: bool = True
    n_label: Count | None = None
    fail_above: NonNegative | None = None
    fail_class_above: NonNegative | None = None


class TrackingSection(Section):
    enabled: bool = True
    experiment: Annotated[Text, Field(min_length=1)] = "graphpoison"
    log_model: bool = False


class Settings(Section):
    seed: Count
    dataset: DatasetSection
    task: TaskSection
    split: SplitSection
    kernel: KernelSection
    victim: DeclaredSection
    knowledge: KnowledgeSection
    goal: GoalSection
    constraint: ConstraintSection
    solver: DeclaredSection
    proof: ProofSection
    defense: DefenseSection
    tracking: TrackingSection
    transfer: Annotated[list[OtherModel] | dict[str, OtherModel] | None, BeforeValidator(_as_models)] = None

    def tree(self) -> dict[str, Any]:
        """As nested dictionaries, with only the keys that the chosen options have."""
        return self.model_dump(exclude_unset=True)

    @property
    def own_code(self) -> dict[str, str]:
        """The hash of the source of each of the user's pieces, by its config key, such as `solver` or `transfer.0`."""
        keys = ((*key.rpartition("."), value) for key, value in flatten(self.tree()).items())
        return {section: value for section, _, name, value in keys if name == "code_hash"}

    def _transfer(self) -> dict[str, Any]:
        if isinstance(self.transfer, dict):
            return by_name((name, _transferred(own)[1]) for name, own in self.transfer.items())
        return by_name(map(_transferred, self.transfer or ()))

    @property
    def data_name(self) -> str:
        dataset = self.dataset
        if not dataset.path:
            return dataset.name
        return Path(dataset.path).name if dataset.name == "file" else f"{dataset.name} stand-in"

    @property
    def read_options(self) -> ReadOptions:
        given = self.dataset.model_dump(include=set(ReadOptions.__dataclass_fields__))
        options: dict[str, Any] = {key: tuple(v) if isinstance(v, list) else v for key, v in given.items()}
        # Beside a labels file, a table may be edges or features, and the kernel tells which.
        is_graph = {"precomputed": True, "auto": None}.get(
            self.kernel.name, False if given["labels"] else None
        )
        return ReadOptions(task=self.task.name, is_graph=is_graph, **options)

    @cached_property
    def request(self) -> Request:
        picks_victim = self.victim.model_dump(exclude={"code_hash"}) == {"name": "auto"}
        return Request(
            seed=self.seed,
            **self.dataset.model_dump(include={"scale", "scale_target", "max_rows"}),
            **self.split.model_dump(),
            model=None if picks_victim else self.victim.build(Model, CustomModel),
            kernel=self.kernel.name,
            gamma=self.kernel.gamma or Request.gamma,
            k=self.kernel.k,
            threat=self.constraint.threat(Goal(tuple(self.goal.rows), tuple(self.goal.values))),
            solver=self.solver.build(Solver, CustomSolver),
            knowledge=self.knowledge.name,
            attacker_gamma=self.knowledge.gamma,
            attacker_k=self.knowledge.k,
            attacker_victim=_believed(self.knowledge.victim),
            transfer=self._transfer(),
            **self.proof.model_dump(),
            **self.defense.model_dump(exclude={"fail_above", "fail_class_above"}),
            threshold=self.task.threshold,
        )


def _explain(error: ValidationError) -> str:
    """The first faulty key, with everything that it would take."""
    problems = error.errors()
    if problems[0]["loc"][0] == "transfer":
        return "transfer takes a list of models, as in transfer=[logistic_regression,{_target_:sklearn.svm.SVC}]."
    if problems[0]["loc"][:2] == ("knowledge", "victim"):
        return "knowledge.victim takes one victim, as in ridge or {name:label_spreading,alpha:0.9}."
    depth = (
        3 if problems[0]["loc"][:2] == ("dataset", "recipe") else 1 if problems[0]["loc"][0] == "seed" else 2
    )
    first = problems[0]["loc"][:depth]
    key = ".".join(map(str, first))
    if problems[0]["type"] == "missing":
        return f"The key {key} is missing. Do not remove it with '~'."
    if problems[0]["type"] == "extra_forbidden":
        section: Any = Settings
        for part in first[:-1]:
            section = section.model_fields[part].annotation
        return f"There is no key {key}. The keys there are {', '.join(section.model_fields)}."
    return str(refusal(key, [problem for problem in problems if problem["loc"][:depth] == first]))


def _follow_data_set(settings: Settings) -> None:
    dataset, recipe, constraint = settings.dataset, settings.dataset.recipe, settings.constraint
    if settings.kernel.name in ("gaussian", "auto") and settings.kernel.gamma is None:
        settings.kernel.gamma = recipe.gamma
    if settings.split.n_labeled is None:
        settings.split.n_labeled = recipe.n_labeled
    if dataset.name == "file":
        return
    if dataset.name in REGRESSION_SETS and settings.task.name == "classification":
        raise GraphPoisonError(
            f"dataset={dataset.name} has no classes. Choose task=regression, or leave it out."
        )
    if settings.task.name == "auto":
        settings.task.name = "regression" if dataset.name in REGRESSION_SETS else "classification"
    for budget in constraint.threat(Goal()).for_task(settings.task.name).from_recipe:
        if getattr(constraint, budget) is None and (usual := getattr(recipe, budget)) is not None:
            setattr(
                constraint,
                budget,
                min(usual, settings.split.n_labeled or usual) if budget == "c_max" else usual,
            )


def _check_together(settings: Settings) -> None:
    dataset, kernel = settings.dataset, settings.kernel.name
    refusals = {
        "dataset=file needs dataset.path=FILE.": dataset.name == "file" and not dataset.path,
        f"dataset={dataset.name} is built in and reads no file. Add dataset=file.": (
            dataset.name in BUILT_IN and dataset.path
        ),
        "kernel=precomputed needs dataset=file, with the graph in dataset.path.": (
            kernel == "precomputed" and not dataset.path
        ),
        "dataset.labels and dataset.features go with a file of your own. Add dataset=file dataset.path=FILE.": (
            (dataset.labels or dataset.features) and not dataset.path
        ),
        f"kernel={kernel} has no gamma. Leave out the gamma, or choose kernel=gaussian.": (
            kernel not in ("auto", "gaussian")
            and ((settings.knowledge.gamma and not settings.knowledge.victim) or settings.kernel.gamma)
        ),
        "defense.fail_above and defense.fail_class_above are shares from 0 to 1: write 0.05 for 5%.": (
            max(settings.defense.fail_above or 0, settings.defense.fail_class_above or 0) > 1
        ),
        "goal=targeted needs goal.rows=[...] and goal.values=[...], and they need goal=targeted.": (
            (settings.goal.name == "targeted") != bool(settings.goal.rows)
        ),
    }
    for message, applies in refusals.items():
        if applies:
            raise GraphPoisonError(message)
    request = settings.request
    if request.n_labeled is not None:
        request.threat.check_count(request.n_labeled)
    if settings.task.name != "auto":
        check_early(request, settings.task.name)
        check_task(request, settings.task.name)


def read_settings(tree: dict[str, Any], in_sweep: bool = False) -> Settings:
    """Validate a composed config, and fill in all that follows from it without reading data."""
    unread = ("experiment", "format_version")  # a run's config.yaml has the second, and may be run again
    try:
        settings = Settings.model_validate({key: value for key, value in tree.items() if key not in unread})
    except ValidationError as error:
        raise GraphPoisonError(_explain(error)) from None
    _follow_data_set(settings)
    if settings.proof.effort == "auto":
        settings.proof.effort = usual_effort(settings.solver.name)
    if settings.proof.curve == "auto":
        settings.proof.curve = not in_sweep
    _check_together(settings)
    return settings
