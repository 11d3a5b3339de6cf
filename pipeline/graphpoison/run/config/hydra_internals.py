"""All that goes round Hydra's public interface. It is why Hydra is held below 1.4.

`hydra.main` owns the process: it parses `sys.argv`, rewords errors and writes into a folder before the task can
object. Here are its parts, to be called one by one.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from hydra import initialize_config_dir
from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.utils import run_job
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, flag_override

# Composing is slow. These keys only ever replace one value, so jobs that differ in no other share a composition.
_PLAIN_KEYS = (
    "constraint.c_max",
    "constraint.share",
    "constraint.d_max",
    "split.n_labeled",
    "knowledge.gamma",
    "kernel.gamma",
    "seed",
)
_FAST_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def _leave_the_folder_to_us(config: DictConfig) -> None:
    """Hydra would write over the files there, and after a `chdir` every relative path would mean another."""
    with flag_override(config.hydra, "readonly", False):
        config.hydra.output_subdir = None
        config.hydra.job.chdir = False


class _Callbacks(Callbacks):
    """The user's callbacks, which see the `hydra.output_subdir` that was hidden from Hydra itself."""

    def __init__(self, config: DictConfig) -> None:
        super().__init__(config)
        self._subdir = config.hydra.output_subdir

    def on_job_start(self, config: DictConfig, **more: Any) -> None:
        with flag_override(config.hydra, "readonly", False):
            config.hydra.output_subdir = self._subdir
        super().on_job_start(config, **more)


class _Loader(ConfigLoaderImpl):
    """Composes once for all jobs that differ only in plain values. Launchers pickle it to their workers."""

    def __init__(self, search_path: Any) -> None:
        super().__init__(search_path)
        self._by_shape: dict[tuple[str, ...], DictConfig] = {}  # by the overrides without their plain values

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_shape": {}}

    def job_config(self, name: str, overrides: Sequence[str]) -> DictConfig:
        """Valid until the next call, which may change it."""
        plain = [text for text in overrides if text.partition("=")[0] in _PLAIN_KEYS and "{" not in text]
        shape = tuple(text.partition("=")[0] if text in plain else text for text in overrides)
        if shape not in self._by_shape:
            self._by_shape[shape] = self.load_configuration(name, list(overrides), RunMode.RUN)
            return self._by_shape[shape]
        config = self._by_shape[shape]
        parsed = OverridesParser.create().parse_overrides(list(overrides))
        of_task = [override for override in parsed if not override.is_hydra_override()]
        for override in of_task:
            if override.input_line in plain:
                OmegaConf.update(config, override.key_or_group, override.value())
        with flag_override(config.hydra, "readonly", False):  # Hydra's record of the overrides must agree
            config.hydra.overrides.task = [override.input_line for override in of_task]
            naming = config.hydra.job.config.override_dirname
            config.hydra.job.override_dirname = get_overrides_dirname(
                of_task, naming.exclude_keys, naming.item_sep, naming.kv_sep
            )
        return config

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        master = master_config.hydra
        config = self.job_config(master.job.config_name, [*master.overrides.hydra, *sweep_overrides])
        OmegaConf.copy_cache(master_config, config)  # one ${now:...} for the whole sweep
        OmegaConf.set_readonly(config.hydra, False)
        _leave_the_folder_to_us(config)
        return config


def config_folders(hydra_config: Any) -> list[Path]:
    """The folders that Hydra reads YAML files from, in its order. `hydra_config` is the config's `hydra` section."""
    runtime = hydra_config.runtime
    return [Path(runtime.cwd, source.path) for source in runtime.config_sources if source.schema == "file"]


def allow_imports_from(folders: Sequence[Path]) -> None:
    """They come last on the path, so that the user's modules shadow no installed one."""
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]


