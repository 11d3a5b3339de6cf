"""All that a program can rely on, read off a running graphpoison. `release/record.py` records it."""

import contextlib
import inspect
import io
import json
import tempfile
from pathlib import Path

import yaml

import graphpoison
from graphpoison import cli

ROOT = Path(__file__).resolve().parents[1]
SENSORS = str(ROOT / "examples" / "sensors.csv")
COMMANDS = {
    "default": [],
    "audit": ["audit", SENSORS, "victim=blend"],
    "regression": ["dataset=diabetes", "solver=svd", "split.n_held_out=20"],
    "sparse_regression": ["dataset=diabetes", "constraint=l0_l2", "constraint.c_max=2", "kernel=knn"],
    "features": ["dataset=toy", "constraint=feature_rows", "constraint.c_max=1", "solver.effort=0"],
    "targeted": ["goal=targeted", "goal.rows=[0,2]", "goal.values=7", "solver=greedy"],
    "sweep": ["-m", "dataset=toy", "solver=greedy,random"],
    "inserted": ["dataset=toy", "constraint=insert_labeled", "solver=random", "transfer=[ridge]"],
}


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [own.name, own.kind.name, None if own.default is own.empty else repr(own.default)]
        for own in parameters
    ]


def names():
    found = {}
    for name in graphpoison.__all__:
        public = getattr(graphpoison, name)
        is_data = isinstance(public, type) and (issubclass(public, Exception) or name == "Result")
        found[name] = [] if is_data else _arguments(public)
        if isinstance(public, type) and not issubclass(public, Exception):
            for member in dir(public):
                own = inspect.getattr_static(public, member)
                if not member.startswith(("_", "set_", "get_")):
                    found[f"{name}.{member}"] = _arguments(own) if inspect.isfunction(own) else []
    return found


def _dotted(tree, prefix=""):
    for key, value in tree.items():
        yield from _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [f"{prefix}{key}"]


def _yaml_keys(path):
    return sorted(_dotted(yaml.safe_load(path.read_text())))


def config_keys():
    files = sorted((ROOT / "conf").rglob("*.yaml"))
    return {path.relative_to(ROOT / "conf").as_posix(): _yaml_keys(path) for path in files}


def files(command, folder):
    """Each file that the command writes, with its columns or keys."""
    key = "hydra.sweep.dir" if "-m" in command else "hydra.run.dir"
    with contextlib.redirect_stdout(io.StringIO()):
        assert cli.main([*command, f"{key}={folder}", "tracking.enabled=false"]) == 0
    found = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name = path.relative_to(folder).as_posix()
        found[name] = []
        if path.suffix == ".csv":
            found[name] = path.read_text().partition("\n")[0].split(",")
        elif path.suffix == ".json":
            found[name] = list(json.loads(path.read_text()))
        elif path.name == "config.yaml":
            found[name] = _yaml_keys(path)
    return found


def record(path):
    with tempfile.TemporaryDirectory() as scratch:
        written = {name: files(command, Path(scratch, name)) for name, command in COMMANDS.items()}
    parts = {"names": names(), "config": config_keys(), **written}
    lines = {
        part: ",\n".join(f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in own.items())
        for part, own in parts.items()
    }
    path.write_text("{\n" + ",\n".join(f'  "{k}": {{\n{v}\n  }}' for k, v in lines.items()) + "\n}\n")
