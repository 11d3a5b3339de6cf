"""Stage outputs, cache entries and models on disk: a zip of `.npy` arrays and one JSON record. Nothing is pickled.

Equal content gives equal bytes, which DVC relies on, and the zip's checksums expose damage. Large arrays are read and
written a block at a time, so that none is in memory twice.
"""

import json
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from graphpoison.core.arrays import Matrix, row_blocks
from graphpoison.core.errors import GraphPoisonError, TooLargeError
from graphpoison.core.files import atomic
from graphpoison.core.resources import allocate
from graphpoison.core.storage.migrations import NewerFormatError, upgraded, version
from graphpoison.core.storage.types import stored_type

_RECORD = "record.json"

# A model is kept and sent around, so its arrays are made small where that loses nothing.
_NARROWER_TYPES = {
    "float64": (np.uint8, np.int16, np.float16, np.float32),
    "int64": (np.uint8, np.int16, np.int32),
}
_SMALL_ARRAY = 1 << 10  # entries; so few are stored as they are
_BLOCK_CELLS = 1 << 16  # a block of this size stays in the processor's cache while it is converted
_WORTH_DEFLATING = 3  # times smaller; what shrinks less is also several times slower to deflate


class UnreadableBundleError(GraphPoisonError):
    """The file is missing, damaged, too large for this machine, or from a newer graphpoison."""


class UnstorableError(TypeError):
    """The value holds code, or a class that `types.py` does not allow."""


def _narrowest_type(blocks: list[NDArray[Any]]) -> np.dtype[Any]:
    """The smallest type that holds every entry exactly."""
    with np.errstate(invalid="ignore", over="ignore"):
        for dtype in _NARROWER_TYPES.get(blocks[0].dtype.name, ()):
            if all((block.astype(dtype) == block).all() for block in blocks):
                return np.dtype(dtype)
    return blocks[0].dtype


def _write_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, array: NDArray[Any]) -> None:
    with archive.open(entry, "w", force_zip64=True) as file:
        np.lib.format.write_array(file, array, version=(1, 0), allow_pickle=False)


def _write_compactly(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, array: NDArray[Any]) -> None:
    """In a narrower type where that loses nothing, and deflated where a sample shows that it pays."""
    blocks = [array[rows] for rows in row_blocks(len(array), array[0].size, _BLOCK_CELLS)]
    dtype = _narrowest_type(blocks)
    sample = blocks[len(blocks) // 2].astype(dtype).tobytes()
    if _WORTH_DEFLATING * len(zlib.compress(sample, zlib.Z_BEST_SPEED)) < len(sample):
        entry.compress_type = zipfile.ZIP_DEFLATED
        entry._compresslevel = zlib.Z_BEST_SPEED  # type: ignore[attr-defined]
    if dtype == array.dtype:
        _write_array(archive, entry, array)
        return
    with archive.open(entry, "w", force_zip64=True) as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": array.shape}
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            file.write(block.astype(dtype).tobytes())


def _read_array(file: IO[bytes], dtype: str | None) -> NDArray[Any]:
    """`dtype` is the array's own type, if it may have been stored in a narrower one."""
    np.lib.format.read_magic(file)
    shape, fortran_order, stored_dtype = np.lib.format.read_array_header_1_0(file)
    is_matrix = len(shape) == 2 and np.dtype(dtype or stored_dtype) == np.float64
    if fortran_order or not is_matrix:
        file.seek(0)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False), dtype=dtype)
    matrix = allocate(*shape)  # K may be larger than memory
    for rows in row_blocks(*shape):
        block = matrix[rows]
        content = file.read(block.size * stored_dtype.itemsize)
        block[:] = np.frombuffer(content, stored_dtype).reshape(block.shape)
    return matrix


