"""Hashes of content: of values, and of the source files that a piece of code relies on.

Those files are found by following its imports. Cache keys and DVC's dependencies are made from them, so no list of
them has to be kept up by hand.
"""

import hashlib
import json
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

import numpy as np

from graphpoison.core.storage.bundle import Packed

PACKAGE = Path(__file__).resolve().parents[1]
# Declarations are found by name, so no import statement tells which of these files a module uses.
_FOUND_BY_NAME = {
    "victims": "victims/*.py",
    "attacks.threat": "attacks/*/threats.py",
}
# What the plan reads of `attacks`: the threat, its goal and its budgets, but no search.
_DECLARES_THREATS = re.compile(r"attacks\.(goal|(\w+\.)?threats?)\b")
# Finds import statements several times quicker than parsing, which every run would pay for. A match in a docstring
# only adds a file.
_IMPORT = re.compile(r"(?:^|[;:])[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import\b[ \t]*(\([^)]*\)|[^;\n]*)", re.M)


def fingerprint(*values: Any) -> str:
    """A hash of arrays, containers, dataclasses and plain values, by their content."""
    packed = Packed(values, kind="fingerprint")
    digest = hashlib.sha256(json.dumps(packed.tree).encode())
    for array in packed.arrays:
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]


def _imports(source: bytes, package: str) -> Iterator[str]:
    """The dotted names that a file of `package` imports. The last part of one may be a module's member."""
    text = source.decode(errors="replace").replace("\r\n", "\n")
    text = re.sub(r"#.*", "", text)
    text = text.replace("\\\n", " ")  # continued lines
    for origin, listed in _IMPORT.findall(text):
        if origin.startswith("."):
            if not package:
                continue
            origin = resolve_name(origin, package)
        for name in re.findall(r"(?:^|[(,])\s*([\w.*]+)", listed):
            yield f"{origin}.{name}" if origin else name


@cache
def _read(file: Path) -> bytes:
    """Once for each process: an edit made meanwhile does not change the code that is running."""
    return file.read_bytes()


def _files_in(folder: Path) -> list[Path]:
    return [file for pattern in ("*.py", "*.html") for file in folder.rglob(f"[!.]{pattern}")]


def _is_package(place: Path) -> bool:
    """A folder alone proves nothing: where a package has become a module, git leaves its bytecode behind."""
    return (place / "__init__.py").exists()


@cache
def _files_of(name: str) -> list[Path]:
    """The files that come with this one module or subpackage."""
    place = PACKAGE.joinpath(*name.split("."))
    declared = [*PACKAGE.glob(_FOUND_BY_NAME[name])] if name in _FOUND_BY_NAME else []
    if _is_package(place):
        return [place / "__init__.py", *place.glob("*.html"), *declared]
    return [file for file in [place.with_suffix(".py"), *declared] if file.exists()]


def _loaded_by(name: str) -> list[Path]:
    """Importing a module also runs the packages above it."""
    parts = name.split(".")
    return [file for depth in range(len(parts)) for file in _files_of(".".join(parts[: depth + 1]))]


@cache
def _imported_by(file: Path) -> list[str]:
    if file.suffix != ".py":
        return []
    package = ".".join(file.parent.relative_to(PACKAGE.parent).parts)
    names = _imports(_read(file), package)
    return sorted({name.removeprefix("graphpoison.") for name in names if name.startswith("graphpoison.")})


def package_sources(names: Iterable[str], without_attacks: bool = False) -> list[Path]:
    """These modules or whole subpackages of graphpoison, and all that they import, even inside a function.

    Names are without the leading `graphpoison.`. Code that runs before the attack only passes the solver on, so it
    goes `without_attacks`: an edit to a solver then costs no new K.
    """
    waiting = []
    for name in names:
        place = PACKAGE.joinpath(*name.split("."))
        if _is_package(place):
            waiting += _files_in(place)
        elif place.with_suffix(".py").exists():
            waiting += _loaded_by(name)
        else:
            raise ModuleNotFoundError(f"graphpoison has no {name} to hash")
    found = {PACKAGE / "__init__.py"}  # it names the whole public interface, but loads it only on demand
    while waiting:
        file = waiting.pop()
        if file in found:
            continue
        found.add(file)
        for name in _imported_by(file):
            is_search = name.startswith("attacks.") and not _DECLARES_THREATS.match(name)
            if not (without_attacks and is_search):
                waiting += _loaded_by(name)
    return sorted(found)


def _is_installed(path: Path) -> bool:
    is_standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    return is_standard or "site-packages" in path.parts or "dist-packages" in path.parts


def _top_level_sources(name: str, even_if_installed: bool) -> list[Path]:
    """The files of a module, or of a whole package, without importing it."""
    if not name.isidentifier() or name in sys.stdlib_module_names:
        return []
    try:
        spec = find_spec(name)
    except ValueError:  # a module that was made in memory
        return []
    if spec is None:
        return []
    places = [Path(text) for text in spec.submodule_search_locations or [spec.origin or ""] if text]
    files: list[Path] = []
    for place in places:
        if even_if_installed or not _is_installed(place):
            files += place.rglob("*.py") if place.is_dir() else [place]
    return [file for file in files if file.is_file()]


def module_sources(module: str) -> list[Path]:
    """A user's module or its whole package, and whatever it imports that is not an installed library.

    If it imports graphpoison, all of that counts too.
    """
    top = module.partition(".")[0]
    files_by_module: dict[str, list[Path]] = {}
    waiting = [top]
    while waiting:
        name = waiting.pop()
        if name == "graphpoison":
            files_by_module[name] = _files_in(PACKAGE)
        elif name not in files_by_module:
            files_by_module[name] = _top_level_sources(name, even_if_installed=name == top)
            for file in files_by_module[name]:
                waiting += [imported.partition(".")[0] for imported in _imports(file.read_bytes(), "")]
    return sorted({file for files in files_by_module.values() for file in files})


def source_hashes(files: Iterable[Path]) -> list[tuple[str, str]]:
    """Each file's name and hash. The names do not change when the project is moved."""
    hashes = []
    for file in files:
        if file.is_relative_to(PACKAGE):
            name = file.relative_to(PACKAGE.parent).as_posix()
            content = _read(file)
        else:
            name = file.name
            content = file.read_bytes()
        hashes.append((name, hashlib.sha256(content).hexdigest()))
    return sorted(hashes)


@cache
def code_fingerprint(*names: str, without_attacks: bool = False) -> str:
    """A hash of the `package_sources` of these names, or without names of the whole package."""
    files = package_sources(names, without_attacks) if names else _files_in(PACKAGE)
    return fingerprint(source_hashes(files))
