"""The call that repeats an audit with something changed."""

from typing import Any

from sklearn.pipeline import Pipeline


def given_arguments(arguments: dict[str, Any], defaults: dict[str, Any]) -> dict[str, str]:
    """As Python source, leaving out defaults. An array or an estimator stands as its argument's name."""
    plain = (str, int, float, type(None))
    shown = {}
    for name, default in defaults.items():
        value = arguments[name]
        is_list = name in ("no_label", "text") and isinstance(value, list | tuple)
        if is_list or (name == "threshold" and value) or (isinstance(value, plain) and value != default):
            shown[name] = repr(value)
        elif not isinstance(value, plain):
            shown[name] = "pipeline" if isinstance(value, Pipeline) else name
    return shown


def audit_call(data: str, given: dict[str, str], of_estimator: dict[str, str], **changes: Any) -> str:
    """`of_estimator` holds what the caller's estimator implied, which another victim must be told."""
    shown_victim = given.get("victim")
    shown = given | {name: repr(value) for name, value in changes.items()}
    if "verified" in changes:
        shown["verified"] = "[result.verify, table]" if changes["verified"] == "both" else "table"
    if "victim" in changes:
        if shown_victim == "pipeline":  # the other victims were compared on the features that it makes
            data = "transformed_X, y"
            shown.pop("target", None)
        shown = of_estimator | shown
    elif "gamma" in changes and of_estimator:
        name = "gamma" if shown_victim == "victim" else "STEP__gamma"
        shown["victim"] = f"{shown_victim}.set_params({name}={shown.pop('gamma')})"
    return f"audit({', '.join([data, *(f'{name}={text}' for name, text in shown.items())])})"
