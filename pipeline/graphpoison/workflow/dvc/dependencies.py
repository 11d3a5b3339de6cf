"""What each stage relies on besides its own keys, written out for DVC to hash.

`outputs/dvc/code/STAGE` lists the stage's source files with their hashes. It is derived from the imports
whenever any source changes, so `dvc.yaml` needs no list of them.
"""

import shutil
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import write_text
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.config.trees import named_inputs
from graphpoison.workflow.stages.preprocess import input_files
from graphpoison.workflow.storage.sources import PACKAGE, module_sources, package_sources, source_hashes

FOLDER = Path("outputs/dvc")
CODE, INPUTS = FOLDER / "code", FOLDER / "inputs"
STAGES = ("preprocess", "kernel", "fit", "attack", "evaluate")

_FIRST_USED_BY = {"victim": "kernel", "solver": "attack"}


def _own_code(settings: Settings, stage: str) -> list[Path]:
    """The sources of the user's own victim and solver, as far as they have a say in this stage."""
    tree = settings.tree()
    groups = (group for group, first in _FIRST_USED_BY.items() if STAGES.index(first) <= STAGES.index(stage))
    return [
        file
        for group in groups
        if "_target_" in tree[group]
        for file in module_sources(tree[group]["_target_"])
    ]


def stage_sources(stage: str) -> list[Path]:
    runner = PACKAGE / "workflow" / "dvc" / "stages.py"  # it imports every stage
    return [
        runner,
        *package_sources(
            [f"workflow.stages.{stage}", "workflow.storage.bundle"], one_step=stage != "evaluate"
        ),
    ]


def _listing(settings: Settings, stage: str) -> str:
    hashes = source_hashes({*stage_sources(stage), *_own_code(settings, stage)})
    return "".join(f"{digest}  {name}\n" for name, digest in hashes)


def further_keys(settings: Settings) -> dict[str, Any]:
    """The few values that an early stage reads from sections which mostly belong to later ones."""
    chooses = "auto" in (settings.kernel.name, settings.victim.name)
    attacker = {"constraint": settings.constraint.name, "gamma": settings.knowledge.gamma}
    return {
        "input_names": [str(path) for path in named_inputs(settings.tree())],
        "graph_source": settings.kernel.name if settings.dataset.path else None,  # it steers reading a file
        "choices_follow": attacker if chooses else None,
    }


def _link(folder: Path, files: list[Path]) -> None:
    """DVC follows these links, and so notices when one of the files changes."""
    for number, file in enumerate(files):
        try:
            (folder / str(number)).symlink_to(file.resolve())
        except OSError:  # Windows without the right to link
            shutil.copyfile(file, folder / str(number))


def write_dependencies(settings: Settings) -> None:
    data = input_files(settings)
    for folder in (CODE, INPUTS):
        shutil.rmtree(folder, ignore_errors=True)
    write_text(INPUTS / "README", "Links to the data files of this pipeline.\n")
    _link(INPUTS, data)
    for stage in STAGES:
        write_text(CODE / stage, _listing(settings, stage))
    _link(CODE, [file for file in _own_code(settings, STAGES[-1]) if not file.is_relative_to(PACKAGE)])


def check_code(settings: Settings, stage: str) -> None:
    """Refuse to run other code than was hashed: DVC would store its result as that code's."""
    if (CODE / stage).exists() and (CODE / stage).read_text(encoding="utf-8") != _listing(settings, stage):
        raise GraphPoisonError(
            f"The code of the stage {stage} is not the code that {CODE / stage} lists. Run a plain `dvc repro`."
        )
