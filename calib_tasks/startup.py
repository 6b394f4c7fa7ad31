"""What shortens a command's slow imports."""

import gc
import importlib.util
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

_READER = Path(__file__).parent / "tables" / "formats" / "readstat_child.py"
_STATISTICAL_FILE = re.compile(rb"\.(z?sav|dta|sas7bdat|xpt)\b", re.IGNORECASE)
_RECIPE_HEAD = 10_000
_warm: "list[subprocess.Popen[bytes]]" = []


@contextmanager
def without_collections() -> Iterator[None]:
    """Imports make millions of objects and no garbage."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if enabled:
            gc.enable()


@contextmanager
def without_module(name: str) -> Iterator[None]:
    """As if it were not installed, for a library that imports whatever optional package it finds."""
    if name in sys.modules:
        yield
        return
    sys.modules[name] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[name]


def defer_submodules(package: ModuleType, *names: str) -> None:
    """They are run when first used, and not because some library copies the package's whole namespace."""
    for name in names:
        full_name = f"{package.__name__}.{name}"
        if full_name not in sys.modules and (spec := importlib.util.find_spec(full_name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[full_name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(package, name, module)


@contextmanager
def reader_warming_up(recipe: str) -> Iterator[None]:
    """If the recipe's text names an SPSS, Stata or SAS file, its reader makes its own imports meanwhile."""
    with suppress(OSError, ValueError):
        if Path(recipe).is_file():  # A pipe could not be read again.
            with Path(recipe).open("rb") as file:
                if _STATISTICAL_FILE.search(file.read(_RECIPE_HEAD)):
                    _warm.append(reader_process())
    try:
        yield
    finally:
        while _warm:
            with _warm.pop() as unused:
                unused.kill()


def reader_process() -> "subprocess.Popen[bytes]":
    """One that runs readstat_child.py."""
    with suppress(IndexError):
        return _warm.pop()
    # -P keeps the script's folder, whose modules would hide others, off the import path.
    command = [sys.executable, "-P", str(_READER)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
