"""What a sweep's figure and its LaTeX table show: which measure, of which models, along which keys."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from graphpoison.report.rounding import METRIC_NAMES, SHARES

Record: TypeAlias = dict[str, Any]  # a run's swept keys and its metrics

ATTACK = "poisoned_error"  # the measure that is shown unless the user names another
PICKED = "picked."  # starts the name of a setting that was not swept, and yet differs between jobs
_ERRORS = ("clean_error", ATTACK)
_BUDGETS = ("constraint.c_max", "constraint.d_max")  # a count and a norm, which cannot share an axis
_ALWAYS_SHARES = ("certified_share", "proven_harm", "knn_recall")
_NUMERICAL_CHECKS = ("row_sum_error", "solve_error")


def grouped(records: Sequence[Record], key: Callable[[Record], Any]) -> dict[Any, list[Record]]:
    """The records by their `key`, in order of first appearance."""
    groups = defaultdict(list)
    for record in records:
        groups[key(record)].append(record)
    return dict(groups)


def by_setting(records: Sequence[Record], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Record]]:
    return grouped(records, lambda record: tuple(map(record.get, keys)))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def values_in_all(records: Sequence[Record], name: str) -> list[Any]:
    """Empty if any record lacks it: the mean bound of some seeds may lie below the mean attack of all."""
    values = [record.get(name) for record in records]
    return [] if None in values else values


def span(records: Sequence[Record], name: str) -> str | None:
    """The values that the records have for `name`, in a few words.

    >>> span([{"k": 4.2}, {"k": 1.0}, {}], "k"), span([{"k": "a"}, {"k": "b"}], "k")
    ('1 to 4.2', 'a, b')
    """
    values = list(dict.fromkeys(record[name] for record in records if record.get(name) is not None))
    if len(values) > 1 and all(map(is_number, values)):
        return f"{min(values):g} to {max(values):g}"
    return ", ".join(f"{value:g}" if isinstance(value, float) else str(value) for value in values) or None


def is_attackers_method(key: str) -> bool:
    """Jobs that differ only in such keys solve one problem, so they share their clean error and their bounds."""
    return key.partition(".")[0] in ("solver", "knowledge")


def tightest(records: Sequence[Record], name: str, keys: Sequence[str]) -> list[Record]:
    """For each seed and each setting of the `keys`, the record with the lowest `name`."""
    groups = by_setting(records, [*keys, "seed"]).values()
    return [min(group, key=lambda record: (record[name] is None, record[name])) for group in groups]


@dataclass(frozen=True)
class SweepView:
    """Each record has its `measure` as `poisoned_error`. `clean_error` and `upper_bound` may be None."""

    records: Sequence[Record]
    keys: Sequence[str]  # that tell the records apart
    measure: str = ATTACK
    x: str | None = None  # the key that the user wants along the axis
    picked: Sequence[str] = field(default_factory=list)
    is_targeted: bool = False

    def unit(self, metric: str) -> str:
        """The name of what is shown for jobs with this `metric`."""
        return METRIC_NAMES[metric] if self.measure == ATTACK else self.measure.replace("_", " ")

    def is_share(self, metric: str) -> bool:
        is_error = self.measure.endswith(("_error", "_bound", "_attack"))
        has_metrics_unit = is_error and self.measure not in _NUMERICAL_CHECKS
        return self.measure in _ALWAYS_SHARES or (has_metrics_unit and metric in SHARES)


def _join_budgets(records: list[Record], keys: list[str]) -> list[str]:
    """A preset sweeps flips on some data sets and a norm on others. Make one key of the two, and return the keys.

    The data set comes first among them, so that each gets its own panels.
    """
    given = [tuple(key for key in _BUDGETS if record[key] is not None) for record in records]
    is_swept = any(key in keys for key in _BUDGETS)
    is_one_or_the_other = set(given) == {(key,) for key in _BUDGETS}
    if not is_swept or not is_one_or_the_other:
        return keys
    either = "constraint.c_max or d_max"
    for record, (budget,) in zip(records, given, strict=True):
        record[either] = record[budget]
    keys = [either, *(key for key in keys if key not in _BUDGETS)]
    return sorted(keys, key=lambda key: key != "dataset")


def _join_options(records: list[Record], keys: list[str]) -> list[str]:
    """An option that only some of the victims, say, have is no axis. Add it to their names, and return the others."""
    axes = []
    for key in keys:
        group, _, option = key.partition(".")
        is_option_of_swept_group = bool(option) and group in keys
        having = [record for record in records if record[key] is not None]
        if is_option_of_swept_group and len(having) < len(records):
            for record in having:
                record[group] = f"{record[group]}, {option}={record[key]}"
        else:
            axes.append(key)
    return axes


def _errors_named(record: Record, prefix: str) -> Record:
    """With other errors in the place of the victim's overall ones. No bound holds for those."""
    return record | {name: record.get(prefix + name) for name in _ERRORS} | {"upper_bound": None}


def transfer_models(record: Record) -> list[str]:
    """The models that a job refitted, as the names of its metrics spell them."""
    names = [name.removeprefix("transfer_") for name in record if name.startswith("transfer_")]
    models = [name.removesuffix(f"_{ATTACK}") for name in names if name.endswith(ATTACK)]
    on_targets = {f"{model}_target" for model in models}
    return [model for model in models if model not in on_targets]


def _of_each_model(record: Record, is_targeted: bool) -> list[Record]:
    """A record for the victim, and one for each transfer model. A targeted attack is judged on its targets."""
    aim = "target_" if is_targeted else ""
    victim = _errors_named(record, aim) if is_targeted else record
    records = [victim | {"model": "victim"}]
    for model in transfer_models(record):
        records.append(_errors_named(record, f"transfer_{model}_{aim}") | {"model": f"{model} (transfer)"})
    return records


def sweep_view(
    jobs: Sequence[Record], keys: Sequence[str], measure: str = ATTACK, x: str | None = None
) -> SweepView:
    """The view of these finished `jobs`, in which the `keys` were swept. At least one has the `measure`."""
    blank = dict.fromkeys([*keys, *_BUDGETS])
    records: list[Record] = [blank | job for job in jobs if job.get(measure) is not None]
    axes = _join_options(records, _join_budgets(records, list(keys)))
    picked = list(dict.fromkeys(name for job in jobs for name in job if name.startswith(PICKED)))
    if measure != ATTACK:
        alone: Record = {"clean_error": None, "upper_bound": None}
        records = [record | alone | {ATTACK: float(record[measure])} for record in records]
        return SweepView(records, axes, measure, x, picked)
    is_targeted = all(f"target_{ATTACK}" in record for record in records)
    of_models = [shown for record in records for shown in _of_each_model(record, is_targeted)]
    if len(of_models) > len(records):
        axes.insert(0, "model")
    return SweepView(of_models, axes, measure, x, picked, is_targeted)
