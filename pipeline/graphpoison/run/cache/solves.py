"""A study's costly computations, cached by the content of all that they depend on."""

from collections.abc import Callable, Sequence
from typing import Any

from graphpoison.data.split import Split
from graphpoison.run.cache import store as cache
from graphpoison.run.cache.fingerprints import code_fingerprint, fingerprint
from graphpoison.stages.solves import Solves, Value

_last_hashed: tuple[Split, str] | None = None
_latest_influence = cache.Latest()


def rows_key(split: Split) -> str:
    """The content of the graph's rows. Splits of the same rows share it."""
    global _last_hashed
    if _last_hashed is None or _last_hashed[0] is not split:
        _last_hashed = split, fingerprint(split.features, split.weights, split.held_out_features)
    return _last_hashed[1]


def key_of(kind: str, split: Split, depends_on: Sequence[Any], made_in: str) -> str:
    """`made_in` is the module that computes the value. Its code, and all that it imports, is part of the key."""
    code = code_fingerprint(made_in.removeprefix("graphpoison."), without_attacks=True)
    return f"{kind}-{fingerprint(rows_key(split), code, *depends_on)}"


class CachedSolves(Solves):
    def stored(
        self, kind: str, split: Split, depends_on: Sequence[Any], compute: Callable[[], Value]
    ) -> Value:
        key = key_of(kind, split, depends_on, getattr(compute, "func", compute).__module__)
        if kind == "influence":
            return _latest_influence.get(key, lambda: cache.cached(key, compute))
        return cache.cached(key, compute, split.features if kind == "model" else None)
