"""Small loops, compiled by numba on first use and kept on disk.

A `@compiled` function writes into arrays that its caller allocates, and returns a number or nothing. It runs
without the GIL, so `resources.in_threads` can spread blocks of work over the cores, and without fast-math, so it
rounds as written. It may read numeric constants and call other compiled functions by their bare names. Always pass
it the same types, down to the layout of each array: every other combination is compiled anew. Indices are not checked.

numba's own cache goes by the date of the function's file, and so misses an edit to a callee or a constant in
another file. Here the stored code is named by a digest of all that went into it.
"""

import hashlib
import os
import pickle
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

from graphpoison.core import progress
from graphpoison.core.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# With NumPy's error model a division by zero gives an infinity, so loops hold no check and can be vectorised.
# The functions allocate nothing, so they need no runtime, whose reference counts would slow every view of a row.
_OPTIONS = {"nogil": True, "fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_loading = threading.Lock()


@cache
def _folder() -> Path | None:
    """Where compiled code is kept: beside the bytecode, or else in the first folder that can be written."""
    chosen = [Path(name) for name in [os.environ.get("NUMBA_CACHE_DIR")] if name]
    for parent in (*chosen, Path(__file__).parents[1] / "__pycache__", cache_folder()):
        try:
            (parent / "compiled").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / "compiled").close()
        except OSError:
            continue
        return parent / "compiled"
    return None


@cache
def _explain_wait() -> None:
    again = (
        "Later runs skip this."
        if _folder()
        else "To keep them, point GRAPHPOISON_CACHE at a writable folder."
    )
    progress.say(f"Compiling the inner loops for this machine, which takes some seconds. {again}")


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class _Locator:
    """Tells numba where one function is stored. The methods are those of numba's cache locators."""

    def __init__(self, digest: str) -> None:
        self.digest = digest

    @classmethod
    def from_function(cls, function: Any, _file: str) -> "_Locator":
        return cls(function.digest)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_cache_path(self) -> str:
        return str(_folder())

    def get_source_stamp(self) -> str:
        return self.digest

    def get_disambiguator(self) -> str:
        return self.digest


def _load_stored(dispatcher: Any, types: tuple[Any, ...]) -> None:
    """numba sets up its whole compiler before it reads its cache, which triples the wait. Stored code needs none
    of that. The shortcut is not public, so where it is gone `compile` does the loading.
    """
    with suppress(ImportError, AttributeError, TypeError):
        from numba.core.compiler_lock import global_compiler_lock

        with global_compiler_lock:
            if stored := dispatcher._cache._load_overload(types, dispatcher.targetctx):
                dispatcher.add_overload(stored)


class _Compiled:
    def __init__(self, function: Any, is_inlined: bool) -> None:
        update_wrapper(self, function)
        self.function, self.is_inlined = function, is_inlined
        self.loaded: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.loaded is None:
            with _loading:
                self.loaded = self.loaded or self._load(arguments)
        return self.loaded(*arguments)

    @cached_property
    def _globals(self) -> dict[str, Any]:
        known = self.function.__globals__
        names = (name for code in _nested(self.function.__code__) for name in code.co_names)
        return {name: known[name] for name in names if name in known}

    @cached_property
    def digest(self) -> str:
        """Of the code, the constants and compiled functions that it uses, the compiler and the processor."""
        import llvmlite.binding
        import numba
        from numba.core.codegen import get_host_cpu_features

        parts = [numba.__version__, _OPTIONS, llvmlite.binding.get_host_cpu_name(), get_host_cpu_features()]
        parts += [
            self.function.__module__,
            self.is_inlined,
        ]  # loading imports it, so a function that has moved is another
        for code in _nested(self.function.__code__):
            constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
            parts += [code.co_code, code.co_names, constants]
        for value in self._globals.values():
            parts.append(value.digest if isinstance(value, _Compiled) else getattr(value, "__name__", value))
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]

    def _dispatcher(self, **options: bool) -> Any:
        import numba

        callees = {
            name: value._callee for name, value in self._globals.items() if isinstance(value, _Compiled)
        }
        function: Any = FunctionType(self.function.__code__, self.function.__globals__ | callees)
        function.digest = self.digest
        return numba.njit(**_OPTIONS, **options)(function)

    @cached_property
    def _callee(self) -> Any:
        """The function as other compiled functions call it. It is stored as a part of them."""
        return self._dispatcher(no_cpython_wrapper=True, forceinline=self.is_inlined)

    def _load(self, arguments: tuple[Any, ...]) -> Any:
        import numba

        folder = _folder()
        stored = list(folder.glob(f"*-{self.digest}.*")) if folder else []
        if not stored:
            _explain_wait()
        if folder is None:
            return self._dispatcher()
        usual = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}._Locator"
        try:
            dispatcher = self._dispatcher(cache=True)
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual
        try:
            types = tuple(map(numba.typeof, arguments))
            _load_stored(dispatcher, types)
            dispatcher.compile(types)
        except (OSError, EOFError, pickle.UnpicklingError):  # a full disk, or a file cut short
            for file in stored:
                file.unlink(missing_ok=True)
            return self._dispatcher()
        return dispatcher


def compiled(function: Function) -> Function:
    """Compile `function` when it is first called. Arguments go by position."""
    return cast(Function, _Compiled(function, False))


def inlined(function: Function) -> Function:
    """As `compiled`, for one that an inner loop calls: passing it arrays would cost more than its work."""
    return cast(Function, _Compiled(function, True))
