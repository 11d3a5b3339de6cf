"""Hashes of content: of values, and of this package's own code."""

import hashlib
import json
from functools import cache
from typing import Any

import numpy as np

from graphpoison.core.storage.bundle import Packed
from graphpoison.run.cache.sources import all_sources, package_sources, source_hashes


def fingerprint(*values: Any) -> str:
    packed = Packed(values, kind="fingerprint")
    digest = hashlib.sha256(json.dumps(packed.tree).encode())
    for array in packed.arrays:
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]


@cache
def code_fingerprint(*names: str, without_attacks: bool = False) -> str:
    """Of these modules or subpackages with all that they import, or else of the whole package."""
    return fingerprint(source_hashes(package_sources(names, without_attacks) if names else all_sources()))
