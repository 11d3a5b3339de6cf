import os
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  its BLAS must be loaded before it can be limited
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from graphpoison import cli
from graphpoison.audit import comparison
from graphpoison.core import progress
from graphpoison.victims.model import Model
from running import Outcome

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_make_parametrize_id(val):
    """Compressed bytes hold a timestamp, and parallel workers must agree on every test's name."""
    return "bytes" if isinstance(val, bytes) else None


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Tests never touch the user's cache, data folder or tracking server."""
    os.environ["GRAPHPOISON_CACHE"] = str(tmp_path_factory.mktemp("cache"))
    for name in ("GRAPHPOISON_DATA", "MLFLOW_TRACKING_URI"):
        os.environ.pop(name, None)
    # Parallel workers already fill the cores, and BLAS threads that wait for each other would only spin.
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data beside the checkout. Without it a test skips, but in CI it fails."""
    if not (SHARED / "data").is_dir():
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(f"CI must run the tests on the outside data, but {SHARED / 'data'} is missing.")
        pytest.skip("needs ../shared")
    return SHARED


@pytest.fixture
def rival(monkeypatch):
    """Call it with a victim's name, and audits compare only that one."""
    return lambda name: monkeypatch.setattr(comparison, "rivals", lambda _: [Model.named(name)])


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Call the command in this process, in an empty folder, with MLflow off. Results go to `folder`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(progress, "enable", lambda: None)

    def call(*arguments, folder="run"):
        key = "hydra.sweep.dir" if "-m" in arguments else "hydra.run.dir"
        status = cli.main([*map(str, arguments), f"{key}={folder}", "tracking.enabled=false"])
        return Outcome(status, *capsys.readouterr(), tmp_path / folder)

    return call
