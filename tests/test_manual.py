"""The manual's examples run, and its links lead somewhere."""

import json
import re
import shlex
import sys

import pytest
import yaml

import graphpoison
from running import ROOT, command

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_tutorial(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    names = {}
    for cell in json.loads((ROOT / "examples" / "tutorial.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["second"].metrics["n_corrected"] == 2
    assert names["second"].upper_bound < names["first"].upper_bound
    assert names["greedy"].poisoned_error <= names["strongest"].poisoned_error


def test_an_own_matrix_and_solver():
    names = {}
    exec(next(text for text in blocks("docs/library.md", "python") if "from_influence" in text), names)
    assert names["ours"].clean_error < 0.05 < 0.3 < names["ours"].poisoned_error
    assert names["own"].poisoned_error <= names["ours"].poisoned_error <= names["ours"].upper_bound


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for text in blocks("docs/library.md", "(?:python|yaml)(?=\n# mine/)"):
        path = tmp_path / text.split()[1]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


@pytest.mark.usefixtures("mine")
def test_an_own_threat_in_a_sweep(run):
    outcome = run(*shlex.split(blocks("docs/library.md", "sh")[1])[1:])
    assert outcome.status == 0, outcome.err
    assert "warning" not in outcome.err
    idle, active = outcome.table("sweep")
    assert (idle["n_changed"], active["n_changed"], active["upper_bound"]) == ("0", "10", "")
    for name in ("poisoned_error", "transfer_logistic_regression_poisoned_error"):
        assert float(idle[name]) < float(active[name])


@pytest.mark.usefixtures("mine")
def test_an_own_solver_and_victim_in_a_sweep(run):
    outcome = run(*shlex.split(blocks("docs/library.md", "sh")[0])[1:])
    assert outcome.status == 0, outcome.err
    lines = outcome.table("sweep")
    assert [line["solver"] for line in lines] == ["heaviest", "heaviest", "greedy", "greedy"]
    assert (
        float(lines[1]["clean_error"]) < float(lines[1]["poisoned_error"]) <= float(lines[1]["upper_bound"])
    )


def test_the_reference_is_built_from_the_docstrings(tmp_path):
    built = command(ROOT, sys.executable, "docs/reference.py", str(tmp_path))
    assert built.status == 0, built.err
    page = (tmp_path / "graphpoison.html").read_text()
    assert all(f'id="{name}"' in page for name in ("audit", "BalancedVote.predict", "Result.models"))
    assert "Returns</h6>" in page


def test_the_changelog_and_the_citation_name_this_version():
    newest = re.search(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[1]
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    assert newest == cited == graphpoison.__version__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}, (
                file,
                anchor,
            )
