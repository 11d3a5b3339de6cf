"""Hydra's side of the configuration: overrides as people type them, and its errors in our words."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from hydra import initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from graphpoison.errors import GraphPoisonError

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries conf/ inside the package. A checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
_PATH_KEYS = ("dataset.path", "dataset.labels", "hydra.run.dir", "hydra.sweep.dir")


def literal(key: str, text: str) -> str:
    """An override whose value stays text, whatever characters it holds."""
    text = re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return f"{key}={QuotedString(text, Quote.single).with_quotes()}"


def as_typed(overrides: Sequence[str], sweep: bool) -> list[str]:
    """Quote the values that Hydra's grammar would reject or split: paths, column names, delimiters."""
    parser, mended = OverridesParser.create(), []
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals and not key.startswith("~"):
            raise GraphPoisonError(
                f"{override!r} is neither a command nor a key=value override. "
                "For a file, run `graphpoison audit FILE`; for the rest, see --help."
            )
        try:
            parsed = parser.parse_override(override)
            is_text = parsed.is_sweep_override() and not sweep and key in (*_PATH_KEYS, "dataset.target")
        except HydraException:
            is_text = True
        mended.append(literal(key, value) if is_text else override)
    return mended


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
        return f"The chosen {group} has no {name}. The key {key} goes with {group}={', '.join(having)}."
    known = {key.partition(".")[0] if key.endswith(".name") else key for key in keys}
    for section, value in top.items():
        if section not in ("defaults", "hydra"):
            known |= {f"{section}.{field}" for field in value} if isinstance(value, dict) else {section}
    near = get_close_matches(key, known, 1) or sorted(k for k in known if k.endswith(f".{key}"))
    beside = sorted(k for k in known if k.startswith(f"{group}.")) or sorted({k.split(".")[0] for k in known})
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    return f"There is no key {key}.{hint} The keys there are {', '.join(beside)}."


def refuse_added_keys(hydra: Any, overrides: Sequence[str]) -> None:
    """Hydra's `+` adds any key, also one that the chosen option never reads. Take it as if it had no `+`."""
    plain = [text if text.lstrip("+").startswith("hydra") else text.lstrip("+") for text in overrides]
    if plain != list(overrides):
        compose(hydra, plain)


def _explain(error: Exception, conf: Path) -> str:
    text = str(error)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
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
def hydra_session(conf: Path = CONF) -> Iterator[Any]:
    """Hydra's main object, reading `conf`."""
    try:
        with initialize_config_dir(str(conf), job_name="graphpoison", version_base="1.3"):
            yield GlobalHydra.instance().hydra
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise GraphPoisonError(_explain(error, conf)) from None


def compose(hydra: Any, overrides: Sequence[str], sweep: bool = False) -> DictConfig:
    mode = RunMode.MULTIRUN if sweep else RunMode.RUN
    config: DictConfig = hydra.compose_config("config", list(overrides), run_mode=mode)
    return config


def job_tree(config: DictConfig) -> dict[str, Any]:
    """The job's own part of a composed config, as plain values."""
    values = {str(key): config[key] for key in config if key != "hydra"}
    return {
        key: OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
        for key, value in values.items()
    }
