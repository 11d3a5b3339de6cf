import sys
import zipfile

from running import ROOT, command, released_outputs


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    built = command(ROOT, sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path))
    assert built.status == 0, built.err
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    (tmp_path / "d.csv").write_text("x,label\n0,a\n3,b\n0.5,\n2.5,\n")
    (tmp_path / "mine" / "solver").mkdir(parents=True)
    (tmp_path / "mine" / "solver" / "own.yaml").write_text("_target_: own.idle")
    (tmp_path / "own.py").write_text("def idle(problem): return problem.labels")
    released_outputs(tmp_path)  # a ready store saves the time to make one
    script = (
        "import sys; from graphpoison import cli; from graphpoison.run.config.composing import CONF; print(CONF);"
        "sys.exit(cli.main(['audit', 'd.csv', 'hydra.run.dir=run', '--config-dir', 'mine', 'solver=own']))"
    )
    outcome = command(tmp_path, sys.executable, "-c", script, PYTHONPATH=str(tmp_path / "site"))
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.startswith(str(tmp_path / "site"))
    assert (tmp_path / "run" / "report.html").exists()
    assert list((tmp_path / "outputs" / "mlflow-artifacts").rglob("report.html"))
