"""Columns of free text, as tf-idf."""

import re
from array import array

import numpy as np
from scipy import sparse

from graphpoison.core.arrays import Bools, Sparse
from graphpoison.data.encoding import WordCoder
from graphpoison.data.io.tables.table import Column
from graphpoison.data.spelling import fold

# Chinese and Japanese put no spaces between words, so each of their characters counts as one.
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(f"[{_UNSPACED}]|[^\\W{_UNSPACED}]+")  # a single character counts too
# A phrase has several of these, and a code does not.
_LETTERS = re.compile(f"[{_UNSPACED}]|[^\\W\\d{_UNSPACED}]{{2,}}")
_BREAK = re.compile(f"[\\s{_UNSPACED}]")  # a phrase has one of these too


def is_prose(column: Column) -> bool:
    """Whether most cells differ, and hold several words."""
    if column.cells.dtype != object or column.plain_numbers is not None:
        return False
    cells = column.distinct[0]
    sample = [str(cell) for cell in cells[:1000]]
    n_phrases = sum(len(_LETTERS.findall(text)) > 1 and bool(_BREAK.search(text.strip())) for text in sample)
    return 2 * len(cells) > len(column.cells) and 2 * n_phrases > len(sample)


def count_words(column: Column, gaps: Bools, places: dict[str, int], learn: bool = False) -> Sparse:
    """How often each row has each word of `places`. To `learn` is to add the other words to it."""
    found, starts = array("i"), [0]
    for text, gap in zip(column.texts, gaps.tolist(), strict=True):
        words = [] if gap else _WORD.findall(fold(text))
        if learn:
            found.extend([places.setdefault(word, len(places)) for word in words])
        else:
            found.extend([places[word] for word in words if word in places])
        starts.append(len(found))
    counts = sparse.csr_array(
        (np.ones(len(found)), np.array(found, np.int32), np.array(starts, np.int32)),
        shape=(len(gaps), len(places)),
    )
    counts.sum_duplicates()
    return counts


def word_coder(counts: Sparse, places: dict[str, int]) -> WordCoder:
    """With scikit-learn's smoothed idf: as if one more text held every word."""
    return WordCoder(tuple(places), np.log((counts.shape[0] + 1) / (np.bincount(counts.indices) + 1.0)) + 1)


def tf_idf(counts: Sparse, coder: WordCoder) -> Sparse:
    """One row of length 1 for each text that has a word."""
    weights = counts.data * coder.idf[counts.indices]
    rows = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
    weights /= np.sqrt(np.bincount(rows, weights * weights))[rows]
    columns = coder.ranks[counts.indices].astype(counts.indices.dtype)
    return sparse.csr_array((weights, columns, counts.indptr), shape=counts.shape)
