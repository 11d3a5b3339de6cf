"""Stage outputs, cache entries and models on disk: a zip of `.npy` arrays and one JSON record. Nothing is pickled.

Equal content gives equal bytes, which DVC relies on, and the zip's checksums expose damage.
"""

import json
import zipfile
import zlib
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


class UnreadableBundleError(GraphPoisonError):
    pass


class UnstorableError(TypeError):
    """The value holds code, or a class that `types.py` does not allow."""


class Packed:
    """A value as a JSON tree and its arrays. `features` are left out, for a reader who has them already."""

    def __init__(self, value: Any, features: Matrix | None = None, kind: str = "bundle") -> None:
        self.arrays: list[np.ndarray] = []
        self._features, self._kind, self._numbers = features, kind, dict[Any, int]()
        self.tree = self._encode(value)

    @property
    def n_bytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    def _may_hold(self, kind: type) -> bool:
        return self._kind == "fingerprint" or stored_type(kind.__name__) is kind  # a hash is never read back

    def _encode(self, value: Any) -> Any:
        if value is not None and value is self._features:
            return {"features": None}
        if isinstance(value, np.ndarray) and value.dtype != object:
            place = value.ctypes.data, value.shape, value.strides, value.dtype  # so that none is stored twice
            if (number := self._numbers.setdefault(place, len(self.arrays))) == len(self.arrays):
                self.arrays.append(value)
            return {"array": number} | ({"dtype": value.dtype.str} if self._kind == "model" else {})
        if sparse.issparse(value) and value.format == "csr":
            parts = (value.data, value.indices, value.indptr)
            return {"csr": list(map(self._encode, parts)), "shape": [int(size) for size in value.shape]}
        if is_dataclass(value) and self._may_hold(type(value)):
            own = {field.name: self._encode(getattr(value, field.name)) for field in fields(value)}
            return {"type": type(value).__name__, "fields": own}
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {"dict": {key: self._encode(item) for key, item in value.items()}}
        if isinstance(value, tuple | list):
            return {"tuple" if isinstance(value, tuple) else "list": list(map(self._encode, value))}
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, str | int | float):
            return value
        raise UnstorableError(f"A {type(value).__name__} cannot be stored.")

    def write(self, path: Path) -> None:
        record = {"format_version": version(self._kind), "value": self.tree}
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_RECORD), json.dumps(record))
            for number, array in enumerate(self.arrays):
                write_array(archive, f"{number}.npy", array, compact=self._kind == "model")


def _decoded(whole: Any, archive: zipfile.ZipFile, features: Matrix | None) -> Any:
    array = cache(partial(read_array, archive))

    def decode(tree: Any) -> Any:
        match tree:
            case {"features": None}:
                return features
            case {"array": number}:
                return array(f"{number}.npy", np.dtype(tree["dtype"]) if "dtype" in tree else None)
            case {"csr": parts, "shape": shape}:
                matrix = sparse.csr_array(tuple(map(decode, parts)), shape=tuple(shape))
                matrix.check_format()  # compiled loops trust the indices
                return matrix
            case {"type": name, "fields": own}:
                if (kind := stored_type(name)) is None:
                    raise ValueError(f"it holds a {name}, which this graphpoison does not know")
                return kind(**decode({"dict": own}))
            case {"dict": items}:
                return {key: decode(item) for key, item in items.items()}
            case {"tuple": items}:
                return tuple(map(decode, items))
            case {"list": items}:
                return list(map(decode, items))
        return tree

    try:
        return decode(whole)
    finally:
        array.cache_clear()  # `decode` refers to itself, and would keep the arrays until the next collection


def save(path: Path, value: Any) -> None:
    with atomic(path) as scratch:
        Packed(value).write(scratch)


def load(
    path: Path, features: Matrix | None = None, kind: str = "bundle", fix: str = "Run its stage again."
) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            record = upgraded(kind, json.loads(archive.read(_RECORD)), path)
            return _decoded(record["value"], archive, features)
    except (NewerFormatError, TooLargeError) as error:
        raise UnreadableBundleError(str(error)) from None
    except Exception as error:  # damage can surface as almost any error, from zipfile, JSON or NumPy
        raise UnreadableBundleError(f"{path} is missing or damaged ({error}). {fix}") from None


_NARROW = {
    "float64": (np.uint8, np.int16, np.float16, np.float32),
    "int64": (np.uint8, np.int16, np.int32),
}
_BLOCK_CELLS = 1 << 16  # the passes over a block then stay in the cache
_SMALL = 1 << 10  # entries; fewer are not worth narrowing
_WORTH_DEFLATING = 3  # times smaller; what shrinks less is also several times slower to deflate
_QUICKEST = 1  # zlib's level


def _blocks(array: NDArray[Any]) -> list[NDArray[Any]]:
    return [array[block] for block in row_blocks(len(array), array[0].size, _BLOCK_CELLS)]


def _narrowest(array: NDArray[Any]) -> Any:
    """The smallest type that holds every entry exactly."""
    blocks = _blocks(array)
    with np.errstate(invalid="ignore", over="ignore"):
        for dtype in _NARROW.get(array.dtype.name, ()):
            if all((block.astype(dtype) == block).all() for block in blocks):
                return np.dtype(dtype)
    return array.dtype


def write_array(archive: zipfile.ZipFile, name: str, array: NDArray[Any], compact: bool) -> None:
    """If `compact`, in a narrower type where that loses nothing, and deflated where that pays."""
    entry, dtype = zipfile.ZipInfo(name), array.dtype
    if compact and array.size > _SMALL:
        dtype, blocks = _narrowest(array), _blocks(array)
        sample = blocks[len(blocks) // 2].astype(dtype).tobytes()
        if _WORTH_DEFLATING * len(zlib.compress(sample, _QUICKEST)) < len(sample):
            entry.compress_type, entry._compresslevel = zipfile.ZIP_DEFLATED, _QUICKEST  # type: ignore[attr-defined]
    with archive.open(entry, "w", force_zip64=True) as file:
        if dtype == array.dtype:
            return np.lib.format.write_array(file, array, version=(1, 0), allow_pickle=False)
        header = {"descr": dtype.str, "fortran_order": False, "shape": array.shape}
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            file.write(block.astype(dtype).tobytes())


def _read(file: IO[bytes], wanted: Any) -> NDArray[Any]:
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    if len(shape) != 2 or (dtype if wanted is None else wanted) != np.float64 or fortran_order:
        file.seek(0)
        return np.asarray(np.lib.format.read_array(file, allow_pickle=False), dtype=wanted)
    matrix = allocate(*shape)  # K may be larger than memory
    for block in row_blocks(*shape):
        rows = matrix[block]
        rows[:] = np.frombuffer(file.read(rows.size * dtype.itemsize), dtype).reshape(rows.shape)
    return matrix


def read_array(archive: zipfile.ZipFile, name: str, dtype: Any) -> NDArray[Any]:
    """`dtype` is the array's own type, if it may have been stored in a narrower one."""
    with archive.open(name) as file:
        array = _read(file, dtype)
        if file.read(1):  # reading to the end also verifies the checksum
            raise ValueError("an array is longer than its header says")
    return array
