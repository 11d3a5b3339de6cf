"""A sweep as a table for a paper: methods by budgets, with means and deviations over the seeds."""

import math
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from graphpoison.report.rounding import LAST_DIGITS, is_bound
from graphpoison.report.sweep_view import (
    ATTACK,
    PICKED,
    Record,
    SweepView,
    by_setting,
    grouped,
    is_attackers_method,
    is_number,
    span,
    tightest,
    values_in_all,
)

_DIGITS = 3  # significant, of a value that is no share; the spread over seeds seldom leaves more
_TITLES = {
    "constraint": "Threat",
    "constraint.c_max": r"Budget $c_{\max}$",
    "constraint.d_max": r"Budget $d_{\max}$",
    "constraint.c_max or d_max": "Budget",
    "constraint.share": "Budget, as a share",
    "dataset": "Data",
    "kernel.gamma": r"$\gamma$",
    "kernel.k": "Neighbours",
    "knowledge.gamma": r"Attacker's $\gamma$",
    "split.n_labeled": "Labels",
}
_NAMES = {
    "l0": r"$\ell_0$",
    "l2": r"$\ell_2$",
    "l0_l2": r"$\ell_0$ and $\ell_2$",
    "feature_l2": r"Features, $\ell_2$",
    "dice": "DICE",
    "gcn": "GCN",
    "knn": "kNN",
    "pagerank": "PageRank",
    "sgc": "SGC",
    "sparse_pca": "Sparse PCA",
    "svd": "SVD",
}
_SPECIALS = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {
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
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def _escaped_letter(letter: str) -> str:
    if letter.isascii() and letter.isprintable():
        return _SPECIALS.get(letter, letter)
    decomposed = unicodedata.normalize("NFD", letter)
    base = decomposed[0]
    accent = _ACCENTS.get(decomposed[1:])
    if accent and base.isascii() and base.isalpha():
        return f"\\{accent}{{{base}}}"
    return f"(U+{ord(letter):04X})"  # pdflatex stops at a letter that its fonts lack


def escaped(text: str) -> str:
    """The text on one line, such that it compiles with plain LaTeX."""
    one_line = " ".join(text.split())
    return "".join(map(_escaped_letter, unicodedata.normalize("NFC", one_line)))


def _in_words(name: str) -> str:
    return escaped(name[:1].upper() + name[1:].replace("_", " "))


def _title(key: str) -> str:
    key = key.removeprefix(PICKED)
    return _TITLES.get(key) or _in_words(key.replace(".", " "))


def _value(key: str, value: Any) -> str:
    """The name of a victim, a solver or the like is put in words. Any other value may be a file, and stays."""
    if value is None:
        return "--"
    if "." in key.removeprefix(PICKED) or key == "dataset":
        return escaped(str(value))
    name, comma, options = str(value).partition(", ")
    return (_NAMES.get(name) or _in_words(name)) + (comma and f", {escaped(options)}")


def _column_key(records: Sequence[Record], keys: Sequence[str]) -> str | None:
    """A budget if one was swept, else the threat, a number or the data set. Methods stay in the rows."""

    def preference(key: str) -> tuple[bool, bool, bool, bool]:
        is_numeric = all(is_number(record[key]) for record in records)
        is_of_threat = key.startswith("constraint")
        return is_of_threat and is_numeric, is_of_threat, is_numeric, key == "dataset"

    varied = [key for key in keys if len(by_setting(records, [key])) > 1]
    return max((key for key in varied if any(preference(key))), key=preference, default=None)


@dataclass(frozen=True)
class _Numbers:
    """All cells of a table have the same decimals, so that rounding never puts an attack above its bound."""

    factor: int
    decimals: int  # negative for a large value

    def rounded(self, value: float, measure: str = ATTACK) -> float:
        """What is proven is rounded outwards, and so is still proven."""
        n_steps = self.factor * value * 10.0**self.decimals
        if is_bound(measure):
            n_steps = math.ceil(n_steps * (1 - LAST_DIGITS))
        elif measure == "certified_share":
            n_steps = math.floor(n_steps * (1 + LAST_DIGITS))
        return round(n_steps) / 10.0**self.decimals

    def text(self, rounded: float) -> str:
        return f"{rounded:.{max(0, self.decimals)}f}"


def _best(measure: str, keys: Sequence[str]) -> tuple[Any, list[str]]:
    """`max` or `min`, and the keys of the methods that compete: the attackers if they vary, else the victims."""
    attackers = [key for key in keys if is_attackers_method(key)]
    rivals = attackers or [key for key in keys if key.startswith(("victim", "kernel"))]
    if measure in ("certified_share", "safe_budget"):
        return max, rivals
    if is_bound(measure) or measure.endswith("seconds"):
        return min, rivals
    if measure.endswith(("_error", "_attack")):
        return (max if attackers else min), rivals
    return max, []  # a count, say, of which no value is the best


class _Tabular:
    """The table of those of a view's records that have one metric."""

    def __init__(self, view: SweepView, metric: str, records: Sequence[Record]) -> None:
        self.view = view
        self.records = records
        keys = [key for key in view.keys if key != "seed" and span(records, key)]
        self.x = view.x or _column_key(records, keys)
        # The attacker's keys come last, so that the methods that compete stand together.
        self.keys = sorted((key for key in keys if key != self.x), key=is_attackers_method)
        self.places = list(grouped(records, self._place))
        if all(map(is_number, self.places)):
            self.places.sort()
        self.n_seeds = max(map(len, by_setting(records, [*keys, self.x or ""]).values()))
        self.picked = [name for name in view.picked if span(records, name)]
        # A setting that follows from the column gets a line of the header, and any other a column of its own.
        n_places = len(self.places)
        self.of_columns = [
            name for name in self.picked if self.x and len(by_setting(records, [self.x, name])) == n_places
        ]
        self.of_rows = [name for name in self.picked if name not in self.of_columns]
        self.n_labels = max(1, len(self.keys) + len(self.of_rows))
        self.unit = _in_words(view.unit(metric)) + " on the targets" * view.is_targeted
        if view.is_share(metric):
            self.unit += r" (\%)"
            self.numbers = _Numbers(100, 1)
        else:
            largest = max(abs(record[ATTACK]) for record in records) or 1
            self.numbers = _Numbers(1, _DIGITS - 1 - math.floor(math.log10(largest)))

    def _place(self, record: Record) -> Any:
        return record[self.x] if self.x else None

    def _line(self, labels: Sequence[str], cells: Sequence[str]) -> str:
        padding = [""] * (self.n_labels - len(labels))
        return " & ".join([*labels, *padding, *cells]) + r" \\"

    def _header(self) -> list[str]:
        titles = [_title(key) for key in (*self.keys, *self.of_rows)]
        if self.x is None:
            return [self._line(titles, [self.unit])]
        heading = rf"\multicolumn{{{len(self.places)}}}{{c}}{{{self.unit}}}"
        lines = [self._line([], [heading])]
        columns = grouped(self.records, self._place)
        for name in (self.x, *self.of_columns):
            cells = [_value(name, span(columns[place], name)) for place in self.places]
            lines.append(
                " & ".join([rf"\multicolumn{{{self.n_labels}}}{{r}}{{{_title(name)}}}", *cells]) + r" \\"
            )
        if len(titles) > 1:
            lines.append(self._line(titles, [""] * len(self.places)))
        return lines

    def _cell(self, values: Sequence[float], mean: float, is_best: bool) -> str:
        text = self.numbers.text(mean)
        if is_best:
            text = rf"\textbf{{{text}}}"
        if len(values) > 1:
            text += rf" $\pm$ {self.numbers.text(self.numbers.rounded(statistics.stdev(values)))}"
        if len(values) < self.n_seeds:
            text += f" ({len(values)} of {self.n_seeds})"
        return text

    def _cells(self, records: Sequence[Record], name: str, keys: Sequence[str]) -> dict[tuple[Any, ...], str]:
        """The cells of one column that have a value, by their row's setting of the `keys`."""
        measure = self.view.measure if name == ATTACK else name
        choose, rivals = _best(measure, keys)
        cells: dict[tuple[Any, ...], str] = {}
        for contest in by_setting(records, [key for key in keys if key not in rivals]).values():
            values = {row: values_in_all(seeds, name) for row, seeds in by_setting(contest, keys).items()}
            means = {
                row: self.numbers.rounded(statistics.mean(found), measure)
                for row, found in values.items()
                if found
            }
            best = choose(means.values()) if len(set(means.values())) > 1 else None
            cells |= {row: self._cell(values[row], mean, mean == best) for row, mean in means.items()}
        return cells

    def _section(self, name: str, title: str) -> list[str]:
        """The lines of the clean error, the attack or the bound. Only the attack has a line for each attacker."""
        records = self.records
        keys = self.keys
        if name != ATTACK:
            keys = [key for key in keys if not is_attackers_method(key)]
            records = tightest(records, name, [*keys, self.x or ""])
        by_place = grouped(records, self._place)
        columns = [self._cells(by_place[place], name, keys) for place in self.places]
        blocks = by_setting(records, [key for key in keys if not is_attackers_method(key)]).values()
        lines = []
        for block in blocks:
            for row, jobs in by_setting(block, keys).items():
                labels = [_value(key, jobs[0][key]) if key in keys else "" for key in self.keys]
                if keys or name == ATTACK:
                    labels += [_value(picked, span(jobs, picked)) for picked in self.of_rows]
                if not any(labels):
                    labels = [title]
                if any(row in column for column in columns):
                    lines.append(self._line(labels, [column.get(row, "--") for column in columns]))
        if not lines:
            return []
        has_heading = title and not lines[0].startswith(f"{title} &")
        width = self.n_labels + len(self.places)
        heading = [rf"\multicolumn{{{width}}}{{l}}{{\textit{{{title}}}}} \\"] if has_heading else []
        return [r"\hline", *heading, *lines]

    def source(self) -> list[str]:
        return [
            f"% Mean and sample standard deviation over {self.n_seeds} seed(s). Bounds are rounded up.",
            "% Bold is the strongest of several attackers, or else the sturdiest of several victims.",
            rf"\begin{{tabular}}{{{'l' * self.n_labels}{'r' * len(self.places)}}}",
            r"\hline",
            *self._header(),
            *self._section("clean_error", "No attack"),
            *self._section(ATTACK, "Under attack" if self.view.measure == ATTACK else ""),
            *self._section("upper_bound", "Proven bound"),
            r"\hline",
            r"\end{tabular}",
            "",
        ]


def as_latex(view: SweepView) -> str:
    """One tabular for each metric, as error rates and RMSEs share neither their unit nor their budgets."""
    by_metric = grouped(view.records, itemgetter("metric"))
    return "\n".join(
        line for metric, records in by_metric.items() for line in _Tabular(view, metric, records).source()
    )
