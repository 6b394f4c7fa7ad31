"""The keys in which two recipes differ."""

import json
from collections.abc import Iterator
from difflib import SequenceMatcher
from typing import Any

from pydantic import BaseModel

from calib_tasks.recipe.estimates import Estimate
from calib_tasks.recipe.files import File
from calib_tasks.recipe.steps import Step
from calib_tasks.versions.diff.parts import TOTALS_KEYS, Parts

Change = dict[str, Any]
_ORDERED = (".columns", ".recode")


def recipe_changes(before: Parts, after: Parts) -> list[Change]:
    """`key`, `before` and `after`, with None for what is absent. A default that is written out is no change."""
    return [
        *_changes("", before.recipe, after.recipe),
        *_changes("variables", dict(before.inputs.variables), dict(after.inputs.variables)),
    ]


def _changes(key: str, old: Any, new: Any) -> Iterator[Change]:
    if isinstance(old, BaseModel) and isinstance(new, BaseModel):
        old, new = _by_key(old), _by_key(new)
    if isinstance(old, dict) and isinstance(new, dict):
        orders = [[name for name in one if name in other] for one, other in ((old, new), (new, old))]
        if key.endswith(_ORDERED) and orders[0] != orders[1]:
            yield {"key": f"{key} (order)", "before": orders[0], "after": orders[1]}
        for name in old | new:
            yield from _changes(f"{key}.{name}" if key else name, old.get(name), new.get(name))
    elif key == "steps":
        for number, old_step, new_step in _aligned_steps(old, new):
            yield from _changes(f"steps[{number + 1}]", old_step, new_step)
    elif key == "estimates":
        yield from _changes(key, _by_name(old), _by_name(new))
    elif _are_files(old) and _are_files(new) and len(old) == len(new):
        for number, files in enumerate(zip(old, new, strict=True), 1):
            yield from _changes(f"{key}[{number}]" if len(old) > 1 else key, *files)
    elif _plain(old) != _plain(new):
        yield {"key": key, "before": _plain(old), "after": _plain(new)}


def _by_key(section: BaseModel) -> dict[str, Any]:
    fields = type(section).model_fields
    keys = {fields[name].alias or name: value for name, value in section}
    return keys | {"path": None} if isinstance(section, File) and section.sql else keys


def _aligned_steps(old: tuple[Step, ...], new: tuple[Step, ...]) -> Iterator[tuple[int, Step | None, Step | None]]:
    """So that a step put in front does not change all that follow. The number is the new one, if there is one."""
    matcher = SequenceMatcher(None, list(map(_method, old)), list(map(_method, new)), autojunk=False)
    for _, old_start, old_end, new_start, new_end in matcher.get_opcodes():
        waiting = list(range(old_start, old_end))
        for number in range(new_start, new_end):
            twin = next((at for at in waiting if old[at].kind == new[number].kind), None)
            while twin is not None and (passed := waiting.pop(0)) != twin:
                yield passed, old[passed], None
            yield number, None if twin is None else old[twin], new[number]
        yield from ((at, old[at], None) for at in waiting)


def _method(step: Step) -> str:
    return json.dumps([step.kind, step.spec.model_dump(mode="json", exclude=set(TOTALS_KEYS))])


def _by_name(estimates: tuple[Estimate, ...]) -> dict[str, Estimate]:
    return {spec.name: spec for spec in estimates}


def _are_files(value: Any) -> bool:
    return isinstance(value, tuple) and all(isinstance(item, File) for item in value)


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return list(map(_plain, value)) if isinstance(value, tuple) else value
