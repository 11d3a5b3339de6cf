"""The files of LIBSVM's collection that the named data sets are made from."""

from dataclasses import dataclass
from pathlib import Path

from graphpoison.data.io.file import File
from graphpoison.data.io.readers.libsvm import LibsvmRows, parse_libsvm
from graphpoison.data.remarks import Remarks


@dataclass(frozen=True)
class PublishedFile:
    address: str  # below the collection's base address
    n_rows: int
    n_columns: int
    may_be_narrower: bool = False  # one half of a set need not use the last columns

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]

    def mismatch(self, shape: tuple[int, int]) -> str | None:
        """How a matrix of this shape differs from the published one, if it does."""
        n_rows, n_columns = shape
        narrowest = 0.99 * self.n_columns if self.may_be_narrower else self.n_columns
        if n_rows == self.n_rows and narrowest <= n_columns <= self.n_columns:
            return None
        return f"{n_rows:,} rows x {n_columns:,} columns, not {self.n_rows:,} x {self.n_columns:,}"


_MNIST = (PublishedFile("multiclass/mnist.scale.bz2", 60_000, 780),)  # two named sets share it
# With their shapes, by which a download is checked.
FILES = {
    "cadata": (PublishedFile("regression/cadata", 20_640, 8),),
    "mnist17": _MNIST,
    "mnist": _MNIST,
    "rcv1": (PublishedFile("binary/rcv1_train.binary.bz2", 20_242, 47_236),),
    "e2006": (
        PublishedFile("regression/E2006.train.bz2", 16_087, 150_360, may_be_narrower=True),
        PublishedFile("regression/E2006.test.bz2", 3_308, 150_360, may_be_narrower=True),
    ),
}


def read_rows(path: Path) -> LibsvmRows:
    return parse_libsvm(File(path, None, Remarks()).text, path.name)
