"""The call that repeats an audit with something changed."""

from typing import Any


def given_arguments(arguments: dict[str, Any], defaults: dict[str, Any]) -> dict[str, str]:
    """As Python source, leaving out defaults. An array or an estimator stands as its argument's name."""
    plain = (str, int, float, type(None))
    shown = {}
    for name, default in defaults.items():
        value = arguments[name]
        is_list = name in ("no_label", "text") and isinstance(value, list | tuple)
        if is_list or (isinstance(value, plain) and value != default):
            shown[name] = repr(value)
        elif not isinstance(value, plain):
            shown[name] = name
    return shown


def audit_call(has_y: bool, given: dict[str, str], of_estimator: dict[str, str], **changes: Any) -> str:
    """`of_estimator` holds what the caller's estimator implied, which another victim must be told."""
    shown = given | {name: repr(value) for name, value in changes.items()}
    if "verified" in changes:
        shown["verified"] = "{row: label}"
    if "victim" in changes:
        shown = of_estimator | shown
    elif "gamma" in changes and of_estimator:
        shown["victim"] = f"victim.set_params(gamma={shown.pop('gamma')})"
    return f"audit({', '.join(['X', *['y'] * has_y, *(f'{name}={text}' for name, text in shown.items())])})"
