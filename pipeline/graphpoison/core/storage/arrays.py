"""One array in a zip, read and written a block at a time, so that it is never in memory twice."""

import zipfile
import zlib
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from graphpoison.core.arrays import row_blocks
from graphpoison.core.resources import allocate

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
