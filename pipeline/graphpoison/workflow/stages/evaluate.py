"""Stage 5: score the poison through the victim's own graph, prove, defend, and write the run's folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from graphpoison.data.split import Split
from graphpoison.report.folder import write_results
from graphpoison.study.assessment import Assessment
from graphpoison.study.run import run_study
from graphpoison.study.spec import Rerun
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.storage.fingerprints import fingerprint
from graphpoison.workflow.storage.solves import CachedSolves, rows_key
from graphpoison.workflow.storage.status import update_status


def data_name(settings: Settings) -> str:
    dataset = settings.dataset
    if not dataset.path:
        return dataset.name
    return Path(dataset.path).name if dataset.name == "file" else f"{dataset.name} stand-in"


def _resolved_config(settings: Settings, result: Assessment) -> dict[str, Any]:
    """With every automatic choice filled in."""
    config, kernel, threat = settings.tree(), result.kernel, result.poison.threat
    config["task"]["name"] = result.split.task
    if kernel.name != "none":  # a victim without a graph settles nothing here
        own = {"gamma": kernel.gamma} if "gamma" in config["kernel"] or kernel.gamma else {}
        config["kernel"] = {"name": kernel.name} | own | ({"k": kernel.k} if kernel.k else {})
    config["victim"] |= {"name": result.model.name} | result.model.options
    config["knowledge"]["name"] = "true_labels" if result.poison.knew_truth else "estimated_labels"
    config["split"]["n_labeled"] = len(result.split.labeled)
    config["constraint"] |= {"name": threat.constraint, "c_max": threat.c_max, "d_max": threat.d_max}
    return config


def evaluate(
    settings: Settings,
    split: Split,
    *done: Any,
    folder: Path,
    rerun: Rerun | None = None,
    seconds: dict[str, float] | None = None,
) -> Assessment:
    """Run whichever stages are not among those `done`, then this one."""
    result = run_study(replace(settings.spec, rerun=rerun), CachedSolves(), split, *done, seconds=seconds)
    config = _resolved_config(settings, result)
    files = write_results(result, folder, data_name(settings), config, with_report=rerun is not None)
    update_status(folder, files=files, data_hash=fingerprint(rows_key(split), split.target))
    return result
