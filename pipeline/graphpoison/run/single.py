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
from graphpoison.run.config.hydra_internals import Hydra, hydra_files
from graphpoison.run.config.settings import Settings, note_on_ignored, read_settings
from graphpoison.run.gate import exit_status
from graphpoison.run.job import recorded, run_job, run_name
from graphpoison.stages.planning.defaults import audit_defaults


def audit_overrides(file: str, overrides: Sequence[str]) -> list[str]:
    """An audit is a run on the file, with automatic choices wherever the user made none."""
    typed = {}
    for override in overrides:
        key, _, value = override.lstrip("+").partition("=")
        typed[key] = value
    names = ("scale", "victim", "kernel", "gamma", "k", "attacker_gamma")
    defaults = audit_defaults({name: typed[option(name)] for name in names if option(name) in typed})
    gamma = defaults.pop("gamma", None)
    automatic = []
    if "dataset" not in typed:  # a named set brings its own gamma
        automatic.append("dataset=file")
        if gamma:
            automatic.append(f"dataset.recipe.gamma={gamma}")
    automatic += [option(name, value) for name, value in defaults.items()]
    return [*automatic, literal("dataset.path", file), *overrides]


def _audit_command(typed: Sequence[str], folder: Path, **changes: Any) -> str:
    """The command that repeats the audit in `folder` with these options changed, as `Request.rerun` describes.

    `typed` is what followed `graphpoison audit`. The new run gets a folder of its own.
    """
    if changes.get("verified") == "both":
        paths = (QuotedString(str(folder / name), Quote.double) for name in ("verify.csv", "label_next.csv"))
        changes["verified"] = f"[{','.join(path.with_quotes() for path in paths)}]"
    elif "verified" in changes:
        changes["verified"] = folder / "verify.csv"
    dropped = ["hydra.run.dir=", *(f"{option(name)}=" for name in changes)]
    if "victim" in changes:  # another victim has other options
        dropped.append("victim.")
    file, *overrides = typed
    kept = [text for text in overrides if not text.lstrip("+").startswith(tuple(dropped))]
    changed = [option(name, value) for name, value in changes.items()]
    return shlex.join(["graphpoison", "audit", file, *kept, *changed])


def _bullets(notes: Sequence[str]) -> list[str]:
    return [f"  - {note}" for note in notes]


def print_result(result: Assessment, settings: Settings, folder: Path) -> int:
    """Tell the user what a single run found, and return the exit status."""
    lines = [f"{settings.data_name}: {wording.setting(result)}"]
    if result.plan.review.gives_advice:
        lines += ["", advice.as_text(result, files=True)]
        lines += ["", "How the data was read, and what was picked", *_bullets(wording.choices(result))]
        lines += ["", f"Results: {folder}"]
        if (folder / "report.html").exists():
            lines.append(f"Report: {folder / 'report.html'}")
        if SavedModel.of(result).refusal is None:
            command = shlex.join(["graphpoison", "predict", str(folder), "FILE"])
            lines.append(f"Model, which holds your rows: {command}")
    else:
        if settings.dataset.path or result.kernel.notes:
            lines += _bullets([*result.split.notes, *result.kernel.notes])
        lines += ["", wording.summary(result), "", f"Results: {folder}"]
    print(printable("\n".join(lines)))
    for warning in result.warnings:
        print_warning(warning)
    sys.stdout.flush()  # so that a log shows the gate's line last
    return exit_status(settings.defense, metrics(result))


def run_once(hydra: Hydra, overrides: Sequence[str], audit: Sequence[str] = ()) -> int:
    """Run one job, and return the exit status. For an audit, `audit` is what the user typed after that word."""
    refuse_added_keys(hydra, overrides)
    config = hydra.compose(overrides)
    tree = importable_tree(config, config.hydra)
    settings = read_settings(tree)
    if note := note_on_ignored(tree, settings):
        print_warning(note)
    subdir = output_subdir(config)
    name = run_name(overrides) or settings.dataset.name
    if audit:
        name = f"audit {settings.data_name}"

    def task(job: DictConfig) -> int:
        folder = Path(config.hydra.run.dir)
        rerun = partial(_audit_command, audit, folder)
        request = replace(settings.request, is_audit=bool(audit), rerun=rerun)
        with recorded(folder, tree, name, extra_files=hydra_files(job, subdir), key="hydra.run.dir"):
            result = run_job(settings, folder, request=request)
            return print_result(result, settings, folder)

    return hydra.run(config, task)
