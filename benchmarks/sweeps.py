"""Whole commands, MLflow included: sweeps against one first run, and start-up against the imports."""

import csv

from benchmarks.dense import parse
from benchmarks.harness import Bench, data_file, fastest, show

LIBRARIES = (
    "import hydra, omegaconf, numpy, scipy.linalg, scipy.sparse, sklearn.datasets, matplotlib.pyplot, mlflow"
)
SWEEPS = {
    "30 greedy budgets": "constraint.c_max=range(1,31)",
    "ten splits": "seed=range(10)",
    "four numbers of labels": "split.n_labeled=50,100,200,300",
    "three gammas": "kernel.gamma=0.6,0.4,0.5",
}
SMALL_TABLES = {  # every table of up to 5,000 rows
    **{
        f"tables/{name}.csv": ["dataset.target=-1"]
        for name in [
            "abalone",
            "ecoli",
            "glass",
            "ionosphere",
            "iris",
            "oil-spill",
            "pima-indians-diabetes",
            "sonar",
            "wheat-seeds",
        ]
    },
    "tables/winequality-red.csv": ["dataset.target=quality"],
    "tables/heart_scale": [],
    "tables/small_train.dat.bz2": [],
}


def startup(bench: Bench) -> None:
    bench.forget_store()
    bench.command()  # for the bytecode
    imports = fastest([bench.python("-c", LIBRARIES) for _ in range(3)])
    show("importing the libraries", imports)
    show("the default run", fastest([bench.command() for _ in range(3)]), imports.seconds, "the imports")
    bench.forget_store()
    show("the default run, making the MLflow store", bench.command(), imports.seconds, "the imports")
    show("--help", bench.python("-m", "graphpoison", "--help"), imports.seconds, "the imports")


def audits(bench: Bench) -> None:
    commands = {name: ("audit", str(data_file(name)), *options) for name, options in SMALL_TABLES.items()}
    for command in ((), *commands.values()):  # for the store, the bytecode and the compiled kernels
        bench.command(*command)
    default = fastest([bench.command() for _ in range(3)])
    show("the default run", default)
    for name, command in commands.items():
        bench.forget_solves()
        show(f"audit of {name}", bench.command(*command), default.seconds, "the default run")


def sweeps(bench: Bench) -> None:
    data_file("mnist.scale.bz2")
    bench.call(parse, ["dataset=mnist17"])
    bench.command()  # for the store
    job = ("dataset=mnist17", "solver=greedy")
    bench.forget_solves()
    first = bench.command(*job)
    show("one first run of mnist17, greedy", first)
    for name, swept in SWEEPS.items():
        bench.forget_solves()
        sweep = bench.command("-m", *job, swept)
        show(name, sweep, first.seconds, "one run")
        with (sweep.result["folder"] / "sweep.csv").open() as file:
            same_job = [line for line in csv.DictReader(file) if int(line["c_max"]) == first.result["c_max"]]
        bench.agree(
            "its job with the same settings",
            float(same_job[0]["poisoned_error"]) == first.result["poisoned_error"],
        )
