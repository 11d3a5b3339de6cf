"""Hydra's side of the configuration: overrides as people type them, and its errors in our words."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import InterpolationResolutionError, OmegaConfBaseException

from graphpoison.core.errors import GraphPoisonError
from graphpoison.run.config.hydra_internals import Hydra, as_running, started
from graphpoison.run.config.trees import GROUPS, INPUT_KEYS, fill_in, targets

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries conf/ inside the package. A checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
_PATH_KEYS = (*INPUT_KEYS, "hydra.run.dir", "hydra.sweep.dir")
_COLUMN_KEYS = ("dataset.target", "dataset.annotator")


def literal(key: str, text: str) -> str:
    """An override whose value stays text, whatever characters it holds."""
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return f"{key}={QuotedString(text, Quote.single).with_quotes()}"


def as_typed(overrides: Sequence[str], sweep: bool) -> list[str]:
    """Quote the values that Hydra's grammar would reject or split: paths, column names, delimiters."""
    parser, fixed = OverridesParser.create(), []
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals and not key.startswith("~"):
            raise GraphPoisonError(
                f"{override!r} is neither a command nor a key=value override. "
                "For a file, run `graphpoison audit FILE`; for the rest, see --help."
            )
        try:
            parsed = parser.parse_override(override)
            is_text = parsed.is_sweep_override() and not sweep and key in (*_PATH_KEYS, *_COLUMN_KEYS)
        except HydraException:
            is_text = True
        fixed.append(literal(key, value) if is_text else override)
    return fixed


def options(group: str, conf: Path = CONF) -> list[str]:
    return sorted(path.stem for path in (conf / group).glob("*.yaml"))


def _unknown_key(key: str, conf: Path) -> str:
    group, _, name = key.partition(".")
    top = yaml.safe_load((conf / "config.yaml").read_text(encoding="utf-8"))
    keys = {
        f"{folder.name}.{field}": option
        for folder in conf.iterdir()
        if folder.name not in ("experiment", "hydra")
        for option in options(folder.name, conf)
        for field in yaml.safe_load((folder / f"{option}.yaml").read_text(encoding="utf-8"))
    }
    if key in keys:
        having = [
            o
            for o in options(group, conf)
            if name in yaml.safe_load((conf / group / f"{o}.yaml").read_text())
        ]
        own = f" For your own threat, add {name} to its YAML file." * (name in ("c_max", "d_max"))
        return f"The chosen {group} has no {name}. The key {key} goes with {group}={', '.join(having)}.{own}"
    known = {key.partition(".")[0] if key.endswith(".name") else key for key in keys}
    for section, value in top.items():
        if section not in ("defaults", "hydra"):
            known |= {f"{section}.{field}" for field in value} if isinstance(value, dict) else {section}
    near = get_close_matches(key, known, 1) or sorted(k for k in known if k.endswith(f".{key}"))
    beside = sorted(k for k in known if k.startswith(f"{group}.")) or sorted({k.split(".")[0] for k in known})
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    return f"There is no key {key}.{hint} The keys there are {', '.join(beside)}."


def refuse_added_keys(hydra: Hydra, overrides: Sequence[str]) -> None:
    """Hydra's `+` adds any key, also one that the chosen option never reads. Take it as if it had no `+`.

    It is left to add a config group of the user's, and arguments for their own pieces.
    """
    if not any(text.startswith("+") and not text.lstrip("+").startswith("hydra") for text in overrides):
        return
    config = hydra.compose(overrides)
    own_code = [key.removesuffix("_target_") for key in targets(job_tree(config))]
    own_groups = [f"{group}=" for group in config.hydra.runtime.choices if not (CONF / group).is_dir()]
    free = ("hydra", *own_code, *own_groups)
    hydra.compose([text if text.lstrip("+").startswith(free) else text.lstrip("+") for text in overrides])


