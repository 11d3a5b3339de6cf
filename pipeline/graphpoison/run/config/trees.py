"""A job's config as a *tree* of plain dictionaries, and what the user's own YAML files add to it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

INPUT_KEYS = ("dataset.path", "dataset.labels", "dataset.features", "defense.verified")  # they name files
_GROUPS_WITH_TARGETS = ("victim", "solver", "constraint", "transfer")


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys as they are typed: a group's `name` goes under the group's own key."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, list) and any(isinstance(item, dict) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        elif key == "name" and prefix:
            flat[prefix.removesuffix(".")] = value
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def named_inputs(tree: dict[str, Any]) -> list[Path]:
    """The files that a job's config asks it to read."""
    flat = flatten(tree)
    names = []
    for key in INPUT_KEYS:
        value = flat.get(key) or []
        names += value if isinstance(value, list) else [value]
    return [Path(str(name)).expanduser() for name in names]


def targets(tree: dict[str, Any]) -> dict[str, Any]:
    """The code that a job's config names, by key."""
    return {key: value for key, value in flatten(tree).items() if key.endswith("._target_")}


def _option_files(folders: Sequence[Path], group: str) -> dict[str, Path]:
    """A group's YAML files, by option. As in Hydra, the first folder wins."""
    return {path.stem: path for folder in folders[::-1] for path in sorted((folder / group).glob("*.yaml"))}


def _read(path: Path) -> dict[Any, Any]:
    from omegaconf import OmegaConf  # late, as the process that talks to MLflow needs only `flatten`

    content = OmegaConf.to_container(OmegaConf.load(path))
    return content if isinstance(content, dict) else {}


def _file_with_target(target: str, folders: Sequence[Path], group: str) -> str | None:
    """The option whose file has this `_target_`, if there is only one."""
    files = _option_files(folders, group)
    options = [option for option, path in files.items() if _read(path).get("_target_") == target]
    return options[0] if len(options) == 1 else None


def _expand_model(model: Any, folders: Sequence[Path], groups: Sequence[str]) -> Any:
    """A model's name stands for the user's file of that name, if one of the `groups` has one."""
    if isinstance(model, list):
        return [_expand_model(item, folders, groups) for item in model]
    if not isinstance(model, str):
        return model
    for group in groups:
        if path := _option_files(folders, group).get(model):
            section = _read(path)
            is_ours = group == "victim" and section.get("name") == model and "_target_" not in section
            if not is_ours:
                return {"name": model} | section
    return model


def fill_in(tree: dict[str, Any], folders: Sequence[Path], choices: Mapping[str, Any]) -> None:
    """Name each of the user's pieces after its file, and put the files of other models in place of their names.

    `choices` are the options that Hydra chose, by group, as far as they are known.
    """
    for group in _GROUPS_WITH_TARGETS:
        section = tree.get(group)
        if not isinstance(section, dict) or "_target_" not in section or section.get("name"):
            continue
        if name := choices.get(group) or _file_with_target(section["_target_"], folders, group):
            section.pop("name", None)
            tree[group] = {"name": str(name)} | section
    if tree.get("transfer"):
        tree["transfer"] = _expand_model(tree["transfer"], folders, ("transfer", "victim"))
    for group, key in (("knowledge", "victim"), ("victim", "model")):
        section = tree.get(group)
        if isinstance(section, dict) and section.get(key) and "_target_" not in section:
            section[key] = _expand_model(section[key], folders, ("victim",))
