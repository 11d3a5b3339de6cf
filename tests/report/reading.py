"""Reading a verdict as a user does, and cases whose figures are known by construction."""

import html
import re
from fractions import Fraction
from math import ceil, floor

import numpy as np

from graphpoison import NeighborVote, from_influence

LABELS = list("aaaaabbbbb")


def flat(text):
    return " ".join(str(text).split())


class Page:
    """report.html as plain text, from its folder or its source."""

    def __init__(self, where):
        source = where if isinstance(where, str) else (where / "report.html").read_text(encoding="utf-8")
        self.source = re.sub(r'src="[^"]*"', "", source)
        self.text = self._plain(self.source)
        self.tone, self.headline = re.search(r'class="verdict (\w+)">(.*?)</p>', self.source).groups()
        self.headline = html.unescape(self.headline)
        self.cards = dict(re.findall(r"<h2>([^<]*)</h2><b>([^<]*)</b>", self.source))

    @staticmethod
    def _plain(source):
        return flat(html.unescape(re.sub(r"<[^>]*>", " ", source)))

    def table(self, heading):
        """The lines of the first table after that heading, each as a dictionary."""
        source = self.source.split(f">{heading}</")[1].split("</table>")[0]
        names, *lines = (
            [self._plain(cell) for cell in re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", line)]
            for line in source.split("<tr>")[1:]
        )
        return [dict(zip(names, line, strict=True)) for line in lines]


def saved(result, folder):
    result.save(folder)
    return Page(folder)


def rounded_up(count, total):
    return f"{ceil(Fraction(1000 * int(count), total)) / 10:.1f}%"


def rounded_down(count, total):
    return f"{floor(Fraction(1000 * int(count), total)) / 10:.1f}%"


def figure(pattern, text):
    """The number that stands at `#` in the pattern, and the worth of its last digit."""
    found = re.search(re.escape(pattern).replace(r"\#", r"(\d[\d,]*(?:\.\d+)?%?)"), flat(text))
    assert found, f"{pattern!r} is not in: {flat(text)}"
    digits, scale = found[1].replace(",", "").rstrip("%"), 0.01 if found[1].endswith("%") else 1
    return float(digits) * scale, 10.0 ** -len(digits.partition(".")[2]) * scale


def assert_says(text, pattern, value):
    """The text gives the value to its last digit, rounded to the nearest or, as a bound may be, up."""
    shown, last_digit = figure(pattern, text)
    assert -0.5001 * last_digit <= shown - value < last_digit, (pattern, shown, value)
    assert value == 0 or last_digit <= value / 10, (pattern, "has too few digits")


def voters(hubs, n_rows=1000):
    """A victim, and its predictions for all rows. `hubs[j]` rows follow label j alone, so one flip turns them.

    Every other row takes the vote of a whole class, so that it takes three flips. The classes get equally many rows.
    """
    hub_of = np.repeat(np.arange(len(hubs)), hubs)
    class_of = np.repeat([0, 1], [n_rows // 2 - np.sum(hub_of < 5), n_rows // 2 - np.sum(hub_of >= 5)])
    K = np.r_[np.eye(10)[hub_of], np.repeat(np.eye(2), 5, axis=1)[class_of]]
    return from_influence(K, LABELS), np.array(LABELS + ["ab"[index] for index in (*hub_of // 5, *class_of)])


def with_errors(truth, n_wrong, of="b"):
    """That truth, but so that the last `n_wrong` rows which are predicted as `of` are wrong."""
    truth = truth.copy()
    truth[np.flatnonzero(truth == of)[::-1][:n_wrong]] = "a" if of == "b" else "b"
    return truth


def neighbours(*groups):
    """A victim whose labels lie in groups far apart. A hidden label is predicted by the nearest of its group."""
    places = [100.0 * number + place**2 for number, group in enumerate(groups) for place in range(len(group))]
    labels = [label for group in groups for label in group]
    X = np.array([*places, *np.add(places, 0.1)])[:, None]
    task = "classification" if isinstance(labels[0], str) else "regression"
    return NeighborVote(n_neighbors=1, task=task).fit(X, labels + [None] * len(labels))
