"""The sections of the config, with the type of each key. conf/ has their values, and says what each key means."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from graphpoison.core.checks import Count, Fraction, NonNegative, Positive, Size
from graphpoison.data.splitting import LabelCount
from graphpoison.stages.request import Gamma, KernelName, Knowledge, Request, Scale, Scored


def _as_list(value: Any) -> Any:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _as_text(value: Any) -> Any:
    """YAML makes a number of a name such as 2024."""
    return str(value) if isinstance(value, int | float) else value


Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[list[Text], BeforeValidator(_as_list)]
Columns = Annotated[list[int | Text], BeforeValidator(_as_list)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class Recipe(Section):
    """The values that go with a data set, for the keys of other sections that the user leaves open."""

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
    largest_component: bool = False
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


class ConstraintSection(DeclaredSection):
    c_max: Count | None = None
    d_max: NonNegative | None = None

    @property
    def options(self) -> dict[str, Any]:
        """A `share` of null is not given. To a user's own threat, a share is an option like any other."""
        options = super().options
        if options.get("share") is None:
            options.pop("share", None)
        return options


def _as_models(value: Any) -> Any:
    """One model may stand alone, in place of a list of them."""
    is_section = isinstance(value, dict) and ("name" in value or "_target_" in value)
    return [value] if is_section or isinstance(value, str) else value


OtherModel = Text | DeclaredSection
# A list of models, or a mapping from their names.
TransferModels = Annotated[list[OtherModel] | dict[str, OtherModel] | None, BeforeValidator(_as_models)]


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
    n_labeled: LabelCount | None = None
    n_held_out: Count = 0
    score: Scored = Request.score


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
    log_previews: bool = False
