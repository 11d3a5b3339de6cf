"""Tiny stored models, which between them have every class that a model may hold, and what each predicts."""

import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.kernel_ridge import KernelRidge

from graphpoison import audit
from graphpoison.audit.model.file import writer
from graphpoison.victims.model import Model

ROWS = np.arange(30)
POINTS = np.column_stack([np.sin(ROWS) + ROWS % 2, np.cos(3 * ROWS)]).round(2)
TABLE = pd.DataFrame(POINTS, columns=["a", "b"]).assign(
    kind=np.array(["x", "y", "z"])[ROWS % 3],
    day=[f"2024-01-{row + 1:02}" for row in ROWS],
    note=[f"{'red' if row % 2 else 'blue'} lamp number{row % 5}" for row in ROWS],
    place=list(POINTS[::-1]),
)
N_OLD, N_LABELED = 24, 8


def new_rows(name):
    return (TABLE if name == "table" else POINTS)[N_OLD - 3 :]


def _audits():
    X, mask = POINTS[:N_OLD], ROWS[:N_OLD] < N_LABELED
    y, amounts = ROWS[:N_OLD] % 2, X.sum(axis=1)
    for name in Model.catalog():
        yield name, (X, y), {"labeled": mask, "victim": name, "k": 4}
    options = {"labeled": mask, "text": "note", "threshold": {1: 0.4}, "verified": {0: 1}}
    yield "table", (TABLE[:N_OLD], y), options
    yield "amounts", (sparse.csr_array(X), amounts), {"labeled": mask, "victim": "local_blend", "gamma": 1}
    yield "kernel_ridge", (X, amounts), {"labeled": mask, "victim": KernelRidge(kernel="rbf")}
    answers = pd.DataFrame(X).assign(id=ROWS[:N_OLD], label=np.where(mask, y, np.nan), annotator="ann")
    yield (
        "answers",
        (pd.concat([answers, answers[:2].assign(annotator="bo")], ignore_index=True),),
        {"annotator": "annotator"},
    )


def record(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive, tempfile.TemporaryDirectory() as scratch:
        for name, data, options in _audits():
            result = audit(*data, **options, effort=0, compare=False)
            writer(result._model)(Path(scratch, "model.npz"))
            archive.write(Path(scratch, "model.npz"), f"{name}/model.npz")
            archive.writestr(f"{name}/predictions.csv", result.predict(new_rows(name)).to_csv(index=False))
