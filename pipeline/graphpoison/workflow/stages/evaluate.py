"""Stage 5: score the poison through the victim's own graph, prove, defend, and write the run's folder."""

from pathlib import Path

from graphpoison.data.split import Split
from graphpoison.graph.kernel import Kernel
from graphpoison.report.folder import write_results
from graphpoison.study.assess import Assessment, Checks, assess
from graphpoison.study.poison import Poison
from graphpoison.victims.influence import Influence
from graphpoison.workflow.config.settings import Settings
from graphpoison.workflow.stages.kernel import rows_key
from graphpoison.workflow.storage.fingerprints import fingerprint
from graphpoison.workflow.storage.status import update_status


def checks_of(settings: Settings) -> Checks:
    proof, defense = settings.proof, settings.defense
    return Checks(float(proof.effort), bool(proof.curve), defense.n_verify, defense.tolerable_error)


def data_name(settings: Settings) -> str:
    dataset = settings.dataset
    if not dataset.path:
        return dataset.name
    return Path(dataset.path).name if dataset.name == "file" else f"{dataset.name} stand-in"


def evaluate(
    settings: Settings,
    split: Split,
    kernel: Kernel,
    influence: Influence,
    poison: Poison,
    folder: Path,
    with_report: bool = False,
) -> Assessment:
    result = assess(split, settings.model, kernel, influence, poison, checks_of(settings))
    config = settings.tree()
    config["task"]["name"] = split.task
    config["kernel"] = {"name": kernel.name} | ({"gamma": kernel.gamma} if kernel.gamma else {})
    config["kernel"] |= {"k": kernel.k} if kernel.k else {}
    config["knowledge"]["name"] = "true_labels" if poison.knew_truth else "estimated_labels"
    config["split"]["n_labeled"] = len(split.labeled)
    config["constraint"] |= {
        "name": poison.threat.constraint,
        "c_max": poison.threat.c_max,
        "d_max": poison.threat.d_max,
    }
    files = write_results(result, folder, data_name(settings), config, with_report)
    update_status(folder, files=files, data_hash=fingerprint(rows_key(split), split.target))
    return result
