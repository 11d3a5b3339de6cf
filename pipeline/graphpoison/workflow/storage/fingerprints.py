"""Hashes of content: of values, of files, and of this package's own code."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from graphpoison.workflow.storage.bundle import encode

_PACKAGE = Path(__file__).resolve().parents[2]


def fingerprint(*values: Any) -> str:
    arrays: list[np.ndarray] = []
    digest = hashlib.sha256(json.dumps(encode(values, arrays)).encode())
    for array in arrays:
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]


def file_fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_fingerprint(*folders: str) -> str:
    """Of the source in these subpackages, or in all. A cached value never outlives the code that made it."""
    files = sorted(file for folder in folders or ("",) for file in (_PACKAGE / folder).rglob("*.py"))
    return fingerprint([file_fingerprint(file) for file in files])
