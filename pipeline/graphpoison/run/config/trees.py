"""Nested config dictionaries."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

INPUT_KEYS = ("dataset.path", "dataset.labels", "dataset.features", "defense.verified")  # they name files


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Dotted keys as they are typed: a group's `name` goes under the group's own key."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, list) and any(isinstance(item, dict) for item in value):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix[:-1] if key == "name" and prefix else f"{prefix}{key}"] = value
    return flat


def named_inputs(tree: dict[str, Any]) -> list[Path]:
    """The files that a job's config asks it to read."""
    flat = flatten(tree)
    named = (flat[key] if isinstance(flat[key], list) else [flat[key]] for key in INPUT_KEYS if flat.get(key))
    return [Path(str(name)).expanduser() for names in named for name in names]


def targets(tree: dict[str, Any]) -> dict[str, Any]:
    """The code that a job's config names, by key."""
    return {key: value for key, value in flatten(tree).items() if key.endswith("._target_")}


GROUPS = ("victim", "solver", "constraint", "transfer")  # those that take a `_target_`


def _files(folders: Sequence[Path], group: str) -> dict[str, Path]:
    """By option. As in Hydra, the first folder wins."""
    return {path.stem: path for folder in folders[::-1] for path in sorted((folder / group).glob("*.yaml"))}


def _read(path: Path) -> dict[Any, Any]:
    found = OmegaConf.to_container(OmegaConf.load(path))
    return found if isinstance(found, dict) else {}


def _model(named: Any, folders: Sequence[Path], groups: Sequence[str]) -> Any:
    """A model's name stands for the user's file of that name, if there is one."""
    if isinstance(named, list):
        return [_model(one, folders, groups) for one in named]
    for group in groups if isinstance(named, str) else ():
        if path := _files(folders, group).get(named):
            own = _read(path)
            if group == "transfer" or "_target_" in own or own.get("name") != named:
                return {"name": named} | own
    return named


def fill_in(tree: dict[str, Any], folders: Sequence[Path], choices: Mapping[str, Any]) -> None:
    """Name each of the user's pieces after its file, and put the files of other models in place of their names.

    Where Hydra's `choices` do not say which file a piece came from, it is the only one with that `_target_`.
    """
    for group in GROUPS:
        if isinstance(own := tree.get(group), dict) and "_target_" in own and not own.get("name"):
            files = {} if choices.get(group) else _files(folders, group)
            names = [name for name, path in files.items() if _read(path).get("_target_") == own["_target_"]]
            if name := choices.get(group) or (len(names) == 1 and names[0]):
                tree[group] = {"name": None} | own | {"name": str(name)}
    if tree.get("transfer"):
        tree["transfer"] = _model(tree["transfer"], folders, ("transfer", "victim"))
    if isinstance(knowledge := tree.get("knowledge"), dict) and knowledge.get("victim"):
        knowledge["victim"] = _model(knowledge["victim"], folders, ("victim",))
