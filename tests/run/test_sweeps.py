"""A sweep keeps its finished jobs, and shows all that differs between them."""

import pytest

from graphpoison import cli
from graphpoison.run.sweep import launching, sharing
from graphpoison.run.sweep.summary import Outcome, Summary
from running import QUICK, contents, released_outputs

SMALL = ("solver=greedy", *QUICK)


@pytest.fixture
def seeds_run(monkeypatch):
    """The seed of each job that is run. Ctrl-C is pressed in the first job with seed 7."""
    seeds, run_job = [], launching.run_job

    def watched(settings, folder):
        seeds.append(settings.seed)
        if seeds.count(7) == 1 and settings.seed == 7:
            raise KeyboardInterrupt
        return run_job(settings, folder)

    monkeypatch.setattr(launching, "run_job", watched)
    return seeds


def test_an_interrupted_sweep_writes_its_table_and_the_same_command_resumes(run, tmp_path, seeds_run):
    command = ("-m", "seed=0,7,8", *SMALL)
    assert run(*command, folder="'${now:%H-%M-%S-%f}'").status == 130
    (folder,) = tmp_path.iterdir()
    assert [line.split(",")[2] for line in (folder / "sweep.csv").read_text().splitlines()[1:]] == [
        "finished",
        "failed",
    ]
    assert "Under attack" in (folder / "sweep_means.tex").read_text()
    assert run(*command, folder="'${now:%H-%M-%S-%f}'").status == 0
    assert (seeds_run, list(tmp_path.iterdir())) == ([0, 7, 7, 8], [folder])


def test_a_sweep_gains_seeds_and_runs_a_job_again_only_if_its_data_changed(run, tmp_path, seeds_run):
    rows = "".join(f"{row % 2 + row / 100},{'ab'[row % 2]}\n" for row in range(30))
    data = tmp_path / "rows.csv"
    data.write_text(f"x,label\n{rows}")
    given = ("-m", "dataset=file", "dataset.path=rows.csv", "split.n_labeled=8", *SMALL)
    run(*given, "seed=1")
    assert "leave out 1 finished job" in run(*given, "seed=2").err
    grown = run(*given, "seed=0,1,2")
    assert [(line["seed"], line["job"]) for line in grown.table("sweep")] == [
        ("0", "2"),
        ("1", "0"),
        ("2", "1"),
    ]
    data.write_text(f"x,label\n{rows}0.5,a\n")
    assert [line["n_rows"] for line in run(*given, "seed=1").table("sweep")] == ["31"]
    assert seeds_run == [1, 2, 0, 1]
    assert not (tmp_path / "run/0").exists()


def test_impossible_pairs_are_skipped_and_what_was_picked_is_shown(run):
    swept = run("-m", "dataset=digits,diabetes", "solver=greedy,svd", "transfer=[ridge]", *QUICK)
    assert swept.status == 0
    assert "Skipping 1 job: solver=svd does not fit classification" in swept.err
    assert {"picked.constraint.d_max", "transfer_ridge_poisoned_error"} < set(swept.out.split())
    assert "picked.solver" not in swept.out
    for table in ("sweep", "sweep_means"):
        assert [line["picked.split.n_labeled"] for line in swept.table(table)] == ["20", "50"]


def test_a_graph_that_no_model_uses_is_said_to_be_ignored(run):
    note = "warning: victim=ridge uses no graph, so it ignores kernel.gamma.\n"
    assert run("-m", "victim=ridge", "kernel.gamma=1,2", *SMALL).err.count(note) == 1
    assert note not in run("victim=ridge", "kernel.gamma=1", "transfer=[label_propagation]", *SMALL).err


def test_a_released_sweep_is_redrawn_for_another_metric_with_no_job_run(tmp_path, capsys):
    sweep = released_outputs(tmp_path, "796c76f") / "sweeps/logged"
    job = contents(sweep / "0")
    assert cli.main(["redraw", str(sweep), "metric=n_labeled", "x=solver"]) == 0
    assert r"{Solver} & greedy & random".lower() in (sweep / "sweep_means.tex").read_text().lower()
    assert "{N labeled}" in (sweep / "sweep_means.tex").read_text()
    for arguments, message in (
        ([sweep, "metric=eror"], "Choose clean_error, poisoned_error"),
        ([sweep, "x=seed"], "no axis x=seed. Choose solver."),
        ([sweep / "0"], "holds no sweep"),
    ):
        assert cli.main(["redraw", *map(str, arguments)]) == 1
        assert message in capsys.readouterr().err
    assert contents(sweep / "0") == job


def test_means_count_failed_jobs_and_give_no_spread_for_one_seed():
    def job(victim, error, bound=None):
        metrics = {"metric": "error_rate", "poisoned_error": error, "upper_bound": bound}
        return Outcome(0, {"victim": victim}, metrics, seconds={"attack": 10 * error})

    jobs = [*(job("three", error, 0.9) for error in (0.1, 0.2, 0.6)), job("one", 0.5, 0.5)]
    jobs += [
        Outcome(0, {"victim": "one"}),
        Outcome(0, {"victim": "none"}),
        job("two", 0.1, 0.1),
        job("two", 0.3),
    ]
    table = Summary(jobs).means_table()
    assert (table["n_finished"], table["n_failed"]) == ([3, 1, 0, 2], [0, 1, 1, 0])
    assert table["poisoned_error_mean"] == pytest.approx([0.3, 0.5, None, 0.2])
    assert table["poisoned_error_std"] == pytest.approx([0.07**0.5, None, None, 0.02**0.5])
    assert table["upper_bound_mean"] == [0.9, 0.5, None, None]
    assert table["seconds_mean"][:3] == [3, 5, None]


def test_many_splits_hold_few_locks_at_once():
    sizes = [len(batch) for batch in sharing._batches({str(seed): [seed] for seed in range(300)}, 400)]
    assert (sum(sizes), max(sizes) < 200) == (300, True)
