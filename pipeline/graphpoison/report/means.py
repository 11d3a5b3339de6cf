"""A sweep's means and standard deviations over seeds, as columns and as LaTeX."""

import math
import statistics
import unicodedata
from collections.abc import Iterable, Sequence

from graphpoison.core.arrays import Columns
from graphpoison.report.comparison import Record, grouped, is_number, values_in_all
from graphpoison.report.formats import columns_of
from graphpoison.report.rounding import METRIC_NAMES, SHARES

# What the LaTeX table shows, and its headers.
_ERRORS = {"clean_error": "clean", "poisoned_error": "attack", "upper_bound": "bound"}
_TARGET_ERRORS = {"target_clean_error": "targets, clean", "target_poisoned_error": "targets, attack"}
_TIMES = {"attack_seconds": "attack (s)", "seconds": "job (s)"}
_DIGITS = 3  # significant, of a regression error; the spread over seeds seldom leaves more

_LATEX_SPECIALS = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
    # At the start of a line, these two would belong to the \\ before.
    "[": "{[}",
    "*": "{*}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Unicode's combining marks, and the commands that set them in LaTeX's default font.
_LATEX_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def means_table(records: Sequence[Record], keys: Sequence[str], measured: Sequence[str]) -> Columns:
    """A line for each setting of the `keys`, with the mean and deviation of those `measured` that are numbers.

    The records of failed jobs have no `metric`, and are only counted.
    """
    numeric = [name for name in measured if any(is_number(record.get(name)) for record in records)]
    names = dict.fromkeys([*_ERRORS, *_TIMES, *numeric])
    lines = []
    for setting, jobs in grouped(records, lambda record: tuple(map(record.get, keys))).items():
        finished = [job for job in jobs if "metric" in job]
        line = dict(zip(keys, setting, strict=True))
        line["metric"] = finished[0]["metric"] if finished else None
        line["n_finished"] = len(finished)
        line["n_failed"] = len(jobs) - len(finished)
        for name in names:
            values = [float(value) for value in values_in_all(finished, name)]
            line[f"{name}_mean"] = statistics.mean(values) if values else None
            line[f"{name}_std"] = statistics.stdev(values) if len(values) > 1 else None
        lines.append(line)
    return columns_of(lines)


def _latex_letter(letter: str) -> str:
    if letter.isascii() and letter.isprintable():
        return _LATEX_SPECIALS.get(letter, letter)
    decomposed = unicodedata.normalize("NFD", letter)
    base = decomposed[0]
    accent = _LATEX_ACCENTS.get(decomposed[1:])
    if accent and base.isascii() and base.isalpha():
        return f"\\{accent}{{{base}}}"
    return f"(U+{ord(letter):04X})"  # pdflatex stops at a letter that its fonts lack


def latex_escaped(text: str) -> str:
    """The text on one line, such that it compiles with plain LaTeX."""
    one_line = " ".join(text.split())
    return "".join(map(_latex_letter, unicodedata.normalize("NFC", one_line)))


def _mean_cell(line: Record, name: str, form: str, factor: float = 1) -> str:
    values = [line[f"{name}_mean"], line[f"{name}_std"]]
    texts = [f"{factor * value:{form}}" for value in values if value is not None]
    return r" $\pm$ ".join(texts) or "--"


def _error_cells(line: Record, names: Iterable[str]) -> list[str]:
    """All with the same decimals, so that rounding never puts an attack above its bound."""
    if line["metric"] in SHARES:
        return [_mean_cell(line, name, ".1f", factor=100) for name in names]
    exponent = math.floor(math.log10(line["poisoned_error_mean"] or 1))
    decimals = max(0, _DIGITS - 1 - exponent)
    form = f".{decimals}f" if abs(exponent) < 7 else f".{_DIGITS - 1}e"
    return [_mean_cell(line, name, form) for name in names]


def _seeds_cell(line: Record) -> str:
    if line["n_failed"]:
        return f"{line['n_finished']} of {line['n_finished'] + line['n_failed']}"
    return str(line["n_finished"])


def as_latex(table: Columns, keys: Sequence[str]) -> str:
    """The main columns of a `means_table` over these `keys`, as a tabular for a paper."""
    lines = [dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True)]
    errors = _ERRORS | {name: title for name, title in _TARGET_ERRORS.items() if f"{name}_mean" in table}
    units = {line["metric"]: METRIC_NAMES[line["metric"]] for line in lines if line["metric"]}
    units |= {metric: f"{units[metric]} (%)" for metric in SHARES if metric in units}
    text_columns = [*keys, "metric"] if len(units) > 1 else [*keys]
    percent = " (%)" if all(metric in SHARES for metric in units) else ""
    titles = [*text_columns, "seeds", *(title + percent for title in errors.values()), *_TIMES.values()]
    alignment = "l" * len(text_columns) + "r" * (len(titles) - len(text_columns))
    source = [
        f"% Mean and sample standard deviation over the seeds that finished, of the {' or '.join(units.values())}.",
        "% A dash stands where there is no value, such as a bound for a threat that has none.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        " & ".join(map(latex_escaped, titles)) + r" \\",
        r"\hline",
    ]
    for line in lines:
        line_with_unit = line | {"metric": units.get(line["metric"])}
        setting = [line_with_unit[name] for name in text_columns]
        texts = ["--" if value is None else latex_escaped(str(value)) for value in setting]
        times = [_mean_cell(line, name, ".2f") for name in _TIMES]
        source.append(" & ".join([*texts, _seeds_cell(line), *_error_cells(line, errors), *times]) + r" \\")
    return "\n".join([*source, r"\hline", r"\end{tabular}", ""])
