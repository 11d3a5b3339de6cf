"""The one table of stages that the command, DVC and the library all run."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

from graphpoison.core.compiled import working_seconds
from graphpoison.core.progress import progress
from graphpoison.stages.plan import make_plan, with_other_models
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves


@dataclass(frozen=True)
class Stage:
    """The function `name` in the module `name`. After the first, each takes the plan, the solves and all outputs."""

    name: str
    title: str  # on its progress bar
    settings: tuple[str, ...] | None  # the parts of the config that its output depends on; None for all

    @property
    def module(self) -> str:
        return f"stages.{self.name}"

    def reads(self, section: str) -> bool:
        return self.settings is None or section in self.settings

    def __call__(self, *arguments: Any) -> Any:
        # Cache keys follow import statements. With one here, an edit to any stage would void the results of all.
        function = getattr(import_module(f"graphpoison.{self.module}"), self.name)
        with progress(self.title):
            return function(*arguments)


# Sections of the config, and the few values derived from others that `further_keys` in run/dvc/ adds.
_OF_THE_ROWS = ("dataset", "task", "split", "seed", "input_names", "graph_source", "scales_by_unlabeled")
_OF_THE_VICTIM = ("kernel", "victim", "choices_follow")
_OF_THE_ATTACK = ("kernel", "victim", "knowledge", "goal", "constraint", "solver", "seed")
STAGES = (
    Stage("preprocess", "Reading the data", _OF_THE_ROWS),
    Stage("kernel", "Building the graph", _OF_THE_VICTIM),
    Stage("fit", "Fitting the model", (*_OF_THE_VICTIM, "seed")),
    Stage("attack", "Attacking", _OF_THE_ATTACK),
    Stage("evaluate", "Scoring and proving", None),
)


def run_stages(
    request: Request,
    solves: Solves,
    *done: Any,
    until: str = "evaluate",
    seconds: dict[str, float] | None = None,
) -> Any:
    """Run the stages up to `until`, and return that one's output.

    `done` are the outputs of the first stages, of preprocess at least. What they have settled, the graph and the
    budgets, stays so. Each stage's time is written into `seconds`.
    """
    start = working_seconds()
    outputs = {stage.name: output for stage, output in zip(STAGES, done, strict=False)}
    if "attack" in outputs and not request.threat.is_user_code:  # a user's own is never stored
        request = replace(request, threat=outputs["attack"].threat)
    with progress("Choosing the settings"):
        plan = make_plan(request, solves, outputs["preprocess"], outputs.get("kernel"))
        if until in ("attack", "evaluate"):  # an earlier stage must not depend on the other models
            plan = with_other_models(plan, solves, outputs["preprocess"])
    for stage in STAGES[len(done) :]:
        if until in outputs:
            break
        outputs[stage.name] = stage(plan, solves, *outputs.values())
        if seconds is not None:
            seconds[stage.name] = working_seconds() - start
        start = working_seconds()
    return outputs[until]
