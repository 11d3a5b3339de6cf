"""One run from the command line, plain or as an audit."""

import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import DictConfig

from graphpoison.audit.assessment import Assessment
from graphpoison.audit.model.saved import SavedModel
from graphpoison.core.errors import print_warning, printable
from graphpoison.core.options import option
from graphpoison.report import advice, wording
from graphpoison.report.metrics import metrics
from graphpoison.run.config.composing import importable_tree, literal, output_subdir, refuse_added_keys
from graphpoison.run.config.hydra_internals import Hydra, own_files
from graphpoison.run.config.settings import Settings, read_settings
from graphpoison.run.gate import exit_status
from graphpoison.run.job import recorded, run_job, run_name
from graphpoison.stages.planning.defaults import audit_defaults


def audit_overrides(file: str, overrides: Sequence[str]) -> list[str]:
    """An audit is a run on the file, with automatic choices wherever the user made none."""
    typed = dict(text.lstrip("+").partition("=")[::2] for text in overrides)
    names = ("scale", "victim", "kernel", "gamma", "k", "attacker_gamma")
    defaults = audit_defaults({name: typed[option(name)] for name in names if option(name) in typed})
    gamma, own = defaults.pop("gamma", None), []
    if "dataset" not in typed:  # a named set brings its own gamma
        own = ["dataset=file", *[f"dataset.recipe.gamma={gamma}"] * bool(gamma)]
    return [*own, *(option(*pair) for pair in defaults.items()), literal("dataset.path", file), *overrides]


def print_result(result: Assessment, settings: Settings, folder: Path) -> int:
    """Returns the exit status."""
    lines = [f"{settings.data_name}: {wording.setting(result)}"]
    if result.plan.review.gives_advice:
        lines += ["", advice.as_text(result, files=True), "", "How the data was read, and what was picked"]
        lines += [f"  - {note}" for note in wording.choices(result)]
    else:
        if settings.dataset.path or result.kernel.notes:
            lines += [f"  - {note}" for note in (*result.split.notes, *result.kernel.notes)]
        lines += ["", wording.summary(result)]
    lines += ["", f"Results: {folder}"]
    if result.plan.review.gives_advice:
        lines += [f"Report: {folder / 'report.html'}"] * (folder / "report.html").exists()
        if SavedModel.of(result).refusal is None:
            command = shlex.join(["graphpoison", "predict", str(folder), "FILE"])
            lines += [f"Model, which holds your rows: {command}"]
    print(printable("\n".join(lines)))
    for warning in result.warnings:
        print_warning(warning)
    sys.stdout.flush()  # so that a log shows the gate's line last
    return exit_status(settings.defense, metrics(result))


def run_once(hydra: Hydra, overrides: Sequence[str], audit: Sequence[str] = ()) -> int:
    """`audit` is what the user typed after that word."""
    refuse_added_keys(hydra, overrides)
    config = hydra.compose(overrides)
    tree = importable_tree(config, config.hydra)
    settings, subdir = read_settings(tree), output_subdir(config)
    name = f"audit {settings.data_name}" if audit else run_name(overrides) or settings.dataset.name

    status = 0

    def task(job: DictConfig) -> None:
        nonlocal status
        folder = Path(config.hydra.run.dir)
        with recorded(folder, tree, name, beside=own_files(job, subdir), key="hydra.run.dir"):
            request = replace(
                settings.request, is_audit=bool(audit), rerun=partial(audit_command, audit, folder)
            )
            status = print_result(run_job(settings, folder, request=request), settings, folder)

    hydra.run(config, task)
    return status


def audit_command(typed: Sequence[str], folder: Path, **changes: Any) -> str:
    """`typed` is what followed `graphpoison audit`. The new run gets a folder of its own."""
    if changes.get("verified") == "both":
        names = (QuotedString(str(folder / name), Quote.double) for name in ("verify.csv", "label_next.csv"))
        changes["verified"] = f"[{','.join(name.with_quotes() for name in names)}]"
    elif "verified" in changes:
        changes["verified"] = folder / "verify.csv"
    # Another victim has other options, while a threshold outlasts naming the task.
    replaced = [f"{option(name)}=" for name in changes] + ["victim."] * ("victim" in changes)
    kept = [text for text in typed[1:] if not text.lstrip("+").startswith((*replaced, "hydra.run.dir="))]
    return shlex.join(["graphpoison", "audit", typed[0], *kept, *(option(*pair) for pair in changes.items())])
