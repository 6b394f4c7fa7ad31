"""From a file or a dict to a checked model, with every fault named by key and line."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from os import PathLike, fspath
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from calib_tasks import limits
from calib_tasks.errors import CalibError, Problems
from calib_tasks.locations import read_location
from calib_tasks.recipe.fields import Document, Section, Source
from calib_tasks.recipe.model import Recipe
from calib_tasks.recipe.paths import folder_of
from calib_tasks.recipe.yaml_text import Place, read_yaml
from calib_tasks.tables import decode_text

M = TypeVar("M", bound=Document)
RecipeSource = Recipe | Mapping[str, Any] | str | PathLike[str]
_ERRORS_SHOWN = 20
_OTHER_TOOLS_KEYS = {
    "median": ("quantile", "`quantile` with `p: 0.5`"),
    "sum": ("total", "`total`"),
    "fpc": ("population_size", "`population_size`"),
    "psu": ("clusters", "`clusters`"),
    "ids": ("clusters", "`clusters`"),
    "calfun": ("method", "`method`"),
    "formula": ("terms", "`terms`"),
}
_INSTEAD_OF_A_LIST = {
    "terms": "Join the terms with +.",
    "sample_terms": "Join the terms with +.",
    "where": "Join the conditions with `and`.",
}


def load_recipe(source: RecipeSource, storage_options: Mapping[str, Any] | None = None) -> Recipe:
    """Paths in a file are relative to that file, and those in a dict to the current folder."""
    if isinstance(source, Recipe):
        return source
    if isinstance(source, Mapping):
        return validated(Recipe, dict(source), "recipe")
    if not isinstance(source, str | PathLike):
        raise CalibError(f"A recipe is a path, a dict or a Recipe, not a {type(source).__name__}.")
    return load_file(Recipe, fspath(source), storage_options)


def load_file(model: type[M], location: str, storage_options: Mapping[str, Any] | None = None) -> M:
    name = location.replace("\\", "/").rsplit("/", 1)[-1].split("?")[0]
    data = read_location(location, storage_options)
    limits.require(
        len(data), limits.RECIPE_BYTES, f"{name}: the size in bytes", "Keep long lists of totals in a table."
    )
    try:
        text, notices = decode_text(name, data)
    except CalibError as error:
        raise CalibError(error.summary.splitlines()[0], advice="Save it as UTF-8.") from None
    document, lines = read_yaml(name, text)
    return validated(model, document, name, lines).read_from(Source(folder_of(location), text, tuple(notices)))


def validated(model: type[M], document: Any, name: str, lines: Mapping[Place, int] | None = None) -> M:
    try:
        return model.model_validate(document)
    except RecursionError:
        raise CalibError(f"{name} is nested too deeply.") from None
    except ValidationError as error:
        details = error.errors()
    problems = Problems()
    for detail in details[:_ERRORS_SHOWN]:
        # The path holds the tags of unions, and ends in the user's own word if that is the fault.
        place = tuple(key for key in detail["loc"] if not re.fullmatch(r"<\w+>|\[key\]", str(key)))
        place = place or tuple(detail["loc"])
        known = (lines.get(place[:length]) for length in range(len(place), 0, -1)) if lines else ()
        line = next((f", line {line}" for line in known if line), "")
        # A list whose items are at fault is also reported as too short.
        if detail["type"] != "too_short" or not detail["input"] or len(details) == 1:
            problems.add(CalibError(f"{name}{line}: {_described(model, place, detail)}"))
    problems.raise_if_any()
    raise CalibError(f"{name} is not valid: {details[0]['msg']}.")


def _described(model: type[Section], place: Place, detail: ErrorDetails) -> str:
    kind, path = detail["type"], _path(place)
    if kind == "extra_forbidden":
        keys = _section_at(model, place[:-1]).keys_in_recipe()
        meant = _OTHER_TOOLS_KEYS.get(str(place[-1]))
        hint = f"Write {meant[1]}." if meant and meant[0] in keys else _nearest(str(place[-1]), keys)
        hint = hint or f"The keys here are {', '.join(keys)}."
        return f"unknown key `{place[-1]}`{' in ' + _path(place[:-1]) if place[:-1] else ''}. {hint}"
    if kind == "missing":
        return f"{_path(place[:-1])} needs two values." if isinstance(place[-1], int) else f"`{path}` is required."
    if kind == "value_error":
        return f"{path + ': ' if path else ''}{detail['msg'].removeprefix('Value error, ').rstrip('.')}."
    found = repr(detail["input"])[:60]
    if kind in ("model_type", "dict_type"):
        return f"{path or 'the file'} should hold keys and values, but is {found}."
    if kind in ("string_type", "float_type") and isinstance(detail["input"], list):
        return f"{path} takes one value, but is {found}. {_INSTEAD_OF_A_LIST.get(str(place[-1]), '')}".rstrip()
    wanted = detail["msg"].removeprefix("Input ").replace("a valid tuple", "a list").replace("Tuple", "the list")
    choices = detail.get("ctx", {}).get("expected", "").split("'")[1::2]
    return f"{path} {wanted}, but is {found}. {_nearest(str(detail['input']), choices)}".rstrip()


def _nearest(word: str, choices: Sequence[str]) -> str:
    close = get_close_matches(word.lower().strip(), choices, n=1, cutoff=0.55)
    return f"Did you mean `{close[0]}`?" if close else ""


def _path(place: Place) -> str:
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in place).lstrip(".")


def _section_at(model: type[Section], place: Place) -> type[Section]:
    for key in place:
        if isinstance(key, str) and key in model.model_fields:
            model = _model_in(model.model_fields[key].annotation) or model
    return model


def _model_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