def output_subdir(config: DictConfig) -> str | None:
    subdir = config.hydra.output_subdir
    if subdir is not None and (
        Path(subdir).is_absolute() or ".." in Path(subdir).parts or not Path(subdir).parts
    ):
        raise GraphPoisonError(
            f"hydra.output_subdir={subdir} is no folder within the run's. Name one, or null."
        )
    return None if subdir is None else str(subdir)


def _explain(error: Exception, conf: Path) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if not group:
            return f"There is no config {option}. Check the name, and give its folder with --config-dir."
        if "submitit" in option and not any("submitit" in name for name in error.options or ()):
            return "This launcher needs the slurm extra. In the checkout, run: pip install '.[slurm]'"
        return (
            f"There is no {group}={option}. Choose from {', '.join(error.options or options(group, conf))}."
        )
    if unknown := re.match(r"Could not override '([^']+)'", text):
        return _unknown_key(unknown[1], conf)
    if ambiguous := re.match(r"Ambiguous value for argument '(.*)'", text):
        return f"{ambiguous[1]} gives several values. Add -m to sweep over them, or write a list as [a,b]."
    return " ".join(text.strip().splitlines()[:2])


@contextmanager
def hydra_session(
    conf: Path = CONF, config_dir: Path | None = None, config_name: str = "config"
) -> Iterator[Hydra]:
    """Hydra, reading `conf` and then the user's `config_dir`."""
    for folder in (conf, config_dir):
        if folder is not None and not folder.is_dir():
            raise GraphPoisonError(f"The config folder {folder} does not exist. Check the path.")
    try:
        with started(conf.absolute(), config_dir and config_dir.absolute(), config_name) as hydra:
            yield hydra
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise GraphPoisonError(_explain(error, conf)) from None


def compose(hydra: Hydra, overrides: Sequence[str]) -> DictConfig:
    return hydra.compose(overrides)


def _resolved(config: DictConfig) -> dict[str, Any]:
    values = {str(key): config[key] for key in config if key != "hydra"}
    return {
        key: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for key, value in values.items()
    }


def _folders(hydra_config: Any) -> list[Path]:
    runtime = hydra_config.runtime
    return [Path(runtime.cwd, source.path) for source in runtime.config_sources if source.schema == "file"]


def _with_hydras_choices(tree: dict[str, Any], hydra_config: Any) -> dict[str, Any]:
    folders = _folders(hydra_config)
    if any((folder / "transfer").is_dir() for folder in folders):
        # Hydra then takes `transfer` for a group, and has merged the listed files into one.
        typed = [text for text in hydra_config.overrides.task if text.startswith("transfer=")]
        for override in OverridesParser.create().parse_overrides(typed):
            if isinstance(override.value(), list) or not (override.is_sweep_override() or tree["transfer"]):
                tree["transfer"] = override.value()
    choices = hydra_config.runtime.choices
    fill_in(tree, folders, {group: choices.get(group) for group in GROUPS})
    return tree


def job_tree(config: DictConfig) -> dict[str, Any]:
    """The job's own part of a composed config, as plain values."""
    try:
        tree = _resolved(config)
    except InterpolationResolutionError:
        if "hydra" not in config:
            raise
        with as_running(config):  # only now, as it is slow
            tree = _resolved(config)
    is_composed = "hydra" in config and "runtime" in config.hydra
    return _with_hydras_choices(tree, config.hydra) if is_composed else tree


def offer_modules(tree: dict[str, Any], folders: Sequence[str | Path]) -> None:
    """If the config names code, let modules in these folders be imported. They shadow no installed one.

    DVC composes a config without us, so the tree is first completed from the files in these folders.
    """
    fill_in(tree, [Path(folder) for folder in folders], {})
    if targets(tree):
        sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]


def importable_tree(config: DictConfig, hydra_config: Any) -> dict[str, Any]:
    """The `job_tree`, whose `_target_` may lie in a config folder or in the working directory."""
    tree = job_tree(config) if "hydra" in config else _with_hydras_choices(job_tree(config), hydra_config)
    offer_modules(tree, [*_folders(hydra_config), hydra_config.runtime.cwd])
    return tree
