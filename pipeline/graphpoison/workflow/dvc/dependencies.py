"""What each stage relies on besides its own keys, written out for DVC to hash.

`outputs/dvc/code/STAGE` lists the stage's source files with their hashes. It is derived from the imports
whenever any source changes, so `dvc.yaml` needs no list of them.
"""

import shutil
from pathlib import Path
from typing import Any

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import write_text
from graphpoison.study.steps import STEPS, Step
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.config.trees import named_inputs, targets
from graphpoison.workflow.inputs import input_files
from graphpoison.workflow.storage.sources import PACKAGE, module_sources, package_sources, source_hashes

FOLDER = Path("outputs/dvc")
CODE, INPUTS = FOLDER / "code", FOLDER / "inputs"


def _own_code(settings: Settings, step: Step) -> list[Path]:
    """The sources of the user's own pieces, as far as they have a say in this stage."""
    named = targets(settings.tree()).items()
    return [
        file for key, target in named if step.reads(key.partition(".")[0]) for file in module_sources(target)
    ]


def stage_sources(step: Step) -> list[Path]:
    runner = (
        PACKAGE / "workflow" / "dvc" / "stages.py"
    )  # its imports are not followed, as they reach every stage
    around = (
        "workflow.single"
        if step is STEPS[-1]
        else "workflow.inputs"
        if step is STEPS[0]
        else "workflow.storage.solves"
    )
    modules = [step.module, around, "workflow.config.settings", "storage.bundle"]
    return [runner, *package_sources(modules, without_attacks=not step.reads("solver"))]


def _listing(settings: Settings, step: Step) -> str:
    hashes = source_hashes({*stage_sources(step), *_own_code(settings, step)})
    return "".join(f"{digest}  {name}\n" for name, digest in hashes)


def further_keys(settings: Settings) -> dict[str, Any]:
    """The few values that an early stage reads from sections which mostly belong to later ones."""
    chooses = "auto" in (settings.kernel.name, settings.victim.name)
    attacker = {"constraint": settings.constraint.name, "gamma": settings.knowledge.gamma}
    return {
        "input_names": [str(path) for path in named_inputs(settings.tree())],
        "graph_source": settings.kernel.name if settings.dataset.path else None,  # it steers reading a file
        "scales_by_unlabeled": settings.request.scales_by_unlabeled,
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
    for step in STEPS:
        write_text(CODE / step.name, _listing(settings, step))
    _link(CODE, [file for file in _own_code(settings, STEPS[-1]) if not file.is_relative_to(PACKAGE)])


def check_code(settings: Settings, step: Step) -> None:
    """Refuse to run other code than was hashed: DVC would store its result as that code's."""
    listed = CODE / step.name
    if listed.exists() and listed.read_text(encoding="utf-8") != _listing(settings, step):
        raise GraphPoisonError(
            f"The code of the stage {step.name} is not the code that {listed} lists. Run a plain `dvc repro`."
        )
