"""YAML read as text: `yes` and `01` stay as typed, and the models decide what is a number."""

import re
from typing import Any

import yaml

from calib_tasks import limits
from calib_tasks.errors import CalibError

Place = tuple[str | int, ...]
_VALUES = 200_000
_NULLS = ("", "~", "null", "Null", "NULL")


def read_yaml(name: str, text: str) -> tuple[Any, dict[Place, int]]:
    """The document, and the line on which each of its keys and items stands."""
    try:
        _require_shallow(name, text)
        root = yaml.compose(text, Loader=_LOADER)
    except yaml.YAMLError as error:
        raise _syntax_error(name, text, error) from None
    if root is None:
        raise CalibError(f"{name} is empty.")
    reader = _Reader(name)
    return reader.value(root, ()), reader.lines


_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _require_shallow(name: str, text: str) -> None:
    depth = 0
    for event in yaml.parse(text, Loader=_LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        limits.require(depth, limits.RECIPE_NESTING, f"{name}: the depth of nesting")


def _syntax_error(name: str, text: str, error: yaml.YAMLError) -> CalibError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return CalibError(f"{name} is not valid YAML: {' '.join(str(error).split())}")
    lines = text.splitlines()
    line = lines[min(mark.line, len(lines) - 1)]
    advice = (
        "Indent with spaces, not tabs." if "\t" in line else "Put quotes around a value that holds { } [ ] , : * or `."
    )
    if re.search(r"""(where|from|certainty): *(["'`])""", line):
        advice = """Put single quotes around an expression that starts with a quote or backquote: '`#1` == "a"'."""
    if "\xa0" in text:
        advice = f"Line {text[: text.index(chr(0xA0))].count(chr(10)) + 1} has a no-break space; type an ordinary one."
    opened = getattr(error, "context_mark", None)
    since = f" (in what starts on line {opened.line + 1})" if opened and opened.line != mark.line else ""
    return CalibError(
        f"{name}, line {mark.line + 1}: not valid YAML: {getattr(error, 'problem', '')}{since}.", [line.strip()], advice
    )


class _Reader:
    def __init__(self, name: str) -> None:
        self.name, self._count = name, 0
        self.lines: dict[Place, int] = {}

    def value(self, node: yaml.Node, place: Place) -> Any:
        # Aliases can make a short file expand without end.
        self._count += 1
        limits.require(self._count, _VALUES, f"{self.name}: the number of values, with aliases written out,")
        limits.require(len(place), limits.RECIPE_NESTING, f"{self.name}: the depth of nesting")
        self.lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*place, number)) for number, item in enumerate(node.value)]
        return self._mapping(node, place) if isinstance(node, yaml.MappingNode) else node.value

    def _mapping(self, node: yaml.MappingNode, place: Place) -> dict[str, Any]:
        found: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise CalibError(
                    f"{self.name}, line {line}: a key must be a plain name.", advice="Put quotes around it."
                )
            if key.value == "<<" and isinstance(value, yaml.MappingNode):
                merged |= self.value(value, (*place, "<<"))
                continue
            if node.flow_style and value.value == "" and re.fullmatch(r"\d{3}", key.value):
                raise CalibError(
                    f"{self.name}, line {line}: between {{ }} a comma ends a value, so `{key.value}` stands alone.",
                    advice="Write numbers without commas, as 5000000 or 5_000_000.",
                )
            inner = (*place, key.value)
            if key.value in found:
                raise CalibError(
                    f"{self.name}, line {line}: the key `{key.value}` is repeated from line {self.lines[inner]}.",
                    advice="Keep one of the two.",
                )
            self.lines[inner] = line
            is_null = isinstance(value, yaml.ScalarNode) and not value.style and value.value in _NULLS
            found[key.value] = None if is_null else self.value(value, inner)
        return merged | found
