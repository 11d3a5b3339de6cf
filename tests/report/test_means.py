import shutil
import subprocess

import pytest

from graphpoison.report.means import as_latex, latex_escaped, means_table

AWKWARD = "[*a_b] 50% & $x^2$ #1 {\\input} <~|> é ñ 中\n\x07"


def job(victim, error, bound=None, metric="error_rate"):
    errors = {"clean_error": error / 10, "poisoned_error": error, "upper_bound": bound}
    return {"victim": victim, "metric": metric, **errors, "attack_seconds": 1.0, "seconds": 10 * error}


JOBS = [
    *(job("three", error, 0.9) for error in (0.1, 0.2, 0.6)),
    job("one", 0.5, 0.5),
    {"victim": "one", "seconds": 99.0},
    {"victim": "none"},
    job(AWKWARD, 0.1, 0.1),
    job(AWKWARD, 0.3),
]


def test_means_count_failed_jobs_and_give_no_spread_for_one_seed():
    table = means_table(JOBS, ["victim"], ["metric", "poisoned_error"])
    assert list(table)[:5] == ["victim", "metric", "n_finished", "n_failed", "clean_error_mean"]
    assert (table["n_finished"], table["n_failed"]) == ([3, 1, 0, 2], [0, 1, 1, 0])
    assert table["poisoned_error_mean"] == pytest.approx([0.3, 0.5, None, 0.2])
    assert table["poisoned_error_std"] == pytest.approx([0.07**0.5, None, None, 0.02**0.5])
    assert table["upper_bound_mean"] == [0.9, 0.5, None, None]
    assert table["seconds_mean"][:3] == [3, 5, None]
    assert as_latex(table, ["victim"]).splitlines()[6:9] == [
        r"three & 3 & 3.0 $\pm$ 2.6 & 30.0 $\pm$ 26.5 & 90.0 $\pm$ 0.0 & 1.00 $\pm$ 0.00 & 3.00 $\pm$ 2.65 \\",
        r"one & 1 of 2 & 5.0 & 50.0 & 50.0 & 1.00 & 5.00 \\",
        r"none & 0 of 1 & -- & -- & -- & -- & -- \\",
    ]


def test_regression_errors_beside_shares_name_their_metric():
    table = means_table([job("a", 0.25), job("b", 12.34, 123.4, "rmse")], ["victim"], [])
    lines = as_latex(table, ["victim"]).splitlines()
    assert lines[4].startswith("victim & metric & seeds & clean & attack & bound &")
    assert lines[6].startswith(r"a & error rate (\%) & 1 & 2.5 & 25.0 & -- &")
    assert lines[7].startswith("b & RMSE & 1 & 1.2 & 12.3 & 123.4 &")


def test_any_text_stays_text():
    assert latex_escaped(AWKWARD) == (
        r"{[}{*}a\_b] 50\% \& \$x\textasciicircum{}2\$ \#1 \{\textbackslash{}input\} "
        r"\textless{}\textasciitilde{}\textbar{}\textgreater{} \'{e} \~{n} (U+4E2D) (U+0007)"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_table_compiles(tmp_path):
    table = as_latex(means_table(JOBS, ["victim"], []), ["victim"])
    (tmp_path / "paper.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{table}\\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout
