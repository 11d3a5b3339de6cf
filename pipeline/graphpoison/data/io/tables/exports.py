"""Exports of labelling tools: where the answer is, and what only records the labelling.

The tools are Label Studio, Prodigy, doccano, spaCy and Mechanical Turk. Their records, such as the time that a label
took, must not become features: only labelled rows have them, so they would set those apart from the others.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from graphpoison.core.arrays import Bools
from graphpoison.core.errors import GraphPoisonError
from graphpoison.core.options import option
from graphpoison.data.io.tables.table import SAMPLE_CELLS, Column, Table
from graphpoison.data.premises import row_premise
from graphpoison.data.remarks import Remarks, counted, quoted
from graphpoison.data.spelling import QUOTED, fold

Record = dict[str, Any]

# Columns that together show which tool wrote a table, and the names of all that this tool adds beside the answer.
_TOOLS = {
    # Label Studio
    ("annotation_id", "lead_time"): r"annotation_id|annotator|lead_time|(cre|upd)ated_at|agreement",
    # Prodigy
    ("_input_hash", "_task_hash"): (
        r"_.*|answer|options|config\..*|spans|tokens|flagged|priority|(meta\.)?(score|pattern)"
    ),
    ("id", "text", "label", "Comments"): "Comments",  # doccano
    # Mechanical Turk
    ("HITId", "AssignmentId"): (
        r"(?!.*\.).*(Assignment|Approv|Reject|Requester|InSeconds|Time).*|.*HIT(TypeId|s)|WorkerId|Title|Description"
        "|Keywords|Reward|Expiration"
    ),
}
_WHOLE_ROW_ANSWERS = ("choices", "rating", "number", "taxonomy")  # Label Studio's others mark parts of a row
# The columns that hold a reviewer's decision on the label beside them: the words that keep it, and those that do not.
_DECISIONS = {
    "answer": (("accept",), ("reject", "ignore")),  # Prodigy
    "AssignmentStatus": (("approved", "submitted"), ("rejected",)),  # Mechanical Turk
}
# Unlabelled rows that must lack a column: a feature may be missing in a few by chance.
_TELLING_ROWS = 5
# Labelling may leave a column empty in this share of its rows, or fill it in rows that were opened and skipped.
_SKIPPED = 0.05

# As Python, NumPy and JSON write a list of words. Two numbers in brackets may be an interval, which is a class.
_LIST = re.compile(rf"\[\s*(?:(?:{QUOTED})[\s,]*)*\]|\[-?[\d.]+\]")
_ESCAPE = re.compile(r"""(?:\\u[0-9a-fA-F]{4})+|\\['"\\/]""")
_NESTED = re.compile(rf"""\[?\s*\{{\s*(?:{QUOTED})\s*:|\[\s*(?:\[|array\()""")


def flat_answers(
    records: list[Record], source: str, target: object, remarks: Remarks
) -> tuple[list[Record], tuple[str, ...]]:
    """JSON records with each nested answer under a key of its own, and those keys. `target` is the user's option."""
    annotations = (annotation for record in records for annotation in _objects_in(record, "annotations"))
    have_data = all(isinstance(record.get("data"), dict) for record in records)
    if have_data and any("result" in annotation for annotation in annotations):  # Label Studio's tasks
        answers = list(map(_task_answers, records))
        questions = tuple(dict.fromkeys(question for answered in answers for question in answered))
        if not questions:
            raise GraphPoisonError(
                f"The annotations in {source} hold no choice, rating or number. Give each row one label."
            )
        flat = []
        for task, answered in zip(records, answers, strict=True):
            task_id = {"id": task["id"]} if "id" in task else {}
            flat.append(task["data"] | task_id | dict.fromkeys(questions) | answered)
        return flat, questions
    # The user may instead want one of spaCy's marks as the label.
    may_be_cats = target == "cats" or (target is None and not any("label" in record for record in records))
    if may_be_cats and _have_spacy_marks(records):
        marks = [record.get("cats") or {} for record in records]
        if n_unmarked := sum(bool(mark) and not any(mark.values()) for mark in marks):
            remarks.warn(
                f"'cats' marks every class with 0 in {counted(n_unmarked, 'row')}, and such a row is unlabelled. "
                "If that means none of them, add a class for it."
            )
        chosen = [{"cats": list(filter(mark.get, mark))} for mark in marks]
        return [record | cats for record, cats in zip(records, chosen, strict=True)], ("cats",)
    return records, ()


def _have_spacy_marks(records: list[Record]) -> bool:
    """spaCy marks each class in `cats` with 0 or 1."""
    classes: set[str] = set()
    for record in records:
        marks = record.get("cats") or {}
        if not isinstance(marks, dict) or any(mark not in (0, 1) for mark in marks.values()):
            return False
        classes.update(marks)
    return len(classes) > 1


def _objects_in(record: Record, key: str) -> list[Record]:
    items = record.get(key)
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _task_answers(task: Record) -> dict[str, list[str]]:
    """By question. Annotations that agree count once, and a model's predictions not at all."""
    answers: dict[str, list[str]] = {}
    for annotation in _objects_in(task, "annotations"):
        if annotation.get("was_cancelled"):
            continue
        for result in _objects_in(annotation, "result"):
            question = str(result.get("from_name", "label"))
            for answer in _whole_row_answers(result.get("value")):
                answers.setdefault(question, []).append(answer)
    return {question: list(dict.fromkeys(given)) for question, given in answers.items()}


def _whole_row_answers(value: object) -> Iterator[str]:
    if not isinstance(value, dict):
        return
    for kind in _WHOLE_ROW_ANSWERS:
        given = value.get(kind)
        if given is None:
            continue
        for answer in given if isinstance(given, list) else [given]:
            is_path = isinstance(answer, list)  # through a taxonomy
            yield " > ".join(map(str, answer)) if is_path else str(answer)


def answer_columns(table: Table) -> list[Column]:
    """The columns that the tool filled with answers, where its layout tells."""
    names = [column.name for column in table.columns]
    questions = table.questions
    if "_input_hash" in names:  # Prodigy
        questions += ("accept",)
    if "HITId" in names:  # Mechanical Turk
        questions += tuple(name for name in names if name.startswith("Answer."))
    return [column for column in table.columns if column.name in questions]


def tool_columns(table: Table) -> list[Column]:
    """The hashes, times and names that a known tool adds to each row."""
    present = {column.name for column in table.columns}
    patterns = [pattern for signature, pattern in _TOOLS.items() if present.issuperset(signature)]
    return [
        column for column in table.columns if any(re.fullmatch(pattern, column.name) for pattern in patterns)
    ]


def telling_columns(columns: list[Column], labeled: Bools, remarks: Remarks) -> list[Column]:
    """The columns that tell labelled rows from the others, by their gaps or by a mark such as `is_labeled`."""
    others = np.flatnonzero(~labeled)
    n_labeled = int(labeled.sum())
    if len(others) < _TELLING_ROWS or not n_labeled:
        return []
    sample = others[:: max(1, len(others) // SAMPLE_CELLS)]
    telling = []
    margins = []  # for each column with a mark, how many labelled rows too many have it as well
    for column in columns:
        is_filled = ~column.gaps({"[]"})
        least_share = 1 - _SKIPPED if is_filled[others].any() else 1 / n_labeled
        if is_filled[others].mean() <= _SKIPPED and is_filled[labeled].mean() >= least_share:
            telling.append(column)
            continue
        commonest = Counter(column.cells[sample].tolist()).most_common(3)  # such as `test`, `dev` and a gap
        marks = {mark: count for mark, count in commonest if count >= _TELLING_ROWS}
        if sum(marks.values()) >= (1 - _SKIPPED) * len(sample):
            margin = sum(cell in marks for cell in column.cells[labeled].tolist()) - _SKIPPED * n_labeled
            if margin <= 0 and n_labeled >= _TELLING_ROWS:
                telling.append(column)
            else:
                margins.append(max(1, np.ceil(margin)))
    if margins:
        claim = "no feature comes to tell the labelled rows from the others"
        remarks.premises.append(row_premise(claim, "Give the features as an array.", min(margins)))
    # With none left, the audit warns that the rows lie apart.
    return telling if len(telling) < len(columns) else []


def decision_column(columns: list[Column]) -> Column | None:
    """The column that says whether each label was accepted."""
    for column in columns:
        if column.name in _DECISIONS:
            approvals, refusals = _DECISIONS[column.name]
            decisions = set(map(fold, column.texts))
            if decisions.intersection(approvals) and decisions <= {"", *approvals, *refusals}:
                return column
    return None


def only_accepted(labels: Column, decisions: Column, table: Table, remarks: Remarks) -> Column:
    """Erase the labels that were not accepted. Where the decisions are themselves the labels, `reject` is a class."""
    refusals = ("ignore",) if labels is decisions else _DECISIONS[decisions.name][1]
    is_refused = np.isin(list(map(fold, decisions.texts)), refusals)
    labels = single_labels(labels, table, is_refused)
    if is_refused.any():
        if len(set(labels.texts) - {""}) == 1:
            raise GraphPoisonError(
                f"Only one label is ever accepted in {table.source}. If the classes are accept and reject, "
                f"set {option('target', decisions.name)}."
            )
        n_rows = counted(int(is_refused.sum()), "row")
        remarks.note(f"Unlabelled, as {quoted(decisions.name)} is {' or '.join(refusals)}: {n_rows}.")
    return labels


def single_labels(column: Column, table: Table, erased: Bools | None = None) -> Column:
    """A list of one label as that label, and an empty list as none. The rows `erased` lose theirs."""
    if column.vectors is not None:
        if column.vectors.shape[1] > 1:
            raise GraphPoisonError(
                f"The label column {quoted(column.name)} holds lists. Give one label a row."
            )
        column = Column(column.name, column.vectors[:, 0])
    if erased is not None:
        column = replace(column, cells=np.where(erased, "", column.cells.astype(object)))
    if column.plain_numbers is not None or column.is_literal:
        return column

    def refuse(code: int, fault: str) -> NoReturn:
        raise GraphPoisonError(
            f"{table.place(column.first_row_of(code))}: {quoted(column.name)} holds {fault}, "
            f"{quoted(str(column.values[code]).strip())}. Give each row one plain label. If several people label "
            f"a row, give each answer a line of a CSV file, and set {option('annotator')}=..."
        )

    singles = np.array(column.values, dtype=object)
    for code, cell in enumerate(column.values):
        text = str(cell).strip()
        if _LIST.fullmatch(text):
            words = {_ESCAPE.sub(_unescaped, word[1:-1]) for word in re.findall(QUOTED, text)}
            if len(words) > 1:
                refuse(code, "several labels")
            singles[code] = words.pop() if words else text[1:-1].strip()
        elif _NESTED.match(text):
            refuse(code, "nested answers")
    return replace(column, cells=singles[column.codes])


def _unescaped(escape: re.Match[str]) -> str:
    if escape[0][1] != "u":
        return escape[0][1]
    text: str = json.loads(f'"{escape[0]}"')
    return text.encode(errors="backslashreplace").decode()  # half of a surrogate pair stays escaped
