"""One run from the command line, plain or as an audit."""

from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig

from graphpoison.errors import print_warning, printable
from graphpoison.report import wording
from graphpoison.study.assess import Assessment
from graphpoison.workflow.config.composing import importable_tree, literal, output_subdir, refuse_added_keys
from graphpoison.workflow.config.hydra_internals import Hydra, own_files
from graphpoison.workflow.config.settings import Settings, read_settings
from graphpoison.workflow.job import recorded, run_name, run_stages
from graphpoison.workflow.stages.evaluate import data_name


def audit_overrides(file: str, overrides: Sequence[str]) -> list[str]:
    """An audit is a run on the file, with automatic choices wherever the user made none."""
    given = {text.lstrip("+").partition("=")[0] for text in overrides}
    kernel = (
        "knn"
        if "kernel.k" in given
        else "gaussian"
        if given & {"kernel.gamma", "knowledge.gamma"}
        else "auto"
    )
    defaults = {"dataset": "file", "dataset.scale": "auto", "victim": "auto", "kernel": kernel}
    if not {"kernel=knn", "kernel=precomputed"} & {*overrides, f"kernel={kernel}"}:
        defaults["kernel.gamma"] = "distances"
    return [
        *(f"{k}={v}" for k, v in defaults.items() if k not in given),
        literal("dataset.path", file),
        *overrides,
    ]


def print_result(result: Assessment, settings: Settings, folder: Path, with_report: bool = False) -> None:
    lines = [f"{data_name(settings)}: {wording.setting(result)}"]
    if with_report:
        lines += [f"  - {note}" for note in wording.choices(result)]
    elif settings.dataset.path or result.kernel.notes:
        lines += [f"  - {note}" for note in (*result.split.notes, *result.kernel.notes)]
    lines += ["", wording.summary(result), "", f"Results: {folder}"]
    lines += (
        [f"Report: {folder / 'report.html'}"] if (folder / "report.html").exists() and with_report else []
    )
    print(printable("\n".join(lines)))
    for warning in result.warnings:
        print_warning(warning)


def run_once(hydra: Hydra, overrides: Sequence[str], with_report: bool = False) -> int:
    refuse_added_keys(hydra, overrides)
    config = hydra.compose(overrides)
    tree = importable_tree(config, config.hydra)
    settings, subdir = read_settings(tree), output_subdir(config)
    name = f"audit {data_name(settings)}" if with_report else run_name(overrides) or settings.dataset.name

    def task(job: DictConfig) -> None:
        folder = Path(config.hydra.run.dir)
        with recorded(folder, tree, name, beside=own_files(job, subdir), key="hydra.run.dir"):
            print_result(run_stages(settings, folder, with_report), settings, folder, with_report)

    hydra.run(config, task)
    return 0
