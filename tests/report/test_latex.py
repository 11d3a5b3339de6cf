import shutil
import subprocess

import pytest

from graphpoison.report.latex import as_latex, escaped
from graphpoison.report.sweep_view import sweep_view

AWKWARD = "[*a_b] 50% & $x^2$ #1 {\\input} <~|> é ñ 中\n\x07"


def job(error, bound=None, metric="error_rate", **more):
    return {"metric": metric, "clean_error": 0.01, "poisoned_error": error, "upper_bound": bound} | more


def body(jobs, *arguments):
    lines = as_latex(sweep_view(jobs, *arguments)).splitlines()
    return [line.removesuffix(r" \\") for line in lines if line.endswith(r"\\")]


def test_methods_stand_against_budgets_with_the_strongest_in_bold_and_the_bound_rounded_up():
    jobs = [
        job(
            0.01 + budget * (strength + seed / 50),
            bound,
            solver=solver,
            seed=seed,
            **{"constraint.c_max": budget},
        )
        for solver, strength, bound in (("pagerank", 0.1, 0.9), ("next_class", 0.2, 0.5001))
        for budget in (2, 0)
        for seed in (0, 1)
    ]
    assert body(jobs[1:], ["solver", "constraint.c_max", "seed"]) == [
        r" & \multicolumn{2}{c}{Error rate (\%)}",
        r"\multicolumn{1}{r}{Budget $c_{\max}$} & 0 & 2",
        r"No attack & 1.0 $\pm$ 0.0 & 1.0 $\pm$ 0.0",
        r"\multicolumn{3}{l}{\textit{Under attack}}",
        r"PageRank & 1.0 $\pm$ 0.0 & 25.0 (1 of 2)",
        r"Next class & 1.0 $\pm$ 0.0 & \textbf{43.0} $\pm$ 2.8",
        r"Proven bound & 50.1 $\pm$ 0.0 & 50.1 $\pm$ 0.0",
    ]


def test_of_victims_the_sturdiest_is_bold_and_a_picked_budget_is_shown():
    jobs = [job(0.3, victim="sgc", **{"picked.constraint.d_max": 4.2})]
    jobs += [job(0.2, victim="ridge", **{"picked.constraint.d_max": 1.0})]
    lines = body(jobs, ["victim"])
    assert lines[0] == r"Victim & Budget $d_{\max}$ & Error rate (\%)"
    assert lines[-2:] == ["SGC & 4.2 & 30.0", r"Ridge & 1 & \textbf{20.0}"]
    assert body(jobs, ["victim"], "poisoned_error", "victim")[2].endswith(r"$d_{\max}$} & 4.2 & 1")


def test_each_metric_has_its_own_table_and_transfer_its_own_line():
    transfer = {"transfer_svm_clean_error": 0.02, "transfer_svm_poisoned_error": 0.07}
    lines = body([job(0.25, dataset="a", **transfer), job(12.34, 123.41, "rmse", dataset="b")], ["dataset"])
    assert {
        "Svm (transfer) & a & 7.0",
        "Model & Data & RMSE",
        "Victim & b & 12.3",
        "Victim & b & 123.5",
    } < set(lines)


def test_any_text_stays_text():
    assert escaped(AWKWARD) == (
        r"{[}{*}a\_b] 50\% \& \$x\textasciicircum{}2\$ \#1 \{\textbackslash{}input\} "
        r"\textless{}\textasciitilde{}\textbar{}\textgreater{} \'{e} \~{n} (U+4E2D) (U+0007)"
    )
    jobs = [job(0.1, victim=f"{name}, {name}", **{f"a.{AWKWARD}": name}) for name in ("a", AWKWARD)]
    assert "\\input" not in "".join(body(jobs, ["victim", f"a.{AWKWARD}"]))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_table_compiles(tmp_path):
    jobs = [job(k / 9, 0.5, victim=name, **{"kernel.k": k}) for name in ("sgc", AWKWARD) for k in (1, 2)]
    table = as_latex(sweep_view(jobs, ["victim", "kernel.k"]))
    (tmp_path / "paper.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{table}\\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout
