"""A recipe and its variables as they may be stored and reported: without the credentials in their URLs."""

from typing import Any

import yaml

from calib_tasks.locations import without_credentials
from calib_tasks.pipeline import Inputs
from calib_tasks.recipe.fields import Document
from calib_tasks.recipe.paths import filled, variables_in


def public_recipe(recipe: Document) -> dict[str, Any]:
    return _cleaned(recipe.declared())


def public_recipe_text(recipe: Document) -> str:
    """The file as it was written, unless it holds credentials, which cannot be cut out without harm to its syntax."""
    if recipe.source.text and without_credentials(recipe.source.text) == recipe.source.text:
        return recipe.source.text
    return yaml.safe_dump(public_recipe(recipe), sort_keys=False, allow_unicode=True)


def public_variables(inputs: Inputs) -> dict[str, str]:
    return {
        name: "***" if _is_credential(name, inputs) else without_credentials(value)
        for name, value in inputs.variables.items()
    }


def _is_credential(variable: str, inputs: Inputs) -> bool:
    """Whether it stands only where a URL has its user, password or token."""
    mark = f"{{{variable}}}"
    uses = [
        filled(path, dict.fromkeys(variables_in(path), "") | dict(inputs.variables) | {variable: mark})
        for path in inputs.recipe.templates
        if mark in path
    ]
    return bool(uses) and not any(mark in without_credentials(path) for path in uses)


def _cleaned(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _cleaned(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_cleaned, value))
    return without_credentials(value) if isinstance(value, str) else value
