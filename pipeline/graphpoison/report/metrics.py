"""The content of `metrics.json`."""

from typing import Any

import numpy as np

from graphpoison.report.tables import error_columns, moved_distances
from graphpoison.study.assessment import Assessment
from graphpoison.study.quality import errors_of
from graphpoison.study.verified import outcomes

FORMAT_VERSION = 1
_OF_SOME_MODELS = ("gamma", "knn_recall", "row_sum_error", "solve_error", "repaired_error")


def metrics(result: Assessment) -> dict[str, Any]:
    split, poison, defence = result.split, result.poison, result.defence
    changes = poison.labels - split.labels if poison.moved is None else moved_distances(result)
    optional: dict[str, Any] = {
        "c_max": poison.threat.c_max,
        "d_max": poison.threat.d_max,
        "gamma": result.kernel.gamma,
        "knn_recall": result.kernel.recall,
        "perturbation_norm": None if poison.threat.d_max is None else float(np.linalg.norm(changes)),
        "strongest_attack": None if result.worst is None else result.worst.attack,
    }
    if defence is not None:
        optional |= {
            "n_verified": len(defence.positions),
            "verified_error": defence.attack,
            "verified_upper_bound": defence.bound,
            "randomly_verified_error": defence.random_attack,
        }
    others = result.extras | {f"solver_{name}": float(value) for name, value in poison.details.items()}
    later = error_columns(result.leave_one_out, result.on_truth) | {"clean_error": None}
    if result.on_truth is not None and split.classes is not None:
        later["poisoned_balanced_error"] = errors_of(
            split, result.poisoned, split.targets_of(result.scored)
        ).balanced
    if split.verified is not None:
        later |= {"n_protected": len(split.verified), "n_corrected": outcomes(split).count("corrected")}
    found = {
        "format_version": FORMAT_VERSION,
        "metric": result.metric,
        "clean_error": result.clean_error,
        "poisoned_error": result.poisoned_error,
        "upper_bound": result.upper_bound,
        "optimal": bool(result.optimal),
        "n_rows": len(split.rows),
        "n_labeled": len(split.labeled),
        "n_changed": int(np.count_nonzero(changes)),
        **{name: value for name, value in optional.items() if value is not None},
        **{name: int(value) if name.endswith("n_unreachable") else value for name, value in others.items()},
        **{name: value for name, value in later.items() if value is not None},
    }
    # An audit picks its own graph and victim, and programs must find the same keys whichever it picks.
    return found | {name: None for name in _OF_SOME_MODELS if name not in found and result.rerun is not None}
