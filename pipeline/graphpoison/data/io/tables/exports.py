"""Exports of labelling tools: where the answer is, and what only records the labelling."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from graphpoison.core.arrays import Bools
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io.tables.table import Column, Table
from graphpoison.data.remarks import Remarks, counted, quoted
from graphpoison.data.spelling import fold

Record = dict[str, Any]

# Columns that together show which tool wrote a table, and the names of all that this tool adds beside the answer.
_TOOLS = {
    (
        "annotation_id",
        "lead_time",
    ): r"annotation_id|annotator|lead_time|(cre|upd)ated_at|agreement",  # Label Studio
    ("_input_hash", "_task_hash"): (  # Prodigy
        r"_.*|answer|options|config\..*|spans|tokens|flagged|priority|(meta\.)?(score|pattern)"
    ),
    ("id", "text", "label", "Comments"): "Comments",  # doccano
}
_WHOLE_ROW_ANSWERS = ("choices", "rating", "number", "taxonomy")  # Label Studio's others mark parts of a row
_DECISIONS = {"accept", "reject", "ignore", ""}  # Prodigy's, on the label beside them
# Unlabelled rows that must lack a column: a feature may be missing in a few by chance.
_TELLING_ROWS = 5
_SKIPPED = 0.05  # of the unlabelled rows may have been opened and left without a label

_WORD = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# As Python, NumPy and JSON write a list of words. Two numbers in brackets may be an interval, which is a class.
_LIST = re.compile(rf"\[\s*(?:(?:{_WORD})[\s,]*)*\]|\[-?[\d.]+\]")
_NESTED = re.compile(rf"""\[?\s*\{{\s*(?:{_WORD})\s*:|\[\s*(?:\[|array\()""")


def flat_answers(records: list[Record], source: str, target: object) -> tuple[list[Record], tuple[str, ...]]:
    """The records with each nested answer under a key of its own, and those keys."""
    if all(isinstance(record.get("data"), dict) for record in records) and any(
        "result" in annotation for record in records for annotation in _objects(record, "annotations")
    ):
        answers = list(map(_task_answers, records))
        if not (questions := tuple(dict.fromkeys(name for own in answers for name in own))):
            raise GraphPoisonError(
                f"The annotations in {source} hold no choice, rating or number. Give each row one label."
            )
        tasks = [task["data"] | ({"id": task["id"]} if "id" in task else {}) for task in records]
        blank = dict.fromkeys(questions)
        return [task | blank | own for task, own in zip(tasks, answers, strict=True)], questions
    # spaCy marks each class with 0 or 1. The user may want one of these marks as the label.
    marks = [record.get("cats") or {} for record in records]
    if (
        target in (None, "cats")
        and (target or not any("label" in record for record in records))
        and all(isinstance(own, dict) and all(mark in (0, 1) for mark in own.values()) for own in marks)
        and len({name for own in marks for name in own}) > 1
    ):
        chosen = ([name for name in own if own[name]] for own in marks)
        return [record | {"cats": own} for record, own in zip(records, chosen, strict=True)], ("cats",)
    return records, ()


def _objects(record: Mapping[str, Any], key: str) -> list[Record]:
    found = record.get(key)
    return [own for own in found if isinstance(own, dict)] if isinstance(found, list) else []


def _task_answers(task: Record) -> Record:
    """A task of Label Studio. Annotations that agree count once, and a model's predictions not at all."""
    found: dict[str, dict[str, None]] = {}
    for annotation in _objects(task, "annotations"):
        for result in [] if annotation.get("was_cancelled") else _objects(annotation, "result"):
            value = result.get("value")
            for kind in _WHOLE_ROW_ANSWERS:
                if isinstance(value, dict) and (given := value.get(kind)) is not None:
                    for answer in given if isinstance(given, list) else [given]:
                        text = " > ".join(map(str, answer)) if isinstance(answer, list) else str(answer)
                        found.setdefault(str(result.get("from_name", "label")), {})[text] = None
    return {name: list(answers) for name, answers in found.items()}


def answer_columns(table: Table) -> list[Column]:
    """The columns that the tool filled with answers, where its layout tells."""
    is_prodigy = any(column.name == "_input_hash" for column in table.columns)
    return [column for column in table.columns if column.name in table.questions + ("accept",) * is_prodigy]


def tool_columns(table: Table) -> list[Column]:
    """The hashes, times and names that a known tool adds to each row."""
    present = {column.name for column in table.columns}
    patterns = [pattern for signature, pattern in _TOOLS.items() if present.issuperset(signature)]
    return [column for column in table.columns if any(re.fullmatch(own, column.name) for own in patterns)]


def filled_by_labelling(columns: list[Column], labeled: Bools) -> list[Column]:
    """Those that the unlabelled rows lack. Such a column would only set the labels apart from all other rows."""
    if (~labeled).sum() < _TELLING_ROWS or not labeled.any():
        return []

    def follows_labels(column: Column) -> bool:
        filled = ~column.gaps({"[]"})
        with_label, without = filled[labeled].mean(), filled[~labeled].mean()
        return bool(with_label > 0 == without or (with_label >= 1 - _SKIPPED and without <= _SKIPPED))

    return list(filter(follows_labels, columns))


def decision_column(columns: list[Column]) -> Column | None:
    """The column that says whether each suggested label was accepted."""
    for column in columns:
        if column.name == "answer" and {"accept"} <= set(map(fold, column.texts)) <= _DECISIONS:
            return column
    return None


def only_accepted(labels: Column, decisions: Column, table: Table, remarks: Remarks) -> Column:
    """Where the decisions are themselves the labels, a rejection is one too."""
    refused = ("ignore",) if labels is decisions else ("reject", "ignore")
    labels = single_labels(labels, table, np.isin(list(map(fold, decisions.texts)), refused))
    if n_refused := sum(fold(text) in refused for text in decisions.texts):
        if len(set(labels.texts) - {""}) == 1:
            raise GraphPoisonError(
                f"Only one label is ever accepted in {table.source}. If the classes are accept and reject, "
                f"set {option('target', decisions.name)}."
            )
        remarks.notes.append(
            f"Unlabelled, as {quoted(decisions.name)} is {' or '.join(refused)}: {counted(n_refused, 'row')}."
        )
    return labels


def single_labels(column: Column, table: Table, erased: Bools | None = None) -> Column:
    """A list of one label as that label, and an empty list as none. The rows `erased` lose theirs."""
    if column.vectors is not None and column.vectors.shape[1] > 1:
        raise GraphPoisonError(f"The label column {quoted(column.name)} holds lists. Give one label a row.")
    if column.vectors is not None:
        column = Column(column.name, column.vectors[:, 0])
    if erased is not None:
        column = replace(column, cells=np.where(erased, "", column.cells.astype(object)))
    if column.plain_numbers is not None or column.is_literal:
        return column
    cells, rows = column.distinct
    singles = np.array(cells, dtype=object)
    for position, cell in enumerate(cells):
        if not (text := str(cell).strip()).startswith(("[", "{")):
            continue
        fault = None
        if _LIST.fullmatch(text):
            words = {re.sub(r"\\(['\"\\])", r"\1", word[1:-1]) for word in re.findall(_WORD, text)}
            singles[position] = min(words, default=text[1:-1].strip())
            fault = "several labels" if len(words) > 1 else None
        elif _NESTED.match(text):
            fault = "nested answers"
        if fault:
            raise GraphPoisonError(
                f"{table.place(int((rows == position).argmax()))}: {quoted(column.name)} holds {fault}, "
                f"{quoted(text)}. Give each row one plain label. If several people label a row, give each "
                f"answer a line of a CSV file, and set {option('annotator')}=..."
            )
    return replace(column, cells=singles[rows])
