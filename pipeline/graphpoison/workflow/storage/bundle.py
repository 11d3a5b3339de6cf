"""Stage outputs and cache entries on disk: a zip of `.npy` arrays and one JSON record. Nothing is pickled.

Equal content gives equal bytes, which DVC relies on, and the zip's checksums expose damage.
"""

import json
import zipfile
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import row_blocks
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.files import atomic
from graphpoison.core.resources import allocate
from graphpoison.threats.threat import Threat
from graphpoison.workflow.storage.migrations import NewerFormatError, upgraded, version

_RECORD = "record.json"
_HOMES = {
    "Dataset": "graphpoison.data.dataset",
    "Split": "graphpoison.data.split",
    "Kernel": "graphpoison.graph.kernel",
    "Influence": "graphpoison.victims.influence",
    "RepeatedRows": "graphpoison.victims.matrix",
    "Goal": "graphpoison.threats.goal",
    "Poison": "graphpoison.threats.threat",
}


class UnreadableBundleError(GraphPoisonError):
    pass


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """A JSON tree for `value`, whose arrays are appended to `arrays`."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if sparse.issparse(value):
        parts = (value.data, value.indices, value.indptr)
        return {"csr": [encode(part, arrays) for part in parts], "shape": [int(size) for size in value.shape]}
    if is_dataclass(value):
        own = {field.name: encode(getattr(value, field.name), arrays) for field in fields(value)}
        return {"type": type(value).__name__, "fields": own}
    if isinstance(value, dict):
        return {"dict": {key: encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return {type(value).__name__: [encode(item, arrays) for item in value]}
    return value.item() if isinstance(value, np.generic) else value


def _read_array(file: IO[bytes]) -> np.ndarray:
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if len(shape) != 2 or dtype != np.float64 or fortran_order:
        file.seek(0)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False))
    matrix = allocate(*shape)  # K may be larger than memory
    for block in row_blocks(*shape):
        matrix[block] = np.frombuffer(file.read(matrix[block].nbytes)).reshape(matrix[block].shape)
    return matrix


def _dataclass(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    return {kind.__name__: kind for kind in Threat.catalog().values()}[name]


def _decode(tree: Any, archive: zipfile.ZipFile) -> Any:
    match tree:
        case {"array": number}:
            with archive.open(f"{number}.npy") as file:
                array = _read_array(file)
                if file.read(1):  # reading to the end also verifies the checksum
                    raise ValueError("an array is longer than its header says")
                return array
        case {"csr": parts, "shape": shape}:
            return sparse.csr_array(tuple(_decode(part, archive) for part in parts), shape=tuple(shape))
        case {"type": name, "fields": own}:
            return _dataclass(name)(**_decode({"dict": own}, archive))
        case {"dict": items}:
            return {key: _decode(item, archive) for key, item in items.items()}
        case {"tuple": items}:
            return tuple(_decode(item, archive) for item in items)
        case {"list": items}:
            return [_decode(item, archive) for item in items]
    return tree


def save(path: Path, value: Any) -> None:
    arrays: list[np.ndarray] = []
    record = {"format_version": version("bundle"), "value": encode(value, arrays)}
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_RECORD), json.dumps(record))
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, version=(1, 0), allow_pickle=False)


def load(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            return _decode(upgraded("bundle", json.loads(archive.read(_RECORD)), path)["value"], archive)
    except NewerFormatError as error:
        raise UnreadableBundleError(str(error)) from None
    except Exception as error:  # damage can surface as almost any error, from zipfile, JSON or NumPy
        raise UnreadableBundleError(f"{path} is missing or damaged ({error}). Run its stage again.") from None
