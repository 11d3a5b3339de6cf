"""The rules by which the package's files may import each other. docs/development.md has the picture."""

import ast
from graphlib import TopologicalSorter

import pytest

from running import ROOT

PACKAGE = ROOT / "pipeline" / "graphpoison"
# Each may import only those before it. So `stages` never imports `audit`.
LAYERS = ("core", "data", "graph", "victims", "attacks", "certify", "stages", "audit", "report", "serving")
TOPS = ("api", "run")  # neither imports the other


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


@pytest.fixture(scope="module")
def imports():
    """For each module, the modules that it imports, also inside a function or only for type checks."""
    paths = {module_name(path): path for path in PACKAGE.rglob("*.py")}
    found = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                targets = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            elif isinstance(node, ast.Import):
                targets = [alias.name for alias in node.names]
            else:
                continue
            ours = (target.partition(".")[2] for target in targets if target.startswith("graphpoison."))
            found[name] |= paths.keys() & set(ours)
    assert "stages.plan" in found["stages.fit"]
    return found


def test_no_files_import_each_other_in_a_circle(imports):
    TopologicalSorter(imports).prepare()  # raises CycleError, which names the files


def test_a_package_imports_only_those_below_it(imports):
    for name, imported in imports.items():
        package = name.partition(".")[0]
        if package in (*LAYERS, *TOPS):
            below = LAYERS if package in TOPS else LAYERS[: LAYERS.index(package)]
            assert {other.partition(".")[0] for other in imported} <= {package, *below}, name


def test_audit_stays_the_function_once_its_package_is_loaded():
    from graphpoison.audit.assess import assess  # noqa: F401, I001
    from graphpoison import audit

    assert audit.__name__ == "audit"
