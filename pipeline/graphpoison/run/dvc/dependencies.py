"""What each stage relies on, written out for DVC to hash.

`outputs/dvc/keys/STAGE` holds the stage's part of the settings. As DVC's `params`, each key would stand in
`dvc exp show` twice, beside that of `params.yaml`.

`outputs/dvc/code/STAGE` lists the stage's source files with their hashes. It is derived from the imports
whenever any source changes, so `dvc.yaml` needs no list of them.

`outputs/dvc/inputs` and `outputs/dvc/modules` hold links to the user's data and code. DVC follows them, and so
notices when such a file changes. Its cache would turn them into copies, so git keeps them.
"""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from graphpoison.core.errors import GraphPoisonError, print_warning
from graphpoison.core.files import file_fingerprint, write_text
from graphpoison.run.config.settings import Settings
from graphpoison.run.config.trees import named_inputs, targets
from graphpoison.run.fingerprints import PACKAGE, module_sources, package_sources, source_hashes
from graphpoison.run.inputs import input_files
from graphpoison.stages.table import STAGES, Stage

FOLDER = Path("outputs/dvc")
KEYS = FOLDER / "keys"
CODE = FOLDER / "code"
INPUTS = FOLDER / "inputs"
MODULES = FOLDER / "modules"


def _user_sources(settings: Settings, stage: Stage) -> list[Path]:
    """The source files of those of the user's own pieces that this stage's output depends on."""
    named = [target for key, target in targets(settings.tree()).items() if stage.reads(key.partition(".")[0])]
    return [file for target in named for file in module_sources(target)]


def stage_sources(stage: Stage) -> list[Path]:
    """The files of this package that run in a stage."""
    runner = PACKAGE / "run" / "dvc" / "stages.py"  # its imports are not followed, as they reach every stage
    modules = [stage.module, "run.config.settings", "core.storage.bundle"]
    if stage.name == "preprocess":  # it runs before there is a plan
        modules.append("run.inputs")
    else:
        modules += ["stages.table", "run.cache"]
    if stage.name == "evaluate":
        modules.append("run.single")
    return [runner, *package_sources(modules, without_attacks=not stage.reads("solver"))]


def _listing(settings: Settings, stage: Stage) -> str:
    hashes = source_hashes({*stage_sources(stage), *_user_sources(settings, stage)})
    return "".join(f"{digest}  {name}\n" for name, digest in hashes)


def further_keys(settings: Settings) -> dict[str, Any]:
    """The few values that an early stage reads from sections which mostly belong to later ones."""
    is_picked = "auto" in (settings.kernel.name, settings.victim.name)
    attacker = {"constraint": settings.constraint.name, "gamma": settings.knowledge.gamma}
    return {
        "input_names": [str(path) for path in named_inputs(settings.tree())],
        "graph_source": settings.kernel.name if settings.dataset.path else None,  # it steers reading a file
        "scales_by_unlabeled": settings.request.scales_by_unlabeled,
        "choices_follow": attacker if is_picked else None,  # what is picked depends on the attacker
    }


def _link(folder: Path, what: str, files: list[Path], published: Sequence[Path] = ()) -> None:
    """Fill `folder` with links to the `files`. A relative path gets a relative link, which holds in any clone.

    The `published` files, of named data sets, lie elsewhere on each machine, so their hash stands in for the link.
    """
    shutil.rmtree(folder, ignore_errors=True)
    write_text(folder / "README", f"Links to the {what} of this pipeline.\n")
    project = os.path.relpath(".", folder.resolve())
    for number, file in enumerate(files):
        link = folder / str(number)
        if file not in published:
            with suppress(OSError):  # Windows without the right to link
                link.symlink_to(project / file)  # an absolute path stays as it is
        if not link.is_symlink():
            write_text(link, f"{file_fingerprint(file)}\n")


def _warn_of_untracked(modules: list[Path]) -> None:
    """An experiment saves what git tracks, and conf/, which is a dependency."""
    names = [file.as_posix() for file in modules if not (file.is_absolute() or file.is_relative_to("conf"))]
    if not names:
        return
    command = ["git", "ls-files", "-z", "--others", "--", *names]
    try:
        listed = subprocess.run(command, capture_output=True, check=False).stdout
    except OSError:  # DVC works without the git command
        return
    if untracked := os.fsdecode(listed).split("\0")[:-1]:
        print_warning(
            "This run uses code that git does not track, so a saved experiment or a clone would lack it. "
            f"Run `{shlex.join(['git', 'add', *untracked])}`."
        )


def write_dependencies(settings: Settings) -> None:
    """Write the four folders that `dvc.yaml` names as the stages' dependencies."""
    data = input_files(settings)
    named = named_inputs(settings.tree())
    _link(INPUTS, "data files", data, published=[file for file in data if file not in named])

    here = Path.cwd()
    sources = {file for file in _user_sources(settings, STAGES[-1]) if not file.is_relative_to(PACKAGE)}
    modules = [file.relative_to(here) if file.is_relative_to(here) else file for file in sorted(sources)]
    _link(MODULES, "user's own modules", modules)

    for folder in (KEYS, CODE):
        shutil.rmtree(folder, ignore_errors=True)
    tree = further_keys(settings) | settings.tree()
    for stage in STAGES:
        write_text(KEYS / stage.name, yaml.safe_dump({key: tree[key] for key in tree if stage.reads(key)}))
        write_text(CODE / stage.name, _listing(settings, stage))
    _warn_of_untracked(modules)


def check_code(settings: Settings, stage: Stage) -> None:
    """Refuse to run other code than was hashed: DVC would store its result as that code's."""
    listed = CODE / stage.name
    if listed.exists() and listed.read_text(encoding="utf-8") != _listing(settings, stage):
        raise GraphPoisonError(
            f"The code of the stage {stage.name} is not the code that {listed} lists. Run a plain `dvc repro`."
        )
