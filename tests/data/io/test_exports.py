"""Made-up files in the layouts of labelling tools."""

import json

import numpy as np
import pandas as pd
import pytest

from graphpoison import GraphPoisonError
from graphpoison.data.io.new_rows import read_new_rows
from graphpoison.data.remarks import Remarks
from graphpoison.data.splitting import make_split

TEXTS = [
    f"my {thing} is {state}" for thing in ("fee", "box", "van", "card", "bill") for state in ("late", "odd")
]
PARTLY = [None, "fee", None, "post", "post", None, None, "fee", None, None]
FULLY = ["fee", "post"] * 5
TIME = "2024-03-{:02}T10:47:11Z"


def doccano(row, label):
    comments = ["not sure"] * (row == 2)
    return {"id": row + 1, "text": TEXTS[row], "label": [label] if label else [], "Comments": comments}


def studio(row, label, others=()):
    def annotation(choice, **more):
        result = [
            {"value": {"choices": [choice]}, "from_name": "topic", "to_name": "text", "type": "choices"}
        ]
        return {"id": row, "completed_by": row % 2, "result": result, "lead_time": row / 3, **more}

    given = [annotation(choice) for choice in (label, label, *others) if choice]
    return {
        "id": row + 1,
        "annotations": [annotation("spam", was_cancelled=True), *given] if row % 3 else given,
        "predictions": [annotation("guess")],
        "data": {"text": TEXTS[row]},
        "created_at": TIME.format(row + 1),
        "inner_id": row + 1,
        "total_annotations": len(given),
    }


def studio_short(row, label):
    times = dict.fromkeys(("created_at", "updated_at"), TIME.format(row + 1))
    answer = {"topic": label, "annotator": row % 2, "annotation_id": 50 + row, "lead_time": row / 3, **times}
    return {"text": TEXTS[row], "id": row + 1} | (answer if label or row == 0 else {})


def prodigy(row, label):
    own = {"_input_hash": row * 7919, "_task_hash": -row * 104729, "_timestamp": 1.7e9 + row}
    own |= {"_annotator_id": "ab"[row % 2], "_view_id": "classification", "meta": {"score": row / 10}}
    answer = "accept" if label else ("reject", "ignore")[row % 2]
    return {"text": TEXTS[row], **own, "label": label or "spam", "answer": answer}


def prodigy_choice(row, label):
    record = prodigy(row, label)
    options = [{"id": name, "text": name} for name in ("fee", "post")]
    chosen = [record.pop("label")] * bool(row or label)
    return record | {"options": options, "accept": chosen, "config": {"choice_style": "single"}}


def spacy(row, label):
    return {"text": TEXTS[row], "cats": {name: float(name == label) for name in ("fee", "post")}}


def as_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def as_csv(records):
    return pd.json_normalize(records).to_csv(index=False)


def as_parquet(records):
    return pd.DataFrame(records).to_parquet()


def spelled(dataset):
    return [None if np.isnan(index) else dataset.classes[int(index)] for index in dataset.target]


@pytest.mark.parametrize("labels", [PARTLY, FULLY], ids=["partly", "fully"])
@pytest.mark.parametrize(
    ("tool", "write"),
    [
        *((doccano, write) for write in (as_lines, as_csv, as_parquet)),
        (studio, json.dumps),
        *((studio_short, write) for write in (json.dumps, as_csv)),
        *((tool, write) for tool in (prodigy, prodigy_choice) for write in (as_lines, as_csv)),
        (spacy, as_lines),
    ],
)
def test_an_export_gives_its_answers_and_only_the_text_as_features(read, tool, write, labels):
    dataset = read(write([tool(row, label) for row, label in enumerate(labels)]))
    assert spelled(dataset) == labels
    assert dataset.encoding.column_names == ("text",)


def test_new_rows_may_be_tasks_or_a_plain_table(read, save):
    dataset = read(json.dumps([studio(row, label) for row, label in enumerate(PARTLY)]))
    split = make_split(dataset)
    for content in (json.dumps([{"data": {"text": text}} for text in TEXTS]), "\n".join(["text", *TEXTS])):
        (rows,) = read_new_rows(save(content), split.encoding, Remarks())
        assert abs(rows.features - split.features).max() == 0


@pytest.mark.parametrize(
    ("label", "message"),
    [
        (["fee", "post"], "line 4: 'label' holds several labels"),
        ([{"label": 2, "user": 1}], "line 4: 'label' holds nested answers.*one plain label"),
        ([[0, 2, "ORG"]], "line 4: 'label' holds nested answers"),
    ],
)
def test_more_than_a_label_is_refused_by_line(read, label, message):
    records = [doccano(row, own) for row, own in enumerate(PARTLY)]
    records[3]["label"] = label
    with pytest.raises(GraphPoisonError, match=message):
        read(as_lines(records))


def test_annotators_who_disagree_are_not_overruled(read):
    with pytest.raises(GraphPoisonError, match=r"row 3: 'topic' holds several labels.*dataset\.annotator"):
        read(json.dumps([studio(row, label, ["fee"] * (row == 3)) for row, label in enumerate(PARTLY)]))
    lines = [studio_short(row, label) for row, label in enumerate(PARTLY)]
    lines.append(lines[3] | {"topic": "fee", "annotator": 7, "annotation_id": 99, "lead_time": 5})
    assert len(read(as_csv(lines), annotator="annotator").answers.rows) == 5


def test_lists_may_be_empty_for_long_or_hold_numbers_and_an_interval_is_a_class(read):
    def labels(*cells):
        return spelled(read(as_lines({"x": row / 7, "label": cell} for row, cell in enumerate(cells))))

    assert labels(*[[]] * 150, ["it's"], ['a "b"'])[149:] == [None, "it's", 'a "b"']
    assert labels([], [1], [2]) == [None, "1", "2"]
    assert labels("[0, 5]", "[5, 9]", "") == ["[0, 5]", "[5, 9]", None]


def test_one_suggested_label_makes_the_decisions_the_classes(read):
    text = as_lines(prodigy(row, label and "spam") for row, label in enumerate(PARTLY))
    with pytest.raises(GraphPoisonError, match=r"dataset\.target=answer"):
        read(text)
    assert spelled(read(text, target="answer"))[:6] == ["reject", "accept"] * 2 + ["accept", None]
    assert spelled(read(text.replace("spam", "ham", 1), drop=("answer",)))[:2] == ["ham", "spam"]


@pytest.mark.parametrize("classes", ["ab", "ba", "xyz"])
def test_a_column_that_the_unlabelled_rows_lack_is_no_feature(read, classes):
    rows = np.arange(60)
    given = rows % 3 == 0
    frame = pd.DataFrame({"x": rows % 7, "seconds": rows / 4, "note": rows % 5, "rare": rows % 11})
    frame["seconds"] = frame["seconds"].where(given | (rows == 1))  # one row was opened and skipped
    frame["note"] = frame["note"].where(rows % 15 == 0)
    frame["rare"] = frame["rare"].where(rows < 2)
    frame["label"] = np.where(given, np.array(list(classes))[rows // 3 % len(classes)], "")
    text = frame.to_csv(index=False)
    assert read(text).encoding.column_names == ("x", "rare")
    assert read(text, categorical=("note",)).encoding.column_names == ("x", "note", "rare")


def test_a_gap_in_the_only_unlabelled_row_is_chance(read):
    assert read("x,z,label\n1,2,a\n3,5,b\n4,,\n").encoding.column_names == ("x", "z")
