"""From overrides, as people type them, to a job's config as plain dictionaries. Hydra's errors are reworded here."""

import re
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
from graphpoison.run.config import hydra_internals
from graphpoison.run.config.hydra_internals import Hydra, config_folders
from graphpoison.run.config.trees import INPUT_KEYS, fill_in, flatten, targets

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries conf/ inside the package. A checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
_PATH_KEYS = (*INPUT_KEYS, "hydra.run.dir", "hydra.sweep.dir")
_COLUMN_KEYS = ("dataset.target", "dataset.annotator")


def literal(key: str, text: str) -> str:
    """An override whose value stays text, whatever characters it holds."""
    # OmegaConf would take `${` for an interpolation, so it is escaped, and so are backslashes before it.
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return f"{key}={QuotedString(text, Quote.single).with_quotes()}"


def as_typed(overrides: Sequence[str], sweep: bool) -> list[str]:
    """Quote the values that Hydra's grammar would reject or split: paths, column names, delimiters."""
    parser = OverridesParser.create()
    quoted = []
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
        quoted.append(literal(key, value) if is_text else override)
    return quoted


def options(group: str, conf: Path = CONF) -> list[str]:
    """The names of a config group's YAML files."""
    return sorted(path.stem for path in (conf / group).glob("*.yaml"))


def _read(path: Path) -> Any:
    return yaml.safe_load(path.read_text(encoding="utf-8"))


def _options_by_key(conf: Path) -> dict[str, list[str]]:
    """Each key of a config group, such as `kernel.k`, with the group's options that have it."""
    having: dict[str, list[str]] = {}
    for group in (folder.name for folder in conf.iterdir()):
        if group in ("experiment", "hydra"):
            continue
        for option in options(group, conf):
            for name in _read(conf / group / f"{option}.yaml"):
                having.setdefault(f"{group}.{name}", []).append(option)
    return having


def _explain_unknown_key(key: str, conf: Path) -> str:
    group, _, name = key.partition(".")
    having = _options_by_key(conf)
    if key in having:
        choices = ", ".join(having[key])
        message = f"The chosen {group} has no {name}. The key {key} goes with {group}={choices}."
        if name in ("c_max", "d_max"):
            message += f" For your own threat, add {name} to its YAML file."
        return message
    main = flatten(_read(conf / "config.yaml"))
    main_keys = [other for other in main if not other.startswith(("defaults", "hydra"))]
    known = sorted({other.removesuffix(".name") for other in (*having, *main_keys)})
    similar = get_close_matches(key, known, 1) or [other for other in known if other.endswith(f".{key}")]
    hint = f" Did you mean {' or '.join(similar)}?" if similar else ""
    siblings = [other for other in known if other.startswith(f"{group}.")]
    sections = sorted({other.partition(".")[0] for other in known})
    return f"There is no key {key}.{hint} The keys there are {', '.join(siblings or sections)}."


def refuse_added_keys(hydra: Hydra, overrides: Sequence[str]) -> None:
    """Hydra's `+` adds any key, also one that the chosen option never reads. Take it as if it had no `+`.

    It is left to add a config group of the user's, and arguments for their own pieces.
    """
    if not any(text.startswith("+") and not text.lstrip("+").startswith("hydra") for text in overrides):
        return
    config = hydra.compose(overrides)
    user_pieces = [key.removesuffix("_target_") for key in targets(job_tree(config))]
    user_groups = [f"{group}=" for group in config.hydra.runtime.choices if not (CONF / group).is_dir()]
    free = ("hydra", *user_pieces, *user_groups)
    hydra.compose([text if text.lstrip("+").startswith(free) else text.lstrip("+") for text in overrides])


def output_subdir(config: DictConfig) -> str | None:
    """Where in a run's folder Hydra's own files go, if anywhere."""
    subdir = config.hydra.output_subdir
    if subdir is None:
        return None
    path = Path(subdir)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise GraphPoisonError(
            f"hydra.output_subdir={subdir} is no folder within the run's. Name one, or null."
        )
    return str(subdir)


def _explain(error: Exception, conf: Path) -> str:
    """Hydra's error with the fix. For two kinds of error, only its text tells what went wrong."""
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if not group:
            return f"There is no config {option}. Check the name, and give its folder with --config-dir."
        if "submitit" in option and not any("submitit" in name for name in error.options or ()):
            return "This launcher needs the slurm extra. In the checkout, run: pip install '.[slurm]'"
        choices = ", ".join(error.options or options(group, conf))
        return f"There is no {group}={option}. Choose from {choices}."
    if unknown := re.match(r"Could not override '([^']+)'", text):
        return _explain_unknown_key(unknown[1], conf)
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
        with hydra_internals.started(conf, config_dir, config_name) as hydra:
            yield hydra
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise GraphPoisonError(_explain(error, conf)) from None


def _resolved(config: DictConfig) -> dict[str, Any]:
    values = {str(key): config[key] for key in config if key != "hydra"}
    return {
        key: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for key, value in values.items()
    }


def _with_hydras_choices(tree: dict[str, Any], hydra_config: Any) -> dict[str, Any]:
    """Complete the tree from the user's own YAML files, of which Hydra knows which were chosen."""
    folders = config_folders(hydra_config)
    if any((folder / "transfer").is_dir() for folder in folders):
        # With such a folder, Hydra reads `transfer=...` as a choice of files: it merges a list of them into one
        # section, and drops a name that has no file. In both cases, go back to what was typed.
        typed = [text for text in hydra_config.overrides.task if text.startswith("transfer=")]
        for override in OverridesParser.create().parse_overrides(typed):
            was_ignored = not override.is_sweep_override() and not tree["transfer"]
            if isinstance(override.value(), list) or was_ignored:
                tree["transfer"] = override.value()
    fill_in(tree, folders, hydra_config.runtime.choices)
    return tree


def job_tree(config: DictConfig) -> dict[str, Any]:
    """The job's own part of a composed config, as plain values."""
    try:
        tree = _resolved(config)
    except InterpolationResolutionError:
        if "hydra" not in config:
            raise
        with hydra_internals.as_running(config):  # only now, as it is slow
            tree = _resolved(config)
    is_composed = "hydra" in config and "runtime" in config.hydra
    return _with_hydras_choices(tree, config.hydra) if is_composed else tree


def offer_modules(tree: dict[str, Any], folders: Sequence[Path]) -> None:
    """If the config names code, let modules in these folders be imported.

    DVC composes a config without us, so the tree is first completed from the files in these folders.
    """
    fill_in(tree, folders, {})
    if targets(tree):
        hydra_internals.allow_imports_from(folders)


def importable_tree(config: DictConfig, hydra_config: Any) -> dict[str, Any]:
    """The `job_tree`, whose `_target_` may lie in a config folder or in the working directory."""
    tree = job_tree(config)
    if "hydra" not in config:  # Hydra takes its section out of the config that it hands to a task
        tree = _with_hydras_choices(tree, hydra_config)
    offer_modules(tree, [*config_folders(hydra_config), Path(hydra_config.runtime.cwd)])
    return tree
