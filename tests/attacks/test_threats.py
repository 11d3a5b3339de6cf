"""A threat is one file and one YAML file, and is proved only if it says so."""

import shutil
import sys

import pytest
import yaml

from graphpoison import attacks
from graphpoison.attacks.goal import Goal
from graphpoison.attacks.solvers import Solver
from graphpoison.attacks.threat import Poison, Threat
from graphpoison.core.storage import bundle
from running import ROOT

CUT_EDGES = '''
from dataclasses import dataclass, replace

import numpy as np

from graphpoison.attacks.problem import Answer, SelfSolvingProblem
from graphpoison.attacks.threat import Poison, Threat


@dataclass(frozen=True)
class Cut(Answer):
    nodes: np.ndarray


@dataclass(frozen=True)
class CutLabels(Threat):
    """The first labelled nodes lose their edges."""

    name, subject, budgets, problem_type = "cut", "Cutting edges", ("c_max",), SelfSolvingProblem

    def problem(self, victim):
        return SelfSolvingProblem(lambda seed: Cut(victim.split.labeled[: self.c_max]))

    def apply(self, split, answer):
        return Poison(self, split.labels, {"nodes": answer.nodes})

    def poisoned_data(self, split, poison):
        kept = ~np.isin(np.arange(len(split.rows)), poison.changed["nodes"])
        return replace(split, weights=(split.weights * kept * kept[:, None]).tocsr())

    def action(self, split):
        return f"Cutting off {self.c_max} label"

    def tables(self, split, poison):
        return {"cut.csv": split.about(poison.changed["nodes"], {})}
'''


@pytest.fixture
def cut(tmp_path, monkeypatch):
    (tmp_path / "code/cut").mkdir(parents=True)
    (tmp_path / "code/cut/__init__.py").touch()
    (tmp_path / "code/cut/threats.py").write_text(CUT_EDGES)
    monkeypatch.setattr(attacks, "__path__", [*attacks.__path__, str(tmp_path / "code")])
    shutil.copytree(ROOT / "conf", tmp_path / "conf")
    (tmp_path / "conf/constraint/cut.yaml").write_text("name: cut\nc_max: 1\n")
    # A path from a to b. Without a, both of the rows beside it go to b.
    (tmp_path / "edges.csv").write_text("source,target\n" + "".join(f"{n},{n + 1}\n" for n in range(5)))
    (tmp_path / "labels.csv").write_text("id,label\n0,a\n5,b\n")
    yield "--config-path=conf", "audit", "edges.csv", "dataset.labels=labels.csv", "constraint=cut"
    for name in ("cut", "cut.threats"):
        sys.modules.pop(f"graphpoison.attacks.{name}", None)


def test_a_new_threat_is_refitted_and_has_its_own_words_and_no_bound(run, cut):
    outcome = run(*cut, "victim=label_propagation")
    assert (outcome.metrics["poisoned_error"], outcome.metrics["upper_bound"]) == (0.5, None)
    assert "Cutting off 1 label changes 50.00% of the predictions." in outcome.out
    assert "Cutting edges has no proven bound" in outcome.out
    assert "optimal" not in outcome.out
    assert [line["row"] for line in outcome.table("cut")] == ["0"]
    assert outcome.table("perturbation") == []
    assert not (outcome.folder / "verify.csv").exists()
    assert "The table is in cut.csv" in (outcome.folder / "report.html").read_text()


def test_a_solver_for_labels_is_refused_for_it(run, cut):
    assert "solver=greedy does not fit classification with constraint=cut. Choose auto or random" in (
        run(*cut, "solver=greedy").err
    )


def test_its_output_is_stored(cut, tmp_path):
    poison = Poison(Threat.chosen("cut", Goal((1,), ("a",)), c_max=2), None)
    bundle.save(tmp_path / "attack.npz", poison)
    assert bundle.load(tmp_path / "attack.npz") == poison


def test_each_threat_has_a_yaml_file_with_its_options():
    files = {
        path.stem: yaml.safe_load(path.read_text()) for path in (ROOT / "conf/constraint").glob("*.yaml")
    }
    assert {name: list(own) for name, own in files.items()} == {
        name: ["name", *kind.option_names()] for name, kind in Threat.catalog().items()
    }


@pytest.mark.parametrize(
    ("threat", "solvers"),
    [
        ("l0", "auto degree exhaustive greedy pagerank probabilistic random"),
        ("l2", "auto degree pagerank random svd trust_region"),
        ("l0_l2", "auto degree exhaustive pagerank random sparse_pca"),
        ("feature_rows", "auto centroid proximal random"),
        ("insert_unlabeled", "auto centroid random"),
        ("edges", "auto dice next_class random"),
    ],
)
def test_a_solver_fits_by_the_type_of_its_problem(threat, solvers):
    problem_type = Threat.kind(threat).problem_type
    assert [name for name, kind in Solver.catalog().items() if kind.fits(problem_type)] == solvers.split()
