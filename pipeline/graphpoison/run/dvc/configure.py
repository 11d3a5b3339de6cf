"""The first stage, which turns conf/ and `params.yaml` into the settings of the others.

`dvc repro` does not read conf/, and `dvc exp run -S` writes `params.yaml`. So `configure` merges three
ways: a value that changed in conf/ since it last looked goes into `params.yaml`, and all others stay.
"""

import os
import shlex
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from graphpoison.core import progress
from graphpoison.core.errors import GraphPoisonError, print_warning
from graphpoison.core.files import write_text
from graphpoison.core.storage.migrations import upgraded, version
from graphpoison.run.config.composing import hydra_session, job_tree, offer_modules
from graphpoison.run.config.settings import Settings, note_on_ignored, read_settings
from graphpoison.run.config.trees import flatten, targets
from graphpoison.run.dvc.dependencies import FOLDER, further_keys, write_dependencies
from graphpoison.run.status import git_output

PARAMS = Path("params.yaml")
SEEN = FOLDER / "conf_seen.yaml"  # conf/ as `configure` last saw it
SETTINGS = FOLDER / "settings.yaml"  # what the other stages read


def _read(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        return job_tree(OmegaConf.load(path))  # type: ignore[arg-type]
    except yaml.YAMLError as error:
        reason = " ".join(str(error).split())
        raise GraphPoisonError(f"{path} is not valid YAML ({reason}). Fix or delete it.") from None


def _read_stored(path: Path) -> dict[str, Any]:
    tree = _read(path)
    return upgraded("dvc_settings", tree, path) if tree else {}


def _checked(tree: dict[str, Any]) -> Settings:
    offer_modules(tree, [Path("conf").absolute(), Path.cwd()])
    return read_settings(tree)


def _write(path: Path, tree: dict[str, Any]) -> None:
    """A file whose values are right is left as it is, with the user's comments."""
    if _read(path) != tree:
        write_text(path, OmegaConf.to_yaml(tree))


def _merge(seen: Any, conf: Any, params: Any, prefix: str = "") -> Any:
    """`params`, with the changes that lead from `seen` to `conf`. `prefix` is their place in the whole config."""
    if conf in (seen, params):
        return params
    are_sections = all(isinstance(tree, dict) for tree in (seen, conf, params))
    if not are_sections or seen.get("name") != conf.get("name"):
        if params != seen:
            progress.write(f"{prefix[:-1]} was edited in conf/, which replaces its value in {PARAMS}.")
        return conf
    if params.get("name") != conf.get("name"):  # the edit is to an option that params.yaml does not use
        return params
    merged = {
        key: _merge(seen.get(key), value, params.get(key, value), f"{prefix}{key}.")
        for key, value in conf.items()
    }
    added = {key: value for key, value in params.items() if key not in conf and key not in seen}
    return merged | added


def _conf_for(params: dict[str, Any]) -> dict[str, Any]:
    """Two views of conf/: its `default`, and the options that `params` has `chosen`, whose files count too."""
    conf = Path("conf").absolute()
    if not conf.is_dir():
        raise GraphPoisonError(
            "There is no conf/ here. Run `dvc repro` at the top of a graphpoison checkout."
        )
    choices = [
        f"{group}={section['name']}"
        for group, section in params.items()
        if isinstance(section, dict) and (conf / group / f"{section.get('name')}.yaml").exists()
    ]
    with hydra_session(conf) as hydra:
        return {"default": job_tree(hydra.compose([])), "chosen": job_tree(hydra.compose(choices))}


def _overrides(params: dict[str, Any], conf: dict[str, Any]) -> dict[str, Any]:
    """The values in `params` that do not come from these two views of conf/, by key."""
    choices = {key: value for key, value in flatten(conf["default"]).items() if "." not in key}
    plain = flatten(conf["chosen"]) | choices
    return {key: value for key, value in flatten(params).items() if value != plain.get(key)}


def _committed(path: Path) -> dict[str, Any]:
    """The file at the commit that the experiment starts from. Empty if it is not there, or cannot be read."""
    commit = os.environ.get("DVC_EXP_BASELINE_REV", "HEAD")
    try:
        return dict(yaml.safe_load(git_output(Path.cwd(), "show", f"{commit}:./{path.as_posix()}") or "{}"))
    except (yaml.YAMLError, TypeError, ValueError):
        return {}


def _warn_of_dropped_overrides(params: dict[str, Any], conf: dict[str, Any]) -> None:
    """`dvc exp run` composes params.yaml anew, from conf/ and its own overrides alone."""
    committed = _overrides(_committed(PARAMS), conf | _committed(SEEN))
    given = _overrides(params, conf)
    now = flatten(params)
    dropped = [key for key, value in committed.items() if key not in given and now.get(key, value) != value]
    if dropped:
        typed = {key: "null" if committed[key] is None else committed[key] for key in dropped}
        flags = [shlex.join(["-S", f"{key}={value}"]) for key, value in typed.items()]
        print_warning(
            f"This experiment starts from conf/, and so drops the committed {PARAMS}'s {', '.join(dropped)}. "
            f"To keep that, add {' '.join(flags)}, or set it in conf/."
        )


def _current_params() -> dict[str, Any]:
    """params.yaml, with the edits that conf/ has had since the last look."""
    params = _read(PARAMS)
    seen = _read_stored(SEEN)
    conf = _conf_for(params)
    if not params:
        return dict(conf["default"])
    if "DVC_EXP_NAME" in os.environ:  # an experiment has just composed params.yaml, overrides and all
        _warn_of_dropped_overrides(params, conf)
        return params
    if seen:
        for view in ("chosen", "default"):
            params = _merge(seen[view], conf[view], params)
    elif params != conf["default"]:
        raise GraphPoisonError(
            f"{PARAMS} differs from conf/, and without {SEEN} it is not known which is newer. "
            f"Restore it with `git checkout {SEEN}`, or delete {PARAMS} to follow conf/."
        )
    return params


def configure() -> None:
    """Bring params.yaml up to date, and write the settings and the dependencies of the other stages."""
    params = _current_params()
    try:
        settings = _checked(params)
    except GraphPoisonError as error:
        raise GraphPoisonError(
            f"{error} Fix it in conf/ or {PARAMS}, or delete {PARAMS} to follow conf/."
        ) from None
    if note := note_on_ignored(params, settings):
        print_warning(note)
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
