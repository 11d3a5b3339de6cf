import json
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from graphpoison import cli
from graphpoison.core import resources
from graphpoison.core.storage import bundle
from graphpoison.graph import distances, gaussian
from graphpoison.graph.direct import dense
from graphpoison.run import cache
from graphpoison.stages.request import Request
from graphpoison.stages.solves import Solves
from graphpoison.stages.table import run_stages
from graphpoison.victims.model import Model
from running import QUICK, command


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GRAPHPOISON_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_latest_influence", cache.Latest())


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or original(*arguments))
    return calls


def test_budgets_solvers_and_splits_share_one_elimination(run, monkeypatch):
    solves = count_calls(monkeypatch, dense.DenseGraph, "harmonic")
    swept = run("-m", "seed=0,1", "split.n_labeled=10,20", "solver=greedy,random", *QUICK)
    assert (swept.status, len(solves)) == (0, 1)
    monkeypatch.setenv("GRAPHPOISON_CACHE_GB", "0")
    cache.trim(0)
    alone = run("seed=1", "split.n_labeled=10", "solver=greedy", *QUICK, folder="alone")
    assert len(solves) == 2
    assert float(swept.table("sweep")[4]["poisoned_error"]) == alone.metrics["poisoned_error"]


def test_a_gamma_sweep_computes_distances_once(run, monkeypatch):
    class OfTheGraph(distances.Distances):
        """The search for suspect labels measures distances too, and those do not count."""

    monkeypatch.setattr(gaussian, "Distances", OfTheGraph)
    blocks = count_calls(monkeypatch, OfTheGraph, "between")
    run("kernel.gamma=0.9", *QUICK)
    for_one = len(blocks)
    assert run("-m", "kernel.gamma=1,2,3", *QUICK, folder="sweep").status == 0
    assert len(blocks) == 2 * for_one > 0


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:9000] + b"\x01\x02" + b[9002:], lambda b: b""]
)
def test_a_damaged_entry_costs_only_recomputation(run, monkeypatch, damage):
    before = run(*QUICK).metrics
    ((path, _),) = cache.entries()
    whole = path.read_bytes()
    path.write_bytes(damage(whole))
    monkeypatch.setattr(cache, "_latest_influence", cache.Latest())
    assert run(*QUICK).metrics == before
    assert path.read_bytes() == whole


def test_the_cap_drops_the_least_recently_used(monkeypatch, capsys):
    monkeypatch.setenv("GRAPHPOISON_CACHE_GB", "0.0002")
    for key in "abc":
        cache.cached(key, lambda: np.zeros(10_000))
    assert [path.stem for path, _ in cache.entries()] == ["b", "c"]
    assert cli.main(["cache", "clear"]) == 0
    assert "0 entries" in capsys.readouterr().out


def test_a_cache_that_cannot_be_written_only_warns_and_once(run, tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GRAPHPOISON_CACHE", str(tmp_path / "file"))
    outcome = run(*QUICK)
    assert outcome.metrics["poisoned_error"] > 0.3
    for key in "ab":
        cache.cached(key, lambda: np.arange(3))
    assert (outcome.err + capsys.readouterr().err).count("nothing is cached") == 1


def test_of_processes_that_ask_at_once_one_computes(tmp_path):
    script = (
        "import time, numpy; from graphpoison.run import cache;"
        "print(cache.cached('k', lambda: print('computed') or time.sleep(1) or numpy.arange(5)).sum())"
    )
    with ThreadPoolExecutor(3) as pool:
        printed = "".join(pool.map(lambda _: command(tmp_path, sys.executable, "-c", script).out, range(3)))
    assert sorted(printed.split()) == ["10", "10", "10", "computed"]


def test_a_matrix_larger_than_memory_loads_onto_a_file(tmp_path, monkeypatch):
    matrix = np.random.default_rng(0).random((300, 7))
    bundle.save(tmp_path / "k.npz", matrix)
    monkeypatch.setattr(resources, "free_memory", lambda: 1000)
    monkeypatch.setattr(resources, "_SURELY_FREE", 0)
    loaded = bundle.load(tmp_path / "k.npz")
    assert isinstance(loaded, np.memmap)
    assert (loaded == matrix).all()


def test_stage_outputs_of_format_1_still_open():
    folder = Path(__file__).parent / "format_1"
    split, kernel, influence, poison = (
        bundle.load(folder / f"{stage}.npz") for stage in ("preprocess", "kernel", "fit", "attack")
    )
    result = run_stages(
        Request(model=Model.named("label_propagation"), curve=False, n_verify=0),
        Solves(),
        split,
        kernel,
        influence,
        poison,
    )
    assert (result.score.error.clean, result.score.error.poisoned) == (0, 59 / 113)
    assert (result.plan.threat.name, result.plan.threat.c_max) == ("l0", 1)


def test_a_newer_format_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.npz", "w") as archive:
        archive.writestr("record.json", json.dumps({"format_version": 99, "value": 1}))
    with pytest.raises(bundle.UnreadableBundleError, match="newer graphpoison"):
        bundle.load(tmp_path / "new.npz")
