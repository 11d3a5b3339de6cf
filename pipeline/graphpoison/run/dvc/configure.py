"""The first stage, which turns conf/ and `params.yaml` into the settings of the others.

`dvc repro` does not read conf/, and `dvc exp run -S` writes `params.yaml`. So `configure` merges three
ways: a value that changed in conf/ since it last looked goes into `params.yaml`, and all others stay.
"""

import os
import sys
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import write_text
from graphpoison.core.storage.migrations import upgraded, version
from graphpoison.run.config.composing import compose, hydra_session, job_tree, offer_modules
from graphpoison.run.config.settings import Settings, read_settings
from graphpoison.run.config.trees import targets
from graphpoison.run.dvc.dependencies import FOLDER, further_keys, write_dependencies

PARAMS, SEEN, SETTINGS = Path("params.yaml"), FOLDER / "conf_seen.yaml", FOLDER / "settings.yaml"


def _read(path: Path) -> dict[str, Any]:
    try:
        return job_tree(OmegaConf.load(path)) if path.exists() else {}  # type: ignore[arg-type]
    except yaml.YAMLError as error:
        raise GraphPoisonError(
            f"{path} is not valid YAML ({' '.join(str(error).split())}). Fix or delete it."
        ) from None


def _read_stored(path: Path) -> dict[str, Any]:
    tree = _read(path)
    return tree and upgraded("dvc_settings", tree, path)


def _checked(tree: dict[str, Any]) -> Settings:
    offer_modules(tree, [Path("conf").absolute(), Path.cwd()])
    return read_settings(tree)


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
    params, seen = _read(PARAMS), _read_stored(SEEN)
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
        settings = _checked(params)
    except GraphPoisonError as error:
        raise GraphPoisonError(
            f"{error} Fix it in conf/ or {PARAMS}, or delete {PARAMS} to follow conf/."
        ) from None
    write_dependencies(settings)
    stamp = {"format_version": version("dvc_settings")}
    _write(PARAMS, params)
    _write(SEEN, stamp | _conf_for(params))
    _write(SETTINGS, stamp | further_keys(settings) | settings.tree())


def configured() -> Settings:
    """The settings that `configure` left."""
    tree = {key: value for key, value in _read_stored(SETTINGS).items() if key in Settings.model_fields}
    if not tree:
        raise GraphPoisonError(f"{SETTINGS} is missing. Run `dvc repro`.")
    # Outputs may come from anyone. Only the user's own config can name code.
    if targets(tree) and targets(tree) != targets(_read(PARAMS)):
        raise GraphPoisonError(f"{SETTINGS} names code that {PARAMS} does not. Run a plain `dvc repro`.")
    return _checked(tree)