class Hydra:
    """A started Hydra, which composes configs and runs tasks."""

    def __init__(self, main: Any, config_name: str) -> None:
        self._main = main
        self._name = config_name
        self._loader = _Loader(main.config_loader.get_search_path())

    def compose(self, overrides: Sequence[str], sweep: bool = False) -> DictConfig:
        mode = RunMode.MULTIRUN if sweep else RunMode.RUN
        return self._loader.load_configuration(self._name, list(overrides), mode)

    def job_config(self, overrides: Sequence[str]) -> DictConfig:
        """Like `compose`, but quick for many jobs, and valid only until the next call."""
        return self._loader.job_config(self._name, overrides)

    def expand(self, overrides: Sequence[str]) -> list[list[str]]:
        """Every combination, in the order in which Hydra's basic sweeper runs them."""
        parsed = OverridesParser.create(self._loader).parse_overrides(list(overrides))
        return [list(job) for job in BasicSweeper.split_arguments(parsed, None)[0]]

    def show_config(self, overrides: Sequence[str], part: str, package: str | None, resolve: bool) -> None:
        self._main.show_cfg(self._name, list(overrides), part, package, resolve)

    def show_info(self, overrides: Sequence[str], topic: str) -> None:
        self._main.show_info(topic, self._name, list(overrides))

    def context(self, config: DictConfig) -> HydraContext:
        """It holds the user's callbacks, whose modules may lie where those of their solvers do."""
        if config.hydra.callbacks:
            allow_imports_from([*config_folders(config.hydra), Path(config.hydra.runtime.cwd)])
        return HydraContext(config_loader=self._loader, callbacks=_Callbacks(config))

    def run(self, config: DictConfig, task: Callable[[DictConfig], int]) -> int:
        """Run the task as a Hydra job, and return what it does. Its error is raised as it is."""
        context = self.context(config)
        context.callbacks.on_run_start(config, config_name=self._name)
        _leave_the_folder_to_us(config)
        outcome = run_job(task, config, "hydra.run.dir", None, context)
        context.callbacks.on_run_end(config, config_name=self._name, job_return=outcome)
        if isinstance(outcome._return_value, Exception):
            raise outcome._return_value
        return int(outcome._return_value)

    @contextmanager
    def multirun(self, config: DictConfig, context: HydraContext) -> Iterator[None]:
        """Tell the callbacks that a sweep starts, and that it has ended."""
        context.callbacks.on_multirun_start(config, config_name=self._name)
        yield
        context.callbacks.on_multirun_end(config, config_name=self._name)


def new_sweeper(config: DictConfig, context: HydraContext, task: Callable[[DictConfig], Any]) -> Any:
    """The sweeper that the config names, whose `launcher` may be replaced."""
    sweeper = Plugins.instance().instantiate_sweeper(config=config, hydra_context=context, task_function=task)
    return getattr(sweeper, "sweeper", sweeper)  # sweeper plugins wrap their implementation


def is_grid(sweeper: Any) -> bool:
    """Other sweepers choose their jobs as they go."""
    return type(sweeper).__name__ == BasicSweeper.__name__  # Hydra loads a second copy of the class


@contextmanager
def started(conf: Path, config_dir: Path | None, config_name: str) -> Iterator[Hydra]:
    """Hydra, reading `conf` and then any `config_dir`."""
    with initialize_config_dir(str(conf.absolute()), job_name="graphpoison", version_base="1.3"):
        main: Any = GlobalHydra.instance().hydra
        if config_dir is not None:
            search_path = main.config_loader.get_search_path()
            address = f"file://{config_dir.absolute()}"
            search_path.prepend("command-line", address, SearchPathQuery(provider="schema"))
            main.config_loader = ConfigLoaderImpl(search_path)
        yield Hydra(main, config_name)


@contextmanager
def as_running(config: DictConfig) -> Iterator[None]:
    """Let `${hydra:...}` be resolved before the job has started."""
    running = HydraConfig.instance()
    previous = running.cfg
    running.set_config(config)
    try:
        yield
    finally:
        running.cfg = previous


def hydra_files(job: DictConfig, subdir: str | None) -> dict[str, str]:
    """What Hydra would have saved in the running job's `hydra.output_subdir`, by file name."""
    if subdir is None:
        return {}
    hydra: Any = OmegaConf.to_container(HydraConfig.get(), enum_to_str=True)
    hydra["output_subdir"] = subdir
    dump = partial(yaml.dump, Dumper=_FAST_DUMPER, sort_keys=False, allow_unicode=True)
    return {
        f"{subdir}/config.yaml": OmegaConf.to_yaml(job),
        f"{subdir}/hydra.yaml": dump({"hydra": hydra}),
        f"{subdir}/overrides.yaml": dump(hydra["overrides"]["task"]),
    }
