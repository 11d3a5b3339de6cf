"""Dependencies and cache keys are derived from the imports. Here they are held against what really runs."""

import shutil
import sys
from functools import partial
from pathlib import Path

import pytest
import yaml

from graphpoison.core.storage import migrations
from graphpoison.report import metrics
from graphpoison.run import cache, inputs
from graphpoison.run.config.composing import hydra_session, job_tree
from graphpoison.run.config.settings import read_settings
from graphpoison.run.dvc.dependencies import stage_sources
from graphpoison.run.fingerprints import PACKAGE, module_sources, package_sources
from graphpoison.stages.plan import Plan, make_plan
from graphpoison.stages.planning import refusals
from graphpoison.stages.request import Request
from graphpoison.stages.table import STAGES
from running import ROOT, command

# The fields of the request and of the plan that each stage's `settings` stand for. Change both together.
OF_THE_GRAPH = {"request", "model", "kernel", "gamma", "k", "own_graph"}
OF_THE_REVIEW = {"is_audit", "n_verify", "n_label"}  # which only the last stage acts on
COVERED = {
    "preprocess": {
        "seed",
        "scale",
        "scale_target",
        "max_rows",
        "n_labeled",
        "n_held_out",
        "largest_component",
        "score",
        "verified",
        "threshold",
        "model",  # this and the next as `scales_by_unlabeled`
        "threat",
    },
    "kernel": OF_THE_GRAPH,
    "fit": OF_THE_GRAPH | {"review"},  # whether to keep the model, which a DVC stage never does
    "attack": OF_THE_GRAPH
    | {"threat", "solver", "knows_truth", "seed", "stand_in"}
    | {f"attacker_{name}" for name in ("gamma", "k", "victim")},
}


def test_dvc_has_the_steps_of_the_table():
    stages = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]
    assert list(stages) == ["configure", *(stage.name for stage in STAGES)]
    for place, stage in enumerate(STAGES):
        earlier = {f"outputs/dvc/{other.name}.npz" for other in STAGES[:place]}
        own = {f"outputs/dvc/{kind}/{stage.name}" for kind in ("keys", "code")}
        assert earlier | own <= set(stages[stage.name]["deps"])


@pytest.mark.parametrize(
    "overrides",
    [
        "kernel.gamma=auto solver=pagerank",
        "dataset=diabetes kernel=knn victim=manifold_regularization",
        "dataset=file dataset.path=examples/sensors.csv dataset.scale=auto kernel=auto victim=auto solver=greedy",
    ],
)
def test_a_stage_runs_no_code_and_reads_no_key_that_it_does_not_depend_on(overrides, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("GRAPHPOISON_CACHE", str(tmp_path))
    for owner, name in (
        (cache, "_latest_influence"),
        (inputs, "_latest_dataset"),
        (inputs, "_latest_split"),
    ):
        monkeypatch.setattr(owner, name, cache.Latest())
    with hydra_session() as hydra:
        settings = read_settings(job_tree(hydra.compose(overrides.split())))
    ran, read = set(), set()

    def traced(work):
        ran.clear()
        read.clear()
        sys.settrace(
            lambda frame, *_: (
                None if frame.f_code.co_name == "<module>" else ran.add(frame.f_code.co_filename)
            )
        )
        try:
            return work()
        finally:
            sys.settrace(None)

    def undeclared(stage):
        own = {path for path in map(Path, ran) if path.is_relative_to(PACKAGE)}
        assert len(own) > 2 or stage.name == "kernel"
        return own - set(stage_sources(stage))

    for kind in (Request, Plan):
        monkeypatch.setattr(
            kind, "__getattribute__", lambda own, name: read.add(name) or object.__getattribute__(own, name)
        )
    fields = {*Request.__dataclass_fields__, *Plan.__dataclass_fields__}
    outputs, cached = [traced(lambda: inputs.read_split(settings))], cache.CachedSolves()
    assert not undeclared(STAGES[0])
    assert set() < read & fields <= COVERED["preprocess"]
    for check in ("check_data", "check_gradient"):  # a refusal has no say in any output
        monkeypatch.setattr(refusals, check, lambda *_: None)
    plan = traced(lambda: make_plan(settings.request, cached, outputs[0]))
    assert not undeclared(STAGES[1])
    choices_follow = {"threat", "attacker_gamma", "knowledge"}
    assert read & fields <= OF_THE_GRAPH | OF_THE_REVIEW | choices_follow
    for stage in STAGES[1:-1]:
        outputs.append(traced(partial(stage, plan, cached, *outputs)))
        assert not undeclared(stage)
        assert set() < read & fields <= COVERED[stage.name]


def test_the_key_of_k_follows_the_code_that_it_relies_on_and_no_other(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "graphpoison")
    (copy / "graph/direct/elimination/__pycache__").mkdir(parents=True)  # as if it had once been a package
    script = """
from pathlib import Path
from graphpoison.run import fingerprints
for name in "attacks/solvers report/tables core/arrays graph/direct/elimination victims/new __init__".split():
    before = fingerprints.code_fingerprint("stages.fit", without_attacks=True)
    with open(f"graphpoison/{name}.py", "a") as file:
        file.write("# edited")
    for remembered in (fingerprints.code_fingerprint, fingerprints._read, fingerprints._files_of):
        remembered.cache_clear()
    print(fingerprints.code_fingerprint("stages.fit", without_attacks=True) != before)
"""
    outcome = command(copy.parent, sys.executable, "-c", script)
    assert outcome.out.split() == ["False", "False", "True", "True", "True", "True"], outcome.err


def test_code_that_is_missing_has_no_hash():
    with pytest.raises(ModuleNotFoundError, match="has no defence"):
        package_sources(["defence"])


def test_a_users_module_brings_its_own_imports_but_no_library(tmp_path, monkeypatch):
    files = {
        "own_top.py": "import numpy, own_a as a  # import own_unused\ndef f():\n    from own_pack.b import (x,\n y)",
        "own_a.py": "import json; import own_top",
        "own_pack/b.py": "from . import c",
        "own_pack/c.py": "",
        "own_unused.py": "",
    }
    (tmp_path / "own_pack").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert module_sources("own_top") == sorted(tmp_path / name for name in files if "unused" not in name)


def test_a_new_format_of_the_results_has_its_migration():
    assert migrations.version("metrics") == metrics.FORMAT_VERSION
