"""Columns of free text, as tf-idf."""

import re

from graphpoison.core.arrays import Sparse
from graphpoison.data.io.tables.table import Column
from graphpoison.data.spelling import fold

# Chinese and Japanese put no spaces between words, so each of their characters counts as one.
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
_WORD = f"[{_UNSPACED}]|[^\\W{_UNSPACED}]+"  # scikit-learn's own pattern would drop single characters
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


def tf_idf(texts: list[str]) -> Sparse | None:
    """One row of length 1 for each text, and one column for each word. None if there is no word."""
    from sklearn.feature_extraction.text import TfidfVectorizer

    try:
        return TfidfVectorizer(preprocessor=fold, token_pattern=_WORD).fit_transform(texts)
    except ValueError:
        return None
