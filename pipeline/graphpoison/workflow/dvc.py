"""The stages one at a time, with their outputs as files, for `dvc repro`.

`dvc repro` does not read conf/, and `dvc exp run -S` writes `params.yaml`. So `configure` merges three
ways: a value that changed in conf/ since it last looked goes into `params.yaml`, and all others stay.
"""

import os
import shutil
import sys
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from graphpoison.errors import GraphPoisonError
from graphpoison.files import write_text
from graphpoison.workflow.config.composing import compose, hydra_session, job_tree
from graphpoison.workflow.config.settings import read_settings
from graphpoison.workflow.job import recorded
from graphpoison.workflow.single import print_result
from graphpoison.workflow.stages.attack import attack
from graphpoison.workflow.stages.evaluate import evaluate
from graphpoison.workflow.stages.fit import fit
from graphpoison.workflow.stages.kernel import kernel
from graphpoison.workflow.stages.preprocess import input_files, preprocess
from graphpoison.workflow.storage import bundle

FORMAT_VERSION = 1
PARAMS = Path("params.yaml")
FOLDER = Path("outputs/dvc")
SEEN, SETTINGS, INPUTS, RESULT = (
    FOLDER / name for name in ("conf_seen.yaml", "settings.yaml", "inputs", "result")
)
_STAGES: dict[str, Any] = {"preprocess": preprocess, "kernel": kernel, "fit": fit, "attack": attack}


def _read(path: Path) -> dict[str, Any]:
    try:
        return job_tree(OmegaConf.load(path)) if path.exists() else {}  # type: ignore[arg-type]
    except yaml.YAMLError as error:
        raise GraphPoisonError(
            f"{path} is not valid YAML ({' '.join(str(error).split())}). Mend or delete it."
        ) from None


def _write(path: Path, tree: dict[str, Any]) -> None:
    if _read(path) != tree:
        write_text(path, OmegaConf.to_yaml(tree))


def merge(seen: Any, conf: Any, params: Any, key: str = "") -> Any:
    """`params`, with the changes that lead from `seen` to `conf`."""
    if conf in (seen, params):
        return params
    trees = (seen, conf, params)
    if all(isinstance(tree, dict) for tree in trees) and seen.get("name") == conf.get("name"):
        if params.get("name") != conf.get("name"):  # the edit is to an option that params.yaml does not use
            return params
        merged = {
            name: merge(seen.get(name), value, params.get(name, value), f"{key}{name}.")
            for name, value in conf.items()
        }
        return merged | {
            name: value for name, value in params.items() if name not in conf and name not in seen
        }
    if params != seen:
        print(f"{key[:-1]} was edited in conf/, which replaces its value in {PARAMS}.", file=sys.stderr)
    return conf


def _conf_for(params: dict[str, Any]) -> dict[str, Any]:
    """conf/ as a whole, and again with the options that `params` has chosen, whose files count too."""
    conf = Path("conf").absolute()
    if not conf.is_dir():
        raise GraphPoisonError(
            "There is no conf/ here. Run `dvc repro` at the top of a graphpoison checkout."
        )
    with hydra_session(conf) as hydra:
        default = job_tree(compose(hydra, []))
        chosen = {
            g: own["name"]
            for g, own in params.items()
            if isinstance(own, dict) and (conf / g / f"{own.get('name')}.yaml").exists()
        }
        return {
            "default": default,
            "chosen": job_tree(compose(hydra, [f"{g}={name}" for g, name in chosen.items()])),
        }


def configure() -> None:
    params, seen = _read(PARAMS), _read(SEEN)
    conf = _conf_for(params)
    if not params:
        params = conf["default"]
    elif "DVC_EXP_NAME" not in os.environ:  # an experiment has just composed params.yaml, overrides and all
        if not seen and params != conf["default"]:
            raise GraphPoisonError(
                f"{PARAMS} differs from conf/, and without {SEEN} it is not known which is newer. "
                f"Restore it with `git checkout {SEEN}`, or delete {PARAMS} to follow conf/."
            )
        for view in ("chosen", "default") if seen else ():
            params = merge(seen[view], conf[view], params)
    try:
        settings = read_settings(params)
    except GraphPoisonError as error:
        raise GraphPoisonError(
            f"{error} Mend it in conf/ or {PARAMS}, or delete {PARAMS} to follow conf/."
        ) from None
    files = input_files(settings)
    _write(PARAMS, params)
    _write(SEEN, {"format_version": FORMAT_VERSION} | _conf_for(params))
    # Only an automatic choice makes the kernel depend on the victim.
    validated_by = (
        settings.victim.model_dump()
        if settings.kernel.name == "auto" or isinstance(settings.kernel.gamma, str)
        else None
    )
    _write(SETTINGS, {"format_version": FORMAT_VERSION, "gamma_validated_by": validated_by} | settings.tree())
    # DVC follows these links, and so notices when a data file changes.
    shutil.rmtree(INPUTS, ignore_errors=True)
    write_text(INPUTS / "README", "Links to the data files of this pipeline.\n")
    for number, file in enumerate(files):
        try:
            (INPUTS / str(number)).symlink_to(file.resolve())
        except OSError:  # Windows without the right to link
            shutil.copyfile(file, INPUTS / str(number))


def run_stage(name: str) -> None:
    if name == "configure":
        return configure()
    if name not in (*_STAGES, "evaluate"):
        raise GraphPoisonError(
            f"There is no stage {name}. Choose from configure, {', '.join(_STAGES)}, evaluate."
        )
    tree = {
        key: value
        for key, value in _read(SETTINGS).items()
        if key not in ("format_version", "gamma_validated_by")
    }
    if not tree:
        raise GraphPoisonError(f"{SETTINGS} is missing. Run `dvc repro`.")
    settings = read_settings(tree)
    earlier = list(_STAGES)[: [*_STAGES, "evaluate"].index(name)]
    inputs = [bundle.load(FOLDER / f"{stage}.npz") for stage in earlier]
    if inputs:
        settings.spec.check(inputs[0])
    if name in _STAGES:
        return bundle.save(FOLDER / f"{name}.npz", _STAGES[name](settings, *inputs))
    with recorded(RESULT, tree, f"dvc {os.environ.get('DVC_EXP_NAME', 'repro')}"):
        print_result(evaluate(settings, *inputs, folder=RESULT), settings, RESULT)
    return None