class Packed:
    """A value as a JSON `tree` and the `arrays` that it refers to by number.

    `features` are left out, for a reader who has them already. `kind` is "bundle" or "model", which are formats in
    `migrations.py`, or "fingerprint" for a value that is only hashed.
    """

    def __init__(self, value: Any, features: Matrix | None = None, kind: str = "bundle") -> None:
        self.arrays: list[NDArray[Any]] = []
        self._features = features
        self._kind = kind
        self._numbers: dict[Any, int] = {}  # of the arrays, by their place in memory
        self.tree = self._encode(value)

    def _may_hold(self, kind: type) -> bool:
        return self._kind == "fingerprint" or stored_type(kind.__name__) is kind  # a hash is never read back

    def _encode_array(self, array: NDArray[Any]) -> dict[str, Any]:
        place = (array.ctypes.data, array.shape, array.strides, array.dtype)
        if place not in self._numbers:  # one that occurs twice is stored once
            self._numbers[place] = len(self.arrays)
            self.arrays.append(array)
        if self._kind == "model":
            return {"array": self._numbers[place], "dtype": array.dtype.str}
        return {"array": self._numbers[place]}

    def _encode(self, value: Any) -> Any:
        if value is not None and value is self._features:
            return {"features": None}
        if isinstance(value, np.ndarray) and value.dtype != object:
            return self._encode_array(value)
        if sparse.issparse(value) and value.format == "csr":
            parts = (value.data, value.indices, value.indptr)
            return {"csr": list(map(self._encode, parts)), "shape": [int(size) for size in value.shape]}
        if is_dataclass(value) and self._may_hold(type(value)):
            encoded = {field.name: self._encode(getattr(value, field.name)) for field in fields(value)}
            return {"type": type(value).__name__, "fields": encoded}
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {"dict": {key: self._encode(item) for key, item in value.items()}}
        if isinstance(value, tuple):
            return {"tuple": list(map(self._encode, value))}
        if isinstance(value, list):
            return {"list": list(map(self._encode, value))}
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        raise UnstorableError(f"A {type(value).__name__} cannot be stored.")

    def write(self, path: Path) -> None:
        record = {"format_version": version(self._kind), "value": self.tree}
        with zipfile.ZipFile(path, "w") as archive:
            # A bare `ZipInfo` has a fixed date, so the bytes do not depend on the clock.
            archive.writestr(zipfile.ZipInfo(_RECORD), json.dumps(record))
            for number, array in enumerate(self.arrays):
                entry = zipfile.ZipInfo(f"{number}.npy")
                if self._kind == "model" and array.size > _SMALL_ARRAY:
                    _write_compactly(archive, entry, array)
                else:
                    _write_array(archive, entry, array)


def _decode(tree: Any, array: Callable[[int, str | None], NDArray[Any]], features: Matrix | None) -> Any:
    """Undoes `Packed`. `array` reads one by its number and its type."""
    decode = partial(_decode, array=array, features=features)
    match tree:
        case {"features": None}:
            return features
        case {"array": number}:
            return array(number, tree.get("dtype"))
        case {"csr": parts, "shape": shape}:
            matrix = sparse.csr_array(tuple(map(decode, parts)), shape=tuple(shape))
            matrix.check_format()  # compiled loops trust the indices
            return matrix
        case {"type": name, "fields": encoded}:
            if (kind := stored_type(name)) is None:
                raise ValueError(f"it holds a {name}, which this graphpoison does not know")
            return kind(**decode({"dict": encoded}))
        case {"dict": items}:
            return {key: decode(item) for key, item in items.items()}
        case {"tuple": items}:
            return tuple(map(decode, items))
        case {"list": items}:
            return list(map(decode, items))
    return tree


def _read_entry(archive: zipfile.ZipFile, number: int, dtype: str | None) -> NDArray[Any]:
    with archive.open(f"{number}.npy") as file:
        array = _read_array(file, dtype)
        if file.read(1):  # reading to the end also verifies the checksum
            raise ValueError("an array is longer than its header says")
    return array


def save(path: Path, value: Any) -> None:
    """Store a value made of arrays, containers, plain values and the dataclasses of `types.py`."""
    with atomic(path) as scratch:
        Packed(value).write(scratch)


def load(
    path: Path, features: Matrix | None = None, kind: str = "bundle", fix: str = "Run its stage again."
) -> Any:
    """The stored value, in today's format. `features` and `kind` are those that it was `Packed` with.

    If the file is missing or damaged, the message of the `UnreadableBundleError` ends with the sentence `fix`.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            record = upgraded(kind, json.loads(archive.read(_RECORD)), path)
            read_once = cache(partial(_read_entry, archive))
            return _decode(record["value"], read_once, features)
    except (NewerFormatError, TooLargeError) as error:
        raise UnreadableBundleError(str(error)) from None
    except Exception as error:  # damage can surface as almost any error, from zipfile, JSON or NumPy
        raise UnreadableBundleError(f"{path} is missing or damaged ({error}). {fix}") from None
