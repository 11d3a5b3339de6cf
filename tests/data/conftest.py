import pytest

from graphpoison.data.dataset import ReadOptions
from graphpoison.data.io.read import read_dataset


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, exactly as given."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, name="data.csv", **options: read_dataset(
        save(content, name), ReadOptions(**options)
    )
