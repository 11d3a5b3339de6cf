"""The user's own YAML files: the names that they give to their pieces, and the models that are named by them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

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
