"""How many labels vote on a row, told from the graph and the numbers of labels and classes.

More votes take more flips to overturn, but a class is lost where it has fewer than half of them. So few labels
vote, unless the graph shows clusters that hold many.
"""

import numpy as np

from graphpoison.core.arrays import Floats, Ints
from graphpoison.victims.influence import as_shares
from graphpoison.victims.parts.ranking import Ranking, best_labels

_LABELS_PER_VOTE = 16  # where classes overlap, the error grew with more votes than this
_FEWEST = 5  # two flips then leave a unanimous row as it is
_OF_A_CLASS = 0.9  # of the labels per class: real classes are never quite equal in size
_STEP = 1.5  # between the counts that are tried
_CLUSTERED = 0.7  # agreement beyond chance. Clean clusters gave 0.73 to 0.92, and overlapping topics 0.4.
_CLOSED = 0.99  # of a label's weight, within the group that it belongs to


def _is_clustered(voters: Ints, n_labeled: int) -> bool:
    """Whether a row's voters also vote together on other rows."""
    count = voters.shape[1]
    votes = np.zeros((len(voters), n_labeled), np.float32)
    np.put_along_axis(votes, voters, 1.0, axis=1)
    together = (votes.T @ votes).astype(np.float64)
    agreement = np.sum(together**2 / np.maximum(np.diag(together), 1)) / (len(votes) * count**2)
    chance = count / n_labeled
    return bool(agreement - chance >= _CLUSTERED * (1 - chance))


def _most_votes(n_labeled: int, n_classes: int) -> int:
    """About the count of the smallest class, had the labels been drawn from classes of equal size."""
    mean = n_labeled / n_classes
    deviations = np.sqrt(2 * np.log(n_classes)) - 0.5  # the least of so many normal draws lies about this low
    return max(1, int(min(_OF_A_CLASS * mean, mean - deviations * np.sqrt(mean * (1 - 1 / n_classes)))))


def choose_votes(ranking: Ranking, sample: Floats, n_classes: int | None) -> int:
    n_labeled = sample.shape[1]
    most = _most_votes(n_labeled, n_classes or 2)
    usual = min(most, max(_FEWEST, n_labeled // _LABELS_PER_VOTE))
    if n_classes is None or most == usual or not len(sample):  # an amount also varies within a cluster
        return usual
    terms, count = ranking.terms(sample), most
    while count > usual and not _is_clustered(best_labels(terms, count), n_labeled):
        count = int(count / _STEP)
    return max(count, usual)


def group_sizes(sample: Floats) -> Ints:
    """For each label, how many labels share its rows. A small group that lies apart must not be outvoted."""
    # The weights are taken as they are: balancing would magnify the leaks into a group with few labels.
    overlaps = np.sort(as_shares(sample.T @ sample), axis=1)[:, ::-1]
    return np.asarray(1 + (np.cumsum(overlaps, axis=1)[:, :-1] < _CLOSED).sum(axis=1))
